//! Bounding a function that is monotonic in each argument, by evaluating it at the ends of their ranges.

use std::sync::Arc;

use arrow::array::ArrayRef;

use super::rule::Rule;
use crate::bounds::Bounds;
use crate::call::Call;
use crate::order::{End, not_nan, only};

/// The rule for a strict function that rises or falls with each argument. If it succeeds at both
/// ends of a range, it must succeed between them.
pub fn monotonic() -> Rule {
    Rule::strict(|operands| evaluate(operands.call, &operands.variables()))
}

/// The least and greatest results of a call at the corners of its variable arguments' ranges.
pub fn evaluate(call: &Call, arguments: &[Bounds]) -> Option<Bounds> {
    let mut corners: Vec<Vec<ArrayRef>> = vec![vec![]];
    for argument in arguments {
        let (min, max) = argument.range()?;
        let is_usable = argument.may_have_value() & &(&not_nan(min) & &not_nan(max));
        let mut ends = vec![only(min, &is_usable)?];
        if !Arc::ptr_eq(min, max) {
            ends.push(only(max, &is_usable)?);
        }
        let extended = corners.iter().flat_map(|corner| {
            ends.iter()
                .map(|end| corner.iter().chain([end]).cloned().collect())
        });
        corners = extended.collect();
    }
    let mut results = corners.iter().map(|corner| {
        let (result, _) = call.evaluate(corner)?;
        only(&result, &not_nan(&result))
    });
    let first = results.next()??;
    let (min, max) = results.try_fold((Arc::clone(&first), first), |(min, max), result| {
        let result = result?;
        End::Min
            .outer(&min, &result)
            .zip(End::Max.outer(&max, &result))
    })?;
    Some(Bounds::computed(min, max))
}
