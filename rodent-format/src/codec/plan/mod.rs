//! Applies a recipe to an array: which codecs each kind of value gets.

mod numbers;
mod strings;

use arrow::array::Array;
use arrow::datatypes::DataType;

use super::bits::Bits;
use super::compressed;
use super::error::Result;
use super::limits::{self, MAX_VALUES};
use super::nested::split::{Part, split};
use super::node::id;
use super::physical::{self, Class, Number, Physical};
use super::shared::{Lookup, Model};
use super::wire::Put;
use super::words::choose::{self, Choices};
use super::words::dict::{self, Interned};
use super::words::plain;

/// Strings of fewer bytes than this do not repay an FSST table, nor the time to train one.
pub(super) const FSST_MIN_BYTES: usize = 8 << 10;
/// A chunk smaller than this is not worth a heavy codec.
const HEAVY_MIN_BYTES: usize = 1 << 10;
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
        match (self.method, choose::bounds_and_runs(lengths)) {
            (Method::Plain, (min, max, _)) if min != max => plain::encode_narrow(lengths),
            _ => choose::lengths(lengths),
        }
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
fn heavy_if_half_the_size(heavy: Vec<u8>, light: Vec<u8>) -> Vec<u8> {
    if 2 * heavy.len() <= light.len() {
        heavy
    } else {
        light
    }
}
