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

use super::footer::{Band, StoredDirectory, checked_range};
use super::pages::{self, PageExtent, PageSize};
use super::run::Column;
use super::{bloom, encode};
use crate::codec::{Decoder, Encoder, Registry, memory, rows::Shape};
use crate::envelope::{append_checksum, strip_checksum};
use crate::error::ensure;
use crate::zones::Zone;
use crate::{Result, Zones, limits, value};

/// Where a column's chunks lie, with their bounds and sums.
pub struct Directory {
    offsets: ScalarBuffer<u64>,
    lengths: ScalarBuffer<u32>,
    shapes: ScalarBuffer<u32>,
    pages: Pages,
    memory: Memory,
    zones: Zones,
    sums: Option<ArrayRef>,
    axis: Option<ArrayRef>,
    distinct_values: u64,
    pub(super) decoder: Decoder,
    pub(super) blooms: Vec<Band>,
}

/// The pages of all of a column's chunks.
#[derive(Default)]
struct Pages {
    /// Where each chunk's pages start in `extents`, and then where the last one's end. Empty if no
    /// chunk is paged.
    starts: Vec<usize>,
    extents: Vec<PageExtent>,
}

/// What a column's chunks take once they are decoded.
enum Memory {
    Unknown,
    /// The bytes of a value, and the rows of each chunk.
    FixedWidth(u64, ScalarBuffer<u32>),
    Recorded(ScalarBuffer<u64>),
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
        chunk_rows: &ScalarBuffer<u32>,
        data_end: u64,
        codecs: &Registry,
    ) -> Result<Self> {
        // A copy, so that the cache does not keep a larger read alive.
        let stored = StoredDirectory::decode(&strip_checksum(bytes)?[..])?;
        let (data_type, chunks) = (&column.data_type, chunk_rows.len());
        let placed = if column.group.is_some() { chunks } else { 0 };
        let offsets = decode_numbers::<UInt64Type>(&stored.offsets, placed)?;
        let lengths = decode_numbers::<UInt32Type>(&stored.lengths, placed)?;
        for (&offset, &length) in offsets.iter().zip(&lengths) {
            checked_range(offset, length.into(), data_end)?;
        }
        let nulls = decode_numbers::<UInt32Type>(&stored.nulls, chunks)?;
        ensure(
            nulls
                .iter()
                .zip(chunk_rows)
                .all(|(nulls, rows)| nulls <= rows),
            "a null count is wrong",
        )?;
        let bounds = value::bound_type(data_type).map(|bound_type| -> Result<_> {
            Ok((
                decode(&stored.min, bound_type, chunks)?,
                decode(&stored.max, bound_type, chunks)?,
            ))
        });
        let sums =
            encode::sum_type(data_type).map(|sum_type| decode(&stored.sums, &sum_type, chunks));
        ensure(
            stored.axis_values as usize <= limits::AXIS_VALUES,
            "an axis is too long",
        )?;
        let axis = column
            .group
            .is_none()
            .then(|| decode(&stored.axis, data_type, stored.axis_values as usize));
        bloom::check(
            &stored.blooms,
            if column.bloom { chunks } else { 0 },
            data_end,
        )?;
        let memory = match memory::fixed_width(data_type) {
            Some(width) => Memory::FixedWidth(width, chunk_rows.clone()),
            None if stored.memory.is_empty() => Memory::Unknown,
            None => Memory::Recorded(decode_numbers::<UInt64Type>(&stored.memory, chunks)?),
        };
        Ok(Self {
            pages: Pages::parse(&stored, chunk_rows, &offsets, &lengths)?,
            memory,
            offsets,
            lengths,
            shapes: decode_numbers::<UInt32Type>(
                &stored.shapes,
                if column.is_row_major() { chunks } else { 0 },
            )?,
            zones: Zones::new(nulls, bounds.transpose()?),
            sums: sums.transpose()?,
            axis: axis.transpose()?,
            distinct_values: stored.distinct_values.max(stored.axis_values.into()),
            decoder: Decoder::new(data_type, stored.shared, codecs)?,
            blooms: stored.blooms,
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

    /// The pages of a chunk of large values: each one's rows within the chunk, and where it lies in
    /// the file. Gives `None` if the chunk is not paged.
    ///
    /// Each can be [decoded](super::SegmentFile::decode_page) by itself. The paged columns of one
    /// chunk are all cut at the same rows.
    pub fn pages(
        &self,
        chunk: usize,
    ) -> Option<impl ExactSizeIterator<Item = (Range<u32>, Range<u64>)> + Clone> {
        let ends = self.pages.starts.get(chunk..chunk + 2)?;
        let extents = &self.pages.extents[ends[0]..ends[1]];
        (!extents.is_empty()).then(|| extents.iter().cloned())
    }

    pub(super) fn has_pages(&self) -> bool {
        !self.pages.extents.is_empty()
    }

    /// About how much memory a chunk takes once it is decoded. Gives `None` if its values vary in
    /// width and the file is from a release that did not record this.
    pub fn memory_bytes(&self, chunk: usize) -> Option<u64> {
        match &self.memory {
            Memory::Unknown => None,
            Memory::FixedWidth(width, rows) => Some(width.saturating_mul(rows[chunk].into())),
            Memory::Recorded(bytes) => Some(bytes[chunk]),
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

    /// An estimate of how many distinct values the column has in this run, if one is at hand: the
    /// length of its shared dictionary or its axis. It may be too high or too low.
    pub fn distinct_values(&self) -> Option<u64> {
        Some(self.distinct_values).filter(|&count| count > 0)
    }

    /// The values along an array's dimension, ascending.
    pub fn axis(&self) -> Option<&ArrayRef> {
        self.axis.as_ref()
    }

    pub(super) fn shape(&self, chunk: usize) -> Shape {
        Shape::from_u32(self.shapes[chunk])
    }
}

impl Pages {
    fn parse(
        stored: &StoredDirectory,
        chunk_rows: &[u32],
        offsets: &[u64],
        lengths: &[u32],
    ) -> Result<Self> {
        if stored.page_counts.is_empty() {
            return Ok(Self::default());
        }
        let counts = decode_numbers::<UInt32Type>(&stored.page_counts, offsets.len())?;
        let fits = (counts.iter().zip(chunk_rows)).all(|(count, rows)| count <= rows);
        ensure(fits, "a chunk has more pages than rows")?;
        let total = counts.iter().map(|&count| count as usize).sum();
        let page_rows = decode_numbers::<UInt32Type>(&stored.page_rows, total)?;
        let page_lengths = decode_numbers::<UInt32Type>(&stored.page_lengths, total)?;
        let (mut starts, mut extents) = (vec![0], Vec::with_capacity(total));
        for (chunk, &count) in counts.iter().enumerate() {
            if count > 0 {
                let own = extents.len()..extents.len() + count as usize;
                let sizes = own.map(|page| (page_rows[page], page_lengths[page]));
                let range = offsets[chunk]..offsets[chunk] + u64::from(lengths[chunk]);
                extents.extend(pages::locate(sizes, chunk_rows[chunk], range)?);
            }
            starts.push(extents.len());
        }
        Ok(Self { starts, extents })
    }
}

/// Gathers a column's directory while its chunks are written.
#[derive(Default)]
pub(super) struct DirectoryBuilder {
    pub offsets: Vec<u64>,
    pub lengths: Vec<u32>,
    pub shapes: Vec<u32>,
    pub memory: Vec<u64>,
    /// For each chunk. Empty for one that is not paged.
    pub pages: Vec<Vec<PageSize>>,
    pub zones: Vec<Zone>,
    pub sums: Vec<Option<Vec<u8>>>,
    pub blooms: Vec<Band>,
}

impl DirectoryBuilder {
    pub fn finish(
        self,
        data_type: &DataType,
        encoder: Option<&Encoder>,
        axis: Option<&ArrayRef>,
    ) -> Result<Vec<u8>> {
        let zones = Zones::collect(data_type, &self.zones.iter().collect::<Vec<_>>())?;
        let mut stored = StoredDirectory {
            offsets: encode_numbers::<UInt64Type>(self.offsets)?,
            lengths: encode_numbers::<UInt32Type>(self.lengths)?,
            shapes: encode_numbers::<UInt32Type>(self.shapes)?,
            nulls: encode_numbers::<UInt32Type>(zones.nulls.to_vec())?,
            shared: encoder
                .map(Encoder::shared_so_far)
                .unwrap_or_default()
                .into(),
            distinct_values: encoder.and_then(Encoder::distinct_values).unwrap_or(0) as u64,
            blooms: self.blooms,
            ..StoredDirectory::default()
        };
        if memory::fixed_width(data_type).is_none() {
            stored.memory = encode_numbers::<UInt64Type>(self.memory)?;
        }
        if self.pages.iter().any(|pages| !pages.is_empty()) {
            let counts = self.pages.iter().map(|pages| pages.len() as u32);
            let (rows, lengths) = self.pages.iter().flatten().copied().unzip();
            stored.page_counts = encode_numbers::<UInt32Type>(counts.collect())?;
            stored.page_rows = encode_numbers::<UInt32Type>(rows)?;
            stored.page_lengths = encode_numbers::<UInt32Type>(lengths)?;
        }
        if let Some((min, max)) = zones.bounds() {
            (stored.min, stored.max) = (encode(min)?, encode(max)?);
        }
        if let Some(sum_type) = encode::sum_type(data_type) {
            let sums: Vec<_> = self.sums.iter().map(Option::as_deref).collect();
            stored.sums = encode(&value::to_array(&sum_type, &sums)?)?;
        }
        if let Some(axis) = axis {
            (stored.axis, stored.axis_values) = (encode(axis)?, axis.len() as u32);
        }
        let mut bytes = stored.encode_to_vec();
        append_checksum(&mut bytes, 0);
        Ok(bytes)
    }
}

/// Encodes an array on its own, without a shared dictionary or symbol table.
fn encode(array: &ArrayRef) -> Result<Bytes> {
    let mut bytes = Vec::new();
    Encoder::untrained(array.data_type()).encode(array, &mut bytes)?;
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
