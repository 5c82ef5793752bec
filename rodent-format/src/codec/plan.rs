//! Applies a recipe to an array: which codecs each kind of value gets.

use arrow::array::{Array, AsArray};
use arrow::datatypes::DataType;

use super::bits::Bits;
use super::compressed;
use super::error::Result;
use super::limits::{self, MAX_BYTES, MAX_VALUES};
use super::nested::split::{Part, split};
use super::node::id;
use super::physical::{self, Class, Number, Physical};
use super::shared::{Lookup, Model};
use super::strings::{self, fsst};
use super::wire::Put;
use super::words::alp::Scaled;
use super::words::choose::{self, Choices};
use super::words::dict::{self, Interned};
use super::words::frame::Frame;
use super::words::{column, delta, pco, plain, runs};

/// Strings of fewer bytes than this do not repay an FSST table, nor the time to train one.
pub(super) const FSST_MIN_BYTES: usize = 8 << 10;
/// A chunk smaller than this is not worth a heavy codec.
const HEAVY_MIN_BYTES: usize = 1 << 10;
/// Rows that are looked at to see whether strings repeat.
const PROBE_ROWS: usize = 512;

/// A built-in codec that a layout can name.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Method {
    Auto,
    Plain,
    Bitpack,
    For,
    Delta,
    Rle,
    Dict,
    Alp,
    Fsst,
    Pco,
    Zstd,
    Lz4,
}

pub(super) fn takes_alp(physical: Physical) -> bool {
    matches!(
        physical,
        Physical::Number(Number {
            class: Class::Float,
            width: 4 | 8
        })
    )
}

#[derive(Clone, Copy)]
pub(super) struct Plan<'a> {
    pub method: Method,
    pub delta: bool,
    /// Whether to try pco and zstd where nothing is named.
    pub heavy: bool,
    pub model: Option<&'a Model>,
}

