//! A range of words, in the order of the type that they stand for.

use crate::codec::bits::Bits;
use crate::codec::physical::Class;

/// The words whose [`key`] lies from `low` to `high`; empty if `low > high`.
#[derive(Clone, Copy, Debug)]
pub(in crate::codec) struct Range {
    pub low: i64,
    pub high: i64,
    pub class: Class,
}

/// Maps a word to an integer that sorts as its value does. Floats sort in IEEE total order.
#[inline(always)]
pub(in crate::codec) fn key(word: i64, class: Class) -> i64 {
    match class {
        Class::Unsigned => word ^ i64::MIN,
        Class::Float => word ^ ((word >> 63) & i64::MAX),
        Class::Signed | Class::Compound => word,
    }
}

impl Range {
    pub fn signed(low: i64, high: i64) -> Self {
        let class = Class::Signed;
        Self { low, high, class }
    }

    /// Clips bounds that may lie beyond any key.
    pub fn clipped(low: i128, high: i128, class: Class) -> Self {
        let (low, high) = (low.max(i64::MIN.into()), high.min(i64::MAX.into()));
        let (low, high) = if low <= high {
            (low as i64, high as i64)
        } else {
            (1, 0)
        };
        Self { low, high, class }
    }

    #[inline(always)]
    pub fn contains(self, word: i64) -> bool {
        let key = key(word, self.class);
        (self.low <= key) & (key <= self.high)
    }

    pub fn test(self, words: &[i64]) -> Bits {
        Bits::from_values(words, move |word| self.contains(word))
    }

    /// Bounds on the words themselves, right for words that are not negative; for a signed class,
    /// right for all.
    pub fn word_bounds(self) -> (i128, i128) {
        let shift = if self.class == Class::Unsigned {
            1 << 63
        } else {
            0
        };
        (i128::from(self.low) + shift, i128::from(self.high) + shift)
    }
}
