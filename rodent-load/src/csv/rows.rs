//! Splits delimited text into rows and cells.
//!
//! The `csv` crate accepts anything: after a stray quote it takes the following rows for one
//! field. This reader says so instead, and it can find a row's end without parsing the row,
//! which is what lets blocks be parsed in parallel.

use std::borrow::Cow;

use memchr::{memchr, memchr2, memrchr2};

use crate::options::Quoting;
use crate::text::line_breaks;

#[derive(Clone, Copy)]
pub struct Syntax {
    pub delimiter: u8,
    pub quoting: Quoting,
}

#[derive(Clone, Copy, Default)]
pub struct Cell<'a> {
    /// Without its quotes, but with any escapes and spaces.
    pub raw: &'a str,
    pub quoted: bool,
    escapes: Option<Quoting>,
}

impl<'a> Cell<'a> {
    /// Stands for a line that could not be split.
    pub fn unreadable() -> Self {
        Self {
            raw: "\"",
            ..Self::default()
        }
    }

    pub fn text(&self) -> Cow<'a, str> {
        match self.escapes {
            None => self.raw.into(),
            Some(Quoting::Backslash) => {
                let parts = self.raw.split(r"\\").map(|part| part.replace("\\\"", "\""));
                parts.collect::<Vec<_>>().join("\\").into()
            }
            Some(_) => self.raw.replace("\"\"", "\"").into(),
        }
    }

    pub fn is_blank(&self) -> bool {
        self.raw.trim_start().is_empty()
    }
}

/// A quoted field that does not end as one should.
pub struct BadQuote {
    pub line: u64,
    /// The field's position in its row.
    pub field: usize,
    pub cause: &'static str,
}

impl Syntax {
    /// Where the last whole row of `text` ends. `text` starts at the start of a row.
    pub fn last_row_end(self, text: &str) -> Option<usize> {
        let bytes = text.as_bytes();
        let (mut from, mut end) = (0, None);
        loop {
            let quote = memchr(b'"', &bytes[from..]).filter(|_| self.quoting != Quoting::None);
            let until = quote.map_or(bytes.len(), |offset| from + offset);
            end = memrchr2(b'\n', b'\r', &bytes[from..until])
                .map(|at| from + at + 1)
                .or(end);
            if quote.is_none() {
                return end;
            }
            from = until + 1;
            let before = bytes[..until].iter().rfind(|byte| !self.is_padding(**byte));
            if before.is_none_or(|byte| self.ends_field(*byte)) {
                let Some((closing, _)) = self.closing_quote(bytes, from) else {
                    return end;
                };
                from = closing + 1;
            }
        }
    }

    fn is_padding(self, byte: u8) -> bool {
        byte == b' ' && self.delimiter != b' '
    }

    fn ends_field(self, byte: u8) -> bool {
        byte == self.delimiter || byte == b'\n' || byte == b'\r'
    }

    /// The quote that closes a field whose text starts at `from`, and whether it has escapes.
    fn closing_quote(self, bytes: &[u8], mut from: usize) -> Option<(usize, bool)> {
        let escape = if self.quoting == Quoting::Backslash {
            b'\\'
        } else {
            b'"'
        };
        let mut escaped = false;
        loop {
            let at = from + memchr2(b'"', escape, bytes.get(from..)?)?;
            let is_escape =
                bytes[at] == b'\\' || (escape == b'"' && bytes.get(at + 1) == Some(&b'"'));
            if !is_escape {
                return Some((at, escaped));
            }
            escaped = true;
            from = at + 2;
        }
    }
}

pub struct Rows<'a> {
    syntax: Syntax,
    text: &'a str,
    at: usize,
    line: u64,
}

impl<'a> Rows<'a> {
    pub fn new(syntax: Syntax, text: &'a str, first_line: u64) -> Self {
        Self {
            syntax,
            text,
            at: 0,
            line: first_line,
        }
    }

    /// The line on which the next row starts.
    pub fn line(&self) -> u64 {
        self.line
    }

