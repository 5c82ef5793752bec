//! Dropping the shuffle and the sort under a window or an aggregate whose keys the table is sorted by.
//!
//! Both need only that rows with equal keys are in one partition. DataFusion can express that only
//! as partitioning by hash, which a join would rely on to line up with its other input. So this runs
//! after DataFusion's rules, claims nothing, and keeps out from under any node that needs real hashes.

use std::sync::Arc;

use arrow::compute::SortOptions;
use datafusion::common::Result;
use datafusion::physical_plan::aggregates::{AggregateExec, AggregateMode};
use datafusion::physical_plan::coalesce_partitions::CoalescePartitionsExec;
use datafusion::physical_plan::coop::CooperativeExec;
use datafusion::physical_plan::filter::FilterExec;
use datafusion::physical_plan::projection::ProjectionExec;
use datafusion::physical_plan::repartition::RepartitionExec;
use datafusion::physical_plan::sorts::sort::SortExec;
use datafusion::physical_plan::sorts::sort_preserving_merge::SortPreservingMergeExec;
use datafusion::physical_plan::union::InterleaveExec;
use datafusion::physical_plan::windows::{BoundedWindowAggExec, WindowAggExec};
use datafusion::physical_plan::{Distribution, ExecutionPlan, InputOrderMode, Partitioning};

use crate::arrays::has_plain_equality;
use crate::estimate::Estimate;
use crate::plan::{Expr, Plan, map_inputs, position, with_input};
use crate::scans::Scans;

/// With more rows than this in a group, a partial aggregate leaves little to shuffle anyway.
const MOST_ROWS_PER_GROUP: f64 = 64.0;

pub fn rewrite(plan: &Plan, scans: &dyn Scans) -> Result<Plan> {
    visit(plan, false, scans)
}

/// `needs_hashes` is whether something above relies on which partition each of the node's rows is in.
#[recursive::recursive]
fn visit(node: &Plan, needs_hashes: bool, scans: &dyn Scans) -> Result<Plan> {
    let is_window = node.is::<BoundedWindowAggExec>() || node.is::<WindowAggExec>();
    if !needs_hashes {
        let rewritten = match is_window {
            true => window(node, scans),
            false => aggregate(node, scans),
        };
        if let Some(rewritten) = rewritten {
            return Ok(rewritten);
        }
    }
    let redistributes = node.is::<RepartitionExec>()
        || node.is::<CoalescePartitionsExec>()
        || node.is::<SortPreservingMergeExec>();
    let needs_only_equal_keys = is_window || node.is::<AggregateExec>();
    let requirements = node.input_distribution_requirements().into_per_child();
    map_inputs(node, |at, input| {
        let has_no_keys = matches!(
            requirements[at],
            Distribution::UnspecifiedDistribution | Distribution::SinglePartition
        );
        let itself = node.is::<InterleaveExec>() || !(has_no_keys || needs_only_equal_keys);
        visit(input, itself || (needs_hashes && !redistributes), scans)
    })
}

/// The keys and the input of a shuffle by hash.
fn shuffle(node: &Plan) -> Option<(&[Expr], &Plan)> {
    let repartition = node.downcast_ref::<RepartitionExec>()?;
    match repartition.partitioning() {
        Partitioning::Hash(keys, _) => Some((keys, repartition.input())),
        _ => None,
    }
}

fn window(node: &Plan, scans: &dyn Scans) -> Option<Plan> {
    let input = node.children()[0];
    // DataFusion either sorts after it shuffles, or shuffles sorted rows and keeps their order.
    let shuffled = match input.downcast_ref::<SortExec>() {
        Some(sort) if sort.fetch().is_none() => sort.input(),
        Some(_) => return None,
        None => input,
    };
    let (keys, mut rows) = shuffle(shuffled)?;
    if let Some(sort) = rows
        .downcast_ref::<SortExec>()
        .filter(|sort| sort.fetch().is_none())
    {
        rows = sort.input();
    }
    let order = input.properties().output_ordering()?;
    let disjoint = order
        .iter()
        .take_while(|key| keys.contains(&key.expr))
        .count();
    let by_position = order
        .iter()
        .map(|key| Some((position(&key.expr)?, key.options)));
    let by_position: Vec<_> = by_position.collect::<Option<_>>()?;
    let sorted = in_order(rows, &by_position, disjoint, true, scans)?;
    let equivalences = sorted.properties().equivalence_properties();
    equivalences
        .ordering_satisfy(order.clone())
        .ok()?
        .then_some(())?;
    with_input(node, sorted).ok()
}

