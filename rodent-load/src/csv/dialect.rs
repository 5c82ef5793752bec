//! Finds a file's delimiter and header from its first rows.

use super::rows::{Cell, Rows, Syntax};
use crate::error::{Error, Result};
use crate::limits;
use crate::notes::{Notes, Place};
use crate::options::ReadOptions;
use crate::quote::quoted;
use crate::value::{is_null_marker, is_typed};

/// In order of trust: a comma is the likeliest to be part of a value.
const DELIMITERS: [u8; 4] = *b"\t;|,";

pub struct Dialect {
    pub syntax: Syntax,
    /// The header's cells, trimmed. Columns that it does not name have empty names.
    pub header: Vec<String>,
    pub data_line: u64,
}

struct Row<'a> {
    line: u64,
    next_line: u64,
    cells: Vec<Cell<'a>>,
}

impl Row<'_> {
    fn filled(&self) -> usize {
        self.cells.iter().filter(|cell| !cell.is_blank()).count()
    }
}

/// The start of a file, from the line at which the flags say to look.
pub struct Sample<'a> {
    pub file: &'a str,
    pub text: &'a str,
    pub first_line: u64,
    pub usual_delimiter: u8,
}

impl<'a> Sample<'a> {
    pub fn dialect(mut self, options: &ReadOptions, notes: &Notes) -> Result<Dialect> {
        let declared = self.take_declared_delimiter();
        let syntax = |delimiter| Syntax {
            delimiter,
            quoting: options.quoting,
        };
        let syntax = syntax(
            options
                .delimiter
                .or(declared)
                .unwrap_or_else(|| self.delimiter(syntax)),
        );
        let rows = self.rows(syntax);
        if rows.is_empty() {
            return Err(Error::at(
                self.file,
                "the file is empty: it has no header and no rows",
            ));
        }
        if options.no_header {
            let header = vec![String::new(); rows[0].cells.len()];
            return Ok(Dialect {
                syntax,
                header,
                data_line: self.first_line,
            });
        }
        let at = match options.header_line {
            Some(_) => 0,
            None => self.find_header(&rows, notes)?,
        };
        let (row, data) = (&rows[at], &rows[at + 1..]);
        let mut header: Vec<_> = row
            .cells
            .iter()
            .map(|cell| cell.text().trim().to_owned())
            .collect();
        if header.iter().any(|name| name.contains('\0')) {
            let cure = "if it is text, name its --encoding; otherwise its --format";
            return Err(Error::at(
                self.file,
                format_args!("this does not look like text; {cure}"),
            ));
        }
        // Some programs end each row, but not the header, with a delimiter.
        let trails =
            |row: &Row| row.cells.len() == header.len() + 1 && row.cells[header.len()].is_blank();
        if !data.is_empty() && data.iter().all(trails) {
            header.push(String::new());
        }
        if !options.names.is_empty() && options.header_line.is_none() {
            let text = format!(
                "--names replaces this row, which begins {}; pass --no-header if it is data",
                quoted(&header[0])
            );
            notes.add(Place::line(self.file, row.line), text);
        }
        let data_line = options.data_line.map_or(0, u64::from).max(row.next_line);
        Ok(Dialect {
            syntax,
            header,
            data_line,
        })
    }

    /// Excel's `sep=;` line.
    fn take_declared_delimiter(&mut self) -> Option<u8> {
        let (line, rest) = self.text.split_once('\n')?;
        let [b's' | b'S', b'e' | b'E', b'p' | b'P', b'=', delimiter] =
            *line.trim_end_matches('\r').trim_matches('"').as_bytes()
        else {
            return None;
        };
        self.text = rest;
        self.first_line += 1;
        Some(delimiter)
    }

