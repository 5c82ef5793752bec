//! One schema for the rows of two.

use std::sync::Arc;

use arrow::datatypes::DataType::{self, *};
use arrow::datatypes::{DECIMAL128_MAX_PRECISION, DECIMAL256_MAX_PRECISION};
use arrow::datatypes::{Field, FieldRef, Fields, IntervalUnit, Schema, TimeUnit};

use crate::error::{Error, ErrorKind, Result};
use crate::matching::pair;
use crate::types::{
    at_least_32_bits, digits, is_bytes, list_item, map_entry, map_like, plain, retyped, time_unit,
};
use crate::widening::{keys_widen, widens};

/// The narrowest schema that holds the rows of both, at every depth.
///
/// The first schema gives the order, the metadata and the encodings. A field that only one has
/// becomes nullable.
///
/// A few pairs have no type that holds all the values of both. A 64-bit integer or a decimal with a
/// float gives `Float64`, and a date with a timestamp gives the timestamp.
/// [`conform`](crate::conform) then refuses any value that does not fit.
///
/// # Errors
/// If a field's two types are unrelated, as text and numbers are, or a name is used twice.
pub fn unite(first: &Schema, second: &Schema) -> Result<Schema> {
    let fields = unite_structs(first.fields(), second.fields())?;
    Ok(Schema::new_with_metadata(fields, first.metadata().clone()))
}

/// As [`unite`], for one column. It takes the name of the first.
///
/// # Errors
/// If the types are unrelated.
pub fn unite_fields(first: &Field, second: &Field) -> Result<Field> {
    let united = unite_children(first, second).map_err(|error| error.within(first.name()))?;
    Ok(Arc::unwrap_or_clone(united))
}

fn unite_structs(first: &Fields, second: &Fields) -> Result<Fields> {
    let pairing = pair(first, second)?;
    let optional = |field: &Field| Ok(field.clone().with_nullable(true));
    let shared = first
        .iter()
        .zip(pairing.partners)
        .map(|(field, partner)| match partner {
            Some(at) => unite_fields(field, &second[at]),
            None => optional(field),
        });
    shared
        .chain(pairing.extra.into_iter().map(|at| optional(&second[at])))
        .collect()
}

fn unite_children(first: &Field, second: &Field) -> Result<FieldRef> {
    let (a, b) = (first.data_type(), second.data_type());
    // Metadata may say what a type means, so it comes from the side that has a type.
    let model = if a.is_null() && !b.is_null() {
        second
    } else {
        first
    };
    let nullable = first.is_nullable() || second.is_nullable() || a.is_null() != b.is_null();
    let field = model
        .clone()
        .with_name(first.name())
        .with_nullable(nullable);
    Ok(Arc::new(field.with_data_type(unite_types(a, b)?)))
}

fn unite_types(a: &DataType, b: &DataType) -> Result<DataType> {
    if let Some((a_item, b_item)) = list_item(a).zip(list_item(b)) {
        return Ok(unite_lists(a, b, unite_children(a_item, b_item)?));
    }
    if let Some(((a_key, a_value), (b_key, b_value))) = map_entry(a).zip(map_entry(b)) {
        let key = unite_children(a_key, b_key).map_err(Error::within_keys)?;
        let sorted = matches!((a, b), (Map(_, true), Map(_, true)));
        return Ok(map_like(a, key, unite_children(a_value, b_value)?, sorted));
    }
    Ok(match (a, b) {
        _ if a == b => a.clone(),
        (Null, other) | (other, Null) => other.clone(),
        (Dictionary(keys, values), _) => Dictionary(
            Box::new(keys_for(keys, b)),
            Box::new(unite_types(values, plain(b))?),
        ),
        (RunEndEncoded(ends, values), _) => RunEndEncoded(
            retyped(ends, keys_for(ends.data_type(), b)),
            retyped(values, unite_types(values.data_type(), plain(b))?),
        ),
        (_, Dictionary(..) | RunEndEncoded(..)) => unite_types(a, plain(b))?,
        (Struct(a), Struct(b)) => Struct(unite_structs(a, b)?),
        _ => unite_scalars(a, b).ok_or_else(|| {
            Error::new(ErrorKind::Type, format!("no type holds both {a} and {b}"))
        })?,
    })
}

