//! Arithmetic and comparison of values that are not NULL.

use std::cmp::Ordering;

use arrow::array::{ArrayRef, AsArray};
use arrow::compute::kernels::numeric;
use arrow::datatypes::{DataType, Float64Type, TimeUnit};

use super::KERNEL_STEPS;
use super::convert::{cast_value, common_type, from_array, to_array};
use crate::error::{Error, Result};
use crate::eval::Value;
use crate::eval::options::Budget;
use crate::eval::rank::rank_values;
use crate::types::checked_cast;

/// Compares as DataFusion's operators do: in total order, except that the two zeros are equal.
pub(super) fn compare(left: &Value, right: &Value, budget: &Budget) -> Result<Ordering> {
    budget.spend(left.size() + right.size() - 2)?;
    if let (Value::Integer(left), Value::Integer(right)) = (left, right) {
        return Ok(left.cmp(right));
    }
    if let (Value::Text(left), Value::Text(right)) = (left, right) {
        return Ok(left.cmp(right));
    }
    budget.spend(KERNEL_STEPS * (left.size() + right.size()))?;
    let ranks = rank_values(&[unsigned_zero(left)?, unsigned_zero(right)?])?;
    Ok(ranks[0].cmp(&ranks[1]))
}

fn unsigned_zero(value: &Value) -> Result<Value> {
    let is_float = matches!(value, Value::Float(_))
        || matches!(value, Value::Arrow(array) if array.data_type().is_floating());
    Ok(if is_float && to_float(value)? == 0.0 {
        Value::Float(0.0)
    } else {
        value.clone()
    })
}

pub(super) fn to_float(value: &Value) -> Result<f64> {
    match value {
        Value::Integer(value) => Ok(*value as f64),
        Value::Float(value) => Ok(*value),
        Value::Arrow(array) if array.data_type().is_numeric() => {
            Ok(checked_cast(array, &DataType::Float64)?
                .as_primitive::<Float64Type>()
                .value(0))
        }
        other => Err(Error::new(format!(
            "expected a number, but got {}",
            other.brief()
        ))),
    }
}

pub(super) fn negate(value: &Value, budget: &Budget) -> Result<Value> {
    match value {
        Value::Null => Ok(Value::Null),
        Value::Integer(_) => arithmetic("-", &Value::Integer(0), value, budget),
        Value::Float(value) => Ok(Value::Float(-value)),
        _ => budget
            .spend(KERNEL_STEPS)
            .and_then(|()| from_array(&numeric::neg(&to_array(value)?)?, 0)),
    }
}

pub(super) fn arithmetic(
    symbol: &str,
    left: &Value,
    right: &Value,
    budget: &Budget,
) -> Result<Value> {
    if let (Value::Integer(left), Value::Integer(right)) = (left, right) {
        return integers(symbol, *left, *right).map(Value::Integer);
    }
    budget.spend(KERNEL_STEPS)?;
    let kernel = match symbol {
        "+" => numeric::add,
        "-" => numeric::sub,
        "*" => numeric::mul,
        "/" => numeric::div,
        "%" => numeric::rem,
        _ => {
            return Err(Error::new(format!(
                "the evaluator cannot apply `{symbol}` to {} and {}",
                left.brief(),
                right.brief()
            )));
        }
    };
    let (left, right) = operands(to_array(left)?, to_array(right)?)?;
    from_array(&kernel(&left, &right)?, 0)
}

/// Brings two operands to types that Arrow's kernels take together.
fn operands(left: ArrayRef, right: ArrayRef) -> Result<(ArrayRef, ArrayRef)> {
    let is_span = |array: &ArrayRef| {
        matches!(
            array.data_type(),
            DataType::Interval(_) | DataType::Duration(_)
        )
    };
    if is_span(&left) != is_span(&right) {
        return Ok((left, right));
    }
    let common = common_type(left.data_type(), right.data_type())?;
    Ok((
        checked_cast(&left, &common)?,
        checked_cast(&right, &common)?,
    ))
}

/// Wraps at 64 bits, as DataFusion does, unless an operand is already beyond them.
fn integers(symbol: &str, left: i128, right: i128) -> Result<i128> {
    let exact = match symbol {
        "/" | "%" if right == 0 => return Err(Error::new("division by zero")),
        "+" => left.checked_add(right),
        "-" => left.checked_sub(right),
        "*" => left.checked_mul(right),
        "/" => left.checked_div(right),
        "%" => left.checked_rem(right),
        "&" => Some(left & right),
        "|" => Some(left | right),
        "^" => Some(left ^ right),
        "<<" => Some(left << (right & 63)),
        ">>" => Some(left >> (right & 63)),
        _ => {
            return Err(Error::new(format!(
                "the evaluator cannot apply `{symbol}` to integers"
            )));
        }
    };
    let exact = exact.ok_or_else(|| Error::new(format!("{left} {symbol} {right} overflows")))?;
    let are_narrow = i64::try_from(left).is_ok() && i64::try_from(right).is_ok();
    Ok(if are_narrow {
        (exact as i64).into()
    } else {
        exact
    })
}

/// The paper's Δ: each value less the one before. NULLs are passed over, and dates and times are
/// taken as the integers that they are stored as.
pub(in crate::eval) fn differences(values: &[Value], budget: &Budget) -> Result<Vec<Value>> {
    let mut previous = None;
    let mut difference = |value: &Value| {
        let value = match value {
            Value::Null => return Ok(Value::Null),
            Value::Arrow(array) => match array.data_type() {
                DataType::Date32 | DataType::Time32(TimeUnit::Second | TimeUnit::Millisecond) => {
                    cast_value(value, &DataType::Int32, false, budget)?
                }
                it if it.is_temporal() => cast_value(value, &DataType::Int64, false, budget)?,
                _ => value.clone(),
            },
            _ => value.clone(),
        };
        to_float(&value)?;
        match previous.replace(value.clone()) {
            Some(previous) => arithmetic("-", &value, &previous, budget),
            None => Ok(value),
        }
    };
    values.iter().map(&mut difference).collect()
}
