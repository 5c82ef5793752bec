//! Applies a recipe to an array: which codecs each kind of value gets.

mod numbers;
mod strings;

use arrow::array::{Array, ArrayRef};
use arrow::datatypes::DataType;

use super::bits::Bits;
use super::compressed;
use super::error::Result;
use super::limits::{self, MAX_VALUES};
use super::nested::split::{Part, split};
use super::node::id;
use super::physical::{self, Class, Number, Physical};
use super::shared::Model;
use super::sparse;
use super::wire::Put;
use super::words::choose::{self, Choices};
use super::words::dict::{self, Interned};
use super::words::plain;

/// Strings of fewer bytes than this do not repay an FSST table, nor the time to train one.
pub(super) const FSST_MIN_BYTES: usize = 8 << 10;
/// A chunk smaller than this is not worth a heavy codec.
pub(super) const HEAVY_MIN_BYTES: usize = 1 << 10;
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
    /// Whether to use the codecs that the first release lacks.
    pub additions: bool,
    /// Whether the values are the items of lists.
    pub in_list: bool,
    pub model: Option<&'a Model>,
}

impl Plan<'_> {
    pub const AUTO: Self = Self {
        method: Method::Auto,
        delta: false,
        heavy: false,
        additions: false,
        in_list: false,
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
        if let Some(node) = self.mostly_null(array)? {
            return Ok(node);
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

    /// Encodes an array without looking at its null rows, if those are most.
    fn mostly_null(self, array: &dyn Array) -> Result<Option<Vec<u8>>> {
        let Some(nulls) = physical::nulls(array).filter(|_| self.is_open()) else {
            return Ok(None);
        };
        if nulls.null_count() == array.len() {
            return Ok(sparse::all_null(array.data_type(), array.len()));
        }
        if !self.additions {
            return Ok(None);
        }
        let encode = |values: ArrayRef| {
            let validity = self.bits(&Bits::from_buffer(nulls.inner()));
            Ok(sparse::write(validity, values.len(), self.array(&values)?))
        };
        sparse::values(array)?.map(encode).transpose()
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

    /// Encodes the lengths of lists, which unlike those of strings often come in runs.
    fn list_lengths(self, lengths: &[i64]) -> Vec<u8> {
        match self.is_open() {
            true => choose::cascade(lengths, Choices::RUNS),
            false => self.lengths(lengths),
        }
    }

    fn nested(self, array: &dyn Array) -> Result<Vec<u8>> {
        let in_list = self.in_list
            || matches!(
                array.data_type(),
                DataType::List(_) | DataType::LargeList(_) | DataType::FixedSizeList(..)
            );
        let encode = |part| match part {
            Part::Lengths(lengths) => Ok((lengths.len(), self.list_lengths(&lengths))),
            Part::Codes(codes) => Ok((codes.len(), self.integers(&codes))),
            Part::Array(child) => {
                limits::check(child.len(), MAX_VALUES, "nested values")?;
                Ok((child.len(), Self { in_list, ..self }.array(&child)?))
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

/// Writes a node of codes into the shared dictionary, followed by the chunk's extra values.
fn shared_dictionary<T>(
    Interned { values, codes }: Interned<T>,
    encode_extras: impl FnOnce(&[T]) -> Vec<u8>,
) -> Vec<u8> {
    let codes = choose::cascade(&codes, Choices::CODES);
    dict::write(true, values.len(), encode_extras(&values), codes)
}

fn smaller(first: Vec<u8>, second: Vec<u8>) -> Vec<u8> {
    std::cmp::min_by_key(first, second, Vec::len)
}

/// What zstd has to save to be chosen over a light codec.
#[derive(Clone, Copy)]
pub(super) enum Saving {
    /// Three tenths, since it decodes a few times slower and cannot skip rows.
    Large,
    /// An eighth, for documents, images and vectors, which are fetched more than they are filtered.
    Modest,
}

impl Saving {
    fn is_made(self, heavy: usize, light: usize) -> bool {
        let (kept, of) = match self {
            Self::Large => (7, 10),
            Self::Modest => (7, 8),
        };
        of * heavy as u64 <= kept * light as u64
    }

    pub fn pick(self, heavy: Vec<u8>, light: Vec<u8>) -> Vec<u8> {
        match self.is_made(heavy.len(), light.len()) {
            true => heavy,
            false => light,
        }
    }
}
