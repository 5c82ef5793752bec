//! Cuts a batch into slices by the bytes that its values take once they are written out in full.
//!
//! Views and dictionaries can stand for far more than they hold, so Arrow's own sizes will not do.

use arrow::array::{Array, AsArray, GenericListArray, OffsetSizeTrait, RecordBatch};
use arrow::datatypes::DataType;

use crate::limits;
use crate::memory::value_width;

/// Slices of `batch` that each have one row or about `limit` bytes at most, where a row takes at
/// least `row_width`. Also returns the bytes that the batch holds while any slice of it lives.
pub fn split(batch: RecordBatch, row_width: usize, limit: usize) -> (Vec<RecordBatch>, usize) {
    let (mut slices, mut pending) = (Vec::new(), vec![batch.clone()]);
    while let Some(slice) = pending.pop() {
        let rows = slice.num_rows();
        let is_small = rows <= limits::MAX_BATCH_ROWS
            && rows.saturating_mul(row_width) <= limit
            && slice
                .columns()
                .iter()
                .map(|values| expanded_bytes(values))
                .sum::<usize>()
                <= limit;
        if rows <= 1 || is_small {
            slices.push(slice);
        } else {
            pending.extend([
                slice.slice(rows / 2, rows - rows / 2),
                slice.slice(0, rows / 2),
            ]);
        }
    }
    let held = match slices.len() {
        1 if batch.num_rows() > 1 => 0,
        _ => datafusion::physical_plan::spill::get_record_batch_memory_size(&batch),
    };
    (slices, held)
}

fn expanded_bytes(array: &dyn Array) -> usize {
    let fixed = array.len() * value_width(array.data_type());
    let view_bytes = |views: &[u128]| {
        views
            .iter()
            .map(|view| *view as u32 as usize)
            .sum::<usize>()
    };
    match array.data_type() {
        DataType::Utf8 => fixed + span(array.as_string::<i32>().value_offsets()).1,
        DataType::LargeUtf8 => fixed + span(array.as_string::<i64>().value_offsets()).1,
        DataType::Binary => fixed + span(array.as_binary::<i32>().value_offsets()).1,
        DataType::LargeBinary => fixed + span(array.as_binary::<i64>().value_offsets()).1,
        DataType::Utf8View => fixed + view_bytes(array.as_string_view().views()),
        DataType::BinaryView => fixed + view_bytes(array.as_binary_view().views()),
        DataType::List(_) => fixed + item_bytes(array.as_list::<i32>()),
        DataType::LargeList(_) => fixed + item_bytes(array.as_list::<i64>()),
        DataType::FixedSizeList(..) => expanded_bytes(array.as_fixed_size_list().values()),
        DataType::Map(..) => {
            let (start, length) = span(array.as_map().value_offsets());
            fixed + expanded_bytes(&array.as_map().entries().slice(start, length))
        }
        DataType::Struct(_) => {
            let fields = array.as_struct().columns().iter();
            fields.map(|values| expanded_bytes(values)).sum()
        }
        DataType::Dictionary(..) => {
            let values = array.as_any_dictionary().values();
            fixed + array.len() * (expanded_bytes(values) / values.len().max(1))
        }
        _ => fixed,
    }
}

/// Where the values of some offsets start, and how many there are.
fn span<O: OffsetSizeTrait>(offsets: &[O]) -> (usize, usize) {
    let (start, end) = (offsets[0], offsets[offsets.len() - 1]);
    (start.as_usize(), (end - start).as_usize())
}

fn item_bytes<O: OffsetSizeTrait>(lists: &GenericListArray<O>) -> usize {
    let (start, length) = span(lists.value_offsets());
    expanded_bytes(&lists.values().slice(start, length))
}
