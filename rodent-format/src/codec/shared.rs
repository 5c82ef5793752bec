//! What the chunks of one column of one file have in common: a dictionary or an FSST table.
//!
//! It serves the column's first string type, at any depth, or else a column of numbers.

use std::hash::Hash;
use std::sync::atomic::{AtomicU64, Ordering};

use ::fsst::Compressor;
use arrow::array::{Array, ArrayRef, AsArray};
use arrow::datatypes::DataType;
use hashbrown::HashMap;

use super::error::{CodecError, Result, damaged, ensure};
use super::limits::{MAX_SHARED_BYTES, MAX_SHARED_VALUES};
use super::nested::split::{Part, split};
use super::node::Node;
use super::physical::{self, Number, Physical};
use super::plan::{FSST_MIN_BYTES, Method};
use super::strings::{self, fsst};
use super::wire::{Put, Reader};
use super::words::choose::{self, Choices};
use super::words::column;
use super::words::dict::Interned;

const DICTIONARY: u8 = 1;
const SYMBOLS: u8 = 2;

/// The type that a column's shared part is for.
fn shared_type(data_type: &DataType) -> &DataType {
    physical::find(data_type, |physical| physical == Physical::Bytes).unwrap_or(data_type)
}

/// The shared part as the encoder holds it.
pub(super) enum Model {
    Words(DataType, HashMap<i64, u32>),
    Strings(DataType, HashMap<Box<[u8]>, u32>),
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

    /// Learns a model and its bytes from a sample, if one looks useful to `method`.
    pub fn train(
        data_type: &DataType,
        method: Method,
        sample: &[ArrayRef],
    ) -> Result<Option<(Self, Vec<u8>)>> {
        let shared_type = shared_type(data_type);
        let mut leaves = Vec::new();
        sample
            .iter()
            .try_for_each(|array| collect(array, shared_type, &mut leaves))?;
        Ok(match (Physical::of(shared_type), method) {
            (Physical::Number(number), Method::Auto) if number.width <= 8 => {
                Self::for_words(shared_type, number, &leaves)
            }
            (Physical::Bytes, Method::Auto | Method::Dict | Method::Rle | Method::Fsst) => {
                let items: Vec<_> = leaves
                    .iter()
                    .flat_map(|leaf| strings::column::items(leaf))
                    .collect();
                let named = method == Method::Fsst;
                let dictionary = (!named)
                    .then(|| Self::for_strings(shared_type, &items))
                    .flatten();
                dictionary.or_else(|| Self::for_symbols(shared_type, &items, named))
            }
            _ => None,
        })
    }

    fn for_words(
        data_type: &DataType,
        number: Number,
        leaves: &[ArrayRef],
    ) -> Option<(Self, Vec<u8>)> {
        let words: Vec<_> = leaves
            .iter()
            .flat_map(|leaf| column::limbs(leaf, number).remove(0))
            .collect();
        let values = distinct(&words)?;
        let bytes = dictionary(values.len(), choose::cascade(&values, Choices::ALL));
        Some((
            Self::Words(data_type.clone(), values.into_iter().zip(0..).collect()),
            bytes,
        ))
    }

    fn for_strings(data_type: &DataType, items: &[&[u8]]) -> Option<(Self, Vec<u8>)> {
        let values =
            distinct(items).filter(|values| strings::total_len(values) <= MAX_SHARED_BYTES)?;
        let bytes = dictionary(
            values.len(),
            strings::plain::encode(&values, choose::lengths),
        );
        let lookup = values.into_iter().map(Box::from).zip(0..).collect();
        Some((Self::Strings(data_type.clone(), lookup), bytes))
    }

    fn for_symbols(data_type: &DataType, items: &[&[u8]], named: bool) -> Option<(Self, Vec<u8>)> {
        if strings::total_len(items) < if named { 1 } else { FSST_MIN_BYTES } {
            return None;
        }
        let compressor = Box::new(fsst::train(items));
        let probe: Vec<_> = items
            .iter()
            .copied()
            .step_by(items.len().div_ceil(2048))
            .collect();
        let ratio = fsst::encode(&probe, &compressor, true).len() as f64
            / strings::total_len(&probe).max(1) as f64;
        let mut bytes = vec![SYMBOLS];
        fsst::Table::write(&compressor, &mut bytes);
        Some((
            Self::Symbols {
                data_type: data_type.clone(),
                compressor,
                ratio,
            },
            bytes,
        ))
    }
}

/// The sample's values in order, if they are few and repeat.
fn distinct<T: Copy + Ord + Hash>(rows: &[T]) -> Option<Vec<T>> {
    let mut values = Interned::within(rows, MAX_SHARED_VALUES.min(rows.len() / 4))?.values;
    values.sort_unstable();
    Some(values).filter(|values| !values.is_empty())
}

