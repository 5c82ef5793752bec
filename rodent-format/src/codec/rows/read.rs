//! Reads some columns of some rows back into arrays.

use std::sync::Arc;

use arrow::array::{ArrayRef, BooleanArray, FixedSizeBinaryArray, NullArray};
use arrow::buffer::{BooleanBuffer, Buffer, NullBuffer};
use arrow::datatypes::{ArrowNativeType, DataType, i256};
use bytes::Bytes;

use super::BLOCK_ROWS;
use super::shape::{self, Blocks, Shape};
use crate::codec::bits::{Bits, Selection};
use crate::codec::cells;
use crate::codec::error::{CodecError, Result, ensure};
use crate::codec::limits::{self, MAX_BYTES};
use crate::codec::physical::{self, Physical};
use crate::codec::strings::{self, Flat};
use crate::codec::wire::{Reader, padded};

/// Decodes the `wanted` columns of a chunk whose columns have `types`, for the rows whose bit is
/// set in `selection`, or all. Every block with a selected row is verified, so decoding all rows
/// verifies every byte.
///
/// # Errors
///
/// `Damaged` if a checksum fails or the bytes do not fit the shape, types and rows; `Unknown` for
/// a shape that this version lacks; `Unsupported` if `wanted` or `selection` is out of range.
pub fn decode(
    chunk: &Bytes,
    shape: Shape,
    types: &[DataType],
    rows: usize,
    wanted: &[usize],
    selection: Option<&BooleanBuffer>,
) -> Result<Vec<ArrayRef>> {
    let (blocks, count) = (Blocks::new(shape, chunk, rows)?, rows.div_ceil(BLOCK_ROWS));
    ensure(
        blocks.start(count) == chunk.len(),
        "its rows have the wrong length",
    )?;
    let selection = Selection::from_mask(selection, rows)?;
    let mut picked = Picked::new(types)?;
    for block in 0..count {
        let mask = selection
            .as_ref()
            .map_or(u64::MAX, |selection| selection.bits.words()[block]);
        picked.add(
            &chunk[blocks.range(block)],
            shape,
            BLOCK_ROWS.min(rows - block * BLOCK_ROWS),
            mask,
        )?;
    }
    picked.columns(wanted)
}

/// Decodes rows from blocks of any chunks with these `types`, into one array for each `wanted`
/// column. Each block comes as its bytes, its chunk's shape, its number of rows, and a mask of the
/// rows wanted, the first row in the lowest bit.
///
/// # Errors
///
/// As [`decode`]. Also `Limit` if the rows have more distinct values than a dictionary column's
/// key type can count.
pub fn decode_picked(
    blocks: &[(Bytes, Shape, usize, u64)],
    types: &[DataType],
    wanted: &[usize],
) -> Result<Vec<ArrayRef>> {
    let mut picked = Picked::new(types)?;
    for (bytes, shape, rows, mask) in blocks {
        picked.add(bytes, *shape, *rows, *mask)?;
    }
    picked.columns(wanted)
}

/// Neighbouring rows of one length, which is known to cover their fixed-width values.
struct Span<'a> {
    bytes: &'a [u8],
    rows: usize,
    stride: usize,
    bitmap_len: usize,
    /// The width of each padded column, or `None` where values have their own lengths.
    pads: Option<&'a [u8]>,
}

impl<'a> Span<'a> {
    /// Each row's bytes from `offset` on.
    #[inline]
    fn at(&self, offset: usize) -> impl Iterator<Item = &'a [u8]> + use<'a> {
        let Self { bytes, stride, .. } = *self;
        (0..self.rows).map(move |row| &bytes[row * stride + offset..])
    }
}

/// The wanted rows of verified blocks.
struct Picked<'a> {
    types: &'a [DataType],
    widths: Vec<Option<usize>>,
    fixed_len: usize,
    variable_count: usize,
    spans: Vec<Span<'a>>,
    rows: usize,
}

impl<'a> Picked<'a> {
    fn new(types: &'a [DataType]) -> Result<Self> {
        types.iter().try_for_each(physical::check)?;
        let widths: Vec<_> = types.iter().map(shape::fixed_width).collect();
        let fixed_len = widths.iter().flatten().sum();
        let variable_count = widths.iter().filter(|width| width.is_none()).count();
        Ok(Self {
            types,
            widths,
            fixed_len,
            variable_count,
            spans: Vec::new(),
            rows: 0,
        })
    }

    fn add(&mut self, block: &'a [u8], shape: Shape, rows: usize, mask: u64) -> Result<()> {
        shape.check()?;
        ensure(rows <= BLOCK_ROWS, "a block has too many rows")?;
        let mut mask = mask & u64::MAX.unbounded_shr((BLOCK_ROWS - rows) as u32);
        if mask == 0 {
            return Ok(());
        }
        self.rows += mask.count_ones() as usize;
        let mut reader = Reader::new(shape::unseal(block)?);
        let bitmap_len = shape.bitmap_len(self.types.len());
        let prefix_len = bitmap_len + self.fixed_len;
        let Some(stride) = shape.width() else {
            for row in 0..rows {
                let bytes = reader.sized()?;
                ensure(bytes.len() >= prefix_len, "a row is too short")?;
                if mask >> row & 1 == 1 {
                    self.spans.push(Span {
                        bytes,
                        rows: 1,
                        stride: 0,
                        bitmap_len,
                        pads: None,
                    });
                }
            }
            return reader.finish();
        };
        let (pads, bytes) = (reader.take(shape.padded())?, reader.take(rows * stride)?);
        let fits = pads.len() == self.variable_count && prefix_len + padded_len(pads) == stride;
        ensure(fits, "its rows do not fit their columns")?;
        while mask != 0 {
            let first = mask.trailing_zeros();
            let rows = (mask >> first).trailing_ones();
            mask &= u64::MAX.unbounded_shl(first + rows);
            let bytes = &bytes[first as usize * stride..];
            self.spans.push(Span {
                bytes,
                rows: rows as usize,
                stride,
                bitmap_len,
                pads: Some(pads),
            });
        }
        reader.finish()
    }

