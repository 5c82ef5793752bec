//! Picks rows of any array by position, keeping its type exactly.

use arrow::array::{Array, ArrayRef, Int32Array};
use arrow::buffer::NullBuffer;
use arrow::datatypes::DataType;

use super::bits::{Bits, Selection};
use super::cells::{self, Cells};
use super::error::{Result, ensure};
use super::limits::{self, MAX_BYTES};
use super::physical::Physical;
use super::strings::{self, Flat};

fn check(indices: &[i32], len: usize) -> Result<()> {
    let largest = indices.iter().map(|&index| index as u32).max();
    ensure(
        largest.is_none_or(|largest| (largest as usize) < len),
        "a code is out of range",
    )
}

/// The rows at `indices`, made null where `nulls` says so.
pub(super) fn gather(
    array: &dyn Array,
    indices: Vec<i32>,
    nulls: Option<NullBuffer>,
) -> Result<ArrayRef> {
    check(&indices, array.len())?;
    let data_type = array.data_type();
    let by_cells = match (data_type, Physical::of(data_type)) {
        (DataType::Dictionary(..) | DataType::Utf8View | DataType::BinaryView, _) => false,
        // Arrow's `take` loses the length or the fields of some of these.
        (DataType::FixedSizeBinary(0), _) | (_, Physical::Nested) => true,
        (_, Physical::Bytes) => {
            check_size(array, &indices)?;
            false
        }
        _ => false,
    };
    if !by_cells {
        return Ok(arrow::compute::take(
            array,
            &Int32Array::new(indices.into(), nulls),
            None,
        )?);
    }
    let (used, indices) = narrow(indices, array.len())?;
    let cells = match used {
        Some(used) => Cells::of(array, used.bits.ones())?,
        None => Cells::of(array, 0..array.len())?,
    };
    let cells = cells.to_vec();
    let valid = |row| nulls.as_ref().is_none_or(|nulls| nulls.is_valid(row));
    let picked = indices
        .iter()
        .enumerate()
        .map(|(row, &index)| cells[index as usize].filter(|_| valid(row)));
    cells::build(data_type, &picked.collect::<Vec<_>>())
}

/// Refuses to repeat strings into more bytes than a chunk may hold.
fn check_size(array: &dyn Array, indices: &[i32]) -> Result<()> {
    if array.get_buffer_memory_size().saturating_mul(indices.len()) <= MAX_BYTES {
        return Ok(());
    }
    let bytes = indices
        .iter()
        .map(|&index| super::physical::value_bytes(array, index as usize).len());
    limits::check(bytes.sum(), MAX_BYTES, "bytes of strings")
}

/// Which of `len` rows the indices use, and the indices renumbered to count only those.
pub(super) fn narrow(indices: Vec<i32>, len: usize) -> Result<(Option<Selection>, Vec<i32>)> {
    check(&indices, len)?;
    let mut used = Bits::filled(false, len);
    indices
        .iter()
        .for_each(|&index| used.set(index as usize, true));
    let (used, mut indices) = (Selection::new(used), indices);
    if let Some(used) = &used {
        used.rank(bytemuck::cast_slice_mut(&mut indices));
    }
    Ok((used, indices))
}

/// Joins two arrays of a type that is not nested.
pub(super) fn concat(first: &dyn Array, second: &dyn Array) -> Result<ArrayRef> {
    if first.data_type() == &DataType::FixedSizeBinary(0) {
        let ends = vec![0; first.len() + second.len()];
        return strings::column::build(
            first.data_type(),
            Flat {
                data: Vec::new(),
                ends,
            },
            None,
        );
    }
    Ok(arrow::compute::concat(&[first, second])?)
}
