//! Having a plan give some of its string columns as the dictionaries that they are stored as.

use std::collections::BTreeSet;
use std::sync::Arc;

use arrow::datatypes::DataType;
use datafusion::common::JoinSide;
use datafusion::physical_plan::coalesce_partitions::CoalescePartitionsExec;
use datafusion::physical_plan::coop::CooperativeExec;
use datafusion::physical_plan::projection::ProjectionExec;
use datafusion::physical_plan::repartition::RepartitionExec;
use datafusion::physical_plan::{ExecutionPlan, Partitioning};

use crate::arrays::{dictionary_of, is_bytes};
use crate::estimate::Estimate;
use crate::expression::columns;
use crate::pair_join::PairJoinExec;
use crate::plan::{Plan, position, with_input};
use crate::scans::Scans;

/// A join's build side gives a dictionary if each of its rows is likely to be repeated this often.
const REPEATS: f64 = 2.0;

/// The plan with as many of the `wanted` columns as is worthwhile given as dictionaries, and which.
pub fn encode(
    plan: &Plan,
    mut wanted: BTreeSet<usize>,
    scans: &dyn Scans,
) -> (Plan, BTreeSet<usize>) {
    let schema = plan.schema();
    wanted.retain(|&at| is_bytes(schema.field(at).data_type()) && is_worthwhile(plan, at, scans));
    let is_as_asked = |encoded: &Plan| {
        let fields = schema
            .fields()
            .iter()
            .zip(encoded.schema().fields().to_vec());
        fields
            .enumerate()
            .all(|(at, (old, new))| match wanted.contains(&at) {
                true => *new.data_type() == dictionary_of(old.data_type()),
                false => new.data_type() == old.data_type(),
            })
    };
    match rebuild(plan, &Vec::from_iter(wanted.iter().copied()), scans).filter(is_as_asked) {
        Some(encoded) => (encoded, wanted),
        None => (Arc::clone(plan), BTreeSet::new()),
    }
}

fn is_dictionary(plan: &Plan, at: usize) -> bool {
    matches!(
        plan.schema().field(at).data_type(),
        DataType::Dictionary(..)
    )
}

fn is_worthwhile(plan: &Plan, mut at: usize, scans: &dyn Scans) -> bool {
    let rows = |plan| Estimate::of(plan, scans).map(|estimate| estimate.rows);
    let (mut node, mut is_regrouped) = (plan, false);
    while !scans.is_scan(node.as_ref()) && !is_dictionary(node, at) {
        let Some(join) = node.downcast_ref::<PairJoinExec>() else {
            let Some(source) = source(node.as_ref(), at) else {
                return false;
            };
            is_regrouped |= node.is::<RepartitionExec>();
            (node, at) = (node.children()[0], source);
            continue;
        };
        let [build, probe] = [0, 1].map(|input| node.children()[input]);
        match join.dictionary_source(at) {
            Some(origin) if origin.side == JoinSide::Left => {
                let rows = rows(build).zip(rows(node));
                return !is_regrouped && rows.is_some_and(|(few, many)| few * REPEATS <= many);
            }
            // Putting a join's small batches together would copy all the entries of each.
            Some(origin) if !is_regrouped => (node, at) = (probe, origin.index),
            _ => return false,
        }
    }
    true
}

#[recursive::recursive]
fn rebuild(node: &Plan, encoded: &[usize], scans: &dyn Scans) -> Option<Plan> {
    let encoded: BTreeSet<_> = encoded
        .iter()
        .copied()
        .filter(|&at| !is_dictionary(node, at))
        .collect();
    let encoded = Vec::from_iter(encoded);
    if encoded.is_empty() {
        return Some(Arc::clone(node));
    }
    if scans.is_scan(node.as_ref()) {
        return scans.with_dictionaries(node.as_ref(), &encoded);
    }
    if let Some(join) = node.downcast_ref::<PairJoinExec>() {
        let origins = encoded.iter().filter_map(|&at| join.dictionary_source(at));
        let of_probe = origins.filter(|origin| origin.side == JoinSide::Right);
        let of_probe = Vec::from_iter(of_probe.map(|origin| origin.index));
        return Some(
            join.with_dictionaries(&encoded, rebuild(join.children()[1], &of_probe, scans)?),
        );
    }
    let sources = encoded.iter().map(|&at| source(node.as_ref(), at));
    let input = rebuild(
        node.children()[0],
        &sources.collect::<Option<Vec<_>>>()?,
        scans,
    )?;
    match node.downcast_ref::<ProjectionExec>() {
        Some(projection) => Some(Arc::new(
            ProjectionExec::try_new(projection.expr().to_vec(), input).ok()?,
        )),
        None => with_input(node, input).ok(),
    }
}

/// The column of its one input that a node passes on as its column `at`, if that is the only use that
/// the node makes of it.
fn source(node: &dyn ExecutionPlan, at: usize) -> Option<usize> {
    if let Some(projection) = node.downcast_ref::<ProjectionExec>() {
        let source = position(&projection.expr()[at].expr)?;
        let items = projection.expr().iter();
        let uses = items.filter(|item| columns([&item.expr]).contains(&source));
        return (uses.count() == 1).then_some(source);
    }
    let passes_batches_on = match node.downcast_ref::<RepartitionExec>() {
        Some(repartition) => {
            matches!(repartition.partitioning(), Partitioning::RoundRobinBatch(_))
                && !repartition.preserve_order()
        }
        None => node.is::<CoalescePartitionsExec>() || node.is::<CooperativeExec>(),
    };
    passes_batches_on.then_some(at)
}
