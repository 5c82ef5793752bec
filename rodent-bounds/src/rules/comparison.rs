//! Rules for predicates: comparisons, `IN` lists, tests for null, `AND`, `OR` and `NOT`.

use std::cmp::Ordering;

use arrow::array::{Array, ArrayRef, make_comparator};
use arrow::buffer::BooleanBuffer;
use arrow::compute::kernels::{cmp, numeric::neg};
use arrow::compute::{SortOptions, sort};
use arrow::datatypes::DataType;
use datafusion::common::ScalarValue;
use datafusion::common::utils::normalize_float_zero;
use datafusion::logical_expr::Operator;
use datafusion::physical_expr::expressions::{
    BinaryExpr, InListExpr, IsNotNullExpr, IsNullExpr, NotExpr,
};

use super::rule::Rule;
use crate::bounds::Bounds;
use crate::call::{Call, Operands};
use crate::order::{is_ordered, surely, uniform};

pub fn rule(call: &Call) -> Option<Rule> {
    let expr = &call.expr;
    let exact = |derive: fn(&Operands) -> Bounds| {
        Some(Rule::with_nulls(move |operands| Some(derive(operands))).exact())
    };
    if let Some(list) = expr.downcast_ref::<InListExpr>() {
        return in_list(call, list.negated());
    }
    if expr.is::<NotExpr>() {
        return exact(|operands| not(&operands.get(0)));
    }
    if expr.is::<IsNullExpr>() {
        return exact(|operands| is_null(&operands.get(0)));
    }
    if expr.is::<IsNotNullExpr>() {
        return exact(|operands| not(&is_null(&operands.get(0))));
    }
    match *expr.downcast_ref::<BinaryExpr>()?.op() {
        Operator::And => exact(|operands| and(&operands.get(0), &operands.get(1))),
        Operator::Or => exact(|operands| or(&operands.get(0), &operands.get(1))),
        op => comparison(call, op),
    }
}

fn comparison(call: &Call, op: Operator) -> Option<Rule> {
    let compare: fn(&Bounds, &Bounds) -> Bounds = match op {
        Operator::Eq => equal,
        Operator::NotEq => |a, b| not(&equal(a, b)),
        Operator::Lt => less,
        Operator::GtEq => |a, b| not(&less(a, b)),
        Operator::Gt => |a, b| less(b, a),
        Operator::LtEq => |a, b| not(&less(b, a)),
        Operator::IsNotDistinctFrom => not_distinct,
        Operator::IsDistinctFrom => |a, b| not(&not_distinct(a, b)),
        _ => return None,
    };
    if !call
        .arguments
        .iter()
        .all(|argument| is_ordered(argument.value_type()))
    {
        return None;
    }
    // DataFusion's operators take the two zeros of a float as equal, except inside a dictionary.
    let has_dictionary = call
        .arguments
        .iter()
        .any(|argument| matches!(argument.field.data_type(), DataType::Dictionary(..)));
    let prepare = if has_dictionary {
        with_both_zeros
    } else {
        with_one_zero
    };
    let derive = move |operands: &Operands| {
        Some(compare(
            &prepare(operands.get(0)),
            &prepare(operands.get(1)),
        ))
    };
    Some(match op {
        Operator::IsDistinctFrom | Operator::IsNotDistinctFrom => Rule::with_nulls(derive).exact(),
        _ => Rule::strict(derive).exact(),
    })
}

/// Replaces `-0` by `0` at both ends.
fn with_one_zero(bounds: Bounds) -> Bounds {
    match bounds.range() {
        Some((min, max)) if min.data_type().is_floating() => {
            bounds.with_range(Some((normalize_float_zero(min), normalize_float_zero(max))))
        }
        _ => bounds,
    }
}

/// Stretches a range that ends at either zero over both. What is then concluded in the total order
/// holds whether or not a comparison tells the zeros apart.
pub fn with_both_zeros(bounds: Bounds) -> Bounds {
    match bounds.range() {
        Some((min, max)) if min.data_type().is_floating() => {
            let min = neg(min).and_then(|negated| neg(&normalize_float_zero(&negated)));
            bounds.with_range(min.ok().map(|min| (min, normalize_float_zero(max))))
        }
        _ => bounds,
    }
}

/// The outcomes of comparing two values, given where it surely holds and where it surely does not.
fn outcomes(a: &Bounds, b: &Bounds, certain: Option<(BooleanBuffer, BooleanBuffer)>) -> Bounds {
    let both = a.may_have_value() & b.may_have_value();
    let may_be_null = a.may_be_null() | b.may_be_null();
    match certain {
        Some((always, never)) => Bounds::boolean(&both & &!&never, &both & &!&always, may_be_null),
        None => Bounds::boolean(both.clone(), both, may_be_null),
    }
}

