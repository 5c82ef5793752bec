//! From a key to the build rows that have it.
//!
//! Each column's value is first turned into a 32-bit code. With several columns, each code is paired
//! with the code so far and the pair gets a code in turn. The last code leads to a chain of rows.

use std::hash::BuildHasher;
use std::sync::Arc;

use arrow::array::{Array, ArrayRef};
use datafusion::common::Result;
use datafusion::execution::memory_pool::MemoryReservation;
use hashbrown::{DefaultHashBuilder, HashMap, HashTable};

use crate::arrays::{bytes_by_row, is_bytes, widened};

/// The code of a value that no build row has, and the end of a chain. It is beyond any array's end.
pub const NONE: u32 = u32::MAX - 1;

/// Integers are their own codes if the array that those index has at most this many entries for each
/// row, and this many more.
const ENTRIES_PER_ROW: u64 = 8;
const SPARE_ENTRIES: u64 = 1 << 14;
/// About what a hash table takes for each entry, with the room that it keeps free.
const HASHED_BYTES: usize = 32;

pub struct Index {
    columns: Vec<Codes>,
    /// For each column but the first, the codes of its pairs.
    pairs: Vec<Codes>,
    /// For each code, the first row that has it.
    first: Vec<u32>,
    /// For each row, the next with the same key. Empty if the keys are unique.
    next: Vec<u32>,
    _reservation: MemoryReservation,
}

enum Codes {
    /// The distance from the least value, and how many codes there are.
    Offset(i64, u32),
    Hashed(HashMap<i64, u32>),
    /// The code of a string is the first row that has it.
    Strings(ArrayRef, HashTable<u32>, DefaultHashBuilder),
}

impl Index {
    pub fn new(keys: &[ArrayRef], reservation: MemoryReservation) -> Result<Self> {
        let (mut columns, mut pairs) = (Vec::new(), Vec::<Codes>::new());
        let (mut codes, mut limit) = (Vec::new(), 0);
        for key in keys {
            let (column, own) = match is_bytes(key.data_type()) {
                true => Codes::of_strings(key, &reservation)?,
                false => {
                    let words = widened(key);
                    let words = words
                        .iter()
                        .enumerate()
                        .map(|(row, &word)| key.is_valid(row).then_some(word));
                    Codes::of_words(words, &reservation)?
                }
            };
            if columns.is_empty() {
                (codes, limit) = (own, column.limit());
            } else {
                let words = codes
                    .iter()
                    .zip(&own)
                    .map(|(&a, &b)| pair(a, b, column.limit()));
                let (paired, of_pairs) = Codes::of_words(words, &reservation)?;
                (codes, limit) = (of_pairs, paired.limit());
                pairs.push(paired);
            }
            columns.push(column);
        }

        reservation.try_grow(4 * (limit + codes.len()))?;
        let (mut first, mut is_unique) = (vec![NONE; limit], true);
        for (row, code) in codes.iter_mut().enumerate().rev() {
            // Each row's code makes way for the next row in its chain.
            if let Some(head) = first.get_mut(*code as usize) {
                *code = std::mem::replace(head, row as u32);
                is_unique &= *code == NONE;
            }
        }
        Ok(Self {
            columns,
            pairs,
            first,
            next: if is_unique { Vec::new() } else { codes },
            _reservation: reservation,
        })
    }

    /// The codes of some probe values of key number `at`.
    pub fn codes(&self, at: usize, values: &ArrayRef) -> Vec<u32> {
        let mut codes = match &self.columns[at] {
            Codes::Strings(strings, rows, hasher) => {
                let (known, wanted) = (bytes_by_row(strings), bytes_by_row(values));
                let find =
                    |value| rows.find(hasher.hash_one(value), |&row| known(row as usize) == value);
                (0..values.len())
                    .map(|row| find(wanted(row)).copied().unwrap_or(NONE))
                    .collect()
            }
            words => words.find(widened(values).iter().copied()),
        };
        if let Some(valid) = values.nulls() {
            (!valid.inner())
                .set_indices()
                .for_each(|row| codes[row] = NONE);
        }
        codes
    }

