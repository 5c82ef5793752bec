//! Sorts Arrow's types by how their values are stored, and reaches those values' bytes.

use std::sync::Arc;

use arrow::array::{
    Array, ArrayRef, AsArray, PrimitiveArray, downcast_primitive, downcast_primitive_array,
};
use arrow::buffer::{Buffer, NullBuffer, ScalarBuffer};
use arrow::datatypes::{DataType, IntervalUnit};

use super::error::{CodecError, Result};
use super::limits::MAX_TYPE_DEPTH;

#[derive(Clone, Copy, PartialEq, Debug)]
pub(super) enum Physical {
    Boolean,
    Number(Number),
    /// Strings and binary values of every kind.
    Bytes,
    /// Types made of other arrays. `Null` is the one made of none.
    Nested,
}

/// A fixed-width value of 1 to 32 bytes.
#[derive(Clone, Copy, PartialEq, Debug)]
pub(super) struct Number {
    pub width: usize,
    pub class: Class,
}

#[derive(Clone, Copy, PartialEq, Debug)]
pub(super) enum Class {
    Signed,
    Unsigned,
    Float,
    /// Several fields side by side, which do not sort as one integer does.
    Compound,
}

impl Physical {
    pub fn of(data_type: &DataType) -> Self {
        use DataType::*;
        let class = match data_type {
            Boolean => return Self::Boolean,
            Utf8 | LargeUtf8 | Utf8View | Binary | LargeBinary | BinaryView => return Self::Bytes,
            FixedSizeBinary(_) => return Self::Bytes,
            UInt8 | UInt16 | UInt32 | UInt64 => Class::Unsigned,
            Float16 | Float32 | Float64 => Class::Float,
            Interval(IntervalUnit::DayTime | IntervalUnit::MonthDayNano) => Class::Compound,
            _ => Class::Signed,
        };
        match data_type.primitive_width() {
            Some(width) => Self::Number(Number { width, class }),
            None => Self::Nested,
        }
    }
}

/// The types that a nested type is made of.
pub(super) fn children(data_type: &DataType) -> Vec<&DataType> {
    use DataType::*;
    match data_type {
        List(item) | LargeList(item) | ListView(item) | LargeListView(item) => {
            vec![item.data_type()]
        }
        FixedSizeList(item, _) | Map(item, _) | RunEndEncoded(_, item) => vec![item.data_type()],
        Struct(fields) => fields.iter().map(|field| field.data_type()).collect(),
        Union(fields, _) => fields.iter().map(|(_, field)| field.data_type()).collect(),
        Dictionary(_, values) => vec![values],
        _ => Vec::new(),
    }
}

/// The first type within `data_type`, itself included, whose storage is `wanted`.
pub(super) fn find(data_type: &DataType, wanted: fn(Physical) -> bool) -> Option<&DataType> {
    if wanted(Physical::of(data_type)) {
        return Some(data_type);
    }
    let mut children = children(data_type).into_iter();
    children.find_map(|child| find(child, wanted))
}

/// Refuses a type that nests too deeply, or that no Arrow array can have.
pub(super) fn check(data_type: &DataType) -> Result<()> {
    check_within(data_type, MAX_TYPE_DEPTH)
}

fn check_within(data_type: &DataType, levels: usize) -> Result<()> {
    use DataType::*;
    use arrow::datatypes::TimeUnit::*;
    let possible = match data_type {
        FixedSizeBinary(size) | FixedSizeList(_, size) => *size >= 0,
        Time32(unit) => matches!(unit, Second | Millisecond),
        Time64(unit) => matches!(unit, Microsecond | Nanosecond),
        Dictionary(keys, _) => keys.is_dictionary_key_type(),
        RunEndEncoded(ends, _) => ends.data_type().is_run_ends_type(),
        Map(entries, _) => matches!(entries.data_type(), Struct(fields) if fields.len() == 2),
        Union(fields, _) => fields.iter().all(|(id, _)| id >= 0),
        _ => true,
    };
    if !possible {
        let why = format!("{data_type} is not a valid Arrow type");
        return Err(CodecError::Unsupported(why));
    }
    children(data_type).into_iter().try_for_each(|child| {
        let levels = levels.checked_sub(1).ok_or_else(|| {
            CodecError::Limit(format!(
                "a column's type nests more than {MAX_TYPE_DEPTH} levels deep; flatten it"
            ))
        })?;
        check_within(child, levels)
    })
}

/// The values of an array of numbers, end to end.
pub(super) fn number_bytes(array: &dyn Array) -> &[u8] {
    downcast_primitive_array! {
        array => array.values().inner().as_slice(),
        other => unreachable!("{other} is not a number"),
    }
}

/// Wraps aligned values as an array of numbers.
pub(super) fn number_array(
    data_type: &DataType,
    values: Buffer,
    nulls: Option<NullBuffer>,
) -> ArrayRef {
    macro_rules! wrap {
        ($t:ty) => {{
            let array = PrimitiveArray::<$t>::new(ScalarBuffer::from(values), nulls);
            Arc::new(array.with_data_type(data_type.clone()))
        }};
    }
    downcast_primitive! {
        data_type => (wrap),
        other => unreachable!("{other} is not a number"),
    }
}

/// The bytes of one value of an array that is not nested.
pub(super) fn value_bytes(array: &dyn Array, row: usize) -> &[u8] {
    match array.data_type() {
        DataType::Boolean if array.as_boolean().value(row) => &[1],
        DataType::Boolean => &[0],
        DataType::Utf8 => array.as_string::<i32>().value(row).as_bytes(),
        DataType::LargeUtf8 => array.as_string::<i64>().value(row).as_bytes(),
        DataType::Utf8View => array.as_string_view().value(row).as_bytes(),
        DataType::Binary => array.as_binary::<i32>().value(row),
        DataType::LargeBinary => array.as_binary::<i64>().value(row),
        DataType::BinaryView => array.as_binary_view().value(row),
        DataType::FixedSizeBinary(_) => array.as_fixed_size_binary().value(row),
        number => {
            let width = number.primitive_width().unwrap_or_default();
            &number_bytes(array)[row * width..][..width]
        }
    }
}

/// The array's validity, unless every row is valid.
pub(super) fn nulls(array: &dyn Array) -> Option<&NullBuffer> {
    array.nulls().filter(|nulls| nulls.null_count() > 0)
}
