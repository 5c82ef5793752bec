//! The rule written a second time, one value at a time, with none of Arrow's casts.

use std::collections::BTreeMap;

use arrow::datatypes::DataType::{self, *};
use arrow::datatypes::{Field, TimeUnit};

/// A value, free of any spelling.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Value {
    Null,
    /// In hundredths.
    Number(i128),
    /// In nanoseconds.
    Instant(i128),
    Text(String),
    List(Vec<Value>),
    Map(Vec<(Value, Value)>),
    /// Null fields are left out, so a struct equals itself with more of them.
    Struct(BTreeMap<String, Value>),
}

pub fn nanoseconds(unit: TimeUnit) -> i128 {
    match unit {
        TimeUnit::Second => 1_000_000_000,
        TimeUnit::Millisecond => 1_000_000,
        TimeUnit::Microsecond => 1_000,
        TimeUnit::Nanosecond => 1,
    }
}

pub fn plain(data_type: &DataType) -> &DataType {
    match data_type {
        Dictionary(_, values) => values,
        RunEndEncoded(_, values) => values.data_type(),
        other => other,
    }
}

pub fn item(data_type: &DataType) -> Option<&Field> {
    match data_type {
        List(item)
        | LargeList(item)
        | ListView(item)
        | LargeListView(item)
        | FixedSizeList(item, _) => Some(item),
        _ => None,
    }
}

pub fn entry(map: &DataType) -> (&Field, &Field) {
    match map {
        Map(entries, _) => match entries.data_type() {
            Struct(pair) => (&pair[0], &pair[1]),
            other => panic!("{other} is no entry"),
        },
        other => panic!("{other} is no map"),
    }
}

/// Whether `value`, of type `from`, may enter `to`.
pub fn enters(value: &Value, from: &DataType, to: &Field) -> bool {
    let (from, to_type) = (plain(from), plain(to.data_type()));
    match (value, from, to_type) {
        (Value::Null, ..) => to.is_nullable(),
        (Value::List(items), ..) => item(to_type).is_some_and(|to| {
            !matches!(to_type, FixedSizeList(_, size) if *size as usize != items.len())
                && items
                    .iter()
                    .all(|value| enters(value, item(from).unwrap().data_type(), to))
        }),
        (Value::Map(entries), _, Map(..)) => entries.iter().all(|(key, value)| {
            enters(key, entry(from).0.data_type(), entry(to_type).0)
                && enters(value, entry(from).1.data_type(), entry(to_type).1)
        }),
        (Value::Struct(values), Struct(from), Struct(to)) => {
            from.iter().all(|field| to.find(field.name()).is_some())
                && to
                    .iter()
                    .all(|to| match (values.get(to.name()), from.find(to.name())) {
                        (Some(value), Some((_, from))) => enters(value, from.data_type(), to),
                        _ => to.is_nullable(),
                    })
        }
        _ => holds(to_type, value),
    }
}

/// Whether a scalar type has `value` among its values.
pub fn holds(data_type: &DataType, value: &Value) -> bool {
    let whole = |n: i128, low: i128, high: i128| n % 100 == 0 && (low..=high).contains(&(n / 100));
    let significant_bits = |n: i128| {
        let quarters = (n / 25).unsigned_abs().max(1);
        quarters.ilog2() + 1 - quarters.trailing_zeros()
    };
    match (value, data_type) {
        (&Value::Number(n), Int8) => whole(n, -128, 127),
        (&Value::Number(n), Int16) => whole(n, -32_768, 32_767),
        (&Value::Number(n), Int32) => whole(n, i32::MIN.into(), i32::MAX.into()),
        (&Value::Number(n), Int64) => whole(n, i64::MIN.into(), i64::MAX.into()),
        (&Value::Number(n), UInt8) => whole(n, 0, 255),
        (&Value::Number(n), UInt32) => whole(n, 0, u32::MAX.into()),
        (&Value::Number(n), UInt64) => whole(n, 0, u64::MAX.into()),
        (&Value::Number(n), Float32) => significant_bits(n) <= 24,
        (&Value::Number(n), Float64) => significant_bits(n) <= 53,
        (&Value::Number(n), &(Decimal32(precision, scale) | Decimal128(precision, scale))) => {
            let step = 10_i128.pow(2 - scale as u32);
            n % step == 0 && (n / step).abs() < 10_i128.pow(precision.into())
        }
        (&Value::Instant(n), Timestamp(unit, _)) => {
            n % nanoseconds(*unit) == 0 && i64::try_from(n / nanoseconds(*unit)).is_ok()
        }
        (Value::Text(_), Utf8 | LargeUtf8 | Utf8View) => true,
        _ => false,
    }
}
