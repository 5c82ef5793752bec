//! A column's directory: where each of its chunks lies, and what is known of the values there.
//!
//! It is columnar and stored with the same codecs as the data, so pruning is vectorised and a
//! query reads the directories of its own columns only.

use std::ops::Range;
use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, PrimitiveArray};
use arrow::buffer::ScalarBuffer;
use arrow::datatypes::{ArrowPrimitiveType, DataType, UInt32Type, UInt64Type};
use bytes::Bytes;
use prost::Message;

use super::footer::{Band, Page, checked_range};
use super::run::Column;
use super::{bloom, encode};
use crate::codec::{Decoder, Encoder, Recipe, Registry, rows::Shape};
use crate::envelope::{append_checksum, strip_checksum};
use crate::error::ensure;
use crate::zones::Zone;
use crate::{Result, Zones, limits, value};

/// Where a column's chunks lie, with their bounds and sums.
pub struct Directory {
    offsets: ScalarBuffer<u64>,
    lengths: ScalarBuffer<u32>,
    shapes: ScalarBuffer<u32>,
    zones: Zones,
    sums: Option<ArrayRef>,
    axis: Option<ArrayRef>,
    pub(super) decoder: Decoder,
    pub(super) blooms: Vec<Band>,
}

impl std::fmt::Debug for Directory {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Directory").finish_non_exhaustive()
    }
}

impl Directory {
    pub(super) fn parse(
        bytes: Bytes,
        column: &Column,
        chunk_rows: &[u32],
        data_end: u64,
        codecs: &Registry,
    ) -> Result<Self> {
        // A copy, so that the cache does not keep a larger read alive.
        let page = Page::decode(&strip_checksum(bytes)?[..])?;
        let (data_type, chunks) = (&column.data_type, chunk_rows.len());
        let stored = if column.group.is_some() { chunks } else { 0 };
        let offsets = decode_numbers::<UInt64Type>(&page.offsets, stored)?;
        let lengths = decode_numbers::<UInt32Type>(&page.lengths, stored)?;
        for (&offset, &length) in offsets.iter().zip(&lengths) {
            checked_range(offset, length.into(), data_end)?;
        }
        let nulls = decode_numbers::<UInt32Type>(&page.nulls, chunks)?;
        ensure(
            nulls
                .iter()
                .zip(chunk_rows)
                .all(|(nulls, rows)| nulls <= rows),
            "a null count is wrong",
        )?;
        let bounds = value::bound_type(data_type).map(|bound_type| -> Result<_> {
            Ok((
                decode(&page.min, bound_type, chunks)?,
                decode(&page.max, bound_type, chunks)?,
            ))
        });
        let sums =
            encode::sum_type(data_type).map(|sum_type| decode(&page.sums, &sum_type, chunks));
        ensure(
            page.axis_values as usize <= limits::AXIS_VALUES,
            "an axis is too long",
        )?;
        let axis = column
            .group
            .is_none()
            .then(|| decode(&page.axis, data_type, page.axis_values as usize));
        bloom::check(
            &page.blooms,
            if column.bloom { chunks } else { 0 },
            data_end,
        )?;
        Ok(Self {
            offsets,
            lengths,
            shapes: decode_numbers::<UInt32Type>(
                &page.shapes,
                if column.is_row_major() { chunks } else { 0 },
            )?,
            zones: Zones {
                nulls,
                bounds: bounds.transpose()?,
            },
            sums: sums.transpose()?,
            axis: axis.transpose()?,
            decoder: Decoder::new(data_type, page.shared, codecs)?,
            blooms: page.blooms,
        })
    }

    /// Where a chunk lies in the file. The columns of a row-major group share their ranges, and
    /// those of an array's dimension are empty.
    pub fn range(&self, chunk: usize) -> Range<u64> {
        match self.offsets.get(chunk) {
            Some(&offset) => offset..offset + u64::from(self.lengths[chunk]),
            None => 0..0,
        }
    }

