//! A shared dictionary as the encoder holds it: from values to codes.
//!
//! One of strings can grow while chunks are encoded, since a sample of a column's first rows misses
//! many of its values. It is stored last, so every chunk's codes still hold. A chunk's *extras*,
//! the values that it carries itself, are numbered from the dictionary's end. So the first chunk
//! that has any stops the growth for good.

use std::hash::Hash;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use hashbrown::HashMap;
use parking_lot::RwLock;

use crate::codec::limits::{MAX_SHARED_BYTES, MAX_SHARED_VALUES};
use crate::codec::strings::total_len;
use crate::codec::words::dict::Interned;

/// A chunk may add this many values, or one for every so many of its rows if that is more. A column
/// that brings more is unlikely to use them again.
const FEW_VALUES: usize = 64;
const ROWS_PER_NEW_VALUE: usize = 8;

/// Rows that were looked up in a dictionary.
pub(in crate::codec) struct Found<T> {
    codes: Vec<i64>,
    /// The rows whose value it lacks, and those values.
    missing_rows: Vec<usize>,
    missing: Interned<T>,
}

impl<T: Copy + Ord + Hash> Found<T> {
    /// `None` if the dictionary knows too few of the rows to help.
    pub fn of(rows: &[T], code: impl Fn(T) -> Option<u32>) -> Option<Self> {
        let (mut codes, mut missing_rows) = (Vec::with_capacity(rows.len()), Vec::new());
        for (row, &value) in rows.iter().enumerate() {
            codes.push(code(value).map_or_else(
                || {
                    missing_rows.push(row);
                    0
                },
                i64::from,
            ));
            if missing_rows.len() > rows.len() / 2 {
                return None;
            }
        }
        let missing = Interned::all(&Vec::from_iter(missing_rows.iter().map(|&row| rows[row])));
        Some(Self {
            codes,
            missing_rows,
            missing,
        })
    }

    /// Each row's code, and the extras that the codes from `size` on stand for.
    pub fn with_extras(mut self, size: usize) -> Interned<T> {
        let values = std::mem::take(&mut self.missing.values);
        let codes = self.complete(|extra| (size + extra) as i64);
        Interned { values, codes }
    }

    fn complete(mut self, code_of_missing: impl Fn(usize) -> i64) -> Vec<i64> {
        for (row, missing) in self.missing_rows.into_iter().zip(self.missing.codes) {
            self.codes[row] = code_of_missing(missing as usize);
        }
        self.codes
    }
}

pub(in crate::codec) struct StringDictionary {
    state: RwLock<State>,
    /// Set once a chunk has had a value that is not in it.
    incomplete: AtomicBool,
}

struct State {
    codes: HashMap<Box<[u8]>, u32>,
    bytes: usize,
    grows: bool,
}

impl StringDictionary {
    /// A dictionary of these distinct values, which does not grow yet.
    pub fn new(values: &[&[u8]]) -> Self {
        let state = State {
            codes: values.iter().copied().map(Box::from).zip(0..).collect(),
            bytes: total_len(values),
            grows: false,
        };
        Self {
            state: RwLock::new(state),
            incomplete: AtomicBool::new(false),
        }
    }

    /// Lets chunks add values. None that will be stored may have been encoded yet.
    pub fn start_growing(&mut self) {
        self.state.get_mut().grows = true;
        *self.incomplete.get_mut() = false;
    }

    /// Each row's code and the chunk's extras, unless the dictionary lacks most of the rows.
    pub fn intern<'a>(&self, rows: &[&'a [u8]]) -> Option<Interned<&'a [u8]>> {
        let found = {
            let codes = &self.state.read().codes;
            if codes.is_empty() {
                return None;
            }
            Found::of(rows, |value| codes.get(value).copied())?
        };
        if found.missing_rows.is_empty() {
            return Some(found.with_extras(0));
        }
        let mut state = self.state.write();
        let most = FEW_VALUES.max(rows.len() / ROWS_PER_NEW_VALUE);
        if let Some(added) = state.add(&found.missing.values, most) {
            let (values, codes) = (Vec::new(), found.complete(|missing| added[missing]));
            return Some(Interned { values, codes });
        }
        state.grows = false;
        self.mark_incomplete();
        Some(found.with_extras(state.codes.len()))
    }

    /// Takes over a chunk's own dictionary if that is small, and gives each row's new code.
    pub fn adopt(&self, own: &Interned<&[u8]>) -> Option<Vec<i64>> {
        // An empty dictionary is not stored, so no chunk may refer to one.
        if own.values.is_empty() {
            return None;
        }
        let added = self.state.write().add(&own.values, FEW_VALUES)?;
        Some(own.codes.iter().map(|&code| added[code as usize]).collect())
    }

    /// Notes that a chunk was stored without it.
    pub fn mark_incomplete(&self) {
        self.incomplete.store(true, Relaxed);
    }

    /// Its length, if it has every value that was encoded.
    pub fn len_if_complete(&self) -> Option<usize> {
        (!self.incomplete.load(Relaxed)).then(|| self.state.read().codes.len())
    }

    /// Lends its values, in order of code.
    pub fn with_values<T>(&self, visit: impl FnOnce(&[&[u8]]) -> T) -> T {
        let state = self.state.read();
        let mut values = vec![&[][..]; state.codes.len()];
        for (value, &code) in &state.codes {
            values[code as usize] = value;
        }
        visit(&values)
    }
}

impl State {
    /// The codes of `values`, which it adds if need be. `None` if they are too many or do not fit.
    fn add(&mut self, values: &[&[u8]], most: usize) -> Option<Vec<i64>> {
        let fits = values.len() <= most.min(MAX_SHARED_VALUES - self.codes.len())
            && self.bytes + total_len(values) <= MAX_SHARED_BYTES;
        if !(self.grows && fits) {
            return None;
        }
        let code = |&value: &&[u8]| {
            let next = self.codes.len() as u32;
            let code = *self.codes.entry(value.into()).or_insert(next);
            self.bytes += if code == next { value.len() } else { 0 };
            i64::from(code)
        };
        Some(values.iter().map(code).collect())
    }
}
