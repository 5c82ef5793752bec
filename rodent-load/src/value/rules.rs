//! The rules by which a column's text is parsed, and the conventions that a file's columns reveal.

use super::null_marker;
use super::profile::{Alternatives, Profile};
use crate::options::{DateOrder, DecimalMark, ReadOptions};

/// How to read one column of one file.
#[derive(Clone, Debug, Default)]
pub struct ParseRules {
    pub(super) mark: DecimalMark,
    pub(super) order: DateOrder,
    pub(super) short_years: bool,
    pub is_text: bool,
    /// Whether the values may be JSON text, whose quotes a CSV file escapes.
    pub is_json: bool,
    /// A bit for each of the usual markers that means null here.
    pub(super) markers: u16,
    pub(super) nulls: Vec<String>,
}

impl ParseRules {
    /// The rules for a column whose type is declared. In a text file, only a geometry's is.
    pub fn for_geometry(options: &ReadOptions) -> Self {
        Self {
            is_json: true,
            ..Self::with_nulls(options)
        }
    }

    pub(super) fn with_nulls(options: &ReadOptions) -> Self {
        Self {
            markers: if options.nulls.is_empty() {
                u16::MAX
            } else {
                0
            },
            nulls: options.nulls.clone(),
            ..Self::default()
        }
    }

    #[inline]
    pub fn is_null(&self, text: &str, quoted: bool) -> bool {
        let is_marker =
            || null_marker(text).is_some_and(|marker| self.markers & (1 << marker) != 0);
        (self.markers != 0 && !(quoted && self.is_text) && is_marker()) || self.is_given_null(text)
    }

    pub fn is_given_null(&self, text: &str) -> bool {
        self.nulls.iter().any(|null| null == text)
    }
}

/// What some columns prove about how their file is written.
#[derive(Clone, Copy, Default)]
pub struct Conventions {
    pub(super) marks: [bool; 2],
    pub(super) orders: [bool; 2],
    /// The null markers that stand among numbers or dates, where they can mean nothing else.
    pub(super) markers: u16,
}

impl Conventions {
    pub fn of<'a>(profiles: impl Iterator<Item = &'a Profile>) -> Self {
        let mut conventions = Self::default();
        for profile in profiles.filter(|profile| profile.values > 0) {
            let marks = profile.fitting(&profile.numbers);
            // `192.168.100.200` fits only the comma, but proves nothing.
            if let Some(side) =
                only_reading(marks).filter(|side| profile.numbers.shapes[*side].scale > 0)
            {
                conventions.marks[side] = true;
            }
            let orders = profile.fitting(&profile.dates);
            if let Some(side) = only_reading(orders) {
                conventions.orders[side] = true;
            }
            if marks.contains(&true)
                || orders.contains(&true)
                || profile.bools.fits == profile.values
            {
                conventions.markers |= profile.markers;
            }
        }
        conventions
    }
}

/// The one reading of the two that holds, unless both or neither do.
pub(super) fn only_reading(sides: [bool; 2]) -> Option<usize> {
    (sides[0] != sides[1]).then_some(usize::from(sides[1]))
}

impl Profile {
    pub(super) fn fitting<T>(&self, alternatives: &Alternatives<T>) -> [bool; 2] {
        [0, 1].map(|side| alternatives.tallies[side].fits == self.values)
    }
}

/// The reading that accepts more values. `None` if both accept as many and disagree on one.
pub(super) fn better_reading<T>(alternatives: &Alternatives<T>) -> Option<usize> {
    let [first, second] = [0, 1].map(|side| alternatives.tallies[side].fits);
    (first != second || alternatives.first_ambiguous.is_none())
        .then_some(usize::from(second > first))
}