    /// The delimiter that makes a regular table of the most rows.
    fn delimiter(&self, syntax: impl Fn(u8) -> Syntax) -> u8 {
        let score = |delimiter: &u8| {
            let rows = self.rows(syntax(*delimiter));
            let (agreeing, width) = usual_width(&rows);
            let mut below_titles = rows.iter().skip_while(|row| row.cells.len() != width);
            let is_regular = below_titles.all(|row| row.cells.len() == width);
            (width > 1).then_some((is_regular, agreeing))
        };
        let scored = DELIMITERS
            .iter()
            .rev()
            .filter_map(|delimiter| Some((score(delimiter)?, *delimiter)));
        scored
            .max_by_key(|(score, _)| *score)
            .map_or(self.usual_delimiter, |(_, best)| best)
    }

    /// The first rows that are not blank. One with a bad quote counts as a single cell.
    fn rows(&self, syntax: Syntax) -> Vec<Row<'a>> {
        let mut reader = Rows::new(syntax, self.text, self.first_line);
        let mut rows = Vec::new();
        while rows.len() < limits::SAMPLE_ROWS {
            let (line, mut cells) = (reader.line(), Vec::new());
            match reader.read(&mut cells) {
                None => break,
                Some(Ok(_)) => {}
                Some(Err(_)) => cells = vec![Cell::unreadable()],
            }
            rows.extend(
                Some(Row {
                    line,
                    next_line: reader.line(),
                    cells,
                })
                .filter(|row| row.filled() > 0),
            );
        }
        rows
    }

    fn find_header(&self, rows: &[Row], notes: &Notes) -> Result<usize> {
        let (_, width) = usual_width(rows);
        let mut filled: Vec<_> = rows.iter().map(Row::filled).collect();
        filled.sort_unstable();
        let full = filled[filled.len() * 3 / 4];
        let is_title = |at: usize| {
            let row = &rows[at];
            // NumPy begins its header with `#`, but then no other row of names follows.
            let above_names = || {
                rows[at + 1..]
                    .split_first()
                    .is_some_and(|(next, data)| has_name_above_values(next, data))
            };
            let is_comment =
                row.cells[0].raw.starts_with('#') && (row.cells.len() != width || above_names());
            // pandas leaves its index unnamed.
            let names_all = row.cells.len() == width && !row.cells[1..].iter().any(Cell::is_blank);
            is_comment || (row.filled() * 2 <= full && !names_all)
        };
        let at = (0..rows.len().min(limits::TITLE_ROWS))
            .find(|&at| !is_title(at))
            .unwrap_or(0);
        let place = Place::line(self.file, rows[at].line);
        if let Some(value) = value_among_names(&rows[at], &rows[at + 1..]) {
            let cause = format!(
                "{} looks like data, not a column's name; pass --no-header if the file has no \
                 header, or --header-line with the header's line (and check --delimiter)",
                quoted(value)
            );
            return Err(Error::at(place, cause));
        }
        if at > 0 {
            notes.add(
                place,
                "taken as the header, and the lines above it as a title; --header-line overrides",
            );
        }
        Ok(at)
    }
}

/// How many rows have the most common number of fields, and that number.
fn usual_width(rows: &[Row]) -> (usize, usize) {
    let mut widths: Vec<_> = rows.iter().map(|row| row.cells.len()).collect();
    widths.sort_unstable();
    let runs = widths
        .chunk_by(|a, b| a == b)
        .map(|run| (run.len(), run[0]));
    runs.max().unwrap_or_default()
}

/// Whether some column shows a name above numbers or dates.
fn has_name_above_values(header: &Row, data: &[Row]) -> bool {
    let is_name_above_values = |(column, cell): (usize, &Cell)| {
        let below = data.iter().filter_map(|row| row.cells.get(column));
        let mut below = below.filter(|cell| !cell.is_blank()).peekable();
        let is_name = !cell.is_blank() && !is_typed(cell.raw) && !is_null_marker(cell.raw);
        is_name && below.peek().is_some() && below.all(|cell| is_typed(cell.raw))
    };
    header.cells.iter().enumerate().any(is_name_above_values)
}

/// A number or a date in `header`, unless it is shown to be one of names.
fn value_among_names<'a>(header: &Row<'a>, data: &[Row]) -> Option<&'a str> {
    if has_name_above_values(header, data) {
        return None;
    }
    header
        .cells
        .iter()
        .map(|cell| cell.raw)
        .find(|text| is_typed(text))
}
