//! Notes that tell the user what the loader assumed. Every guess that changes the data has one.

use std::fmt::{self, Display};
use std::sync::{Arc, Mutex};

use crate::limits;
use crate::quote::quoted;

/// A place in a text file.
#[derive(Clone, Copy)]
pub struct Place<'a> {
    pub file: &'a str,
    /// Counted from 1. Zero is no line: a value from a folder's name, say.
    pub line: u64,
    pub column: Option<&'a str>,
}

impl<'a> Place<'a> {
    pub fn line(file: &'a str, line: u64) -> Self {
        Self {
            file,
            line,
            column: None,
        }
    }

    pub fn cell(file: &'a str, line: u64, column: &'a str) -> Self {
        Self {
            file,
            line,
            column: Some(column),
        }
    }
}

impl Display for Place<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.file)?;
        if self.line > 0 {
            write!(f, ", line {}", self.line)?;
        }
        match self.column {
            Some(column) => write!(f, ", column {}", quoted(column)),
            None => Ok(()),
        }
    }
}

#[derive(Clone, Default)]
pub struct Notes(Arc<Mutex<Vec<Note>>>);

struct Note {
    place: String,
    text: String,
    repeats: usize,
}

impl Notes {
    /// Adds a note. A thousand files that call for the same words make one note.
    pub fn add(&self, place: impl Display, text: impl Into<String>) {
        let text = text.into();
        let mut notes = self.0.lock().expect("no panic while noting");
        match notes.iter_mut().find(|note| note.text == text) {
            Some(note) => note.repeats += 1,
            None => notes.push(Note {
                place: place.to_string(),
                text,
                repeats: 0,
            }),
        }
    }

    /// The notes so far, as lines.
    pub fn take(&self) -> Vec<String> {
        let notes = std::mem::take(&mut *self.0.lock().expect("no panic while noting"));
        let line = |note: &Note| match note.repeats {
            0 => format!("{}: {}", note.place, note.text),
            more => format!("{} (and {more} more): {}", note.place, note.text),
        };
        let mut lines: Vec<_> = notes.iter().take(limits::NOTES).map(line).collect();
        if notes.len() > limits::NOTES {
            lines.push(format!(
                "{} more notes are not shown",
                notes.len() - limits::NOTES
            ));
        }
        lines
    }
}
