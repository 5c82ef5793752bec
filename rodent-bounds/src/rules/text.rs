//! Rules for prefixes of strings: `left`, `substr`, `starts_with` and `LIKE`.

use arrow::compute::kernels::{cmp, comparison::starts_with};
use arrow::datatypes::DataType;
use datafusion::common::ScalarValue;
use datafusion::logical_expr::Operator;
use datafusion::physical_expr::expressions::{BinaryExpr, LikeExpr};

use super::comparison::not;
use super::corners;
use super::rule::Rule;
use crate::bounds::Bounds;
use crate::call::Call;
use crate::order::{surely, uniform};

pub fn rule(call: &Call) -> Option<Rule> {
    let data_type =
        Some(call.arguments.first()?.value_type()).filter(|data_type| data_type.is_string())?;
    let pattern = |negated| {
        let (prefix, rest) = split_pattern(call.text(1)?);
        let is_sufficient = !rest.is_empty() && rest.chars().all(|c| c == '%');
        has_prefix(&prefix, data_type, is_sufficient, negated)
    };
    if let Some(like) = call.expr.downcast_ref::<LikeExpr>() {
        return pattern(like.negated()).filter(|_| !like.case_insensitive());
    }
    let integer = |position| match call.constant(position)? {
        ScalarValue::Int64(value) => *value,
        _ => None,
    };
    // Cutting two strings to the same length never reverses their order.
    match (
        call.expr.downcast_ref::<BinaryExpr>().map(BinaryExpr::op),
        call.builtin(),
    ) {
        (Some(Operator::LikeMatch), _) => pattern(false),
        (Some(Operator::NotLikeMatch), _) => pattern(true),
        (_, Some("starts_with")) => has_prefix(call.text(1)?, data_type, true, false),
        (_, Some("left")) if integer(1)? >= 0 => Some(corners::monotonic()),
        (_, Some("substr"))
            if integer(1)? == 1 && (call.arguments.len() == 2 || integer(2)? >= 0) =>
        {
            Some(corners::monotonic())
        }
        _ => None,
    }
}

/// The text with which every match of a `LIKE` pattern begins, and the rest of the pattern.
fn split_pattern(pattern: &str) -> (String, &str) {
    let (mut prefix, mut chars) = (String::new(), pattern.chars());
    loop {
        let rest = chars.as_str();
        match chars.next() {
            None | Some('%' | '_') => return (prefix, rest),
            Some('\\') => match chars.next() {
                Some(escaped @ ('%' | '_')) => prefix.push(escaped),
                _ => return (prefix, rest),
            },
            Some(plain) => prefix.push(plain),
        }
    }
}

/// The rule for a test that only strings with `prefix` pass. If `is_sufficient`, all of them do.
fn has_prefix(
    prefix: &str,
    data_type: &DataType,
    is_sufficient: bool,
    negated: bool,
) -> Option<Rule> {
    let prefix = ScalarValue::from(prefix)
        .cast_to(data_type)
        .ok()?
        .to_scalar()
        .ok()?;
    Some(Rule::strict(move |operands| {
        let (subject, none) = (operands.get(0), uniform(operands.zones, false));
        let (min, max) = subject.range()?;
        let min_has_it = surely(min, starts_with, &prefix);
        let never =
            &surely(max, cmp::lt, &prefix) | &(&surely(min, cmp::gt, &prefix) & &!&min_has_it);
        let always = match is_sufficient {
            true => &min_has_it & &surely(max, starts_with, &prefix),
            false => none.clone(),
        };
        let bounds = Bounds::boolean(!&never, !&always, none);
        Some(if negated { not(&bounds) } else { bounds })
    }))
}
