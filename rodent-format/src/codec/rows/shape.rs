//! Where blocks lie in a row-major chunk, and how they are sealed.

use std::ops::Range;

use arrow::datatypes::DataType;

use super::BLOCK_ROWS;
use crate::codec::error::{CodecError, Result, damaged, ensure};
use crate::codec::limits::MAX_ROWS;
use crate::codec::words::runs::start;

pub(super) const CHECKSUM_BYTES: usize = 4;

const WIDTH_BITS: u32 = 20;
const NULLS: u32 = 1 << 28;
const VARIABLE: u32 = 1 << 29;

/// How a row-major chunk is laid out. It is kept beside the chunk, not in it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Shape(u32);

impl Shape {
    /// The shape as a number, to store.
    pub fn to_u32(self) -> u32 {
        self.0
    }

    /// The shape that a stored number stands for. It is checked when it is used.
    pub fn from_u32(bits: u32) -> Self {
        Self(bits)
    }

    /// Rows of one `width`, in which `padded` columns are padded to a width of their own.
    pub(super) fn fixed(width: usize, padded: usize, nulls: bool) -> Option<Self> {
        let padded = u32::from(u8::try_from(padded).ok()?);
        (width < 1 << WIDTH_BITS)
            .then(|| Self(width as u32 | padded << WIDTH_BITS | (u32::from(nulls) * NULLS)))
    }

    pub(super) fn variable(nulls: bool) -> Self {
        Self(VARIABLE | (u32::from(nulls) * NULLS))
    }

    pub(super) fn check(self) -> Result<()> {
        if self.0 >= VARIABLE << 1 {
            return Err(CodecError::Unknown(format!(
                "for rows, {:#x}; a newer version of RodentStore may read it",
                self.0
            )));
        }
        Ok(())
    }

    /// The bytes of each row, if they are all the same.
    pub(super) fn width(self) -> Option<usize> {
        (self.0 & VARIABLE == 0).then_some((self.0 % (1 << WIDTH_BITS)) as usize)
    }

    pub(super) fn padded(self) -> usize {
        usize::from((self.0 >> WIDTH_BITS) as u8)
    }

    /// The bytes of each row's null bitmap.
    pub(super) fn bitmap_len(self, columns: usize) -> usize {
        if self.0 & NULLS == 0 {
            0
        } else {
            columns.div_ceil(8)
        }
    }
}

/// The bytes of a value of this type, if all have the same.
pub(super) fn fixed_width(data_type: &DataType) -> Option<usize> {
    match data_type {
        DataType::Null => Some(0),
        DataType::Boolean => Some(1),
        DataType::FixedSizeBinary(width) => Some(*width as usize),
        other => other.primitive_width(),
    }
}

/// How many of a chunk's first bytes [`block_range`] needs: none if its rows have one width.
pub fn head_len(shape: Shape, rows: usize) -> usize {
    match shape.width() {
        Some(_) => 0,
        None => 4 * rows.div_ceil(BLOCK_ROWS) + CHECKSUM_BYTES,
    }
}

/// Where a block lies in a chunk of `rows` rows that starts with `head`.
///
/// # Errors
///
/// `Damaged` if the head is short or fails its checksum, or the chunk has no such block, and
/// `Unknown` for a shape that this version lacks.
pub fn block_range(shape: Shape, head: &[u8], rows: usize, block: usize) -> Result<Range<usize>> {
    ensure(block < rows.div_ceil(BLOCK_ROWS), "it has no such block")?;
    Ok(Blocks::new(shape, head, rows)?.range(block))
}

/// A chunk's blocks, located.
pub(super) struct Blocks {
    shape: Shape,
    rows: usize,
    /// Where each block ends, counted from the end of the head. Empty for rows of one width.
    ends: Vec<u32>,
}

impl Blocks {
    pub fn new(shape: Shape, head: &[u8], rows: usize) -> Result<Self> {
        shape.check()?;
        ensure(rows <= MAX_ROWS, "it has too many rows")?;
        let mut ends = Vec::new();
        if shape.width().is_none() {
            let head = head
                .get(..head_len(shape, rows))
                .ok_or_else(|| damaged("it ends too soon"))?;
            ends.extend(
                unseal(head)?
                    .as_chunks()
                    .0
                    .iter()
                    .map(|&end| u32::from_le_bytes(end)),
            );
            ensure(ends.is_sorted(), "its blocks are out of order")?;
        }
        Ok(Self { shape, rows, ends })
    }

    /// Where a block starts. The block after the last starts at the chunk's end.
    pub fn start(&self, block: usize) -> usize {
        match self.shape.width() {
            Some(width) => {
                block * (self.shape.padded() + CHECKSUM_BYTES)
                    + self.rows.min(block * BLOCK_ROWS) * width
            }
            None => head_len(self.shape, self.rows) + start(&self.ends, block),
        }
    }

    pub fn range(&self, block: usize) -> Range<usize> {
        self.start(block)..self.start(block + 1)
    }
}

/// Appends the checksum of `out[from..]`.
pub(super) fn seal(out: &mut Vec<u8>, from: usize) {
    let checksum = crc32fast::hash(&out[from..]);
    out.extend_from_slice(&checksum.to_le_bytes());
}

/// Verifies and removes the checksum at the end of `sealed`.
pub(super) fn unseal(sealed: &[u8]) -> Result<&[u8]> {
    match sealed.split_last_chunk() {
        Some((bytes, &checksum)) if crc32fast::hash(bytes) == u32::from_le_bytes(checksum) => {
            Ok(bytes)
        }
        _ => Err(damaged("a block of rows fails its checksum")),
    }
}
