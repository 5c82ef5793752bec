//! Reads the constant arguments of transforms.

use crate::error::{Error, Result};
use crate::plan::Stride;
use crate::syntax::{Argument, Kind, Literal, Term};

/// A whole number, at least `least`.
pub(crate) fn whole_number(term: &Term, least: u64) -> Result<u64> {
    let most = i64::MAX as u64;
    if let Kind::Literal(Literal::Number(digits)) = &term.without_parentheses().kind
        && let Ok(number) = digits.parse()
        && (least..=most).contains(&number)
    {
        return Ok(number);
    }
    let message = format!("expected a whole number from {least} to {most} here in the layout");
    Err(term.span.error(message))
}

pub(crate) fn tile_sizes(list: &[Argument]) -> Result<Vec<u64>> {
    list.iter().map(|it| whole_number(&it.term, 1)).collect()
}

pub(crate) fn stride(term: &Term) -> Result<Stride> {
    let stride = match &term.without_parentheses().kind {
        Kind::Literal(Literal::Number(digits)) => Stride::number(digits),
        Kind::Literal(Literal::Interval(text)) => Stride::interval(text),
        _ => Err(Error::new(
            "a stride must be a positive number or an INTERVAL",
        )),
    };
    stride.map_err(|error| error.or_at(term.span))
}