    fn columns(&self, wanted: &[usize]) -> Result<Vec<ArrayRef>> {
        wanted.iter().map(|&column| self.column(column)).collect()
    }

    fn column(&self, column: usize) -> Result<ArrayRef> {
        let Some(data_type) = self.types.get(column) else {
            let why = format!(
                "there is no column {column} in rows of {}",
                self.types.len()
            );
            return Err(CodecError::Unsupported(why));
        };
        let (before, nulls) = (&self.widths[..column], self.nulls(column));
        let Some(width) = self.widths[column] else {
            let index = before.iter().filter(|width| width.is_none()).count();
            return self.variable(data_type, index, nulls);
        };
        self.fixed(data_type, before.iter().flatten().sum(), width, nulls)
    }

    fn nulls(&self, column: usize) -> Option<NullBuffer> {
        if self.spans.iter().all(|span| span.bitmap_len == 0) {
            return None;
        }
        let mut bytes = Vec::with_capacity(self.rows);
        for span in &self.spans {
            match span.bitmap_len {
                0 => bytes.resize(bytes.len() + span.rows, 0),
                _ => bytes.extend(span.at(column / 8).map(|row| row[0])),
            }
        }
        let valid = Bits::from_values(&bytes, |byte| byte >> (column % 8) & 1 == 0);
        Some(NullBuffer::new(valid.into_buffer())).filter(|nulls| nulls.null_count() > 0)
    }

    fn fixed(
        &self,
        data_type: &DataType,
        offset: usize,
        width: usize,
        nulls: Option<NullBuffer>,
    ) -> Result<ArrayRef> {
        let values = match (data_type, width) {
            (DataType::Null, _) => return Ok(Arc::new(NullArray::new(self.rows))),
            (DataType::Boolean, _) => {
                let bits =
                    Bits::from_values(&self.gather(offset, u8::from_le_bytes), |byte| byte != 0);
                return Ok(Arc::new(BooleanArray::new(bits.into_buffer(), nulls)));
            }
            (DataType::FixedSizeBinary(size), _) => {
                let mut bytes = Vec::with_capacity(self.rows * width);
                let rows = self
                    .spans
                    .iter()
                    .flat_map(|span| span.at(span.bitmap_len + offset));
                rows.for_each(|row| bytes.extend_from_slice(&row[..width]));
                let bytes = Buffer::from_vec(bytes);
                return Ok(Arc::new(FixedSizeBinaryArray::try_new_with_len(
                    *size, bytes, nulls, self.rows,
                )?));
            }
            (_, 1) => Buffer::from_vec(self.gather(offset, i8::from_le_bytes)),
            (_, 2) => Buffer::from_vec(self.gather(offset, i16::from_le_bytes)),
            (_, 4) => Buffer::from_vec(self.gather(offset, i32::from_le_bytes)),
            (_, 8) => Buffer::from_vec(self.gather(offset, i64::from_le_bytes)),
            (_, 16) => Buffer::from_vec(self.gather(offset, i128::from_le_bytes)),
            _ => Buffer::from_vec(self.gather(offset, i256::from_le_bytes)),
        };
        Ok(physical::number_array(data_type, values, nulls))
    }

    fn gather<T: ArrowNativeType, const N: usize>(
        &self,
        offset: usize,
        value: impl Fn([u8; N]) -> T,
    ) -> Vec<T> {
        let mut out = Vec::with_capacity(self.rows);
        for span in &self.spans {
            out.extend(
                span.at(span.bitmap_len + offset)
                    .map(|row| value(padded(&row[..N]))),
            );
        }
        out
    }

    /// Decodes the variable-width column that has `index` others before it.
    fn variable(
        &self,
        data_type: &DataType,
        index: usize,
        nulls: Option<NullBuffer>,
    ) -> Result<ArrayRef> {
        let mut values = Vec::with_capacity(self.rows);
        for span in &self.spans {
            let offset = span.bitmap_len + self.fixed_len;
            if let Some(pads) = span.pads {
                let slots = span.at(offset + padded_len(&pads[..index]));
                values
                    .extend(slots.map(|slot| (&slot[1..], usize::from(slot[0].min(pads[index])))));
            } else {
                let mut reader = Reader::new(&span.bytes[offset..]);
                (0..index).try_for_each(|_| reader.sized().map(drop))?;
                let len = reader.varint()? as usize;
                ensure(len <= reader.rest().len(), "a value is longer than its row")?;
                values.push((reader.rest(), len));
            }
        }
        if Physical::of(data_type) == Physical::Nested {
            let valid = |row| nulls.as_ref().is_none_or(|nulls| nulls.is_valid(row));
            let cells = values
                .iter()
                .enumerate()
                .map(|(row, (from, len))| valid(row).then(|| &from[..*len]));
            return cells::build(data_type, &cells.collect::<Vec<_>>());
        }
        let bytes = values.iter().map(|(_, len)| len).sum();
        limits::check(bytes, MAX_BYTES, "bytes of strings")?;
        let mut flat = Flat::with_capacity(self.rows, bytes);
        values
            .into_iter()
            .for_each(|(from, len)| flat.push(from, len));
        strings::column::build(data_type, flat, nulls)
    }
}

/// The bytes that padded columns take: a length and the padded value each.
fn padded_len(pads: &[u8]) -> usize {
    pads.iter().map(|&pad| 1 + usize::from(pad)).sum()
}
