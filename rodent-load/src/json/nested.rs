//! The kinds and Arrow arrays of JSON values, lists and objects included.

use std::borrow::Cow;
use std::collections::HashMap;
use std::sync::Arc;

use arrow::array::{Array, ArrayRef, ListArray, MapArray, StructArray};
use arrow::buffer::{NullBuffer, OffsetBuffer};
use arrow::datatypes::{DataType, Field, Fields};

use super::syntax;
use crate::limits;
use crate::quote::quoted;
use crate::value::{BadValue, InferredType, ParseRules, convert};

/// A value's JSON, or `None` for a null or a missing key.
pub type Value<'a> = Option<&'a str>;

pub fn not_null(json: &str) -> Value<'_> {
    (json != "null").then_some(json)
}

pub fn kind(json: &str, depth: usize) -> serde_json::Result<InferredType> {
    Ok(match json.as_bytes()[0] {
        b'n' => InferredType::Empty,
        b't' | b'f' => InferredType::Bool,
        b'"' => InferredType::Text,
        b'[' | b'{' if depth == limits::JSON_DEPTH => InferredType::Text,
        b'[' => {
            let mut items = InferredType::Empty;
            for item in syntax::array(json)? {
                items.merge(kind(item, depth + 1)?);
            }
            InferredType::List(Box::new(items))
        }
        b'{' => match syntax::object(json)? {
            entries if entries.len() > limits::STRUCT_FIELDS => InferredType::Text,
            entries => {
                let field = |(key, value): (Cow<str>, _)| Ok((key.into(), kind(value, depth + 1)?));
                let fields = entries.into_iter().map(field);
                InferredType::Struct(fields.collect::<serde_json::Result<_>>()?)
            }
        },
        _ => InferredType::of_json_number(json),
    })
}

/// `values` as the column `field`. In a text column, anything but a string is kept as its JSON.
pub fn column(values: &[Value], field: &Field, rules: &ParseRules) -> Result<ArrayRef, BadValue> {
    match field.data_type().is_nested() {
        true => Ok(rodent_schema::conform(&child(values, field)?, field)?),
        false => scalars(values, field, rules),
    }
}

/// An array whose scalars have the types that they have in `field`. Its lists are plain ones and all
/// of it is nullable, which leaves the rest to the rule that every write follows.
fn child(values: &[Value], field: &Field) -> Result<ArrayRef, BadValue> {
    use DataType::{FixedSizeList, LargeList, LargeListView, List, ListView, Map, Struct};
    match field.data_type() {
        Struct(fields) => structs(values, fields),
        List(item) | LargeList(item) | ListView(item) | LargeListView(item) => lists(values, item),
        FixedSizeList(item, _) => lists(values, item),
        Map(entries, _) => maps(values, entries),
        _ => scalars(
            values,
            &field.clone().with_nullable(true),
            &ParseRules::default(),
        ),
    }
}

fn scalars(values: &[Value], field: &Field, rules: &ParseRules) -> Result<ArrayRef, BadValue> {
    let mut texts = Vec::with_capacity(values.len());
    for (row, value) in values.iter().enumerate() {
        let text = match value {
            Some(json) if json.starts_with('"') => {
                Some(syntax::string(json).map_err(|error| BadValue::new(row, error))?)
            }
            other => other.map(Cow::from),
        };
        texts.push(text.filter(|text| !rules.is_given_null(text)));
    }
    convert(texts.into_iter(), field, rules)
}

fn expected(row: usize, what: &str, json: &str) -> BadValue {
    BadValue::new(
        row,
        format!("the table has {what} here, not {}", quoted(json)),
    )
}

fn validity(values: &[Value]) -> Option<NullBuffer> {
    Some(values.iter().map(Option::is_some).collect())
}

fn holding(field: &Field, values: &ArrayRef) -> Field {
    let data_type = values.data_type().clone();
    field.clone().with_data_type(data_type).with_nullable(true)
}

