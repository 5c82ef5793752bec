//! Cuts text into blocks of whole rows, which can then be parsed in parallel.

use memchr::{memchr_iter, memchr2};

use super::decode::{Decoder, ReadOutcome};
use crate::error::{Error, Result};
use crate::limits;
use crate::notes::Place;

pub struct Block {
    pub text: String,
    pub first_line: u64,
    /// The last block has at least `FOOTER_BYTES`, so that a footer is never split between blocks.
    pub is_last: bool,
}

pub struct Blocks {
    decoder: Decoder,
    pending: String,
    line: u64,
    ended: bool,
}

impl Blocks {
    pub fn new(decoder: Decoder) -> Self {
        Self {
            decoder,
            pending: String::new(),
            line: 1,
            ended: false,
        }
    }

    /// At least `bytes` of the text that is next, unless the file ends first; and whether it does.
    pub fn peek(&mut self, bytes: usize) -> Result<(&str, bool)> {
        while !self.ended && self.pending.len() < bytes {
            let outcome = self.decoder.read(&mut self.pending)?;
            if outcome == ReadOutcome::Malformed {
                let on_line = self.pending.rsplit(['\n', '\r']).next().unwrap_or_default();
                let line = self.line + line_breaks(&self.pending);
                return Err(self.decoder.malformed(line, on_line.chars().count() + 1));
            }
            self.ended = outcome == ReadOutcome::End;
        }
        Ok((&self.pending, self.ended))
    }

    /// Passes over the next `bytes` of text.
    pub fn skip(&mut self, bytes: usize) -> Result<()> {
        let end = self.peek(bytes)?.0.floor_char_boundary(bytes);
        self.line += line_breaks(&self.pending[..end]);
        self.pending.drain(..end);
        Ok(())
    }

    pub fn skip_to_line(&mut self, line: u64) -> Result<()> {
        while self.line < line {
            let (text, ended) = self.peek(limits::BLOCK_BYTES)?;
            // The last byte waits, in case it is the first half of a CRLF.
            let sure = text.len() - usize::from(!ended);
            let end = match memchr2(b'\n', b'\r', &text.as_bytes()[..sure]) {
                Some(at) if text[at..].starts_with("\r\n") => at + 2,
                Some(at) => at + 1,
                None => text.floor_char_boundary(sure),
            };
            if end == 0 {
                break;
            }
            self.line += line_breaks(&self.pending[..end]);
            self.pending.drain(..end);
        }
        Ok(())
    }

    /// Blocks of about `bytes`. `last_row_end` finds where the last whole row of some text ends.
    pub fn cut(
        mut self,
        bytes: usize,
        last_row_end: impl Fn(&str) -> Option<usize> + Send,
    ) -> impl Iterator<Item = Result<Block>> + Send {
        let mut done = false;
        std::iter::from_fn(move || {
            let block = (!done).then(|| self.next_block(bytes, &last_row_end))?;
            done = block.as_ref().map_or(true, |block| block.is_last);
            Some(block)
        })
    }

    fn next_block(
        &mut self,
        bytes: usize,
        last_row_end: impl Fn(&str) -> Option<usize>,
    ) -> Result<Block> {
        let mut reach = bytes;
        let end = loop {
            let (text, ended) = self.peek(reach + limits::FOOTER_BYTES)?;
            if ended && text.len() <= reach + limits::FOOTER_BYTES {
                break None;
            }
            let window = &text[..text.floor_char_boundary(reach)];
            if let Some(end) = last_row_end(window.strip_suffix('\r').unwrap_or(window)) {
                break Some(end);
            }
            if reach >= limits::ROW_BYTES {
                let cause = format!(
                    "this row is longer than {} MiB; is a quote or a bracket left open?",
                    limits::ROW_BYTES >> 20
                );
                return Err(Error::at(
                    Place::line(self.decoder.file(), self.line),
                    cause,
                ));
            }
            reach = limits::ROW_BYTES.min(reach * 2);
        };
        let rest = end.map(|end| self.pending.split_off(end));
        let text = std::mem::replace(&mut self.pending, rest.unwrap_or_default());
        let first_line = self.line;
        self.line += line_breaks(&text);
        Ok(Block {
            text,
            first_line,
            is_last: end.is_none(),
        })
    }
}

/// Counts LF, CRLF and CR alike.
pub fn line_breaks(text: &str) -> u64 {
    let bytes = text.as_bytes();
    let lone_returns = memchr_iter(b'\r', bytes).filter(|at| bytes.get(at + 1) != Some(&b'\n'));
    (memchr_iter(b'\n', bytes).count() + lone_returns.count()) as u64
}
