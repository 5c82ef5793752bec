//! The shared part as the encoder holds it, and how it is learned from a sample.

use std::hash::Hash;

use ::fsst::Compressor;
use arrow::array::{Array, ArrayRef, AsArray};
use arrow::datatypes::DataType;
use hashbrown::HashMap;

use super::{DICTIONARY, SYMBOLS, StringDictionary, shared_type};
use crate::codec::error::Result;
use crate::codec::gather::gather;
use crate::codec::limits::{MAX_SHARED_BYTES, MAX_SHARED_VALUES};
use crate::codec::nested::split::{Part, split};
use crate::codec::node::id;
use crate::codec::physical::Physical;
use crate::codec::plan::{FSST_MIN_BYTES, HEAVY_MIN_BYTES, Method, Saving};
use crate::codec::strings::{self, fsst, wkb};
use crate::codec::wire::Put;
use crate::codec::words::choose::{self, Choices};
use crate::codec::words::column;
use crate::codec::words::dict::Interned;
use crate::codec::{compressed, sparse};

/// FSST's table is tried on about this many bytes of the sample.
const PROBE_BYTES: usize = 32 << 10;

pub(in crate::codec) enum Model {
    Words(DataType, HashMap<i64, u32>),
    Strings(DataType, StringDictionary),
    Symbols {
        data_type: DataType,
        compressor: Box<Compressor>,
        /// The share of its size that the sample kept.
        ratio: f64,
    },
}

impl Model {
    pub fn data_type(&self) -> &DataType {
        match self {
            Self::Words(data_type, _) | Self::Strings(data_type, _) => data_type,
            Self::Symbols { data_type, .. } => data_type,
        }
    }

    /// A dictionary of the sample's numbers, if their codes may take less than `code_bits` each.
    pub fn for_numbers(
        data_type: &DataType,
        code_bits: usize,
        sample: &[ArrayRef],
    ) -> Result<Option<Self>> {
        let number = match Physical::of(data_type) {
            Physical::Number(number) if number.width <= 8 && code_bits >= 2 => number,
            _ => return Ok(None),
        };
        let limb = |leaf: &ArrayRef| column::limbs(leaf, number).remove(0);
        let words = Vec::from_iter(leaves(sample, data_type)?.iter().map(limb)).concat();
        // The codes of a small dictionary may take less than their width, as runs or differences.
        let values = distinct(&words, 1 << code_bits.clamp(10, 24));
        let lookup = values.map(|values| values.into_iter().zip(0..).collect());
        Ok(lookup.map(|lookup| Self::Words(data_type.clone(), lookup)))
    }

    /// A dictionary or an FSST table for the column's strings, if it has any and `method` uses one.
    pub fn for_strings(
        data_type: &DataType,
        method: Method,
        sample: &[ArrayRef],
    ) -> Result<Option<Self>> {
        let data_type = shared_type(data_type);
        let shares = matches!(
            method,
            Method::Auto | Method::Dict | Method::Rle | Method::Fsst
        );
        if !shares || Physical::of(data_type) != Physical::Bytes {
            return Ok(None);
        }
        let leaves = leaves(sample, data_type)?;
        let items = Vec::from_iter(leaves.iter().map(|leaf| strings::column::items(leaf))).concat();
        let bytes = strings::total_len(&items);
        if method == Method::Fsst {
            return Ok((bytes > 0).then(|| Self::for_symbols(data_type, &items, bytes)));
        }
        let values = distinct(&items, MAX_SHARED_VALUES);
        let values = values.filter(|values| strings::total_len(values) <= MAX_SHARED_BYTES);
        let is_geometry = || wkb::Streams::split(&items[..items.len().min(64)]).is_some();
        if values.is_none() && bytes >= FSST_MIN_BYTES && !is_geometry() {
            return Ok(Some(Self::for_symbols(data_type, &items, bytes)));
        }
        // An empty dictionary costs nothing, and may yet grow.
        let dictionary = StringDictionary::new(&values.unwrap_or_default());
        Ok(Some(Self::Strings(data_type.clone(), dictionary)))
    }