fn aggregate(node: &Plan, scans: &dyn Scans) -> Option<Plan> {
    let last = node.downcast_ref::<AggregateExec>()?;
    let first = match last.mode() {
        AggregateMode::FinalPartitioned => {
            let mut below = shuffle(last.input())?.1;
            if let Some(spread) = below.downcast_ref::<RepartitionExec>() {
                below = spread.input();
            }
            let first = below.downcast_ref::<AggregateExec>()?;
            (*first.mode() == AggregateMode::Partial).then_some(first)?
        }
        AggregateMode::Single => last,
        _ => return None,
    };
    let is_plain = |half: &AggregateExec| {
        half.group_expr().is_single()
            && half.limit_options().is_none()
            && *half.input_order_mode() == InputOrderMode::Linear
            && half
                .aggr_expr()
                .iter()
                .all(|function| function.order_bys().is_empty())
    };
    let keys = first.group_expr().input_exprs();
    let columns: Vec<_> = keys.iter().map(position).collect::<Option<_>>()?;
    let group_rows = Estimate::of(first.input(), scans)?.rows_per_group(&keys)?;
    if keys.is_empty() || !is_plain(first) || !is_plain(last) || group_rows > MOST_ROWS_PER_GROUP {
        return None;
    }

    // Any order of the keys keeps a group together. These are the likely ones.
    let reversed = columns.iter().rev().copied().collect();
    let orders = [columns, reversed].into_iter().take(keys.len());
    let mut orders = orders.flat_map(|columns: Vec<usize>| {
        [false, true].map(|nulls_first| {
            let options = SortOptions::new(false, nulls_first);
            Vec::from_iter(columns.iter().map(|&at| (at, options)))
        })
    });
    let input =
        orders.find_map(|order| in_order(first.input(), &order, keys.len(), false, scans))?;
    let mode = match last.mode() {
        AggregateMode::Single => AggregateMode::Single,
        _ => AggregateMode::SinglePartitioned,
    };
    let (functions, filters) = (first.aggr_expr().to_vec(), first.filter_expr().to_vec());
    let groups = first.group_expr().clone();
    let whole = AggregateExec::try_new(
        mode,
        groups,
        functions,
        filters,
        input,
        first.input_schema(),
    );
    let whole = whole.ok()?;
    let is_same = whole.schema() == node.schema();
    (is_same && *whole.input_order_mode() == InputOrderMode::Sorted).then(|| Arc::new(whole) as _)
}

/// The same rows, as [`Scans::sorted`] gives them.
#[recursive::recursive]
fn in_order(
    node: &Plan,
    order: &[(usize, SortOptions)],
    disjoint: usize,
    may_merge: bool,
    scans: &dyn Scans,
) -> Option<Plan> {
    let schema = node.schema();
    let is_exact = |&(at, _): &(usize, _)| has_plain_equality(schema.field(at).data_type());
    if disjoint == 0 || node.fetch().is_some() || !order[..disjoint].iter().all(is_exact) {
        return None;
    }
    if scans.is_scan(node.as_ref()) {
        return scans.sorted(node.as_ref(), order, disjoint, may_merge);
    }
    let below = |source: &dyn Fn(usize) -> Option<usize>| {
        let order = order
            .iter()
            .map(|&(at, options)| Some((source(at)?, options)));
        let order: Vec<_> = order.collect::<Option<_>>()?;
        in_order(node.children()[0], &order, disjoint, may_merge, scans)
    };
    if let Some(repartition) = node.downcast_ref::<RepartitionExec>() {
        let only_spreads = matches!(repartition.partitioning(), Partitioning::RoundRobinBatch(_));
        return only_spreads.then(|| below(&Some))?;
    }
    let input = if let Some(projection) = node.downcast_ref::<ProjectionExec>() {
        below(&|at| position(&projection.expr()[at].expr))
    } else if let Some(filter) = node.downcast_ref::<FilterExec>() {
        below(&|at| Some(filter.projection().as_ref().map_or(at, |kept| kept[at])))
    } else {
        node.is::<CooperativeExec>().then(|| below(&Some))?
    };
    with_input(node, input?).ok()
}
