//! Notes that tell the user what the loader assumed. Every guess that changes the data has one.

use std::collections::HashMap;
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
pub struct Notes(Arc<Mutex<HashMap<String, Note>>>);

/// Where some words were first called for.
struct Note {
    order: usize,
    place: String,
    repeats: usize,
}

impl Notes {
    /// Adds a note. A thousand files that call for the same words make one note.
    pub fn add(&self, place: impl Display, text: impl Into<String>) {
        let mut notes = self.0.lock().expect("no panic while noting");
        let order = notes.len();
        let note = notes
            .entry(text.into())
            .and_modify(|note| note.repeats += 1);
        note.or_insert_with(|| Note {
            order,
            place: place.to_string(),
            repeats: 0,
        });
    }

    /// The notes so far, as lines.
    pub fn take(&self) -> Vec<String> {
        let mut notes = Vec::from_iter(self.0.lock().expect("no panic while noting").drain());
        notes.sort_by_key(|(_, note)| note.order);
        let line = |(text, note): &(String, Note)| match note.repeats {
            0 => format!("{}: {text}", note.place),
            more => format!("{} (and {more} more): {text}", note.place),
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
