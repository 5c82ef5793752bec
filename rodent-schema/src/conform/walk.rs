//! The walk through an array and its target type together.
//!
//! Each step hands its children only what its rows show. A struct's nulls are applied to its fields,
//! a list's items are cut down to those of its rows, and an encoding is undone. An error gains its
//! path, and has its row translated, on the way back out.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, StructArray};
use arrow::buffer::NullBuffer;
use arrow::datatypes::{DataType, Field, Fields};

use super::not_null::{first_forbidden, may_break_own_type};
use crate::arrays::{Items, all_null, decode, encode, with_dictionary_values, with_nulls};
use crate::cast::Rule;
use crate::change::Change;
use crate::check::check_outermost;
use crate::error::{Error, ErrorKind, NULL_IN_FIELD, Result};
use crate::evolve::wider_type;
use crate::matching::sources;
use crate::path::Path;
use crate::types::{list_item, map_entry, plain};

pub fn column(array: &ArrayRef, to: &Field, rule: Rule) -> Result<ArrayRef> {
    named_field(array, to, None, rule)
}

/// An array for each of the fields `to`: what `convert` makes of its namesake in `from`, or nulls.
/// Of several errors, that of the earliest row is returned.
pub fn by_name(
    from: &Fields,
    to: &Fields,
    rows: usize,
    convert: impl Fn(usize, &Field) -> Result<ArrayRef>,
) -> Result<Vec<ArrayRef>> {
    let (mut arrays, mut errors) = (Vec::with_capacity(to.len()), Vec::new());
    for (field, source) in to.iter().zip(sources(to, from)?) {
        let array = match source {
            Some(at) => convert(at, field),
            None => all_null(field.data_type(), rows).map_err(|error| error.within(field.name())),
        };
        match array {
            Ok(array) => arrays.push(array),
            Err(error) => errors.push(error),
        }
    }
    errors
        .into_iter()
        .min_by_key(Error::row)
        .map_or(Ok(arrays), Err)
}

/// Converts a column or a struct's field. These have paths, so this is where a cure is found.
fn named_field(
    array: &ArrayRef,
    to: &Field,
    parent: Option<&NullBuffer>,
    rule: Rule,
) -> Result<ArrayRef> {
    child(array, to, parent, rule).map_err(|mut error| {
        let path = Path::default();
        if error.is_here()
            && error.row().is_some()
            && error.row() == first_forbidden(array, to, parent)
        {
            let null =
                Error::new(ErrorKind::Null, NULL_IN_FIELD).at_row(error.row().unwrap_or_default());
            error = null.with_cure(Some(Change::DropNotNull { path }));
        } else if error.is_here() {
            let cure = wider_type(to.data_type(), array.data_type()).filter(|wider| {
                let retry =
                    with_nulls(array, parent).and_then(|shown| convert(&shown, wider, rule));
                !retry.is_err_and(|again| again.is_here() && again.row() <= error.row())
            });
            error = error.with_cure(cure.map(|to| Change::Widen { path, to }));
        }
        error.within(to.name())
    })
}

/// Converts any child, and enforces its NOT NULL in the rows where `parent` is not null.
fn child(
    array: &ArrayRef,
    to: &Field,
    parent: Option<&NullBuffer>,
    rule: Rule,
) -> Result<ArrayRef> {
    let forbidden = first_forbidden(array, to, parent);
    if forbidden.is_none() && array.data_type() == to.data_type() && !may_break_own_type(array) {
        return Ok(Arc::clone(array));
    }
    let shown = with_nulls(array, parent)?;
    let Some(row) = forbidden else {
        return convert(&shown, to.data_type(), rule);
    };
    // An earlier row may have a fault of another kind.
    convert(&shown.slice(0, row), to.data_type(), rule)?;
    Err(Error::new(
        ErrorKind::Null,
        "an item is null, and the column's items are NOT NULL",
    )
    .at_row(row))
}

pub fn convert(array: &ArrayRef, to: &DataType, rule: Rule) -> Result<ArrayRef> {
    if array.data_type() == to {
        if may_break_own_type(array) {
            rebuild(array, to, rule)?;
        }
        return Ok(Arc::clone(array));
    }
    rebuild(array, to, rule)
}

