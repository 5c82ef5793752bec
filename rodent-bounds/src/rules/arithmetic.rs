//! Rules for `+`, `-`, `*`, `/`, `%`, negation and `abs`.

use arrow::array::ArrayRef;
use arrow::compute::kernels::numeric::neg;
use arrow::datatypes::DataType::{self, *};
use datafusion::common::ScalarValue;
use datafusion::logical_expr::Operator::{self, Divide, Minus, Modulo, Multiply, Plus};
use datafusion::physical_expr::expressions::{BinaryExpr, NegativeExpr};

use super::rule::Rule;
use super::{corners, float, integer};
use crate::bounds::Bounds;
use crate::call::{Call, Operands};
use crate::order::{End, only};

pub fn rule(call: &Call) -> Option<Rule> {
    if call.expr.is::<NegativeExpr>() {
        return negation(call.value_type());
    }
    if call.builtin() == Some("abs") {
        return Some(Rule::strict(|operands| abs(&operands.get(0))));
    }
    let op = *call.expr.downcast_ref::<BinaryExpr>()?.op();
    let [left, right] = &call.arguments[..] else {
        return None;
    };
    let derive = match (left.value_type(), op, right.value_type()) {
        (_, op, _) if !matches!(op, Plus | Minus | Multiply | Divide | Modulo) => return None,
        (a, _, b) if a == b && a.is_integer() => of_integers,
        (a, _, b) if a == b && float::is_supported(a) => of_floats,
        (a, _, b) if a.is_decimal() && b.is_decimal() => of_decimals,
        // These fail on overflow instead of wrapping.
        (Timestamp(..) | Duration(_), Plus | Minus, Duration(_))
        | (Duration(_), Plus, Timestamp(..))
        | (Timestamp(..), Minus, Timestamp(..))
        | (Date32, Minus, Date32) => return Some(corners::monotonic()),
        _ => return None,
    };
    // A square is never negative, though a product of two ranges that span zero may be.
    let is_square = op == Multiply && left.step() == right.step();
    Some(Rule::strict(move |operands| match is_square {
        true => {
            let magnitude = abs(&operands.get(0)).unwrap_or_else(|| operands.get(0));
            derive(operands, &magnitude, op, &magnitude)
        }
        false => derive(operands, &operands.get(0), op, &operands.get(1)),
    }))
}

fn negation(data_type: &DataType) -> Option<Rule> {
    Some(match data_type {
        Float32 | Float64 => Rule::strict(|operands| {
            float::map(&operands.get(0), |range| Some(float::negate(range)))
        }),
        _ if data_type.is_integer() => {
            Rule::strict(|operands| integer::map(&operands.get(0), integer::negate))
        }
        _ if data_type.is_decimal() || matches!(data_type, Duration(_)) => corners::monotonic(),
        _ => return None,
    })
}

fn abs(bounds: &Bounds) -> Option<Bounds> {
    let (min, max) = bounds.range()?;
    match min.data_type() {
        Float32 | Float64 => float::map(bounds, |range| Some(float::abs(range))),
        Decimal256(..) => {
            let negated = |ends: &ArrayRef| neg(ends).ok();
            let least = End::Max.outer(&End::Max.outer(min, &negated(max)?)?, &zeros(min)?)?;
            Some(Bounds::computed(
                least,
                End::Max.outer(max, &negated(min)?)?,
            ))
        }
        _ => integer::map(bounds, integer::abs),
    }
}

fn of_integers(operands: &Operands, a: &Bounds, op: Operator, b: &Bounds) -> Option<Bounds> {
    let result = operands.call.value_type();
    match op {
        Plus => integer::combine(a, b, result, integer::add),
        Minus => integer::combine(a, b, result, integer::subtract),
        Multiply => integer::combine(a, b, result, integer::multiply),
        Divide => integer::combine(a, b, result, integer::divide),
        _ => integer::combine(a, b, result, integer::remainder),
    }
}

fn of_floats(_: &Operands, a: &Bounds, op: Operator, b: &Bounds) -> Option<Bounds> {
    match op {
        Plus => float::combine(a, b, float::add),
        Minus => float::combine(a, b, float::subtract),
        Multiply => float::combine(a, b, float::multiply),
        Divide => float::combine(a, b, float::divide),
        _ => float::combine(a, b, float::remainder),
    }
}

/// Arrow checks decimals for overflow and has its own rules for their scale, so it does the work.
fn of_decimals(operands: &Operands, a: &Bounds, op: Operator, b: &Bounds) -> Option<Bounds> {
    let call = operands.call;
    let b = match op {
        Modulo => return decimal_remainder(call, a, b),
        Divide => without_zero(b)?,
        _ => b.clone(),
    };
    // A constant is part of the call already.
    let variables: Vec<_> = call
        .variables()
        .map(|position| [a, &b][position].clone())
        .collect();
    corners::evaluate(call, &variables)
}

/// The bounds with each range that holds zero made unknown.
fn without_zero(bounds: &Bounds) -> Option<Bounds> {
    let (min, max) = bounds.range()?;
    let zero = zeros(min)?;
    let has_one_sign = &End::Max.is_beyond(min, &zero) | &End::Min.is_beyond(max, &zero);
    Some(bounds.with_range(only(min, &has_one_sign).zip(only(max, &has_one_sign))))
}

fn decimal_remainder(call: &Call, a: &Bounds, b: &Bounds) -> Option<Bounds> {
    let scale = |data_type: &DataType| match data_type {
        Decimal32(_, scale) | Decimal64(_, scale) | Decimal128(_, scale) => Some(i32::from(*scale)),
        _ => None,
    };
    let factor = |position: usize| {
        let digits = scale(call.value_type())? - scale(call.arguments[position].value_type())?;
        let factor = 10i128.checked_pow(digits.try_into().ok()?)?;
        Some((factor, factor))
    };
    let factors = (factor(0)?, factor(1)?);
    integer::combine(a, b, call.value_type(), |a, b| {
        integer::remainder(
            integer::multiply(a, factors.0)?,
            integer::multiply(b, factors.1)?,
        )
    })
}

fn zeros(like: &ArrayRef) -> Option<ArrayRef> {
    ScalarValue::new_zero(like.data_type())
        .ok()?
        .to_array_of_size(like.len())
        .ok()
}