/// The parts of each of `values`, one after another, and where each value's parts start.
fn flatten<'a, T>(
    values: &[Value<'a>],
    what: &str,
    parts_of: fn(&'a str) -> serde_json::Result<Vec<T>>,
) -> Result<(Vec<T>, OffsetBuffer<i32>), BadValue> {
    let (mut all, mut lengths) = (Vec::new(), Vec::with_capacity(values.len()));
    for (row, value) in values.iter().enumerate() {
        let parts = value.map(|json| parts_of(json).map_err(|_| expected(row, what, json)));
        let parts = parts.transpose()?.unwrap_or_default();
        lengths.push(parts.len());
        all.extend(parts);
    }
    Ok((all, OffsetBuffer::from_lengths(lengths)))
}

/// Turns the position of a bad item into that of its list.
fn in_parent(offsets: &OffsetBuffer<i32>) -> impl Fn(BadValue) -> BadValue {
    |bad| BadValue {
        row: offsets.partition_point(|start| *start as usize <= bad.row) - 1,
        ..bad
    }
}

fn lists(values: &[Value], item: &Field) -> Result<ArrayRef, BadValue> {
    let (items, offsets) = flatten(values, "a list", syntax::array)?;
    let items: Vec<_> = items.into_iter().map(not_null).collect();
    let items = child(&items, item).map_err(in_parent(&offsets))?;
    let lists = ListArray::try_new(
        holding(item, &items).into(),
        offsets,
        items,
        validity(values),
    );
    Ok(Arc::new(lists.map_err(|error| BadValue::new(0, error))?))
}

fn maps(values: &[Value], entry: &Field) -> Result<ArrayRef, BadValue> {
    let (key, value) = match entry.data_type() {
        DataType::Struct(pair) if pair.len() == 2 => (&pair[0], &pair[1]),
        other => return Err(BadValue::new(0, format!("{other} is no map's entry"))),
    };
    let (entries, offsets) = flatten(values, "an object", syntax::object)?;
    let items: Vec<_> = entries.iter().map(|(_, json)| not_null(json)).collect();
    let items = child(&items, value).map_err(in_parent(&offsets))?;
    let keys = entries.into_iter().map(|(key, _)| Some(key));
    let keys = convert(keys, key, &ParseRules::default()).map_err(in_parent(&offsets))?;
    let pair = vec![key.as_ref().clone(), holding(value, &items)].into();
    let maps = StructArray::try_new(pair, vec![keys, items], None).and_then(|entries| {
        let entry = entry.clone().with_data_type(entries.data_type().clone());
        MapArray::try_new(entry.into(), offsets, entries, validity(values), false)
    });
    Ok(Arc::new(maps.map_err(|error| BadValue::new(0, error))?))
}

fn structs(values: &[Value], fields: &Fields) -> Result<ArrayRef, BadValue> {
    let names = fields.iter().map(|field| field.name().as_str());
    let positions: HashMap<&str, usize> = names.zip(0..).collect();
    let mut columns = vec![vec![None; values.len()]; fields.len()];
    for (row, value) in values.iter().enumerate() {
        let Some(json) = value else { continue };
        let entries = syntax::object(json).map_err(|_| expected(row, "an object", json))?;
        for (guess, (key, value)) in entries.into_iter().enumerate() {
            let index = match fields.get(guess) {
                Some(field) if *field.name() == key => guess,
                _ => *positions.get(&*key).ok_or_else(|| {
                    BadValue::new(
                        row,
                        format!("the table's object has no key {}", quoted(&key)),
                    )
                })?,
            };
            if std::mem::replace(&mut columns[index][row], not_null(value)).is_some() {
                return Err(BadValue::new(
                    row,
                    format!("the key {} appears twice", quoted(&key)),
                ));
            }
        }
    }
    let arrays = columns
        .iter()
        .zip(fields)
        .map(|(values, field)| child(values, field));
    let arrays: Vec<_> = arrays.collect::<Result<_, _>>()?;
    let fields = fields
        .iter()
        .zip(&arrays)
        .map(|(field, array)| holding(field, array));
    let structs =
        StructArray::try_new_with_length(fields.collect(), arrays, validity(values), values.len());
    Ok(Arc::new(structs.map_err(|error| BadValue::new(0, error))?))
}
