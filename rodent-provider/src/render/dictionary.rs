//! Dictionary columns flow through the renderer unpacked, and are packed again chunk by chunk.
//!
//! Mixing rows of several batches would otherwise carry whole dictionaries along, and could
//! overflow their keys, on which Arrow panics.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, UInt32Array, make_array};
use arrow::compute::{CastOptions, can_cast_types, cast, cast_with_options, take};
use arrow::datatypes::DataType;
use arrow::error::ArrowError;
use arrow::row::{RowConverter, SortField};
use hashbrown::HashMap;

use crate::batch::has_zero_width;

/// A dictionary's values, if they can be packed again.
pub fn unpacked(data_type: &DataType) -> &DataType {
    let can_pack = |values: &DataType| {
        let comparable = RowConverter::supports_fields(&[SortField::new(values.clone())]);
        // Only values with a validity of their own can show that a key was null.
        let has_validity = !matches!(
            values,
            DataType::Null | DataType::Union(..) | DataType::RunEndEncoded(..)
        );
        comparable && has_validity && !has_zero_width(values)
    };
    match data_type {
        DataType::Dictionary(_, values) if can_pack(values) => values,
        other => other,
    }
}

/// `array` as the type `to`, which is its own or the one that it was unpacked from.
pub fn pack(array: &ArrayRef, to: &DataType) -> Result<ArrayRef, ArrowError> {
    use DataType::*;
    if array.data_type() == to {
        return Ok(Arc::clone(array));
    }
    let Dictionary(key_type, values) = to else {
        return cast(array, to);
    };
    let is_common = values.is_integer()
        || matches!(
            **values,
            Utf8 | LargeUtf8 | Binary | LargeBinary | Float32 | Float64
        );
    if is_common && can_cast_types(values, to) {
        return cast(array, to);
    }
    let converter = RowConverter::new(vec![SortField::new(array.data_type().clone())])?;
    let rows = converter.convert_columns(std::slice::from_ref(array))?;
    let (mut seen, mut firsts, nulls) = (HashMap::new(), Vec::new(), array.logical_nulls());
    let key = |at: usize| {
        nulls
            .as_ref()
            .is_none_or(|nulls| nulls.is_valid(at))
            .then(|| {
                *seen.entry(rows.row(at)).or_insert_with(|| {
                    firsts.push(at as u32);
                    firsts.len() as u32 - 1
                })
            })
    };
    let keys: UInt32Array = (0..array.len()).map(key).collect();
    let strict = CastOptions {
        safe: false,
        ..CastOptions::default()
    };
    let keys = cast_with_options(&keys, key_type, &strict)
        .map_err(|_| ArrowError::DictionaryKeyOverflowError)?;
    let values = take(array, &UInt32Array::from(firsts), None)?;
    let packed = keys.into_data().into_builder().data_type(to.clone());
    Ok(make_array(
        packed.child_data(vec![values.into_data()]).build()?,
    ))
}