/// Dictionary keys or run ends, no narrower than `keys`, that can also number the values of `other`.
pub fn keys_for(keys: &DataType, other: &DataType) -> DataType {
    match other {
        Dictionary(theirs, _) if keys_widen(theirs, keys) => keys.clone(),
        RunEndEncoded(theirs, _) if theirs.data_type() == keys => keys.clone(),
        Dictionary(theirs, _) if keys_widen(theirs, &Int32) => at_least_32_bits(keys),
        Dictionary(..) if keys_widen(keys, &Int64) => Int64,
        _ => at_least_32_bits(keys),
    }
}

fn unite_lists(a: &DataType, b: &DataType, item: FieldRef) -> DataType {
    let is_large = [a, b]
        .iter()
        .any(|list| matches!(list, LargeList(_) | LargeListView(_)));
    match (a, b) {
        (FixedSizeList(_, a), FixedSizeList(_, b)) if a == b => FixedSizeList(item, *a),
        (ListView(_) | LargeListView(_), _) if is_large => LargeListView(item),
        (ListView(_), _) => ListView(item),
        _ if is_large => LargeList(item),
        _ => List(item),
    }
}

pub fn unite_scalars(a: &DataType, b: &DataType) -> Option<DataType> {
    if let Some(wider) = [a, b].into_iter().find(|to| widens(a, to) && widens(b, to)) {
        return Some(wider.clone());
    }
    let holding_both = |choices: &[DataType]| {
        choices
            .iter()
            .find(|to| widens(a, to) && widens(b, to))
            .cloned()
    };
    match (a, b) {
        _ if a.is_numeric() && b.is_numeric() && (a.is_floating() || b.is_floating()) => {
            holding_both(&[Float32]).or(Some(Float64))
        }
        _ if a.is_numeric() => {
            holding_both(&[Int16, Int32, Int64]).or_else(|| unite_decimals(a, b))
        }
        (Timestamp(_, a_zone), Timestamp(_, b_zone)) => Some(Timestamp(
            time_unit(a).max(time_unit(b))?,
            a_zone.clone().or_else(|| b_zone.clone()),
        )),
        (Timestamp(unit, zone), Date64) | (Date64, Timestamp(unit, zone)) => {
            Some(Timestamp(TimeUnit::Millisecond.max(*unit), zone.clone()))
        }
        (time @ Timestamp(..), Date32) | (Date32, time @ Timestamp(..)) => Some(time.clone()),
        (Interval(_) | Duration(_), Interval(_) | Duration(_)) => {
            Some(Interval(IntervalUnit::MonthDayNano))
        }
        (FixedSizeBinary(_), FixedSizeBinary(_)) => Some(Binary),
        (FixedSizeBinary(_), bytes) | (bytes, FixedSizeBinary(_)) if is_bytes(bytes) => {
            Some(bytes.clone())
        }
        _ => None,
    }
}

fn unite_decimals(a: &DataType, b: &DataType) -> Option<DataType> {
    let (a_digits, b_digits) = (digits(a)?, digits(b)?);
    let scale = a_digits.1.max(b_digits.1);
    let precision = (a_digits.0.max(b_digits.0) + scale).min(DECIMAL256_MAX_PRECISION.into());
    let (precision, scale) = (u8::try_from(precision).ok()?, i8::try_from(scale).ok()?);
    Some(if precision <= DECIMAL128_MAX_PRECISION {
        Decimal128(precision, scale)
    } else {
        Decimal256(precision, scale)
    })
}
