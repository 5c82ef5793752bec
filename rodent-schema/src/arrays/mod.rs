//! Operations on arrays of every type, including those that have no validity bitmap of their own.

mod encoding;
mod lists;

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, BooleanArray, StructArray, UInt64Array, new_null_array};
use arrow::buffer::NullBuffer;
use arrow::compute::{interleave, nullif, take};
use arrow::datatypes::DataType;

pub use encoding::{decode, encode, with_dictionary_values};
pub use lists::Items;

use crate::error::{Error, ErrorKind, Result};

/// The field at `index`, null wherever the struct is.
///
/// Arrow lets a child hold anything under a null parent, so [`StructArray::column`] alone can show
/// a value that belongs to no row.
///
/// # Errors
/// If the struct has no such field.
pub fn struct_field(parent: &StructArray, index: usize) -> Result<ArrayRef> {
    let Some(child) = parent.columns().get(index) else {
        let cause = format!("{} has no field at position {index}", parent.data_type());
        return Err(Error::new(ErrorKind::UnknownField, cause));
    };
    with_nulls(child, parent.nulls())
}

/// `array`, also null wherever `nulls` says.
pub fn with_nulls(array: &ArrayRef, nulls: Option<&NullBuffer>) -> Result<ArrayRef> {
    let Some(nulls) = nulls.filter(|nulls| nulls.null_count() > 0) else {
        return Ok(Arc::clone(array));
    };
    match array.data_type() {
        DataType::RunEndEncoded(..) => encode(
            &with_nulls(&decode(array)?, Some(nulls))?,
            array.data_type(),
        ),
        DataType::Union(..) => {
            let null = new_null_array(array.data_type(), 1);
            let source = |(row, is_valid)| if is_valid { (0, row) } else { (1, 0) };
            let sources: Vec<_> = nulls.iter().enumerate().map(source).collect();
            interleave(&[array, &null], &sources).map_err(Error::arrow)
        }
        _ => nullif(array, &BooleanArray::new(!nulls.inner(), None)).map_err(Error::arrow),
    }
}

/// The values at `places`, and null where a place is null.
pub fn gather(values: &ArrayRef, places: &UInt64Array) -> Result<ArrayRef> {
    if places.null_count() == places.len() {
        return all_null(values.data_type(), places.len());
    }
    let taken = take(values, places, None).map_err(Error::arrow)?;
    match values.data_type() {
        DataType::RunEndEncoded(..) | DataType::Union(..) => with_nulls(&taken, places.nulls()),
        _ => Ok(taken),
    }
}

/// Arrow's `new_null_array`, with an error where that would panic.
pub fn all_null(data_type: &DataType, rows: usize) -> Result<ArrayRef> {
    fn fits(data_type: &DataType, rows: usize) -> bool {
        match data_type {
            DataType::RunEndEncoded(ends, _) => {
                ends.data_type() != &DataType::Int16 || i16::try_from(rows).is_ok()
            }
            DataType::Struct(fields) => fields.iter().all(|field| fits(field.data_type(), rows)),
            DataType::FixedSizeList(item, size) => fits(item.data_type(), rows * *size as usize),
            _ => true,
        }
    }
    if fits(data_type, rows) {
        Ok(new_null_array(data_type, rows))
    } else {
        Err(too_many(data_type))
    }
}

fn too_many(data_type: &DataType) -> Error {
    Error::new(
        ErrorKind::Value,
        format!("one batch has more values than {data_type} can number"),
    )
}