    /// The chunks' bounds and null counts.
    pub fn zones(&self) -> &Zones {
        &self.zones
    }

    /// Each chunk's sum, for numbers: wrapping 64-bit integers, `Float64` or wrapping `Decimal128`.
    pub fn sums(&self) -> Option<&ArrayRef> {
        self.sums.as_ref()
    }

    /// The values along an array's dimension, ascending.
    pub fn axis(&self) -> Option<&ArrayRef> {
        self.axis.as_ref()
    }

    pub(super) fn shape(&self, chunk: usize) -> Shape {
        Shape::from_u32(self.shapes[chunk])
    }
}

/// Gathers a column's directory while its chunks are written.
#[derive(Default)]
pub(super) struct DirectoryBuilder {
    pub offsets: Vec<u64>,
    pub lengths: Vec<u32>,
    pub shapes: Vec<u32>,
    pub zones: Vec<Zone>,
    pub sums: Vec<Option<Vec<u8>>>,
    pub blooms: Vec<Band>,
}

impl DirectoryBuilder {
    pub fn finish(
        self,
        data_type: &DataType,
        shared: &[u8],
        axis: Option<&ArrayRef>,
    ) -> Result<Vec<u8>> {
        let zones = Zones::collect(data_type, &self.zones.iter().collect::<Vec<_>>())?;
        let mut page = Page {
            offsets: encode_numbers::<UInt64Type>(self.offsets)?,
            lengths: encode_numbers::<UInt32Type>(self.lengths)?,
            shapes: encode_numbers::<UInt32Type>(self.shapes)?,
            nulls: encode_numbers::<UInt32Type>(zones.nulls.to_vec())?,
            shared: Bytes::copy_from_slice(shared),
            blooms: self.blooms,
            ..Page::default()
        };
        if let Some((min, max)) = zones.bounds() {
            (page.min, page.max) = (encode(min)?, encode(max)?);
        }
        if let Some(sum_type) = encode::sum_type(data_type) {
            let sums: Vec<_> = self.sums.iter().map(Option::as_deref).collect();
            page.sums = encode(&value::to_array(&sum_type, &sums)?)?;
        }
        if let Some(axis) = axis {
            (page.axis, page.axis_values) = (encode(axis)?, axis.len() as u32);
        }
        let mut bytes = page.encode_to_vec();
        append_checksum(&mut bytes, 0);
        Ok(bytes)
    }
}

/// Encodes an array on its own, without a shared dictionary or symbol table.
fn encode(array: &ArrayRef) -> Result<Bytes> {
    let encoder = Encoder::train(
        array.data_type(),
        &Recipe::auto(),
        &[],
        &Registry::default(),
    )?;
    assert!(
        encoder.shared().is_empty(),
        "an encoder without a sample shares nothing"
    );
    let mut bytes = Vec::new();
    encoder.encode(array, &mut bytes)?;
    Ok(bytes.into())
}

fn decode(bytes: &Bytes, data_type: &DataType, len: usize) -> Result<ArrayRef> {
    Ok(Decoder::new(data_type, Bytes::new(), &Registry::default())?.decode(bytes, len, None)?)
}

/// Encodes an array of numbers. An empty one is stored as no bytes at all.
pub(super) fn encode_numbers<T: ArrowPrimitiveType>(numbers: Vec<T::Native>) -> Result<Bytes> {
    match numbers.len() {
        0 => Ok(Bytes::new()),
        _ => encode(&(Arc::new(PrimitiveArray::<T>::new(numbers.into(), None)) as ArrayRef)),
    }
}

pub(super) fn decode_numbers<T: ArrowPrimitiveType>(
    bytes: &Bytes,
    len: usize,
) -> Result<ScalarBuffer<T::Native>> {
    match len {
        0 => Ok(Vec::new().into()),
        _ => Ok(decode(bytes, &T::DATA_TYPE, len)?
            .as_primitive::<T>()
            .values()
            .clone()),
    }
}
