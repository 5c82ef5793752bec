//! Taking values out of dictionaries and runs, and putting them in, whatever their type.

use std::collections::HashMap;
use std::sync::Arc;

use arrow::array::{
    Array, ArrayData, ArrayRef, AsArray, UInt64Array, downcast_run_array, make_array,
};
use arrow::compute::cast;
use arrow::datatypes::DataType;
use arrow::row::{RowConverter, Rows, SortField};

use super::{gather, too_many};
use crate::error::{Error, Result};

/// The values of `array`, one for each row, with no dictionary or runs around them.
pub fn decode(array: &ArrayRef) -> Result<ArrayRef> {
    let (values, places) = match array.data_type() {
        DataType::Dictionary(..) => (array.as_any_dictionary().values(), keys(array)),
        DataType::RunEndEncoded(..) => (array.as_any_ree().values(), run_of_each_row(array)),
        _ => return Ok(Arc::clone(array)),
    };
    gather(&decode(values)?, &places)
}

fn keys(array: &ArrayRef) -> UInt64Array {
    let dictionary = array.as_any_dictionary();
    if dictionary.values().is_empty() {
        return UInt64Array::new_null(array.len());
    }
    let keys = dictionary
        .normalized_keys()
        .into_iter()
        .map(|key| key as u64);
    UInt64Array::new(keys.collect(), dictionary.keys().nulls().cloned())
}

fn run_of_each_row(array: &dyn Array) -> UInt64Array {
    downcast_run_array! {
        array => UInt64Array::from_iter_values((0..array.len()).map(|row| array.get_physical_index(row) as u64)),
        other => unreachable!("{other} has no runs"),
    }
}

/// Wraps plain values in the encodings of `to`, whose values are of the same type.
pub fn encode(array: &ArrayRef, to: &DataType) -> Result<ArrayRef> {
    match to {
        DataType::Dictionary(_, values) => {
            let (keys, firsts) = distinct(array);
            dictionary(&keys, &encode(&gather(array, &firsts)?, values)?, to)
        }
        DataType::RunEndEncoded(ends, values) => {
            let (rows, len) = (comparable(array), array.len());
            let starts_run = |&at: &usize| {
                at == 0
                    || rows
                        .as_ref()
                        .is_none_or(|rows| rows.row(at) != rows.row(at - 1))
            };
            let starts: Vec<u64> = (0..len).filter(starts_run).map(|at| at as u64).collect();
            let run_ends = starts.iter().copied().chain([len as u64]).skip(1);
            let run_ends = narrow(
                &UInt64Array::from_iter_values(run_ends),
                ends.data_type(),
                to,
            )?;
            let values = encode(&gather(array, &starts.into())?, values.data_type())?;
            let data = ArrayData::builder(to.clone())
                .len(len)
                .child_data(vec![run_ends.to_data(), values.to_data()]);
            data.build().map(make_array).map_err(Error::arrow)
        }
        _ => Ok(Arc::clone(array)),
    }
}

/// The rows of the dictionary `array` as `to`, given its `values` in the type that `to` holds.
pub fn with_dictionary_values(
    array: &ArrayRef,
    values: &ArrayRef,
    to: &DataType,
) -> Result<ArrayRef> {
    match to {
        DataType::Dictionary(..) => dictionary(array.as_any_dictionary().keys(), values, to),
        _ => gather(values, &keys(array)),
    }
}

fn dictionary(keys: &dyn Array, values: &ArrayRef, to: &DataType) -> Result<ArrayRef> {
    let DataType::Dictionary(key_type, _) = to else {
        unreachable!("{to} is no dictionary")
    };
    let keys = narrow(keys, key_type, to)?.to_data().into_builder();
    let data = keys
        .data_type(to.clone())
        .child_data(vec![values.to_data()]);
    data.build().map(make_array).map_err(Error::arrow)
}

/// Keys or run ends in the integer type that `encoding` has for them.
fn narrow(numbers: &dyn Array, integer: &DataType, encoding: &DataType) -> Result<ArrayRef> {
    let narrowed = cast(numbers, integer).map_err(Error::arrow)?;
    if narrowed.null_count() == numbers.null_count() {
        Ok(narrowed)
    } else {
        Err(too_many(encoding))
    }
}

/// A key for each row, and the row in which each key first appears.
fn distinct(array: &ArrayRef) -> (UInt64Array, UInt64Array) {
    let (rows, nulls) = (comparable(array), array.logical_nulls());
    let (mut seen, mut firsts) = (HashMap::new(), Vec::new());
    let key = |at: usize| {
        if nulls.as_ref().is_some_and(|nulls| nulls.is_null(at)) {
            return None;
        }
        let new = firsts.len() as u64;
        let key = rows
            .as_ref()
            .map_or(new, |rows| *seen.entry(rows.row(at).data()).or_insert(new));
        if key == new {
            firsts.push(at as u64);
        }
        Some(key)
    };
    let keys = (0..array.len()).map(key).collect();
    (keys, firsts.into())
}

/// Each value as bytes that are equal only if the values are. Without them, all count as distinct.
fn comparable(array: &ArrayRef) -> Option<Rows> {
    let converter = RowConverter::new(vec![SortField::new(array.data_type().clone())]).ok()?;
    converter.convert_columns(std::slice::from_ref(array)).ok()
}
