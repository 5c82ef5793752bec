//! Rules for expressions that return one of their arguments: `CASE`, `coalesce`, `nullif`, `least` and
//! `greatest`.

use arrow::buffer::BooleanBuffer;
use datafusion::common::ScalarValue;
use datafusion::physical_expr::expressions::CaseExpr;

use super::comparison::{equal, with_both_zeros};
use super::rule::Rule;
use crate::bounds::Bounds;
use crate::call::{Argument, Call, Operands};
use crate::order::{End, is_ordered};

pub fn rule(call: &Call) -> Option<Rule> {
    if !is_ordered(call.value_type()) {
        return None;
    }
    // A branch of another type would be cast on its way out.
    let is_result = |argument: &Argument| {
        argument.value_type() == call.value_type()
            || argument.constant().is_some_and(ScalarValue::is_null)
    };
    if let Some(case) = call.expr.downcast_ref::<CaseExpr>() {
        let first_when = usize::from(case.expr().is_some());
        let mut results = call.arguments[first_when..]
            .chunks(2)
            .filter_map(<[_]>::last);
        return results
            .all(is_result)
            .then(|| Rule::with_nulls(move |operands| branches(operands, first_when)).exact());
    }
    let derive: fn(&Operands) -> Option<Bounds> = match call.builtin()? {
        "coalesce" | "nvl" => |operands| operands.all().reduce(coalesce),
        "least" => |operands| operands.all().reduce(|a, b| extreme(End::Min, a, b)),
        "greatest" => |operands| operands.all().reduce(|a, b| extreme(End::Max, a, b)),
        "nullif" if call.arguments.len() == 2 => {
            |operands| Some(null_if(operands.get(0), operands.get(1)))
        }
        _ => return None,
    };
    call.arguments
        .iter()
        .all(is_result)
        .then(|| Rule::with_nulls(derive).exact())
}

/// The union of the branches that some row may reach. The arguments are the value to match if there
/// is one, then each `WHEN` and its `THEN`, then the `ELSE` if there is one.
fn branches(operands: &Operands, first_when: usize) -> Option<Bounds> {
    let (count, zones) = (operands.call.arguments.len(), operands.zones);
    let subject = (first_when == 1).then(|| with_both_zeros(operands.get(0)));
    let mut undecided = BooleanBuffer::new_set(zones);
    let mut result = Bounds::unknown(zones).within(&!&undecided);
    for when in (first_when..count - 1).step_by(2) {
        let condition = match &subject {
            Some(subject) => equal(subject, &with_both_zeros(operands.get(when))),
            None => operands.get(when),
        };
        result = result.union(
            operands
                .get(when + 1)
                .within(&(&undecided & &condition.may_be_true())),
        );
        undecided = &undecided & &!&condition.is_all_true();
    }
    Some(match (count - first_when).is_multiple_of(2) {
        true => result.or_null(&undecided),
        false => result.union(operands.get(count - 1).within(&undecided)),
    })
}

fn coalesce(a: Bounds, b: Bounds) -> Bounds {
    let fallback = b.within(a.may_be_null());
    a.non_null().union(fallback)
}

fn null_if(a: Bounds, b: Bounds) -> Bounds {
    let is_equal = equal(&with_both_zeros(a.clone()), &with_both_zeros(b));
    a.within(&!&is_equal.is_all_true())
        .or_null(&is_equal.may_be_true())
}

/// `least` or `greatest`, which pass over a null argument.
fn extreme(end: End, a: Bounds, b: Bounds) -> Bounds {
    let range = a.range().zip(b.range()).and_then(|(a, b)| match end {
        End::Min => End::Min.outer(a.0, b.0).zip(End::Max.inner(a.1, b.1)),
        End::Max => End::Min.inner(a.0, b.0).zip(End::Max.outer(a.1, b.1)),
    });
    let of_both = a.with_range(range).within(b.may_have_value()).non_null();
    let (only_a, only_b) = (a.clone().within(b.may_be_null()), b.within(a.may_be_null()));
    of_both.union(only_a).union(only_b)
}