fn dictionary(count: usize, values: Vec<u8>) -> Vec<u8> {
    let mut out = vec![DICTIONARY];
    out.put_count(count);
    out.extend(values);
    out
}

/// Finds the arrays of type `shared_type` within `array`.
fn collect(array: &ArrayRef, shared_type: &DataType, leaves: &mut Vec<ArrayRef>) -> Result<()> {
    if array.data_type() == shared_type {
        leaves.push(array.clone());
    } else if let Some(dictionary) = array.as_any_dictionary_opt()
        && dictionary.values().data_type() == shared_type
        && !dictionary.values().is_empty()
    {
        // Row by row, or values that repeat would not seem to.
        let keys: Vec<_> = dictionary
            .normalized_keys()
            .into_iter()
            .map(|key| key as i32)
            .collect();
        leaves.push(super::gather::gather(dictionary.values(), keys, None)?);
    } else if Physical::of(array.data_type()) == Physical::Nested {
        for part in split(array)? {
            if let Part::Array(child) = part {
                collect(&child, shared_type, leaves)?;
            }
        }
    }
    Ok(())
}

/// A shared dictionary's index.
pub(super) trait Lookup<T: Copy + Ord + Hash> {
    fn size(&self) -> usize;
    fn code(&self, value: T) -> Option<u32>;

    /// Each row's code, and the extra values that the codes past the dictionary's stand for.
    /// `None` if the dictionary knows too few of the rows to help.
    fn intern(&self, rows: &[T]) -> Option<Interned<T>> {
        let (mut codes, mut missing) = (Vec::with_capacity(rows.len()), Vec::new());
        for (row, &value) in rows.iter().enumerate() {
            codes.push(self.code(value).map_or_else(
                || {
                    missing.push(row);
                    0
                },
                i64::from,
            ));
            if missing.len() > rows.len() / 2 {
                return None;
            }
        }
        let extras = Interned::all(&missing.iter().map(|&row| rows[row]).collect::<Vec<_>>());
        for (row, code) in missing.into_iter().zip(extras.codes) {
            codes[row] = self.size() as i64 + code;
        }
        Some(Interned {
            values: extras.values,
            codes,
        })
    }
}

impl Lookup<i64> for HashMap<i64, u32> {
    fn size(&self) -> usize {
        self.len()
    }

    fn code(&self, value: i64) -> Option<u32> {
        self.get(&value).copied()
    }
}

impl Lookup<&[u8]> for HashMap<Box<[u8]>, u32> {
    fn size(&self) -> usize {
        self.len()
    }

    fn code(&self, value: &[u8]) -> Option<u32> {
        self.get(value).copied()
    }
}

/// The shared part as the decoder holds it.
pub(super) enum Shared {
    Nothing,
    Dictionary {
        values: ArrayRef,
        /// Tells this dictionary from every other in the process, for caching a test's answer.
        identity: u64,
    },
    Symbols(Box<fsst::Table>),
}

impl Shared {
    pub fn read(
        bytes: &[u8],
        data_type: &DataType,
        decode: impl FnOnce(&Node, &DataType) -> Result<ArrayRef>,
    ) -> Result<Self> {
        static IDENTITIES: AtomicU64 = AtomicU64::new(0);
        if bytes.is_empty() {
            return Ok(Self::Nothing);
        }
        let mut reader = Reader::new(bytes);
        let shared = match reader.byte()? {
            DICTIONARY => {
                let node = Node::read_counted(&mut reader, MAX_SHARED_VALUES)?;
                let values = decode(&node, shared_type(data_type))?;
                let flat = Physical::of(values.data_type()) != Physical::Nested;
                ensure(
                    flat && values.null_count() == 0,
                    "a shared dictionary has impossible values",
                )?;
                Self::Dictionary {
                    values,
                    identity: IDENTITIES.fetch_add(1, Ordering::Relaxed),
                }
            }
            SYMBOLS => Self::Symbols(fsst::Table::read(&mut reader)?),
            kind => {
                return Err(CodecError::Unknown(format!(
                    "table of kind {kind}; a newer version of RodentStore may read it"
                )));
            }
        };
        reader.finish()?;
        Ok(shared)
    }

    pub fn dictionary(&self, data_type: &DataType) -> Result<(&ArrayRef, u64)> {
        match self {
            Self::Dictionary { values, identity } if values.data_type() == data_type => {
                Ok((values, *identity))
            }
            _ => Err(damaged("its shared dictionary is missing")),
        }
    }

    pub fn symbols(&self) -> Option<&fsst::Table> {
        match self {
            Self::Symbols(table) => Some(table),
            _ => None,
        }
    }

    pub fn memory_size(&self) -> usize {
        match self {
            Self::Nothing => 0,
            Self::Dictionary { values, .. } => values.get_array_memory_size(),
            Self::Symbols(_) => size_of::<fsst::Table>(),
        }
    }
}
