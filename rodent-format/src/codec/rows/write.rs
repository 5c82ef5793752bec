//! Writes columns as rows.

use std::borrow::Cow;
use std::ops::Range;

use arrow::array::{Array, ArrayRef, AsArray};
use arrow::buffer::NullBuffer;
use arrow::datatypes::DataType;

use super::BLOCK_ROWS;
use super::shape::{self, CHECKSUM_BYTES, Shape};
use crate::codec::cells::Cells;
use crate::codec::error::{CodecError, Result};
use crate::codec::limits::{self, MAX_BYTES, MAX_ROWS};
use crate::codec::physical::{self, Physical};
use crate::codec::strings;
use crate::codec::wire::{Put, varint_len};

/// Appends a row-major chunk to `out`, which is untouched on an error.
///
/// # Errors
///
/// [`CodecError::Unsupported`] if there are no columns or their lengths differ, and
/// [`CodecError::Limit`] if they are past the [`limits`].
pub fn encode(columns: &[ArrayRef], out: &mut Vec<u8>) -> Result<Shape> {
    let rows = columns.first().map(|column| column.len());
    let Some(rows) = rows.filter(|&rows| columns.iter().all(|column| column.len() == rows)) else {
        let why = "a chunk of rows needs one or more columns of equal length";
        return Err(CodecError::Unsupported(why.to_owned()));
    };
    limits::check(rows, MAX_ROWS, "rows")?;
    columns
        .iter()
        .try_for_each(|column| physical::check(column.data_type()))?;
    let cells = |column: &ArrayRef| {
        let nested = Physical::of(column.data_type()) == Physical::Nested;
        nested.then(|| Cells::of(column, 0..rows)).transpose()
    };
    let cells = columns.iter().map(cells).collect::<Result<Vec<_>>>()?;
    let table = Table::new(columns, &cells, rows);
    let (shape, pads, bytes) = table.measure();
    limits::check(bytes, MAX_BYTES, "bytes of rows")?;
    out.reserve(bytes);
    match shape.width() {
        Some(width) => table
            .blocks()
            .for_each(|rows| table.write_fixed(rows, width, &pads, out)),
        None => table.write_variable(shape, out),
    }
    Ok(shape)
}

/// A column whose values have one width, end to end.
struct Fixed<'a> {
    width: usize,
    bytes: Cow<'a, [u8]>,
}

impl<'a> Fixed<'a> {
    fn new(column: &'a dyn Array, width: usize) -> Self {
        let mut bytes = match column.data_type() {
            DataType::Null => Cow::Borrowed(&[][..]),
            DataType::Boolean => column.as_boolean().values().iter().map(u8::from).collect(),
            DataType::FixedSizeBinary(_) => column.as_fixed_size_binary().value_data().into(),
            _ => physical::number_bytes(column).into(),
        };
        if let Some(nulls) = physical::nulls(column) {
            for row in (!nulls.inner()).set_indices() {
                bytes.to_mut()[row * width..][..width].fill(0);
            }
        }
        Self { width, bytes }
    }

    /// Writes `rows` to the start of each stride of `out`.
    fn scatter(&self, rows: Range<usize>, out: &mut [u8], stride: usize) {
        #[inline(always)]
        fn copy(values: &[u8], width: usize, out: &mut [u8], stride: usize) {
            for (value, slot) in values.chunks_exact(width).zip(out.chunks_mut(stride)) {
                slot[..width].copy_from_slice(value);
            }
        }
        let values = &self.bytes[rows.start * self.width..rows.end * self.width];
        // A width known at compile time makes each copy a single move.
        match self.width {
            0 => {}
            1 => copy(values, 1, out, stride),
            4 => copy(values, 4, out, stride),
            8 => copy(values, 8, out, stride),
            16 => copy(values, 16, out, stride),
            width => copy(values, width, out, stride),
        }
    }
}

struct Table<'a> {
    rows: usize,
    /// Each column's nulls; empty if no column has any.
    nulls: Vec<Option<&'a NullBuffer>>,
    fixed: Vec<Fixed<'a>>,
    variable: Vec<Vec<&'a [u8]>>,
}

impl<'a> Table<'a> {
    fn new(columns: &'a [ArrayRef], cells: &'a [Option<Cells>], rows: usize) -> Self {
        let mut nulls: Vec<_> = columns
            .iter()
            .map(|column| physical::nulls(column))
            .collect();
        if nulls.iter().all(Option::is_none) {
            nulls.clear();
        }
        let (mut fixed, mut variable) = (Vec::new(), Vec::new());
        for (column, cells) in columns.iter().zip(cells) {
            match (shape::fixed_width(column.data_type()), cells) {
                (Some(width), _) => fixed.push(Fixed::new(column, width)),
                (None, Some(cells)) => variable.push(
                    cells
                        .to_vec()
                        .into_iter()
                        .map(Option::unwrap_or_default)
                        .collect(),
                ),
                (None, None) => variable.push(strings::column::items(column)),
            }
        }
        Self {
            rows,
            nulls,
            fixed,
            variable,
        }
    }