impl Plan<'_> {
    pub const AUTO: Self = Self {
        method: Method::Auto,
        delta: false,
        heavy: false,
        model: None,
    };

    /// Encodes an array as one node.
    pub fn array(self, array: &dyn Array) -> Result<Vec<u8>> {
        let plain = Self {
            method: Method::Plain,
            ..self
        };
        match self.method {
            Method::Zstd => return compressed::encode(id::ZSTD, &plain.array(array)?),
            Method::Lz4 => return compressed::encode(id::LZ4, &plain.array(array)?),
            Method::Delta => {
                return Self {
                    method: Method::Auto,
                    delta: true,
                    ..self
                }
                .array(array);
            }
            _ => {}
        }
        let values = match Physical::of(array.data_type()) {
            Physical::Boolean => self.booleans(array),
            Physical::Number(number) => self.numbers(array, number),
            Physical::Bytes => self.strings(array)?,
            Physical::Nested => self.nested(array)?,
        };
        let Some(nulls) = physical::nulls(array) else {
            return Ok(values);
        };
        Ok([
            vec![id::NULLABLE],
            self.bits(&Bits::from_buffer(nulls.inner())),
            values,
        ]
        .concat())
    }

    fn is_open(self) -> bool {
        self.method == Method::Auto && !self.delta
    }

    fn model_for(&self, data_type: &DataType) -> Option<&Model> {
        self.model.filter(|model| model.data_type() == data_type)
    }

    fn bits(self, bits: &Bits) -> Vec<u8> {
        match self.method {
            Method::Plain => plain::encode_bitmap(bits),
            _ => choose::bits(bits),
        }
    }

    /// Encodes lengths, which only `plain` has a say in.
    pub fn lengths(self, lengths: &[i64]) -> Vec<u8> {
        match (self.method, choose::survey(lengths)) {
            (Method::Plain, (min, max, _)) if min != max => plain::encode_narrow(lengths),
            _ => choose::lengths(lengths),
        }
    }

    fn booleans(self, array: &dyn Array) -> Vec<u8> {
        let values = array.as_boolean().values();
        let bits = Bits::from_buffer(
            &array
                .nulls()
                .map_or(values.clone(), |nulls| values & nulls.inner()),
        );
        if !self.delta && matches!(self.method, Method::Auto | Method::Plain) {
            return self.bits(&bits);
        }
        self.integers(&Vec::from_iter(
            (0..bits.len()).map(|row| bits.get(row).into()),
        ))
    }

    fn numbers(self, array: &dyn Array, number: Number) -> Vec<u8> {
        let limbs = column::limbs(array, number);
        let [words] = &limbs[..] else {
            return parts(
                limbs
                    .iter()
                    .map(|limb| (limb.len(), self.limb(limb, number)))
                    .collect(),
            );
        };
        let own = match takes_alp(Physical::Number(number)) {
            true => self.floats(words, number),
            false => self.limb(words, number),
        };
        let Some(Model::Words(_, lookup)) = self.model_for(array.data_type()) else {
            return own;
        };
        let shared = self.with_shared(lookup, words, |extras| {
            choose::cascade(extras, Choices::ALL)
        });
        shared
            .filter(|shared| shared.len() + words.len() / 4 < own.len())
            .unwrap_or(own)
    }

    fn limb(self, words: &[i64], number: Number) -> Vec<u8> {
        match (self.method, self.delta) {
            (Method::Plain, false) => {
                plain::encode(words, number.width.min(8), number.class == Class::Unsigned)
            }
            _ => self.integers(words),
        }
    }

    fn floats(self, words: &[i64], number: Number) -> Vec<u8> {
        let constant = || choose::survey(words).2 <= 1;
        if self.method == Method::Plain && !self.delta || self.is_open() && constant() {
            return self.limb(words, number);
        }
        let scaled = Scaled::new(words, number.width);
        let exceptions = scaled.exceptions.count();
        let decimal = || scaled.encode(words, |integers| self.integers(integers));
        if self.method == Method::Alp || exceptions <= words.len() / 16 {
            decimal()
        } else if exceptions <= words.len() / 2 {
            smaller(self.integers(words), decimal())
        } else {
            self.integers(words)
        }
    }

    fn integers(self, values: &[i64]) -> Vec<u8> {
        if !self.delta {
            return self.undifferenced(values);
        }
        delta::encode(values, |differences| match self.method {
            Method::Auto | Method::Alp | Method::Fsst => {
                let choices = Choices {
                    delta: false,
                    tolls: false,
                    ..Choices::ALL
                };
                smaller(
                    choose::cascade(differences, choices),
                    pco::encode(differences, true),
                )
            }
            _ => self.undifferenced(differences),
        })
    }

    fn undifferenced(self, values: &[i64]) -> Vec<u8> {
        match self.method {
            Method::Plain => plain::encode_narrow(values),
            Method::Bitpack | Method::For => {
                let (min, max, _) = choose::survey(values);
                match self.method {
                    Method::Bitpack if min >= 0 => {
                        Frame::spanning(0, max).encode(id::BITPACK, values)
                    }
                    _ => Frame::spanning(min, max).encode(id::FOR, values),
                }
            }
            Method::Rle => runs::encode(values, |firsts| {
                choose::cascade(
                    firsts,
                    Choices {
                        runs: false,
                        ..Choices::ALL
                    },
                )
            }),
            Method::Dict => choose::dictionary(Interned::all(values), Choices::ALL),
            Method::Pco => pco::encode(values, self.delta),
            _ => {
                let light = choose::cascade(values, Choices::ALL);
                if self.heavy && light.len() >= values.len().max(HEAVY_MIN_BYTES) {
                    return far_smaller(pco::encode(values, false), light);
                }
                light
            }
        }
    }

    fn strings(self, array: &dyn Array) -> Result<Vec<u8>> {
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
                    Ok(heavy) => far_smaller(heavy, light),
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

    fn with_shared<T: Copy + Ord + std::hash::Hash>(
        self,
        lookup: &impl Lookup<T>,
        rows: &[T],
        encode_extras: impl FnOnce(&[T]) -> Vec<u8>,
    ) -> Option<Vec<u8>> {
        let Interned {
            values: extras,
            codes,
        } = lookup.intern(rows)?;
        Some(dict::write(
            true,
            extras.len(),
            encode_extras(&extras),
            choose::cascade(&codes, Choices::CODES),
        ))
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

    fn nested(self, array: &dyn Array) -> Result<Vec<u8>> {
        let encode = |part| match part {
            Part::Lengths(lengths) => Ok((lengths.len(), self.lengths(&lengths))),
            Part::Codes(codes) => Ok((codes.len(), self.integers(&codes))),
            Part::Array(child) => {
                limits::check(child.len(), MAX_VALUES, "nested values")?;
                Ok((child.len(), self.array(&child)?))
            }
        };
        Ok(parts(
            split(array)?
                .into_iter()
                .map(encode)
                .collect::<Result<_>>()?,
        ))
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

/// Writes a node of parts, each given as its rows and its bytes.
fn parts(parts: Vec<(usize, Vec<u8>)>) -> Vec<u8> {
    let mut out = vec![id::PARTS];
    out.put_count(parts.len());
    for (rows, bytes) in parts {
        out.put_count(rows);
        out.extend(bytes);
    }
    out
}

fn smaller(first: Vec<u8>, second: Vec<u8>) -> Vec<u8> {
    std::cmp::min_by_key(first, second, Vec::len)
}

/// A heavy codec decodes many times slower, so it has to halve the size.
fn far_smaller(heavy: Vec<u8>, light: Vec<u8>) -> Vec<u8> {
    if 2 * heavy.len() <= light.len() {
        heavy
    } else {
        light
    }
}