    fn for_symbols(data_type: &DataType, items: &[&[u8]], bytes: usize) -> Self {
        let compressor = Box::new(fsst::train(items));
        let stride = bytes.div_ceil(PROBE_BYTES).min(items.len().div_ceil(32));
        let probe = Vec::from_iter(items.iter().copied().step_by(stride));
        let coded = fsst::encode(&probe, &compressor, true).len();
        Self::Symbols {
            data_type: data_type.clone(),
            compressor,
            ratio: coded as f64 / strings::total_len(&probe).max(1) as f64,
        }
    }

    /// The model as it is stored, with all that it has learned so far.
    pub fn to_bytes(&self) -> Vec<u8> {
        match self {
            Self::Words(_, lookup) => {
                let mut values = Vec::from_iter(lookup.keys().copied());
                values.sort_unstable();
                dictionary(values.len(), choose::cascade(&values, Choices::ALL))
            }
            Self::Strings(_, strings) => strings.with_values(string_dictionary),
            Self::Symbols { compressor, .. } => {
                let mut bytes = vec![SYMBOLS];
                fsst::Table::write(compressor, &mut bytes);
                bytes
            }
        }
    }

    /// About how many distinct values of its type the column has, if the model tells.
    pub fn distinct_values(&self) -> Option<usize> {
        match self {
            Self::Words(_, lookup) => Some(lookup.len()),
            Self::Strings(_, strings) => strings.len_if_complete(),
            Self::Symbols { .. } => None,
        }
    }
}

/// The sample's values in order, if they are few and repeat.
fn distinct<T: Copy + Ord + Hash>(rows: &[T], most: usize) -> Option<Vec<T>> {
    let mut values =
        Interned::within(rows, most.min(MAX_SHARED_VALUES).min(rows.len() / 4))?.values;
    values.sort_unstable();
    Some(values).filter(|values| !values.is_empty())
}

fn dictionary(count: usize, values: Vec<u8>) -> Vec<u8> {
    let mut out = vec![DICTIONARY];
    out.put_count(count);
    out.extend(values);
    out
}

/// It is decoded once for a file, so a slow codec costs scans nothing.
fn string_dictionary(values: &[&[u8]]) -> Vec<u8> {
    if values.is_empty() {
        return Vec::new();
    }
    let mut node = strings::plain::encode(values, choose::lengths);
    if node.len() >= HEAVY_MIN_BYTES
        && let Ok(heavy) = compressed::encode(id::ZSTD, &node)
    {
        node = Saving::Large.pick(heavy, node);
    }
    dictionary(values.len(), node)
}

fn leaves(sample: &[ArrayRef], shared_type: &DataType) -> Result<Vec<ArrayRef>> {
    let mut leaves = Vec::new();
    (sample.iter()).try_for_each(|array| collect(array, shared_type, &mut leaves))?;
    Ok(leaves)
}

/// Finds the arrays of type `shared_type` within `array`, as the encoder will see them.
fn collect(array: &ArrayRef, shared_type: &DataType, leaves: &mut Vec<ArrayRef>) -> Result<()> {
    if array.null_count() == array.len() {
        return Ok(());
    }
    if array.data_type() == shared_type {
        leaves.push(sparse::values(array)?.unwrap_or_else(|| array.clone()));
    } else if let Some(dictionary) = array.as_any_dictionary_opt()
        && dictionary.values().data_type() == shared_type
        && !dictionary.values().is_empty()
    {
        // Row by row, or values that repeat would not seem to.
        let keys = dictionary.normalized_keys().into_iter();
        let keys = keys.map(|key| key as i32).collect();
        leaves.push(gather(dictionary.values(), keys, None)?);
    } else if Physical::of(array.data_type()) == Physical::Nested {
        for part in split(array)? {
            if let Part::Array(child) = part {
                collect(&child, shared_type, leaves)?;
            }
        }
    }
    Ok(())
}
