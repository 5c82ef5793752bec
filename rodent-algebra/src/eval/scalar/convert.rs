//! Conversions among literals, values, Arrow arrays and SQL's types.

use std::sync::Arc;

use arrow::array::{
    Array, ArrayRef, AsArray, BinaryArray, BooleanArray, Decimal128Array, Float64Array, Int64Array,
    IntervalMonthDayNanoArray, NullArray, StringArray, UInt64Array, new_null_array,
};
use arrow::compute::concat;
use arrow::datatypes::{DataType, Float64Type, Int64Type, TimeUnit, UInt64Type};

use super::KERNEL_STEPS;
use crate::error::{Error, Result};
use crate::eval::Value;
use crate::eval::options::Budget;
use crate::syntax::Literal;
use crate::types::{checked_cast, decimal_scale, parse_interval, unencoded};

pub(in crate::eval) fn literal(literal: &Literal, budget: &Budget) -> Result<Value> {
    let value = match literal {
        Literal::Null => Value::Null,
        Literal::Boolean(value) => Value::Boolean(*value),
        Literal::Number(digits) => {
            budget.spend(digits.len() / 32)?;
            match digits.parse::<u64>() {
                Ok(whole) => Value::Integer(whole.into()),
                Err(_) => Value::Float(digits.parse().expect("the parser admits only numbers")),
            }
        }
        Literal::Text(text) => Value::Text(text.as_str().into()),
        Literal::Hex(digits) => {
            budget.spend(KERNEL_STEPS + digits.len())?;
            let byte = |pair: &[u8]| {
                pair.iter().fold(0, |byte, digit| {
                    byte << 4 | char::from(*digit).to_digit(16).unwrap_or(0) as u8
                })
            };
            let bytes: Vec<_> = digits.as_bytes().rchunks(2).rev().map(byte).collect();
            Value::Arrow(Arc::new(BinaryArray::from_iter_values([bytes])))
        }
        Literal::Interval(text) => {
            budget.spend(KERNEL_STEPS + text.len())?;
            let interval = parse_interval(text)?;
            Value::Arrow(Arc::new(IntervalMonthDayNanoArray::from(vec![interval])))
        }
        Literal::Typed(name, text) => {
            let text = Value::Text(text.as_str().into());
            cast_value(&text, &sql_type(name)?, false, budget)?
        }
    };
    budget.spend(value.size() - 1)?;
    Ok(value)
}

pub(in crate::eval) fn from_array(array: &ArrayRef, row: usize) -> Result<Value> {
    let one = unencoded(&array.slice(row, 1))?;
    Ok(match one.data_type() {
        _ if one.logical_null_count() > 0 => Value::Null,
        DataType::Boolean => Value::Boolean(one.as_boolean().value(0)),
        DataType::Float64 => Value::Float(one.as_primitive::<Float64Type>().value(0)),
        DataType::UInt64 => Value::Integer(one.as_primitive::<UInt64Type>().value(0).into()),
        it if it.is_integer() => {
            let wide = checked_cast(&one, &DataType::Int64)?;
            Value::Integer(wide.as_primitive::<Int64Type>().value(0).into())
        }
        it if it.is_string() => {
            let text = checked_cast(&one, &DataType::Utf8)?;
            Value::Text(text.as_string::<i32>().value(0).into())
        }
        _ => Value::Arrow(one),
    })
}

pub(super) fn to_array(value: &Value) -> Result<ArrayRef> {
    Ok(match value {
        Value::Null => Arc::new(NullArray::new(1)),
        Value::Boolean(value) => Arc::new(BooleanArray::from(vec![*value])),
        Value::Integer(value) => match (i64::try_from(*value), u64::try_from(*value)) {
            (Ok(signed), _) => Arc::new(Int64Array::from(vec![signed])),
            (_, Ok(unsigned)) => Arc::new(UInt64Array::from(vec![unsigned])),
            _ => Arc::new(Decimal128Array::from(vec![*value]).with_precision_and_scale(38, 0)?),
        },
        Value::Float(value) => Arc::new(Float64Array::from(vec![*value])),
        Value::Text(text) => Arc::new(StringArray::from(vec![&**text])),
        Value::Arrow(array) => array.clone(),
        Value::Nesting(_) => {
            return Err(Error::new(format!(
                "expected a single value, but got {}",
                value.brief()
            )));
        }
    })
}

/// The values as one array, of a type that holds them all.
pub(in crate::eval) fn to_column(values: &[Value]) -> Result<ArrayRef> {
    let arrays: Vec<_> = values.iter().map(to_array).collect::<Result<_>>()?;
    let common = arrays.iter().try_fold(DataType::Null, |common, array| {
        common_type(&common, array.data_type())
    })?;
    if common == DataType::Null {
        return Ok(new_null_array(&common, values.len()));
    }
    let arrays: Vec<_> = arrays
        .iter()
        .map(|array| checked_cast(array, &common))
        .collect::<Result<_>>()?;
    Ok(concat(
        &arrays.iter().map(AsRef::as_ref).collect::<Vec<_>>(),
    )?)
}