    /// Appends the next row to `cells` and gives its line. After an error, reading can go on
    /// from the next line.
    pub fn read(&mut self, cells: &mut Vec<Cell<'a>>) -> Option<Result<u64, BadQuote>> {
        if self.at >= self.text.len() {
            return None;
        }
        let (line, start, first_cell) = (self.line, self.at, cells.len());
        loop {
            match self.cell() {
                Ok(cell) => cells.push(cell),
                Err(cause) => {
                    let bad = BadQuote {
                        line: self.line,
                        field: cells.len() - first_cell,
                        cause,
                    };
                    let rest = &self.text.as_bytes()[start..];
                    self.at = start + memchr2(b'\n', b'\r', rest).unwrap_or(rest.len());
                    self.line = line;
                    self.end_line();
                    return Some(Err(bad));
                }
            }
            if self.text.as_bytes().get(self.at) != Some(&self.syntax.delimiter) {
                self.end_line();
                return Some(Ok(line));
            }
            self.at += 1;
        }
    }

    fn end_line(&mut self) {
        self.at += if self.text[self.at..].starts_with("\r\n") {
            2
        } else {
            1
        };
        self.line += 1;
    }

    #[inline]
    fn cell(&mut self) -> Result<Cell<'a>, &'static str> {
        let (bytes, start) = (self.text.as_bytes(), self.at);
        let first = self.after_padding(start);
        if bytes.get(first) == Some(&b'"') && self.syntax.quoting != Quoting::None {
            return self.quoted_cell(first + 1);
        }
        let length = bytes[first..]
            .iter()
            .position(|byte| self.syntax.ends_field(*byte));
        self.at = length.map_or(bytes.len(), |length| first + length);
        Ok(Cell {
            raw: &self.text[start..self.at],
            ..Cell::default()
        })
    }

    fn quoted_cell(&mut self, start: usize) -> Result<Cell<'a>, &'static str> {
        let bytes = self.text.as_bytes();
        let (end, escaped) = self
            .syntax
            .closing_quote(bytes, start)
            .ok_or("a quote opens here and is never closed")?;
        self.at = self.after_padding(end + 1);
        if bytes
            .get(self.at)
            .is_some_and(|byte| !self.syntax.ends_field(*byte))
        {
            return Err("a quote opens here, and the next quote does not end the field");
        }
        let raw = &self.text[start..end];
        if memchr2(b'\n', b'\r', raw.as_bytes()).is_some() {
            self.line += line_breaks(raw);
        }
        Ok(Cell {
            raw,
            quoted: true,
            escapes: escaped.then_some(self.syntax.quoting),
        })
    }

    #[inline]
    fn after_padding(&self, mut at: usize) -> usize {
        while self
            .text
            .as_bytes()
            .get(at)
            .is_some_and(|byte| self.syntax.is_padding(*byte))
        {
            at += 1;
        }
        at
    }
}

#[cfg(test)]
mod tests {
    use rand::seq::IndexedRandom;
    use rand::{Rng, SeedableRng};

    use super::*;

    const SYNTAX: Syntax = Syntax {
        delimiter: b',',
        quoting: Quoting::Double,
    };

    fn parse(text: &str) -> Vec<Vec<String>> {
        let (mut rows, mut cells, mut parsed) =
            (Rows::new(SYNTAX, text, 1), Vec::new(), Vec::new());
        while let Some(outcome) = rows.read(&mut cells) {
            assert!(outcome.is_ok(), "{text:?}");
            parsed.push(
                cells
                    .drain(..)
                    .map(|cell| cell.text().into_owned())
                    .collect(),
            );
        }
        parsed
    }

    #[test]
    fn reads_what_the_csv_crate_writes_wherever_it_is_cut() {
        let mut random = rand_chacha::ChaCha8Rng::seed_from_u64(1);
        let pieces = ["a", "é", " ", ",", "\"", "\n", "\r\n", "\\"];
        for _ in 0..200 {
            let mut field = |_| -> String {
                (0..random.random_range(0..4))
                    .map(|_| *pieces.choose(&mut random).unwrap())
                    .collect()
            };
            let rows: Vec<Vec<String>> = (0..4).map(|_| (0..3).map(&mut field).collect()).collect();
            let mut writer = csv::Writer::from_writer(Vec::new());
            rows.iter()
                .for_each(|row| writer.write_record(row).unwrap());
            let text = String::from_utf8(writer.into_inner().unwrap()).unwrap();
            for (window, _) in text.char_indices() {
                let end = SYNTAX.last_row_end(&text[..window]).unwrap_or(0);
                assert_eq!([parse(&text[..end]), parse(&text[end..])].concat(), rows);
            }
        }
    }
}