    fn blocks(&self) -> impl Iterator<Item = Range<usize>> {
        (0..self.rows)
            .step_by(BLOCK_ROWS)
            .map(|start| start..self.rows.min(start + BLOCK_ROWS))
    }

    /// The bytes of a row's null bitmap and fixed-width values.
    fn prefix_len(&self) -> usize {
        self.nulls.len().div_ceil(8) + self.fixed.iter().map(|column| column.width).sum::<usize>()
    }

    fn row_len(&self, row: usize, prefix_len: usize) -> usize {
        let cells = self
            .variable
            .iter()
            .map(|column| varint_len(column[row].len()) + column[row].len());
        prefix_len + cells.sum::<usize>()
    }

    /// The chunk's shape, the widths that values are padded to, and its size. Rows are padded to
    /// one width if that adds no more than an eighth.
    fn measure(&self) -> (Shape, Vec<u8>, usize) {
        let (nulls, prefix_len, blocks) = (
            !self.nulls.is_empty(),
            self.prefix_len(),
            self.rows.div_ceil(BLOCK_ROWS),
        );
        let variable = Shape::variable(nulls);
        let lengths = (0..self.rows).map(|row| self.row_len(row, prefix_len));
        let unpadded = lengths.map(|len| varint_len(len) + len).sum::<usize>()
            + shape::head_len(variable, self.rows)
            + blocks * CHECKSUM_BYTES;
        let longest = |column: &Vec<&[u8]>| {
            u8::try_from(column.iter().map(|cell| cell.len()).max().unwrap_or(0)).ok()
        };
        let padded = self
            .variable
            .iter()
            .map(longest)
            .collect::<Option<Vec<_>>>()
            .and_then(|pads| {
                let width =
                    prefix_len + pads.iter().map(|&pad| 1 + usize::from(pad)).sum::<usize>();
                let shape = Shape::fixed(width, pads.len(), nulls)?;
                let bytes = self.rows * width + blocks * (pads.len() + CHECKSUM_BYTES);
                (bytes <= unpadded + unpadded / 8).then_some((shape, pads, bytes))
            });
        padded.unwrap_or((variable, Vec::new(), unpadded))
    }

    /// Writes each row's prefix at the start of its stride of zeroed bytes.
    fn write_prefixes(&self, rows: Range<usize>, out: &mut [u8], stride: usize) {
        for (column, nulls) in self.nulls.iter().enumerate() {
            let Some(nulls) = nulls else { continue };
            for (index, row) in rows.clone().enumerate() {
                out[index * stride + column / 8] |= u8::from(nulls.is_null(row)) << (column % 8);
            }
        }
        let mut offset = self.nulls.len().div_ceil(8);
        for column in &self.fixed {
            column.scatter(rows.clone(), &mut out[offset..], stride);
            offset += column.width;
        }
    }

    fn write_fixed(&self, rows: Range<usize>, width: usize, pads: &[u8], out: &mut Vec<u8>) {
        let start = out.len();
        out.extend_from_slice(pads);
        out.resize(out.len() + rows.len() * width, 0);
        let block = &mut out[start + pads.len()..];
        self.write_prefixes(rows.clone(), block, width);
        let mut offset = self.prefix_len();
        for (column, &pad) in self.variable.iter().zip(pads) {
            for (cell, slot) in column[rows.clone()]
                .iter()
                .zip(block[offset..].chunks_mut(width))
            {
                slot[0] = cell.len() as u8;
                slot[1..=cell.len()].copy_from_slice(cell);
            }
            offset += 1 + usize::from(pad);
        }
        shape::seal(out, start);
    }

    fn write_variable(&self, shape: Shape, out: &mut Vec<u8>) {
        let (start, prefix_len) = (out.len(), self.prefix_len());
        let body = start + shape::head_len(shape, self.rows);
        out.resize(body, 0);
        let (mut head, mut prefixes) = (Vec::new(), Vec::new());
        for rows in self.blocks() {
            let block = out.len();
            prefixes.clear();
            prefixes.resize(rows.len() * prefix_len, 0);
            self.write_prefixes(rows.clone(), &mut prefixes, prefix_len);
            for (index, row) in rows.enumerate() {
                out.put_count(self.row_len(row, prefix_len));
                out.extend_from_slice(&prefixes[index * prefix_len..][..prefix_len]);
                self.variable
                    .iter()
                    .for_each(|column| out.put_sized(column[row]));
            }
            shape::seal(out, block);
            head.extend_from_slice(&((out.len() - body) as u32).to_le_bytes());
        }
        shape::seal(&mut head, 0);
        out[start..body].copy_from_slice(&head);
    }
}