/// The type in which values of two types are compared.
pub(super) fn common_type(a: &DataType, b: &DataType) -> Result<DataType> {
    let one_way = |a: &DataType, b: &DataType| {
        use DataType::*;
        Some(match (a, b) {
            _ if a == b => a.clone(),
            (_, Null) => a.clone(),
            (Float64, _) if b.is_numeric() => Float64,
            (Float32, _) if b.is_numeric() && *b != Float64 => Float32,
            (Float16, _) if b.is_numeric() && !b.is_floating() => Float32,
            _ if a.is_numeric() && b.is_numeric() && !a.is_floating() && !b.is_floating() => {
                Decimal256(76, decimal_scale(a).max(decimal_scale(b)).max(0))
            }
            (_, Utf8) if a.is_primitive() || *a == Boolean => a.clone(),
            (Timestamp(unit, zone), Timestamp(other, other_zone)) => {
                Timestamp(*unit.max(other), zone.clone().or(other_zone.clone()))
            }
            (Timestamp(..), Date32 | Date64) | (Date64, Date32) => a.clone(),
            (Time32(_) | Time64(_), Time32(_) | Time64(_)) => Time64(TimeUnit::Nanosecond),
            (Duration(_) | Interval(_), Duration(_) | Interval(_)) => {
                Interval(arrow::datatypes::IntervalUnit::MonthDayNano)
            }
            (Binary | LargeBinary | BinaryView | FixedSizeBinary(_), Binary | Utf8) => Binary,
            _ => return None,
        })
    };
    one_way(a, b).or_else(|| one_way(b, a)).ok_or_else(|| {
        Error::new(format!(
            "cannot combine values of types {a} and {b}; cast one"
        ))
    })
}

pub(super) fn cast_value(
    value: &Value,
    to: &DataType,
    or_null: bool,
    budget: &Budget,
) -> Result<Value> {
    budget.spend(KERNEL_STEPS + value.size())?;
    match checked_cast(&to_array(value)?, to) {
        Err(_) if or_null => Ok(Value::Null),
        result => from_array(&result?, 0),
    }
}

/// The Arrow type that DataFusion gives an SQL type.
pub(super) fn sql_type(name: &str) -> Result<DataType> {
    let mut words = name
        .split(['(', ')', ',', ' '])
        .filter(|word| !word.is_empty());
    let first = words.next().unwrap_or_default();
    let numbers: Vec<u8> = words.filter_map(|word| word.parse().ok()).collect();
    let either = |signed, unsigned| {
        if name.ends_with("UNSIGNED") {
            unsigned
        } else {
            signed
        }
    };
    let zone = (name.contains("WITH TIME ZONE") || first == "TIMESTAMPTZ").then(|| "+00:00".into());
    Ok(match (first, &numbers[..]) {
        ("BOOL" | "BOOLEAN", _) => DataType::Boolean,
        ("TINYINT", _) => either(DataType::Int8, DataType::UInt8),
        ("SMALLINT" | "INT2", _) => either(DataType::Int16, DataType::UInt16),
        ("INT" | "INTEGER" | "INT4", _) => either(DataType::Int32, DataType::UInt32),
        ("BIGINT" | "INT8", _) => either(DataType::Int64, DataType::UInt64),
        ("FLOAT" | "REAL" | "FLOAT4", _) => DataType::Float32,
        ("DOUBLE" | "FLOAT8", _) => DataType::Float64,
        ("DECIMAL" | "NUMERIC", []) => DataType::Decimal128(38, 10),
        ("DECIMAL" | "NUMERIC", &[precision @ 1..=38]) => DataType::Decimal128(precision, 0),
        ("DECIMAL" | "NUMERIC", &[precision @ 1..=38, scale]) if scale <= precision => {
            DataType::Decimal128(precision, scale as i8)
        }
        ("CHAR" | "VARCHAR" | "TEXT" | "STRING", _) => DataType::Utf8,
        ("BYTEA", _) => DataType::Binary,
        ("DATE", _) => DataType::Date32,
        ("TIME", _) => DataType::Time64(TimeUnit::Nanosecond),
        ("TIMESTAMP" | "TIMESTAMPTZ", [0]) => DataType::Timestamp(TimeUnit::Second, zone),
        ("TIMESTAMP" | "TIMESTAMPTZ", [3]) => DataType::Timestamp(TimeUnit::Millisecond, zone),
        ("TIMESTAMP" | "TIMESTAMPTZ", [6]) => DataType::Timestamp(TimeUnit::Microsecond, zone),
        ("TIMESTAMP" | "TIMESTAMPTZ", _) => DataType::Timestamp(TimeUnit::Nanosecond, zone),
        _ => {
            return Err(Error::new(format!(
                "the evaluator does not know the type {name}"
            )));
        }
    })
}