fn rebuild(array: &ArrayRef, to: &DataType, rule: Rule) -> Result<ArrayRef> {
    let from = array.data_type();
    if array.logical_null_count() == array.len() {
        return all_null(to, array.len());
    }
    if let Some(converted) = convert_dictionary(array, to, rule) {
        return Ok(converted);
    }
    if plain(from) != from || plain(to) != to {
        return encode(&convert(&decode(array)?, plain(to), rule)?, to);
    }
    // A fault of the type is a fault of the first row that has a value.
    let first_value = || {
        array
            .logical_nulls()
            .and_then(|nulls| nulls.valid_indices().next())
            .unwrap_or(0)
    };
    check_outermost(from, to, rule).map_err(|error| error.at_row(first_value()))?;
    match (from, to) {
        (DataType::Struct(from), DataType::Struct(to)) => {
            sources(to, from).map_err(|error| error.at_row(first_value()))?;
            convert_struct(array.as_struct(), to, rule)
        }
        (DataType::Map(..), _) => convert_list(array, to, rule),
        _ if list_item(from).is_some() && list_item(to).is_some() => convert_list(array, to, rule),
        _ => rule.cast(array, to),
    }
}

/// The quick way for a dictionary: convert each distinct value once, and keep the keys. It fails if
/// an unused value does, so a failure only means that the rows must be converted one by one.
fn convert_dictionary(array: &ArrayRef, to: &DataType, rule: Rule) -> Option<ArrayRef> {
    let values = array.as_any_dictionary_opt()?.values();
    let value_type = match to {
        DataType::Dictionary(_, values) => values,
        DataType::RunEndEncoded(..) => return None,
        _ if values.len() > array.len() => return None,
        other => other,
    };
    with_dictionary_values(array, &convert(values, value_type, rule).ok()?, to).ok()
}

fn convert_struct(array: &StructArray, to: &Fields, rule: Rule) -> Result<ArrayRef> {
    let convert =
        |at: usize, field: &Field| named_field(array.column(at), field, array.nulls(), rule);
    let children = by_name(array.fields(), to, array.len(), convert)?;
    let rebuilt =
        StructArray::try_new_with_length(to.clone(), children, array.nulls().cloned(), array.len());
    Ok(Arc::new(rebuilt.map_err(Error::arrow)?))
}

/// Converts a list of any kind, or a map.
fn convert_list(array: &ArrayRef, to: &DataType, rule: Rule) -> Result<ArrayRef> {
    let items = Items::of(array, to).or_else(|error| {
        // An earlier row may have a fault in one of its items.
        convert(&array.slice(0, error.row().unwrap_or(0)), to, rule).and(Err(error))
    })?;
    let values = match list_item(to) {
        Some(item) => convert_items(&items, item, rule),
        None => convert_entries(items.values.as_struct(), to, rule),
    };
    let values = values.map_err(|error| error.map_row(|place| items.row_of(place)))?;
    items.build(values, to)
}

fn convert_items(items: &Items, to: &Field, rule: Rule) -> Result<ArrayRef> {
    let values = child(&items.values, to, items.padding.as_ref(), rule)?;
    // Arrow refuses NOT NULL items whose dictionary or runs hold a null, even one that no row uses.
    if !to.is_nullable() && values.is_nullable() {
        return encode(&decode(&values)?, to.data_type());
    }
    Ok(values)
}

fn convert_entries(entries: &StructArray, map: &DataType, rule: Rule) -> Result<ArrayRef> {
    let Some((key, value)) = map_entry(map) else {
        unreachable!("{map} was checked to be a map")
    };
    let keys = child(entries.column(0), key, None, Rule::Exact).map_err(Error::within_keys);
    let children = match (keys, child(entries.column(1), value, None, rule)) {
        (Ok(keys), Ok(values)) => vec![keys, values],
        (Err(a), Err(b)) => return Err(std::cmp::min_by_key(a, b, Error::row)),
        (Err(error), _) | (_, Err(error)) => return Err(error),
    };
    let fields = [Arc::clone(key), Arc::clone(value)].into();
    Ok(Arc::new(
        StructArray::try_new(fields, children, None).map_err(Error::arrow)?,
    ))
}