fn less(a: &Bounds, b: &Bounds) -> Bounds {
    let ranges = a.range().zip(b.range());
    outcomes(
        a,
        b,
        ranges.map(|(a, b)| (surely(a.1, cmp::lt, b.0), surely(a.0, cmp::gt_eq, b.1))),
    )
}

pub fn equal(a: &Bounds, b: &Bounds) -> Bounds {
    let certain = a.range().zip(b.range()).map(|(a, b)| {
        let always = &surely(a.1, cmp::lt_eq, b.0) & &surely(b.1, cmp::lt_eq, a.0);
        (
            always,
            &surely(a.1, cmp::lt, b.0) | &surely(b.1, cmp::lt, a.0),
        )
    });
    outcomes(a, b, certain)
}

fn not_distinct(a: &Bounds, b: &Bounds) -> Bounds {
    let equal = equal(a, b);
    let one_is_null =
        &(a.may_be_null() & b.may_have_value()) | &(a.may_have_value() & b.may_be_null());
    Bounds::boolean(
        &equal.may_be_true() | &(a.may_be_null() & b.may_be_null()),
        &equal.may_be_false() | &one_is_null,
        uniform(a.zones(), false),
    )
}

fn is_null(a: &Bounds) -> Bounds {
    Bounds::boolean(
        a.may_be_null().clone(),
        a.may_have_value().clone(),
        uniform(a.zones(), false),
    )
}

pub fn not(a: &Bounds) -> Bounds {
    Bounds::boolean(a.may_be_false(), a.may_be_true(), a.may_be_null().clone())
}

fn and(a: &Bounds, b: &Bounds) -> Bounds {
    let (a_true, b_true) = (a.may_be_true(), b.may_be_true());
    let may_be_null = undecided(a, &a_true, b, &b_true);
    Bounds::boolean(
        &a_true & &b_true,
        &a.may_be_false() | &b.may_be_false(),
        may_be_null,
    )
}

fn or(a: &Bounds, b: &Bounds) -> Bounds {
    let (a_false, b_false) = (a.may_be_false(), b.may_be_false());
    let may_be_null = undecided(a, &a_false, b, &b_false);
    Bounds::boolean(
        &a.may_be_true() | &b.may_be_true(),
        &a_false & &b_false,
        may_be_null,
    )
}

/// Where one side of `AND` or `OR` may be null while the other is null or has its neutral value.
fn undecided(
    a: &Bounds,
    a_neutral: &BooleanBuffer,
    b: &Bounds,
    b_neutral: &BooleanBuffer,
) -> BooleanBuffer {
    &(a.may_be_null() & &(b_neutral | b.may_be_null())) | &(b.may_be_null() & a_neutral)
}

/// Whether a list tells the zeros of a float apart depends on how it was planned, so both are allowed.
fn in_list(call: &Call, negated: bool) -> Option<Rule> {
    let (subject, items) = call.arguments.split_first()?;
    if !is_ordered(subject.value_type()) {
        return None;
    }
    // Constants are searched all at once, and any other item is compared in turn.
    let (mut constants, mut others) = (Vec::new(), Vec::new());
    for position in 1..=items.len() {
        match call.constant(position) {
            Some(value) if &value.data_type() == subject.value_type() => {
                constants.push(value.clone())
            }
            _ => others.push(position),
        }
    }
    let constants = match constants.is_empty() {
        true => None,
        false => Some(sort(&ScalarValue::iter_to_array(constants).ok()?, None).ok()?),
    };
    let derive = move |operands: &Operands| {
        let subject = with_both_zeros(operands.get(0));
        let tests = others
            .iter()
            .map(|&position| equal(&subject, &with_both_zeros(operands.get(position))));
        let found = tests
            .chain(constants.iter().map(|sorted| among(&subject, sorted)))
            .reduce(|a, b| or(&a, &b))?;
        Some(if negated { not(&found) } else { found })
    };
    Some(Rule::with_nulls(derive))
}

fn among(subject: &Bounds, sorted: &ArrayRef) -> Bounds {
    let search = |(min, max): (&ArrayRef, &ArrayRef)| {
        let to_min = make_comparator(sorted, min, SortOptions::default()).ok()?;
        let to_max = make_comparator(sorted, max, SortOptions::default()).ok()?;
        Some(BooleanBuffer::collect_bool(min.len(), |zone| {
            // An unknown minimum is null, which sorts before every item, as it should.
            let (mut first, mut end) = (0, sorted.len());
            while first < end {
                let middle = first.midpoint(end);
                match to_min(middle, zone) {
                    Ordering::Less => first = middle + 1,
                    _ => end = middle,
                }
            }
            first < sorted.len() && (max.is_null(zone) || to_max(first, zone).is_le())
        }))
    };
    let certain = subject
        .range()
        .and_then(search)
        .map(|holds_item| (&holds_item & &subject.is_single_value(), !&holds_item));
    outcomes(subject, subject, certain)
}
