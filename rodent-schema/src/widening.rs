//! Which changes of type keep every value and the order of the values.

use std::sync::Arc;

use arrow::datatypes::DataType::{self, *};
use arrow::datatypes::FieldRef;

use crate::matching::same_names;
use crate::types::{
    contents, decimal, digits, list_item, map_entry, map_like, retyped, same_zone, time_unit,
    with_item,
};

/// Whether every value of `from` is also a value of `to`, in the same order. Bounds on the old
/// values, once converted by [`widen`](crate::widen), are then bounds on the new.
///
/// | from | to |
/// |---|---|
/// | Any type | Itself |
/// | `Null` | Any type |
/// | An integer | A wider integer, or a float or decimal that holds all its values |
/// | A float | A wider float |
/// | A decimal | One with no fewer digits on either side of the point |
/// | A date, time, timestamp or duration | A finer unit; see [`widening_can_overflow`] |
/// | Text, bytes or a list | Wider offsets; text and bytes also to views |
/// | A dictionary or run ends | Wider keys or ends |
///
/// A nested type widens if its parts do, and its parts may become nullable. A struct must keep its
/// fields' names and order.
pub fn widens(from: &DataType, to: &DataType) -> bool {
    widened(from, to).is_some()
}

/// Whether a widening makes the unit of a timestamp or duration finer, at any depth.
///
/// The count stays 64 bits wide, so the range shrinks: nanoseconds reach only from 1677 to 2262.
/// Before making such a change, check that the stored bounds pass [`widen`](crate::widen).
pub fn widening_can_overflow(from: &DataType, to: &DataType) -> bool {
    match (from, to) {
        (Timestamp(from, _), Timestamp(to, _)) | (Duration(from), Duration(to)) => from < to,
        (Struct(from), Struct(to)) => (from.iter().zip(to))
            .any(|(from, to)| widening_can_overflow(from.data_type(), to.data_type())),
        (Map(from, _), Map(to, _)) => widening_can_overflow(from.data_type(), to.data_type()),
        _ => (contents(from).zip(contents(to)))
            .is_some_and(|(from, to)| widening_can_overflow(from, to)),
    }
}

/// `to`, if it widens `from`, with the metadata and the item names that `from` has. The text of a
/// change spells neither, and they should outlast it.
pub fn widened(from: &DataType, to: &DataType) -> Option<DataType> {
    match (from, to) {
        _ if from == to => Some(to.clone()),
        (Null, _) => Some(to.clone()),
        (Struct(from), Struct(to)) if same_names(from, to) => {
            let fields = from
                .iter()
                .zip(to)
                .map(|(from, to)| widened_field(from, to));
            fields.collect::<Option<_>>().map(Struct)
        }
        (List(_), List(_) | LargeList(_))
        | (LargeList(_), LargeList(_))
        | (ListView(_), ListView(_) | LargeListView(_))
        | (LargeListView(_), LargeListView(_)) => Some(with_item(
            to,
            widened_field(list_item(from)?, list_item(to)?)?,
        )),
        (FixedSizeList(from, size), FixedSizeList(to, to_size)) if size == to_size => {
            Some(FixedSizeList(widened_field(from, to)?, *size))
        }
        (Map(_, was_sorted), Map(_, sorted)) if *was_sorted || !sorted => {
            let ((key, value), (to_key, to_value)) = (map_entry(from)?, map_entry(to)?);
            let key = retyped(key, widened(key.data_type(), to_key.data_type())?);
            Some(map_like(
                from,
                key,
                widened_field(value, to_value)?,
                *sorted,
            ))
        }
        (Dictionary(keys, values), Dictionary(to_keys, to_values)) if keys_widen(keys, to_keys) => {
            Some(Dictionary(
                to_keys.clone(),
                Box::new(widened(values, to_values)?),
            ))
        }
        (RunEndEncoded(ends, values), RunEndEncoded(to_ends, to_values))
            if to_ends.data_type().is_run_ends_type() =>
        {
            let ends = retyped(ends, widened(ends.data_type(), to_ends.data_type())?);
            let values = retyped(values, widened(values.data_type(), to_values.data_type())?);
            Some(RunEndEncoded(ends, values))
        }
        _ => scalar_widens(from, to).then(|| to.clone()),
    }
}

fn widened_field(from: &FieldRef, to: &FieldRef) -> Option<FieldRef> {
    let data_type = widened(from.data_type(), to.data_type())?;
    let field = from.as_ref().clone().with_data_type(data_type);
    (to.is_nullable() || !from.is_nullable())
        .then(|| Arc::new(field.with_nullable(to.is_nullable())))
}

/// Keys are never negative, so only the greatest matters.
pub fn keys_widen(from: &DataType, to: &DataType) -> bool {
    (magnitude_bits(from).zip(magnitude_bits(to))).is_some_and(|(from, to)| from <= to)
}

fn scalar_widens(from: &DataType, to: &DataType) -> bool {
    match (from, to) {
        (Float16, Float32 | Float64) | (Float32, Float64) | (Date32, Date64) => true,
        (Utf8, Utf8View | LargeUtf8) | (Utf8View, LargeUtf8) => true,
        (Binary, BinaryView | LargeBinary) | (BinaryView, LargeBinary) => true,
        (Timestamp(from, zone), Timestamp(to, to_zone)) => {
            from <= to && same_zone(zone.as_deref(), to_zone.as_deref())
        }
        (Time32(_) | Time64(_), Time32(_) | Time64(_)) | (Duration(_), Duration(_)) => {
            time_unit(from) <= time_unit(to)
        }
        _ if decimal(to).is_some() => (digits(from).zip(digits(to)))
            .is_some_and(|(from, to)| from.0 <= to.0 && from.1 <= to.1),
        _ => {
            let room = match to {
                Float16 => Some(11),
                Float32 => Some(24),
                Float64 => Some(53),
                _ if from.is_signed_integer() && to.is_unsigned_integer() => None,
                _ => magnitude_bits(to),
            };
            (magnitude_bits(from).zip(room)).is_some_and(|(needed, room)| needed <= room)
        }
    }
}

/// An integer's bits, not counting its sign.
fn magnitude_bits(data_type: &DataType) -> Option<usize> {
    let bytes = data_type
        .primitive_width()
        .filter(|_| data_type.is_integer())?;
    Some(8 * bytes - usize::from(data_type.is_signed_integer()))
}