    /// The first build row for each probe row, or [`NONE`], given the codes of each key.
    pub fn first_rows(&self, keys: Vec<Vec<u32>>) -> Vec<u32> {
        let mut keys = keys.into_iter();
        let mut codes = keys.next().unwrap_or_default();
        for ((own, column), paired) in keys.zip(&self.columns[1..]).zip(&self.pairs) {
            let limit = column.limit();
            codes = paired.find(
                codes
                    .iter()
                    .zip(own)
                    .map(|(&a, b)| pair(a, b, limit).unwrap_or(-1)),
            );
        }
        for code in &mut codes {
            *code = self.first.get(*code as usize).copied().unwrap_or(NONE);
        }
        codes
    }

    pub fn is_unique(&self) -> bool {
        self.next.is_empty()
    }

    pub fn next_row(&self, row: u32) -> u32 {
        self.next.get(row as usize).copied().unwrap_or(NONE)
    }
}

/// Two codes as one word, which is never -1. The second is below `limit`.
fn pair(a: u32, b: u32, limit: usize) -> Option<i64> {
    (a != NONE && b != NONE).then(|| (u64::from(a) * limit as u64 + u64::from(b)) as i64)
}

impl Codes {
    /// The codes for some build values, and the code of each.
    fn of_words(
        words: impl ExactSizeIterator<Item = Option<i64>> + Clone,
        reservation: &MemoryReservation,
    ) -> Result<(Self, Vec<u32>)> {
        let widen = |(min, max): (i64, i64), word: i64| (min.min(word), max.max(word));
        let (min, max) = words.clone().flatten().fold((i64::MAX, i64::MIN), widen);
        let (span, rows) = (max.abs_diff(min), words.len());
        let has_room = || {
            reservation
                .new_empty()
                .try_grow(4 * (span as usize + 1 + rows))
                .is_ok()
        };
        if span < (ENTRIES_PER_ROW * rows as u64 + SPARE_ENTRIES).min(u64::from(NONE)) && has_room()
        {
            let codes = words.map(|word| word.map_or(NONE, |word| word.abs_diff(min) as u32));
            return Ok((Self::Offset(min, span as u32 + 1), codes.collect()));
        }
        reservation.try_grow(HASHED_BYTES * rows)?;
        let mut known = HashMap::with_capacity(rows);
        let mut code = |word| {
            let next = known.len() as u32;
            *known.entry(word).or_insert(next)
        };
        let codes = words.map(|word| word.map_or(NONE, &mut code)).collect();
        Ok((Self::Hashed(known), codes))
    }

    fn of_strings(strings: &ArrayRef, reservation: &MemoryReservation) -> Result<(Self, Vec<u32>)> {
        let mut rows = HashTable::with_capacity(strings.len());
        reservation.try_grow(rows.allocation_size())?;
        let (value, hasher) = (bytes_by_row(strings), DefaultHashBuilder::default());
        let hash = |&row: &u32| hasher.hash_one(value(row as usize));
        let code = |row: u32| match strings.is_valid(row as usize) {
            true => {
                let is_same = |&other: &u32| value(other as usize) == value(row as usize);
                *rows.entry(hash(&row), is_same, hash).or_insert(row).get()
            }
            false => NONE,
        };
        let codes = (0..strings.len() as u32).map(code).collect();
        Ok((Self::Strings(Arc::clone(strings), rows, hasher), codes))
    }

    /// What every code is below.
    fn limit(&self) -> usize {
        match self {
            Self::Offset(_, limit) => *limit as usize,
            Self::Hashed(known) => known.len(),
            Self::Strings(strings, ..) => strings.len(),
        }
    }

    fn find(&self, words: impl Iterator<Item = i64>) -> Vec<u32> {
        match self {
            &Self::Offset(min, limit) => {
                let code = |offset: u64| {
                    if offset < u64::from(limit) {
                        offset as u32
                    } else {
                        NONE
                    }
                };
                words
                    .map(|word| code(word.wrapping_sub(min) as u64))
                    .collect()
            }
            Self::Hashed(known) => words
                .map(|word| known.get(&word).copied().unwrap_or(NONE))
                .collect(),
            Self::Strings(..) => words.map(|_| NONE).collect(),
        }
    }
}
