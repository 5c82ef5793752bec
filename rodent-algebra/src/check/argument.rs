//! Reads the constant arguments of transforms.

use crate::cells::Stride;
use crate::error::Result;
use crate::syntax::{Kind, Literal, Term};

/// A whole number, at least `least`.
pub(crate) fn whole_number(term: &Term, least: u64) -> Result<u64> {
    let number = match &term.without_parentheses().kind {
        Kind::Literal(Literal::Number(digits)) => digits.parse().ok(),
        _ => None,
    };
    number
        .filter(|number| (least..=i64::MAX as u64).contains(number))
        .ok_or_else(|| {
            term.span.error(format!(
                "expected a whole number from {least} to {} here in the layout",
                i64::MAX
            ))
        })
}

pub(crate) fn stride(term: &Term) -> Result<Stride> {
    let stride = match &term.without_parentheses().kind {
        Kind::Literal(Literal::Number(digits)) => Stride::number(digits),
        Kind::Literal(Literal::Interval(text)) => Stride::interval(text),
        _ => {
            return Err(term
                .span
                .error("a stride must be a positive number or an INTERVAL"));
        }
    };
    stride.map_err(|error| error.or_at(term.span))
}

pub(super) fn is_constant(term: &Term) -> bool {
    matches!(
        term.kind,
        Kind::Literal(Literal::Number(_) | Literal::Interval(_))
    )
}
