//! Estimates of the memory that values take once they are decoded.
//!
//! Arrow's own figures count whole buffers, which a slice of a larger array shares. These count only
//! what the given rows refer to, and for most types take a step per buffer, not per row.

use std::ops::Range;

use arrow::array::{
    Array, AsArray, OffsetSizeTrait, downcast_dictionary_array, downcast_run_array,
};
use arrow::datatypes::{ArrowNativeType, DataType, UnionMode};

/// A view holds a value of up to this many bytes itself.
const INLINE_VIEW_BYTES: u32 = 12;

/// The bytes that each value of a type takes, if all take the same. Bits count as bytes.
pub(crate) fn fixed_width(data_type: &DataType) -> Option<u64> {
    match data_type {
        DataType::Null => Some(0),
        DataType::Boolean => Some(1),
        DataType::FixedSizeBinary(width) => u64::try_from(*width).ok(),
        DataType::FixedSizeList(item, size) => {
            fixed_width(item.data_type())?.checked_mul(u64::try_from(*size).ok()?)
        }
        DataType::Struct(fields) => fields.iter().try_fold(0, |sum: u64, field| {
            sum.checked_add(fixed_width(field.data_type())?)
        }),
        _ => data_type.primitive_width().map(|width| width as u64),
    }
}

/// The bytes that some rows of an array take, validity aside.
pub(crate) fn bytes_of(array: &dyn Array, rows: Range<usize>) -> u64 {
    let count = rows.len() as u64;
    if let Some(width) = fixed_width(array.data_type()) {
        return width * count;
    }
    match array.data_type() {
        DataType::Utf8 => strings(array.as_string::<i32>().offsets(), rows),
        DataType::LargeUtf8 => strings(array.as_string::<i64>().offsets(), rows),
        DataType::Binary => strings(array.as_binary::<i32>().offsets(), rows),
        DataType::LargeBinary => strings(array.as_binary::<i64>().offsets(), rows),
        DataType::Utf8View => views(&array.as_string_view().views()[rows]),
        DataType::BinaryView => views(&array.as_binary_view().views()[rows]),
        DataType::List(_) => {
            let array = array.as_list::<i32>();
            lists(array.offsets(), array.values(), rows)
        }
        DataType::LargeList(_) => {
            let array = array.as_list::<i64>();
            lists(array.offsets(), array.values(), rows)
        }
        DataType::Map(..) => lists(array.as_map().offsets(), array.as_map().entries(), rows),
        DataType::ListView(_) => list_views::<i32>(array, rows),
        DataType::LargeListView(_) => list_views::<i64>(array, rows),
        DataType::FixedSizeList(_, size) => {
            let items = rows.start * size.as_usize()..rows.end * size.as_usize();
            bytes_of(array.as_fixed_size_list().values(), items)
        }
        DataType::Struct(_) => {
            let fields = array.as_struct().columns().iter();
            fields.map(|field| bytes_of(field, rows.clone())).sum()
        }
        DataType::Union(fields, UnionMode::Sparse) => {
            let children = fields.iter().map(|(id, _)| array.as_union().child(id));
            children.fold(count, |sum, child| sum + bytes_of(child, rows.clone()))
        }
        DataType::Union(_, UnionMode::Dense) => {
            let union = array.as_union();
            let value = |row| one(union.child(union.type_id(row)), union.value_offset(row));
            5 * count + rows.map(value).sum::<u64>()
        }
        DataType::Dictionary(keys, _) => {
            fixed_width(keys).unwrap_or_default() * count + dictionary_values(array, rows)
        }
        _ if rows.is_empty() => 0,
        _ => downcast_run_array! {
            array => {
                let first = array.get_physical_index(rows.start);
                let runs = first..array.get_physical_index(rows.end - 1) + 1;
                4 * runs.len() as u64 + bytes_of(array.values(), runs)
            },
            other => unreachable!("{other} is handled above"),
        },
    }
}

/// The bytes of one row.
pub(crate) fn one(array: &dyn Array, row: usize) -> u64 {
    bytes_of(array, row..row + 1)
}

fn strings<O: OffsetSizeTrait>(offsets: &[O], rows: Range<usize>) -> u64 {
    let text = offsets[rows.end] - offsets[rows.start];
    (size_of::<O>() * rows.len() + text.as_usize()) as u64
}

fn views(views: &[u128]) -> u64 {
    let lengths = views.iter().map(|&view| view as u32);
    let outside = lengths.filter(|&length| length > INLINE_VIEW_BYTES);
    size_of_val(views) as u64 + outside.map(u64::from).sum::<u64>()
}

fn lists<O: OffsetSizeTrait>(offsets: &[O], items: &dyn Array, rows: Range<usize>) -> u64 {
    let reach = offsets[rows.start].as_usize()..offsets[rows.end].as_usize();
    (size_of::<O>() * rows.len()) as u64 + bytes_of(items, reach)
}

fn list_views<O: OffsetSizeTrait>(array: &dyn Array, rows: Range<usize>) -> u64 {
    let array = array.as_list_view::<O>();
    let list = |row| {
        let start = array.value_offset(row).as_usize();
        let items = start..start + array.value_size(row).as_usize();
        2 * size_of::<O>() as u64 + bytes_of(array.values(), items)
    };
    rows.map(list).sum()
}

/// A decoded chunk has each value that it uses once, so no more than its rows or its dictionary do.
fn dictionary_values(array: &dyn Array, rows: Range<usize>) -> u64 {
    let values = array.as_any_dictionary().values();
    if values.len() <= rows.len() {
        return bytes_of(values, 0..values.len());
    }
    downcast_dictionary_array! {
        array => rows.filter_map(|row| array.key(row)).map(|key| one(values, key)).sum(),
        other => unreachable!("{other} is not a dictionary"),
    }
}
