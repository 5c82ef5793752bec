//! Aggregates that work on what is stored: dictionaries, runs, small ranges and sorted keys.

mod coder;
mod grouper;
mod grouping;
mod index;
mod key;
mod partial;
mod sets;
mod sorted;
mod subtotals;
mod totals;
mod ungrouped;

use std::sync::Arc;

use datafusion::common::Result;
use datafusion::physical_plan::aggregates::{AggregateExec, AggregateMode};
use datafusion::physical_plan::{ExecutionPlan, InputOrderMode};

use crate::arrays::has_plain_equality;
use crate::estimate::Estimate;
use crate::operator::OperatorExec;
use crate::plan::{Expr, Plan};
use crate::scans::Scans;
use grouper::suit_codes;
use grouping::Grouping;
use partial::PartialAggregate;
use sorted::SortedAggregate;

/// An aggregate that runs in one step is split in two only if its groups have this many rows.
const ROWS_TO_SPLIT: f64 = 3.0;

/// A quicker plan in place of an aggregate, if there is one.
pub fn rewrite(node: &Plan, scans: &dyn Scans) -> Result<Option<Plan>> {
    let Some(aggregate) = node.downcast_ref::<AggregateExec>() else {
        return Ok(None);
    };
    let last = match aggregate.mode() {
        AggregateMode::Partial => return partial(aggregate, scans),
        AggregateMode::Single => AggregateMode::Final,
        AggregateMode::SinglePartitioned => AggregateMode::FinalPartitioned,
        _ => return Ok(None),
    };
    match aggregate.input_order_mode() {
        InputOrderMode::Sorted => sorted(aggregate),
        _ => split(aggregate, last, scans),
    }
}

fn partial(aggregate: &AggregateExec, scans: &dyn Scans) -> Result<Option<Plan>> {
    let is_unordered = *aggregate.input_order_mode() == InputOrderMode::Linear
        && aggregate.properties().output_ordering().is_none();
    let Some(grouping) = Grouping::of(aggregate).filter(|_| is_unordered) else {
        return Ok(None);
    };
    let written = grouping.expressions();
    let (mut grouping, input) = grouping
        .with_keys_from(aggregate.input())
        .unwrap_or_else(|| (grouping, Arc::clone(aggregate.input())));
    let input = grouping.use_dictionaries(&input, scans)?;
    grouping.use_narrow_decimals()?;
    let has_codes = !grouping.keys.is_empty() && suit_codes(&grouping.keys, &grouping.input);
    let is_quicker = has_codes || grouping.sets.is_some() || grouping.expressions() != written;
    let operator = Arc::new(PartialAggregate(grouping));
    Ok(is_quicker.then(|| OperatorExec::replacing(aggregate, operator, input)))
}

fn sorted(aggregate: &AggregateExec) -> Result<Option<Plan>> {
    let (input, schema) = (aggregate.input(), aggregate.input().schema());
    let is_comparable = |key: &Expr| {
        key.data_type(&schema)
            .is_ok_and(|key| has_plain_equality(&key))
    };
    let grouping = Grouping::of(aggregate)
        .filter(|grouping| grouping.sets.is_none() && grouping.keys.iter().all(is_comparable));
    let Some(mut grouping) = grouping else {
        return Ok(None);
    };
    grouping.use_narrow_decimals()?;
    let operator = Arc::new(SortedAggregate(grouping));
    Ok(Some(OperatorExec::replacing(
        aggregate,
        operator,
        Arc::clone(input),
    )))
}

/// Our partial aggregate under DataFusion's final one, which can spill.
fn split(whole: &AggregateExec, last: AggregateMode, scans: &dyn Scans) -> Result<Option<Plan>> {
    let (groups, input) = (whole.group_expr(), whole.input());
    let keys = groups.input_exprs();
    let group_rows = Estimate::of(input, scans).and_then(|input| input.rows_per_group(&keys));
    let has_tiny_groups = !keys.is_empty() && group_rows.is_some_and(|rows| rows < ROWS_TO_SPLIT);
    if has_tiny_groups || Grouping::of(whole).is_none() {
        return Ok(None);
    }
    let half = |mode, groups, input| {
        let (functions, filters) = (whole.aggr_expr().to_vec(), whole.filter_expr().to_vec());
        AggregateExec::try_new(
            mode,
            groups,
            functions,
            filters,
            input,
            whole.input_schema(),
        )
    };
    let first = half(AggregateMode::Partial, groups.clone(), Arc::clone(input))?;
    let Some(first) = partial(&first, scans)? else {
        return Ok(None);
    };
    let both: Plan = Arc::new(half(last, groups.as_final(), first)?);
    Ok(Some(both).filter(|both| both.schema() == whole.schema()))
}
