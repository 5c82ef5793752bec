//! The paper's helper functions, and the SQL functions that layouts most often use.

use arrow::compute::{DatePart, date_part};

use super::KERNEL_STEPS;
use super::arithmetic::{compare, negate, to_float};
use super::convert::{from_array, to_array};
use crate::error::{Error, Result};
use crate::eval::Value;
use crate::eval::options::Budget;

pub(super) fn call(name: &str, arguments: &[Value], budget: &Budget) -> Result<Value> {
    if let ("count", [nesting]) = (name, arguments) {
        return Ok(Value::Integer(
            nesting.elements_for("`count`")?.len() as i128
        ));
    }
    budget.spend(arguments.iter().map(Value::size).sum())?;
    let text = |text: String| Value::Text(text.into());
    Ok(match (name, arguments) {
        ("bin", [number]) => bits(number, budget)?,
        ("interleave", _) => interleave(arguments, budget)?,
        ("coalesce", _) => arguments
            .iter()
            .find(|value| !value.is_null())
            .cloned()
            .unwrap_or(Value::Null),
        ("nullif", [value, other])
            if value.is_null() || other.is_null() || compare(value, other, budget)?.is_ne() =>
        {
            value.clone()
        }
        ("nullif", [_, _]) => Value::Null,
        ("concat", _) => text(arguments.iter().map(unquoted).collect()),
        (
            "abs" | "floor" | "ceil" | "round" | "sqrt" | "lower" | "upper" | "length",
            [Value::Null],
        ) => Value::Null,
        ("abs", [Value::Float(value)]) => Value::Float(value.abs()),
        ("abs", [value]) if to_float(value)?.is_sign_negative() => negate(value, budget)?,
        ("abs", [value]) => value.clone(),
        ("floor", [value]) => Value::Float(to_float(value)?.floor()),
        ("ceil", [value]) => Value::Float(to_float(value)?.ceil()),
        ("round", [value]) => Value::Float(to_float(value)?.round()),
        ("sqrt", [value]) => Value::Float(to_float(value)?.sqrt()),
        ("lower", [Value::Text(value)]) => text(value.to_lowercase()),
        ("upper", [Value::Text(value)]) => text(value.to_uppercase()),
        ("length", [Value::Text(value)]) => Value::Integer(value.chars().count() as i128),
        ("date_part", [Value::Text(part), value]) => match (calendar_part(part), value) {
            (_, Value::Null) => Value::Null,
            (Some(part), _) => budget
                .spend(KERNEL_STEPS)
                .and_then(|()| from_array(&date_part(&to_array(value)?, part)?, 0))?,
            (None, _) => supplied(name, arguments, budget)?,
        },
        _ => supplied(name, arguments, budget)?,
    })
}

/// Calls the function that the application gave to `EvalOptions::with_functions`.
fn supplied(name: &str, arguments: &[Value], budget: &Budget) -> Result<Value> {
    budget.spend(KERNEL_STEPS)?;
    let Some(functions) = &budget.options.functions else {
        return Err(Error::new(format!(
            "the evaluator has no function `{name}` for these arguments"
        )));
    };
    let arrays: Vec<_> = arguments.iter().map(to_array).collect::<Result<_>>()?;
    let result = functions(name, &arrays).map_err(Error::new)?;
    if result.len() != 1 {
        return Err(Error::new(format!(
            "`{name}` returned {} rows for one",
            result.len()
        )));
    }
    from_array(&result, 0)
}

fn unquoted(value: &Value) -> String {
    match value {
        Value::Null => String::new(),
        Value::Text(text) => text.to_string(),
        other => other.to_string(),
    }
}

fn calendar_part(name: &str) -> Option<DatePart> {
    Some(match name.to_ascii_lowercase().as_str() {
        "year" => DatePart::Year,
        "quarter" => DatePart::Quarter,
        "month" => DatePart::Month,
        "week" => DatePart::Week,
        "day" => DatePart::Day,
        "doy" => DatePart::DayOfYear,
        "dow" => DatePart::DayOfWeekSunday0,
        "hour" => DatePart::Hour,
        "minute" => DatePart::Minute,
        "second" => DatePart::Second,
        _ => return None,
    })
}

/// A number's bits, highest first.
fn bits(number: &Value, budget: &Budget) -> Result<Value> {
    let &Value::Integer(number @ 0..) = number else {
        return Err(Error::new(format!(
            "`bin` needs a whole number that is not negative, but got {}",
            number.brief()
        )));
    };
    let width = (i128::BITS - number.leading_zeros()).max(1);
    let bit = |bit| Value::Integer(number >> bit & 1);
    Value::nest((0..width).rev().map(bit), budget)
}

/// One element of each list in turn. Shorter lists are padded in front with zeros, as bits are.
fn interleave(lists: &[Value], budget: &Budget) -> Result<Value> {
    let lists: Vec<_> = lists
        .iter()
        .map(|list| list.elements_for("`interleave`"))
        .collect::<Result<_>>()?;
    let longest = lists.iter().map(|list| list.len()).max().unwrap_or(0);
    budget.spend(longest.saturating_mul(lists.len()))?;
    let from_end = |list: &[Value], back: usize| {
        list.len()
            .checked_sub(back)
            .map_or(Value::Integer(0), |at| list[at].clone())
    };
    let one_of_each = |back| lists.iter().map(move |list| from_end(list, back));
    Value::nest((1..=longest).rev().flat_map(one_of_each), budget)
}
