//! Taking Arrow's types apart and putting them together, whichever way they are spelled.

use std::sync::Arc;

use arrow::datatypes::DataType::{self, *};
use arrow::datatypes::{Field, FieldRef, TimeUnit};

/// The type of the values, without the dictionary or run-end encoding around them.
pub fn plain(data_type: &DataType) -> &DataType {
    match data_type {
        Dictionary(_, values) => plain(values),
        RunEndEncoded(_, values) => plain(values.data_type()),
        other => other,
    }
}

/// The item of any kind of list.
pub fn list_item(data_type: &DataType) -> Option<&FieldRef> {
    match data_type {
        List(item) | LargeList(item) | ListView(item) | LargeListView(item) => Some(item),
        FixedSizeList(item, _) => Some(item),
        _ => None,
    }
}

/// A map's key and value. Writers name these two as they like, so their places identify them.
pub fn map_entry(data_type: &DataType) -> Option<(&FieldRef, &FieldRef)> {
    match data_type {
        Map(entries, _) => match entries.data_type() {
            Struct(pair) if pair.len() == 2 => Some((&pair[0], &pair[1])),
            _ => None,
        },
        _ => None,
    }
}

/// A map whose entries are named as those of `like`.
pub fn map_like(like: &DataType, key: FieldRef, value: FieldRef, sorted: bool) -> DataType {
    let pair = Struct([key, value].into());
    match like {
        Map(entries, _) => Map(retyped(entries, pair), sorted),
        _ => Map(Arc::new(Field::new("entries", pair, false)), sorted),
    }
}

/// What a path passes through without naming it: a list's items, a map's values, or the values of
/// an encoding.
pub fn contents(data_type: &DataType) -> Option<&DataType> {
    match data_type {
        Dictionary(_, values) => Some(values),
        RunEndEncoded(_, values) => Some(values.data_type()),
        Map(..) => map_entry(data_type).map(|(_, value)| value.data_type()),
        _ => list_item(data_type).map(|item| item.data_type()),
    }
}

/// `container` with other [`contents`].
pub fn with_contents(container: &DataType, contents: DataType) -> DataType {
    match (container, map_entry(container)) {
        (Dictionary(keys, _), _) => Dictionary(keys.clone(), Box::new(contents)),
        (Map(_, sorted), Some((key, value))) => map_like(
            container,
            Arc::clone(key),
            retyped(value, contents),
            *sorted,
        ),
        (RunEndEncoded(ends, values), _) => {
            RunEndEncoded(Arc::clone(ends), retyped(values, contents))
        }
        _ => map_children(container, |item| retyped(item, contents.clone())),
    }
}

/// `list` with another item.
pub fn with_item(list: &DataType, item: FieldRef) -> DataType {
    map_children(list, |_| Arc::clone(&item))
}

/// `data_type` with each field that lies directly in it replaced.
pub fn map_children(data_type: &DataType, new: impl Fn(&FieldRef) -> FieldRef) -> DataType {
    match data_type {
        List(item) => List(new(item)),
        LargeList(item) => LargeList(new(item)),
        ListView(item) => ListView(new(item)),
        LargeListView(item) => LargeListView(new(item)),
        FixedSizeList(item, size) => FixedSizeList(new(item), *size),
        Map(entries, sorted) => Map(new(entries), *sorted),
        Struct(fields) => Struct(fields.iter().map(new).collect()),
        RunEndEncoded(ends, values) => RunEndEncoded(new(ends), new(values)),
        other => other.clone(),
    }
}

pub fn retyped(field: &Field, data_type: DataType) -> FieldRef {
    Arc::new(field.clone().with_data_type(data_type))
}

/// `data_type` with its 8- and 16-bit dictionary keys made 32 bits wide, at any depth but inside a
/// union.
///
/// Small keys can number the values of one file, and overflow once several files are read together.
pub fn widen_dictionary_keys(data_type: &DataType) -> DataType {
    match data_type {
        Dictionary(keys, values) => Dictionary(
            Box::new(at_least_32_bits(keys)),
            Box::new(widen_dictionary_keys(values)),
        ),
        _ => map_children(data_type, |child| {
            retyped(child, widen_dictionary_keys(child.data_type()))
        }),
    }
}

pub fn at_least_32_bits(integer: &DataType) -> DataType {
    match integer {
        Int8 | Int16 | UInt8 | UInt16 => Int32,
        other => other.clone(),
    }
}

pub fn is_text(data_type: &DataType) -> bool {
    matches!(data_type, Utf8 | LargeUtf8 | Utf8View)
}

/// Whether the values are bytes of any length.
pub fn is_bytes(data_type: &DataType) -> bool {
    matches!(data_type, Binary | LargeBinary | BinaryView)
}

/// A decimal's precision and scale.
pub fn decimal(data_type: &DataType) -> Option<(u8, i8)> {
    match *data_type {
        Decimal32(p, s) | Decimal64(p, s) | Decimal128(p, s) | Decimal256(p, s) => Some((p, s)),
        _ => None,
    }
}

/// How many digits before and after the point it takes to write any value of an integer or decimal.
pub fn digits(data_type: &DataType) -> Option<(i16, i16)> {
    Some(match data_type {
        Int8 | UInt8 => (3, 0),
        Int16 | UInt16 => (5, 0),
        Int32 | UInt32 => (10, 0),
        Int64 => (19, 0),
        UInt64 => (20, 0),
        other => {
            let (precision, scale) = decimal(other)?;
            (i16::from(precision) - i16::from(scale), scale.into())
        }
    })
}

/// The unit of a timestamp, a time of day or a duration.
pub fn time_unit(data_type: &DataType) -> Option<TimeUnit> {
    match data_type {
        Timestamp(unit, _) | Time32(unit) | Time64(unit) | Duration(unit) => Some(*unit),
        _ => None,
    }
}

/// Whether two time zones are one, allowing for the many names of UTC.
pub fn same_zone(a: Option<&str>, b: Option<&str>) -> bool {
    const UTC: [&str; 8] = [
        "UTC", "Etc/UTC", "Z", "GMT", "+00:00", "-00:00", "+0000", "+00",
    ];
    let is_utc = |zone: Option<&str>| {
        zone.is_some_and(|zone| UTC.iter().any(|name| name.eq_ignore_ascii_case(zone)))
    };
    a == b || (is_utc(a) && is_utc(b))
}

/// Whether two scalar types are ways to hold the same values.
pub fn differ_in_spelling(a: &DataType, b: &DataType) -> bool {
    match (a, b) {
        (Timestamp(a, a_zone), Timestamp(b, b_zone)) => {
            a == b && same_zone(a_zone.as_deref(), b_zone.as_deref())
        }
        _ => (is_text(a) && is_text(b)) || (is_bytes(a) && is_bytes(b)),
    }
}
