//! The integer keys of a join's build side, in a form that quickly rules out rows and chunks.

use std::fmt;
use std::sync::Arc;

use arrow::array::{Array, ArrayRef, BooleanArray, RecordBatch};
use arrow::buffer::BooleanBuffer;
use arrow::datatypes::DataType;
use datafusion::common::Result;
use datafusion::execution::memory_pool::MemoryReservation;
use datafusion::physical_plan::ColumnarValue;
use rodent_bounds::{Bounds, RuntimeFilter};

use crate::arrays::{natives, widened};
use crate::expression::evaluate;
use crate::plan::Expr;

/// The most bits that the map of a set's range has for each key, and in all.
const BITS_PER_KEY: u64 = 1 << 14;
const MOST_BITS: u64 = 1 << 27;
/// With two bits set for each key, this lets through about one absent key in fifty.
const BLOOM_BITS_PER_KEY: usize = 16;

/// Whether the values of this type are signed integers.
pub fn is_key_type(data_type: &DataType) -> bool {
    use DataType::*;
    matches!(
        data_type,
        Int8 | Int16 | Int32 | Int64 | Date32 | Date64 | Timestamp(..)
    )
}

pub struct KeySet {
    min: i64,
    max: i64,
    /// Bit `(key - min) >> shift` is set for each key. With no shift, that is the exact set.
    map: Vec<u64>,
    shift: u32,
    /// If there is a shift, a Bloom filter in which each key's bits are in one word.
    bloom: Vec<u64>,
    reservation: MemoryReservation,
}

impl KeySet {
    /// Returns `None` if there are no keys, or no memory for the set.
    pub fn new(parts: &[Vec<i64>], reservation: MemoryReservation) -> Option<Self> {
        let keys = || parts.iter().flatten().copied();
        let (min, max) = (keys().min()?, keys().max()?);
        let (count, span) = (parts.iter().map(Vec::len).sum::<usize>(), max.abs_diff(min));
        let most_bits = (count as u64).saturating_mul(BITS_PER_KEY).min(MOST_BITS);
        let shift = (0..u64::BITS).find(|shift| span >> shift < most_bits)?;
        let map_words = (span >> shift) as usize / 64 + 1;
        let bloom_words = match shift {
            0 => 0,
            _ => (count * BLOOM_BITS_PER_KEY / 64).next_power_of_two(),
        };
        reservation.try_resize(8 * (map_words + bloom_words)).ok()?;
        let mut set = Self {
            min,
            max,
            map: vec![0; map_words],
            shift,
            bloom: vec![0; bloom_words],
            reservation,
        };
        for key in keys() {
            let bit = set.bit(key);
            set.map[bit / 64] |= 1 << (bit % 64);
            if shift > 0 {
                let (word, bits) = set.bloom_bits(key);
                set.bloom[word] |= bits;
            }
        }
        Some(set)
    }

    pub fn range(&self) -> (i64, i64) {
        (self.min, self.max)
    }

    /// Whether it has every integer in its range.
    pub fn is_full(&self) -> bool {
        let count: u64 = self
            .map
            .iter()
            .map(|word| u64::from(word.count_ones()))
            .sum();
        self.shift == 0 && count - 1 == self.max.abs_diff(self.min)
    }

    fn bit(&self, key: i64) -> usize {
        (key.abs_diff(self.min) >> self.shift) as usize
    }

    fn bloom_bits(&self, key: i64) -> (usize, u64) {
        let product = u128::from(key as u64) * 0x9e37_79b9_7f4a_7c15;
        let hash = (product as u64 ^ (product >> 64) as u64).wrapping_mul(0xd6e8_feb8_6659_fd93);
        let word = (hash >> 20) as usize & (self.bloom.len() - 1);
        (word, 1 << (hash >> 58) | 1 << (hash >> 52 & 63))
    }

    fn may_contain_each<N: Copy + Into<i64>>(&self, keys: &[N]) -> BooleanBuffer {
        if self.shift > 0 {
            return BooleanBuffer::collect_bool(keys.len(), |row| {
                let (word, bits) = self.bloom_bits(keys[row].into());
                self.bloom[word] & bits == bits
            });
        }
        // No branch, since it would often be mispredicted: a key out of range reads the last word.
        let span = self.max.abs_diff(self.min);
        BooleanBuffer::collect_bool(keys.len(), |row| {
            let bit = keys[row].into().wrapping_sub(self.min) as u64;
            (self.map[(bit.min(span) / 64) as usize] >> (bit % 64) & 1 == 1) & (bit <= span)
        })
    }

    fn may_have_key_between(&self, low: i64, high: i64) -> bool {
        let (low, high) = (low.max(self.min), high.min(self.max));
        if low > high {
            return false;
        }
        let (first, last) = (self.bit(low), self.bit(high));
        (first / 64..=last / 64).any(|at| {
            let from = if at == first / 64 { first % 64 } else { 0 };
            let to = if at == last / 64 { last % 64 } else { 63 };
            self.map[at] & (u64::MAX << from) & (u64::MAX >> (63 - to)) != 0
        })
    }
}

impl RuntimeFilter for KeySet {
    fn test_rows(&self, arguments: &[Expr], batch: &RecordBatch) -> Result<ColumnarValue> {
        let keys = evaluate(&arguments[0], batch)?;
        let found = match keys.data_type().primitive_width() {
            _ if !is_key_type(keys.data_type()) => BooleanBuffer::new_set(keys.len()),
            Some(4) => self.may_contain_each(&natives::<i32>(&keys)),
            _ => self.may_contain_each(&widened(&keys)),
        };
        let found = keys
            .nulls()
            .map_or(found.clone(), |valid| &found & valid.inner());
        Ok(ColumnarValue::Array(Arc::new(BooleanArray::new(
            found, None,
        ))))
    }

    fn test_zones(&self, arguments: &[Bounds]) -> Option<BooleanBuffer> {
        let bounds = arguments.first()?;
        let (min, max) = (bounds.min()?, bounds.max()?);
        let (lows, highs) = is_key_type(min.data_type()).then(|| (widened(min), widened(max)))?;
        let known = |ends: &ArrayRef, zone| ends.is_valid(zone);
        Some(BooleanBuffer::collect_bool(bounds.zones(), |zone| {
            let low = if known(min, zone) {
                lows[zone]
            } else {
                i64::MIN
            };
            let high = if known(max, zone) {
                highs[zone]
            } else {
                i64::MAX
            };
            bounds.may_have_value().value(zone) && self.may_have_key_between(low, high)
        }))
    }

    fn rules_out_rows(&self) -> bool {
        true
    }
}

impl fmt::Display for KeySet {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let kind = if self.shift == 0 {
            "bitmap"
        } else {
            "Bloom filter"
        };
        write!(f, "IN ({kind} of {} bytes)", self.reservation.size())
    }
}

impl fmt::Debug for KeySet {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}
