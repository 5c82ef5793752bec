//! Bounding any immutable function by evaluating it, in the zones where each argument has one value.

use std::sync::Arc;

use arrow::array::{ArrayRef, BooleanArray, UInt64Array, new_null_array};
use arrow::buffer::{BooleanBuffer, NullBuffer};
use arrow::compute::{filter, take};

use crate::bounds::Bounds;
use crate::call::Operands;
use crate::order::{any, known, not_nan, only};

/// Bounds that are unknown in the other zones, or `None` if they would add nothing to `derived`.
pub fn evaluate(operands: &Operands, derived: &Bounds) -> Option<Bounds> {
    let arguments = operands.variables();
    let mut wanted = BooleanBuffer::new_set(operands.zones);
    // One argument may have nulls beside its value, which takes a second evaluation.
    let mut is_mixed = BooleanBuffer::new_unset(operands.zones);
    for argument in &arguments {
        let is_all_null = argument.may_be_null() & &!argument.may_have_value();
        wanted = &wanted & &(&argument.is_single_value() | &is_all_null);
        let has_both = argument.may_be_null() & argument.may_have_value();
        wanted = Some(&wanted & &!&(&is_mixed & &has_both)).filter(any)?;
        is_mixed = &is_mixed | &has_both;
    }
    let is_settled = &derived.is_single_value() | &!derived.may_have_value();
    let wanted = Some(&wanted & &!&is_settled).filter(any)?;

    let bounds = evaluate_in(operands, &arguments, &wanted, |argument| {
        argument.may_have_value().clone()
    })?;
    let is_mixed = &is_mixed & &wanted;
    if !any(&is_mixed) {
        return Some(bounds);
    }
    let on_nulls = evaluate_in(operands, &arguments, &is_mixed, |argument| {
        !argument.may_be_null()
    })?;
    Some(bounds.union(on_nulls.within(&is_mixed)))
}

/// Evaluates the call in `zones`. Each argument is its value where `has_value` says so, or else null.
fn evaluate_in(
    operands: &Operands,
    arguments: &[Bounds],
    zones: &BooleanBuffer,
    has_value: impl Fn(&Bounds) -> BooleanBuffer,
) -> Option<Bounds> {
    let selection = BooleanArray::new(zones.clone(), None);
    let inputs =
        operands
            .call
            .variables()
            .zip(arguments)
            .map(|(position, argument)| match argument.min() {
                Some(min) => filter(&only(min, &has_value(argument))?, &selection).ok(),
                None => Some(new_null_array(
                    operands.call.arguments[position].value_type(),
                    selection.true_count(),
                )),
            });
    let (results, succeeded) = operands
        .call
        .evaluate(&inputs.collect::<Option<Vec<ArrayRef>>>()?)?;

    let mut rows = vec![0; zones.len()];
    zones
        .set_indices()
        .zip(0..)
        .for_each(|(zone, row)| rows[zone] = row);
    let is_evaluated = BooleanBuffer::collect_bool(zones.len(), |zone| {
        zones.value(zone) && succeeded.value(rows[zone] as usize)
    });
    let rows = UInt64Array::new(rows.into(), Some(NullBuffer::new(is_evaluated.clone())));
    let results = take(&results, &rows, None).ok()?;

    let has_value = known(&results);
    let values = only(&results, &not_nan(&results))?;
    Some(Bounds::new(
        Some((Arc::clone(&values), values)),
        !&has_value,
        &has_value | &!&is_evaluated,
    ))
}
