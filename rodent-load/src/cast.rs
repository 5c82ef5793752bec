//! Casts a file's column to the table's type, provided that every value survives.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, new_null_array};
use arrow::compute::{CastOptions, cast_with_options};
use arrow::datatypes::{DataType, Field};
use arrow::util::display::array_value_to_string;

use crate::quote::quoted;
use crate::value::BadValue;

pub fn cast_exactly(array: &ArrayRef, field: &Field) -> Result<ArrayRef, BadValue> {
    let target = field.data_type();
    if !field.is_nullable()
        && let Some(row) = array
            .nulls()
            .and_then(|nulls| nulls.iter().position(|valid| !valid))
    {
        return Err(BadValue {
            row,
            cause: "the value is null, and the table's column is NOT NULL".into(),
        });
    }
    if array.data_type() == target {
        return Ok(Arc::clone(array));
    }
    if array.logical_null_count() == array.len() {
        return Ok(new_null_array(target, array.len()));
    }
    round_trip(array, target).ok_or_else(|| {
        let fails = |row: &usize| {
            array.is_valid(*row) && round_trip(&array.slice(*row, 1), target).is_none()
        };
        let row = (0..array.len()).find(fails).unwrap_or(0);
        let value = quoted(&array_value_to_string(array, row).unwrap_or_default());
        let source = array.data_type();
        let cure = "to convert it anyway, INSERT it from the shell with a CAST";
        BadValue {
            row,
            cause: format!(
                "{value} ({source}) does not fit the column's type, {target}, exactly; {cure}"
            ),
        }
    })
}

/// Arrow's casts round and truncate freely. Casting back shows whether this one did.
fn round_trip(array: &ArrayRef, target: &DataType) -> Option<ArrayRef> {
    let source = array.data_type();
    if changes_meaning(source, target) {
        return None;
    }
    let strict = CastOptions {
        safe: false,
        ..CastOptions::default()
    };
    let cast = cast_with_options(array, target, &strict).ok()?;
    let back = cast_with_options(&cast, source, &strict).ok()?;
    (back.as_ref() == array.as_ref()).then_some(cast)
}

/// Casts that can be undone and are still wrong. Arrow takes a count for an instant in whatever
/// unit the type has, and pairs a struct's fields by position when their names differ.
fn changes_meaning(source: &DataType, target: &DataType) -> bool {
    if let (DataType::Struct(ours), DataType::Struct(theirs)) = (source, target) {
        return ours.iter().any(|field| {
            let namesake = theirs.find(field.name());
            namesake.is_none_or(|(_, other)| changes_meaning(field.data_type(), other.data_type()))
        });
    }
    match item_type(source).zip(item_type(target)) {
        Some((source, target)) => changes_meaning(source, target),
        None => {
            (source.is_numeric() && target.is_temporal())
                || (source.is_temporal() && target.is_numeric())
        }
    }
}

fn item_type(list: &DataType) -> Option<&DataType> {
    use DataType::{FixedSizeList, LargeList, LargeListView, List, ListView};
    match list {
        List(item)
        | LargeList(item)
        | ListView(item)
        | LargeListView(item)
        | FixedSizeList(item, _) => Some(item.data_type()),
        _ => None,
    }
}
