//! How a column is spelled, and the evidence for it.

use super::moment::DateOrder;
use super::null_marker;
use super::number::Mark;
use super::profile::{Profile, Rivals};

/// How to read one column of one file.
#[derive(Clone, Debug, Default)]
pub struct Style {
    pub(super) mark: Mark,
    pub(super) order: DateOrder,
    pub(super) short_years: bool,
    pub is_text: bool,
    /// A bit for each of the usual markers that means null here.
    pub(super) markers: u16,
    pub(super) nulls: Vec<String>,
}

impl Style {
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
pub struct Habits {
    pub(super) marks: [bool; 2],
    pub(super) orders: [bool; 2],
    /// The null markers that stand among numbers or dates, where they can mean nothing else.
    pub(super) markers: u16,
}

impl Habits {
    pub fn of<'a>(profiles: impl Iterator<Item = &'a Profile>) -> Self {
        let mut habits = Self::default();
        for profile in profiles.filter(|profile| profile.values > 0) {
            let marks = profile.fitting(&profile.numbers);
            // `192.168.100.200` fits only the comma, but proves nothing.
            if let Some(side) = only(marks).filter(|side| profile.numbers.needs[*side].scale > 0) {
                habits.marks[side] = true;
            }
            let orders = profile.fitting(&profile.dates);
            if let Some(side) = only(orders) {
                habits.orders[side] = true;
            }
            if marks.contains(&true)
                || orders.contains(&true)
                || profile.bools.fits == profile.values
            {
                habits.markers |= profile.markers;
            }
        }
        habits
    }
}

pub(super) fn only(sides: [bool; 2]) -> Option<usize> {
    (sides[0] != sides[1]).then_some(usize::from(sides[1]))
}

impl Profile {
    pub(super) fn fitting<T>(&self, rivals: &Rivals<T>) -> [bool; 2] {
        [0, 1].map(|side| rivals.tallies[side].fits == self.values)
    }
}

/// The side that reads more values. `None` if they read as many, and some differently.
pub(super) fn better<T>(rivals: &Rivals<T>) -> Option<usize> {
    let [first, second] = [0, 1].map(|side| rivals.tallies[side].fits);
    (first != second || rivals.disputed.is_none()).then_some(usize::from(second > first))
}
