//! Decodes a chunk as keys into its few values, so that work can be done once for each value.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, DictionaryArray, UInt32Array, new_empty_array};
use arrow::buffer::NullBuffer;

use super::bits::Selection;
use super::decoder::Decoder;
use super::error::{Result, damaged};
use super::node::{Kind, Node};
use super::words::{self, runs::Runs};
use super::{gather, simd, sparse};

/// A key for each selected row. The key of a null row means nothing.
pub(super) struct Keyed {
    keys: Vec<u32>,
    nulls: Option<NullBuffer>,
    values: ArrayRef,
}

impl Keyed {
    /// `None` if the node stores a value for each row.
    pub fn of(
        decoder: &Decoder,
        node: &Node,
        selection: Option<&Selection>,
    ) -> Result<Option<Self>> {
        let all = |values: &Node| decoder.array(values, &decoder.data_type, None);
        let codes = |codes: &Node| words::decode::<i32>(codes, selection).map(unsigned);
        let (keys, values) = match &node.kind {
            _ if node.is_all_null() => {
                let count = Selection::count_of(selection, node.rows);
                return Ok(Some(Self {
                    keys: vec![0; count],
                    nulls: Some(NullBuffer::new_null(count)),
                    values: new_empty_array(&decoder.data_type),
                }));
            }
            Kind::Sparse(sparse) => {
                let (valid, stored) = sparse.select(selection)?;
                let keyed = Self::of(decoder, &sparse.values, stored.as_ref())?;
                return Ok(keyed.map(|keyed| Self {
                    keys: sparse::scatter(keyed.keys.into_iter(), &valid),
                    nulls: Some(NullBuffer::new(valid.into_buffer())),
                    values: keyed.values,
                }));
            }
            Kind::Nullable(parts) => {
                let Some(keyed) = Self::of(decoder, &parts[1], selection)? else {
                    return Ok(None);
                };
                let nulls = NullBuffer::new(words::decode_bits(&parts[0])?.select(selection));
                let nulls = NullBuffer::union(Some(&nulls), keyed.nulls.as_ref());
                return Ok(Some(Self { nulls, ..keyed }));
            }
            Kind::Constant(_) => {
                let one = Node {
                    rows: 1,
                    kind: node.kind.clone(),
                };
                let keys = vec![0; Selection::count_of(selection, node.rows)];
                (keys, all(&one)?)
            }
            Kind::Runs(runs) => return Self::of_runs(decoder, runs, &runs.values, selection),
            Kind::Dict(dict) => (codes(&dict.codes)?, all(&dict.values)?),
            Kind::SharedDict(dict) => {
                let (shared, _) = decoder.shared.dictionary(&decoder.data_type)?;
                let values = match dict.values.rows {
                    0 => Arc::clone(shared),
                    _ => gather::concat(shared, &all(&dict.values)?)?,
                };
                (codes(&dict.codes)?, values)
            }
            // Runs and dictionaries of floats lie below ALP.
            Kind::Alp(alp) => match &alp.integers.kind {
                Kind::Runs(runs) => {
                    return Self::of_runs(decoder, runs, &alp.over(&runs.values), selection);
                }
                Kind::Dict(dict) => (codes(&dict.codes)?, all(&alp.over(&dict.values))?),
                _ => return Ok(None),
            },
            _ => return Ok(None),
        };
        Ok(Some(Self {
            keys,
            nulls: None,
            values,
        }))
    }

    /// A row's key is the number of its run, or that run's key if the runs have a dictionary.
    fn of_runs(
        decoder: &Decoder,
        runs: &Runs,
        values: &Node,
        selection: Option<&Selection>,
    ) -> Result<Option<Self>> {
        let (keys, values) = match Self::of(decoder, values, None)? {
            Some(keyed) if keyed.nulls.is_none() => (keyed.keys, keyed.values),
            _ => (
                (0..values.rows as u32).collect(),
                decoder.array(values, &decoder.data_type, None)?,
            ),
        };
        Ok(Some(Self {
            keys: simd::repeat(&keys, &runs.ends(selection)?),
            nulls: None,
            values,
        }))
    }

    /// An Arrow dictionary in which a null row has a null key.
    pub fn into_array(self) -> Result<ArrayRef> {
        let Self {
            keys,
            mut nulls,
            values,
        } = self;
        let all_null = (nulls.as_ref()).is_some_and(|nulls| nulls.null_count() == keys.len());
        if !all_null && simd::max(&keys).is_some_and(|key| key as usize >= values.len()) {
            return Err(damaged("a code is out of range"));
        }
        // Folding stores a run of nulls as a null value.
        if !all_null && values.null_count() > 0 {
            let valid = keys.iter().map(|&key| values.is_valid(key as usize));
            nulls = NullBuffer::union(nulls.as_ref(), Some(&valid.collect()));
        }
        let nulls = nulls.filter(|nulls| nulls.null_count() > 0);
        let keys = UInt32Array::new(keys.into(), nulls);
        Ok(Arc::new(DictionaryArray::try_new(keys, values)?))
    }
}

/// Reuses the vector's memory.
fn unsigned(codes: Vec<i32>) -> Vec<u32> {
    codes.into_iter().map(|code| code as u32).collect()
}
