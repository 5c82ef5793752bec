//! The codecs that strings and binary values get.

use arrow::array::Array;
use arrow::datatypes::DataType;

use super::{FSST_MIN_BYTES, HEAVY_MIN_BYTES, Method, Plan, heavy_if_half_the_size, smaller};
use crate::codec::compressed;
use crate::codec::error::Result;
use crate::codec::limits::{self, MAX_BYTES};
use crate::codec::node::id;
use crate::codec::shared::Model;
use crate::codec::strings::{self, fsst};
use crate::codec::words::choose::{self, Choices};
use crate::codec::words::dict::{self, Interned};
use crate::codec::words::runs;

/// Rows that are looked at to see whether strings repeat.
const PROBE_ROWS: usize = 512;

impl Plan<'_> {
    pub(super) fn strings(self, array: &dyn Array) -> Result<Vec<u8>> {
        let items = strings::column::items(array);
        let bytes = match array.data_type() {
            DataType::FixedSizeBinary(width) => items.len().saturating_mul(*width as usize),
            _ => strings::total_len(&items),
        };
        limits::check(bytes, MAX_BYTES, "bytes of strings")?;
        let model = self.model_for(array.data_type());
        Ok(match self.method {
            Method::Plain if !self.delta => {
                strings::plain::encode(&items, |lengths| self.lengths(lengths))
            }
            Method::Fsst if !self.delta => self.flat(&items, model),
            Method::Rle if !self.delta => {
                let starts = runs::starts(&items);
                let firsts: Vec<_> = starts.iter().map(|&row| items[row]).collect();
                runs::write(
                    &starts,
                    items.len(),
                    Self::AUTO.light(&firsts, model),
                    choose::lengths,
                )
            }
            Method::Dict if !self.delta => self
                .shared_strings(&items, model)
                .unwrap_or_else(|| self.dictionary(Interned::all(&items), model)),
            Method::Auto | Method::Alp if !self.delta => {
                let light = self.light(&items, model);
                if !self.heavy || light.len() < items.len().max(HEAVY_MIN_BYTES) {
                    return Ok(light);
                }
                let plain = strings::plain::encode(&items, choose::lengths);
                match compressed::encode(id::ZSTD, &plain) {
                    Ok(heavy) => heavy_if_half_the_size(heavy, light),
                    Err(_) => light,
                }
            }
            // Codecs for integers take a string's place in a sorted dictionary.
            _ => {
                let Interned { values, codes } = Interned::all(&items).sorted();
                dict::write(
                    false,
                    values.len(),
                    self.flat(&values, model),
                    self.integers(&codes),
                )
            }
        })
    }

    /// A dictionary if strings repeat; otherwise each string for itself.
    fn light(self, items: &[&[u8]], model: Option<&Model>) -> Vec<u8> {
        if let Some(shared) = self.shared_strings(items, model) {
            return shared;
        }
        match repeats(items)
            .then(|| Interned::within(items, items.len() / 2))
            .flatten()
        {
            Some(interned) => self.dictionary(interned, model),
            None => self.flat(items, model),
        }
    }

    fn dictionary(
        self,
        Interned { values, codes }: Interned<&[u8]>,
        model: Option<&Model>,
    ) -> Vec<u8> {
        dict::write(
            false,
            values.len(),
            self.flat(&values, model),
            choose::cascade(&codes, Choices::CODES),
        )
    }

    fn shared_strings(self, items: &[&[u8]], model: Option<&Model>) -> Option<Vec<u8>> {
        let Some(Model::Strings(_, lookup)) = model else {
            return None;
        };
        self.with_shared(lookup, items, |extras| self.flat(extras, None))
    }

    /// FSST if it is named or saves a fifth; otherwise the bytes as they are.
    fn flat(self, items: &[&[u8]], model: Option<&Model>) -> Vec<u8> {
        let (bytes, named) = (strings::total_len(items), self.method == Method::Fsst);
        let own = || fsst::encode(items, &fsst::train(items), false);
        let coded = match model {
            Some(Model::Symbols {
                compressor, ratio, ..
            }) => {
                let shared = fsst::encode(items, compressor, true);
                let drifted = shared.len() as f64 > 1.3 * ratio * bytes as f64;
                Some(if drifted && bytes >= FSST_MIN_BYTES {
                    smaller(shared, own())
                } else {
                    shared
                })
            }
            _ => (named || bytes >= FSST_MIN_BYTES && self.method != Method::Plain).then(own),
        };
        let coded = coded.filter(|coded| named || coded.len() < bytes - bytes / 5);
        coded.unwrap_or_else(|| strings::plain::encode(items, |lengths| self.lengths(lengths)))
    }
}

/// Whether a few rows, in pairs spread over the chunk, show any value twice.
fn repeats(items: &[&[u8]]) -> bool {
    let pairs = items.chunks((2 * items.len() / PROBE_ROWS).max(2));
    let probe: Vec<_> = pairs
        .flat_map(|rows| rows.iter().take(2).copied())
        .collect();
    Interned::within(&probe, probe.len() - probe.len() / 64).is_some()
}
