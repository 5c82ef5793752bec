//! The kinds and Arrow arrays of JSON values, lists and objects included.

use std::borrow::Cow;
use std::sync::Arc;

use arrow::array::{ArrayRef, ListArray, StructArray};
use arrow::buffer::{NullBuffer, OffsetBuffer};
use arrow::compute::{CastOptions, cast_with_options};
use arrow::datatypes::{DataType, Field, FieldRef, Fields};
use serde_json::value::RawValue;

use super::records::{Object, string};
use crate::limits;
use crate::quote::quoted;
use crate::value::{BadValue, InferredType, ParseRules, convert};

/// A value, or `None` for a null or a missing key.
pub type Value<'a> = Option<&'a RawValue>;

pub fn not_null(value: &RawValue) -> Value<'_> {
    (value.get() != "null").then_some(value)
}

pub fn kind(value: &RawValue, depth: usize) -> serde_json::Result<InferredType> {
    let json = value.get();
    Ok(match json.as_bytes()[0] {
        b'n' => InferredType::Empty,
        b't' | b'f' => InferredType::Bool,
        b'"' => InferredType::Text,
        b'[' | b'{' if depth == limits::JSON_DEPTH => InferredType::Text,
        b'[' => {
            let mut items = InferredType::Empty;
            for item in serde_json::from_str::<Vec<&RawValue>>(json)? {
                items.merge(kind(item, depth + 1)?);
            }
            InferredType::List(Box::new(items))
        }
        b'{' => match serde_json::from_str(json)? {
            Object(entries) if entries.len() > limits::STRUCT_FIELDS => InferredType::Text,
            Object(entries) => {
                let field = |(key, value): (Cow<str>, _)| Ok((key.into(), kind(value, depth + 1)?));
                InferredType::Struct(
                    entries
                        .into_iter()
                        .map(field)
                        .collect::<serde_json::Result<_>>()?,
                )
            }
        },
        _ => InferredType::of_json_number(json),
    })
}

/// In a text column, anything but a string is kept as its JSON.
pub fn array(values: &[Value], field: &Field, rules: &ParseRules) -> Result<ArrayRef, BadValue> {
    match field.data_type() {
        DataType::Struct(fields) => structs(values, fields),
        DataType::List(item) => lists(values, item),
        DataType::LargeList(item) | DataType::FixedSizeList(item, _) | DataType::ListView(item) => {
            let strict = CastOptions {
                safe: false,
                ..CastOptions::default()
            };
            cast_with_options(&lists(values, item)?, field.data_type(), &strict)
                .map_err(|error| bad(0, error))
        }
        _ => {
            let mut texts = Vec::with_capacity(values.len());
            for (row, value) in values.iter().enumerate() {
                let text = match value.map(RawValue::get) {
                    Some(json) if json.starts_with('"') => {
                        Some(string(json).map_err(|error| bad(row, error))?)
                    }
                    other => other.map(Cow::from),
                };
                texts.push(text.filter(|text| !rules.is_given_null(text)));
            }
            convert(texts.into_iter(), field, rules)
        }
    }
}

fn bad(row: usize, cause: impl ToString) -> BadValue {
    BadValue {
        row,
        cause: cause.to_string(),
    }
}

fn expected(row: usize, what: &str, value: &RawValue) -> BadValue {
    bad(
        row,
        format!("the table has {what} here, not {}", quoted(value.get())),
    )
}

fn validity(values: &[Value]) -> Option<NullBuffer> {
    Some(values.iter().map(Option::is_some).collect())
}

/// A parent's null shows as a null in its children, which Arrow checks when they are joined.
fn child(values: &[Value], field: &Field) -> Result<ArrayRef, BadValue> {
    array(
        values,
        &field.clone().with_nullable(true),
        &ParseRules::default(),
    )
}

fn lists(values: &[Value], item: &FieldRef) -> Result<ArrayRef, BadValue> {
    let (mut items, mut lengths) = (Vec::new(), Vec::new());
    for (row, value) in values.iter().enumerate() {
        let parse = |value: &RawValue| expected(row, "a list", value);
        let list = value.map(|value| {
            serde_json::from_str::<Vec<&RawValue>>(value.get()).map_err(|_| parse(value))
        });
        let list = list.transpose()?.unwrap_or_default();
        lengths.push(list.len());
        items.extend(list.into_iter().map(not_null));
    }
    let offsets = OffsetBuffer::<i32>::from_lengths(lengths);
    let items = child(&items, item).map_err(|error| {
        bad(
            offsets.partition_point(|start| *start as usize <= error.row) - 1,
            error.cause,
        )
    })?;
    let lists = ListArray::try_new(Arc::clone(item), offsets, items, validity(values));
    Ok(Arc::new(lists.map_err(|error| bad(0, error))?))
}

fn structs(values: &[Value], fields: &Fields) -> Result<ArrayRef, BadValue> {
    let mut columns = vec![vec![None; values.len()]; fields.len()];
    for (row, value) in values.iter().enumerate() {
        let Some(value) = value else { continue };
        let Object(entries) =
            serde_json::from_str(value.get()).map_err(|_| expected(row, "an object", value))?;
        for (key, value) in entries {
            let unknown = || {
                bad(
                    row,
                    format!("the table's object has no key {}", quoted(&key)),
                )
            };
            let (index, _) = fields.find(&key).ok_or_else(unknown)?;
            if std::mem::replace(&mut columns[index][row], not_null(value)).is_some() {
                return Err(bad(row, format!("the key {} appears twice", quoted(&key))));
            }
        }
    }
    let arrays = columns
        .iter()
        .zip(fields)
        .map(|(values, field)| child(values, field));
    let arrays = arrays.collect::<Result<_, _>>()?;
    let structs =
        StructArray::try_new_with_length(fields.clone(), arrays, validity(values), values.len());
    Ok(Arc::new(structs.map_err(|error| bad(0, error))?))
}
