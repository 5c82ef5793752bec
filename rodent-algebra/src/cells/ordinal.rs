//! Values of any ordered type as plain keys that compare in Arrow's total order.

use arrow::array::{Array, ArrayRef, AsArray};

use arrow::datatypes::{ArrowNativeType, DataType};
use arrow::row::{RowConverter, Rows, SortField};

use crate::error::Result;

/// Maps a fixed-width array's values, read as `T`. Null slots hold anything.
pub(super) fn map_values<T: ArrowNativeType, U>(
    array: &dyn Array,
    map: impl FnMut(T) -> U,
) -> Vec<U> {
    let data = array.to_data();
    let values = &data.buffer::<T>(0)[..array.len()];
    values.iter().copied().map(map).collect()
}

/// One key per row of a plain array. The key of a null means nothing.
pub(super) enum Ordinals {
    /// For types of up to 64 bits.
    Words(Vec<u64>),
    /// Arrow's row format, for the rest.
    Bytes(Rows),
}

impl Ordinals {
    pub fn new(array: &ArrayRef) -> Result<Self> {
        if let Some(words) = words(array) {
            return Ok(Ordinals::Words(words));
        }
        let converter = RowConverter::new(vec![SortField::new(array.data_type().clone())])?;
        Ok(Ordinals::Bytes(
            converter.convert_columns(std::slice::from_ref(array))?,
        ))
    }

    /// The key of one row, with a `Bytes` key cut to `limit` bytes. Cutting keeps the order.
    pub fn key(&self, row: usize, limit: usize) -> Key {
        match self {
            Ordinals::Words(words) => Key::Word(words[row]),
            Ordinals::Bytes(rows) => {
                let bytes = rows.row(row).data();
                Key::Bytes(bytes[..bytes.len().min(limit)].into())
            }
        }
    }

    pub fn compare(&self, a: usize, b: usize) -> std::cmp::Ordering {
        match self {
            Ordinals::Words(words) => words[a].cmp(&words[b]),
            Ordinals::Bytes(rows) => rows.row(a).cmp(&rows.row(b)),
        }
    }
}

#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Key {
    Word(u64),
    Bytes(Box<[u8]>),
}

/// Ascending keys of one type, laid out for searching.
#[derive(Debug, Clone, Default, PartialEq)]
pub(super) struct SortedKeys {
    words: Vec<u64>,
    bytes: Vec<Box<[u8]>>,
}

impl FromIterator<Key> for SortedKeys {
    fn from_iter<I: IntoIterator<Item = Key>>(keys: I) -> Self {
        let mut ladder = SortedKeys::default();
        for key in keys {
            match key {
                Key::Word(word) => ladder.words.push(word),
                Key::Bytes(bytes) => ladder.bytes.push(bytes),
            }
        }
        ladder
    }
}

impl SortedKeys {
    /// What [`SortedKeys::find`] gives for a value that is not a key.
    pub const ABSENT: u64 = u64::MAX;

    pub fn len(&self) -> usize {
        self.words.len() + self.bytes.len()
    }

    /// For each value, how many keys are at or below it.
    pub fn count_up_to(&self, values: Ordinals) -> Vec<u64> {
        match values {
            Ordinals::Words(words) => words
                .into_iter()
                .map(|word| self.words.partition_point(|key| *key <= word) as u64)
                .collect(),
            Ordinals::Bytes(rows) => rows
                .iter()
                .map(|row| self.bytes.partition_point(|key| **key <= *row.data()) as u64)
                .collect(),
        }
    }

    /// For each value, its index among the keys.
    pub fn find(&self, values: Ordinals) -> Vec<u64> {
        match values {
            Ordinals::Words(words) => find_each(&self.words, words.into_iter(), u64::cmp),
            Ordinals::Bytes(rows) => {
                find_each(&self.bytes, rows.iter(), |key, row| (**key).cmp(row.data()))
            }
        }
    }
}

/// Array data mostly arrives in runs or in axis order, so the last hit and the next key are tried
/// before a search.
fn find_each<K, V>(
    keys: &[K],
    values: impl Iterator<Item = V>,
    compare: impl Fn(&K, &V) -> std::cmp::Ordering,
) -> Vec<u64> {
    let mut last = 0;
    let find = |value| {
        let near = (last..keys.len().min(last + 2)).find(|at| compare(&keys[*at], &value).is_eq());
        let found = near.or_else(|| keys.binary_search_by(|key| compare(key, &value)).ok());
        last = found.unwrap_or(last);
        found.map_or(SortedKeys::ABSENT, |at| at as u64)
    };
    values.map(find).collect()
}

fn words(array: &dyn Array) -> Option<Vec<u64>> {
    let signed = |value: i64| value as u64 ^ (1 << 63);
    // A float's bits, sign-extended, order as an integer once a negative's other bits are flipped.
    let float = |bits: i64| signed(bits ^ ((bits >> 63) as u64 >> 1) as i64);
    Some(match array.data_type() {
        DataType::Boolean => array.as_boolean().values().iter().map(u64::from).collect(),
        DataType::UInt8 => map_values::<u8, _>(array, u64::from),
        DataType::UInt16 => map_values::<u16, _>(array, u64::from),
        DataType::UInt32 => map_values::<u32, _>(array, u64::from),
        DataType::UInt64 => map_values::<u64, _>(array, u64::from),
        DataType::Float16 => map_values(array, |bits: i16| float(bits.into())),
        DataType::Float32 => map_values(array, |bits: i32| float(bits.into())),
        DataType::Float64 => map_values(array, float),
        DataType::Interval(_) => return None,
        other => match other.primitive_width()? {
            1 => map_values(array, |value: i8| signed(value.into())),
            2 => map_values(array, |value: i16| signed(value.into())),
            4 => map_values(array, |value: i32| signed(value.into())),
            8 => map_values(array, signed),
            _ => return None,
        },
    })
}
