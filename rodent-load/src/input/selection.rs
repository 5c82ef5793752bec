//! Which paths are loaded and which are left out, alike on a disk and in a store.

use std::fmt::Display;

use super::folders::is_scratch;
use crate::notes::Notes;
use crate::options::Format;
use crate::quote::{printable, quoted};

pub const WILDCARDS: [char; 3] = ['*', '?', '['];

pub const GLOB: glob::MatchOptions = glob::MatchOptions {
    case_sensitive: true,
    require_literal_separator: true,
    require_literal_leading_dot: true,
};

/// The folders of a glob before its first wildcard.
pub fn fixed_prefix(pattern: &str) -> &str {
    let fixed = pattern.split(WILDCARDS).next().unwrap_or_default();
    &fixed[..fixed
        .rfind(std::path::is_separator)
        .map_or(0, |slash| slash + 1)]
}

/// Tells the user what is left out, and keeps count.
pub struct Selection<'a> {
    notes: &'a Notes,
    first_passed_over: Option<String>,
    left_out: usize,
}

impl<'a> Selection<'a> {
    pub fn new(notes: &'a Notes) -> Self {
        Self {
            notes,
            first_passed_over: None,
            left_out: 0,
        }
    }

    /// Whether the path at `place`, whose names are `names`, is or lies in a writer's scratch space.
    pub fn passes_over_scratch(&mut self, place: impl Display, names: &[impl AsRef<str>]) -> bool {
        let scratch = names
            .iter()
            .map(AsRef::as_ref)
            .find(|name| is_scratch(name));
        scratch
            .inspect(|name| self.pass_over(place, name))
            .is_some()
    }

    pub fn pass_over(&mut self, place: impl Display, name: &str) {
        let place = printable(&place.to_string());
        let note = format!(
            "left out, since {} is a writer's unfinished work or bookkeeping",
            quoted(name)
        );
        self.notes.add(&place, note);
        self.first_passed_over.get_or_insert(place);
        self.left_out += 1;
    }

    /// Counts a path that is left out because it has been taken already.
    pub fn count_repeat(&mut self) {
        self.left_out += 1;
    }

    /// Whether a file that was found in a folder has the extension of a known format.
    pub fn is_data(&self, path: &str) -> bool {
        let is_known = Format::from_name(path).is_some();
        if !is_known {
            let note = "left out for its extension; name it directly to load it";
            self.notes.add(printable(path), note);
        }
        is_known
    }

    pub fn left_out(&self) -> usize {
        self.left_out
    }

    pub fn first_passed_over(&self) -> Option<&str> {
        self.first_passed_over.as_deref()
    }
}
