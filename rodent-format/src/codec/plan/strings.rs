//! The codecs that strings and binary values get.

use arrow::array::Array;
use arrow::datatypes::DataType;

use super::{FSST_MIN_BYTES, HEAVY_MIN_BYTES, Method, Plan, Saving, shared_dictionary, smaller};
use crate::codec::compressed;
use crate::codec::error::Result;
use crate::codec::limits::{self, MAX_BYTES};
use crate::codec::node::id;
use crate::codec::physical::{Class, Number};
use crate::codec::shared::{Model, StringDictionary};
use crate::codec::strings::{self, alphabet, fsst, wkb};
use crate::codec::words::choose::{self, Choices};
use crate::codec::words::dict::{self, Interned};
use crate::codec::words::runs;

/// Rows that are looked at to see whether strings repeat.
const PROBE_ROWS: usize = 512;
/// Values of this average size are taken for documents or blobs.
const LARGE_VALUE_BYTES: usize = 256;
/// The share of their size that FSST leaves of strings that suit it very well.
const BEST_FSST_RATIO: f64 = 0.25;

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
                    Self::AUTO.automatic(&firsts, model),
                    choose::lengths,
                )
            }
            Method::Dict if !self.delta => self
                .shared_strings(&items, model)
                .unwrap_or_else(|| self.dictionary(Interned::all(&items), model)),
            Method::Auto | Method::Alp if !self.delta => self.automatic(&items, model),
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
    fn automatic(self, items: &[&[u8]], model: Option<&Model>) -> Vec<u8> {
        if let Some(shared) = self.shared_strings(items, model) {
            return shared;
        }
        let interned = repeats(items).then(|| Interned::within(items, items.len() / 2));
        match interned.flatten() {
            Some(interned) => self.dictionary(interned, model),
            None => {
                shared_of(model).inspect(|shared| shared.mark_incomplete());
                self.distinct(items, model)
            }
        }
    }

    fn dictionary(self, own: Interned<&[u8]>, model: Option<&Model>) -> Vec<u8> {
        if let Some(shared) = shared_of(model) {
            if let Some(codes) = shared.adopt(&own) {
                let values = Vec::new();
                return shared_dictionary(Interned { values, codes }, |none| self.flat(none, None));
            }
            shared.mark_incomplete();
        }
        let codes = choose::cascade(&own.codes, Choices::CODES);
        let values = self.distinct(&own.values, model);
        dict::write(false, own.values.len(), values, codes)
    }

    fn shared_strings(self, items: &[&[u8]], model: Option<&Model>) -> Option<Vec<u8>> {
        let interned = shared_of(model)?.intern(items)?;
        Some(shared_dictionary(interned, |extras| {
            self.flat(extras, None)
        }))
    }

    /// Strings that seldom repeat: a light codec, or zstd if that is much smaller.
    fn distinct(self, items: &[&[u8]], model: Option<&Model>) -> Vec<u8> {
        let (bytes, geometries) = (strings::total_len(items), self.geometries(items));
        let tries_zstd = self.heavy && self.method != Method::Dict && bytes >= HEAVY_MIN_BYTES;
        let heavy = tries_zstd
            .then(|| compressed::encode(id::ZSTD, &strings::plain::encode(items, choose::lengths)));
        let Some(Ok(heavy)) = heavy else {
            return geometries.unwrap_or_else(|| self.flat(items, model));
        };
        let saving = match bytes / items.len() {
            LARGE_VALUE_BYTES.. => Saving::Modest,
            _ => Saving::Large,
        };
        // Where zstd clearly wins, training and running FSST to prove it would double the work.
        let ratio = match model {
            // An alphabet may keep three quarters where FSST keeps more.
            Some(Model::Symbols { ratio, .. }) => ratio.min(0.75),
            _ => BEST_FSST_RATIO,
        };
        if geometries.is_none() && saving.is_made(heavy.len(), (ratio * bytes as f64) as usize) {
            return heavy;
        }
        saving.pick(heavy, geometries.unwrap_or_else(|| self.flat(items, model)))
    }

    /// The values taken apart, if they are all WKB and that saves an eighth.
    fn geometries(self, items: &[&[u8]]) -> Option<Vec<u8>> {
        const DOUBLE: Number = Number {
            width: 8,
            class: Class::Float,
        };
        let bytes = strings::total_len(items);
        if !(self.additions && self.is_open() && bytes >= HEAVY_MIN_BYTES) {
            return None;
        }
        let node = wkb::Streams::split(items)?.encode(
            |counts| Self::AUTO.integers(counts),
            |coordinates| Self::AUTO.floats(coordinates, DOUBLE),
        );
        (node.len() < bytes - bytes / 8).then_some(node)
    }

    /// FSST if it is named or saves a fifth; otherwise an alphabet, or the bytes as they are.
    fn flat(self, items: &[&[u8]], model: Option<&Model>) -> Vec<u8> {
        let (bytes, named) = (strings::total_len(items), self.method == Method::Fsst);
        let own = || fsst::encode(items, &fsst::train(items), false);
        let packs = self.additions && self.is_open() && bytes >= FSST_MIN_BYTES;
        let packed = || packs.then(|| alphabet::encode(items)).flatten();
        let fsst_fails = matches!(model, Some(Model::Symbols { ratio, .. }) if *ratio > 0.8);
        if fsst_fails && let Some(packed) = packed() {
            return packed;
        }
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
        let coded = coded.or_else(|| (!fsst_fails).then(packed).flatten());
        coded.unwrap_or_else(|| strings::plain::encode(items, |lengths| self.lengths(lengths)))
    }
}

fn shared_of(model: Option<&Model>) -> Option<&StringDictionary> {
    match model? {
        Model::Strings(_, dictionary) => Some(dictionary),
        _ => None,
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
