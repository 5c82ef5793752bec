//! Having a plan give some of its string columns as the dictionaries that they are stored as.

use std::collections::BTreeSet;
use std::sync::Arc;

use arrow::datatypes::DataType;
use datafusion::common::JoinSide;
use datafusion::physical_plan::coalesce_partitions::CoalescePartitionsExec;
use datafusion::physical_plan::coop::CooperativeExec;
use datafusion::physical_plan::joins::{HashJoinExec, PartitionMode};
use datafusion::physical_plan::projection::ProjectionExec;
use datafusion::physical_plan::repartition::RepartitionExec;
use datafusion::physical_plan::{ExecutionPlan, Partitioning, replace_children_if_necessary};

use crate::arrays::is_bytes;
use crate::estimate::Estimate;
use crate::expression::columns;
use crate::join::KeyCollectorExec;
use crate::plan::{Plan, join_outputs, position};
use crate::scans::Scans;

/// A join's build side gives a dictionary if each of its rows is likely to be repeated this often.
const REPEATS: f64 = 4.0;

/// The plan with as many of the `wanted` columns as is worthwhile given as dictionaries, and which.
pub fn encode(
    plan: &Plan,
    mut wanted: BTreeSet<usize>,
    scans: &dyn Scans,
) -> (Plan, BTreeSet<usize>) {
    let schema = plan.schema();
    wanted.retain(|&at| is_bytes(schema.field(at).data_type()) && is_worthwhile(plan, at, scans));
    let is_as_asked = |encoded: &Plan| {
        let fields = schema.fields().iter().enumerate();
        let expected = fields.map(|(at, field)| match field.data_type().clone() {
            values if wanted.contains(&at) => {
                DataType::Dictionary(Box::new(DataType::UInt32), Box::new(values))
            }
            plain => plain,
        });
        expected.eq(encoded
            .schema()
            .fields()
            .iter()
            .map(|field| field.data_type().clone()))
    };
    match rebuild(plan, &Vec::from_iter(wanted.iter().copied()), scans).filter(is_as_asked) {
        Some(encoded) => (encoded, wanted),
        None => (Arc::clone(plan), BTreeSet::new()),
    }
}

/// A join's build side is one batch, so all that it gives share one dictionary. A column that is only
/// ever probed with would instead drag each batch's entries along, however few of its rows are left.
fn is_worthwhile(plan: &Plan, mut at: usize, scans: &dyn Scans) -> bool {
    let (mut node, mut lowest_join_input) = (plan, None);
    while !scans.is_scan(node.as_ref()) {
        let Some((input, column)) = route(node.as_ref(), at) else {
            return false;
        };
        if node.is::<HashJoinExec>() {
            lowest_join_input = Some(input);
        }
        (node, at) = (node.children()[input], column);
    }
    let rows = |plan| Estimate::of(plan, scans).map(|estimate| estimate.rows);
    match lowest_join_input {
        None => true,
        Some(0) => (rows(node).zip(rows(plan))).is_some_and(|(few, many)| few * REPEATS <= many),
        Some(_) => false,
    }
}

#[recursive::recursive]
fn rebuild(node: &Plan, encoded: &[usize], scans: &dyn Scans) -> Option<Plan> {
    if encoded.is_empty() {
        return Some(Arc::clone(node));
    }
    if scans.is_scan(node.as_ref()) {
        let in_order = BTreeSet::from_iter(encoded.iter().copied());
        return scans.with_dictionaries(node.as_ref(), &Vec::from_iter(in_order));
    }
    let routes = encoded.iter().map(|&at| route(node.as_ref(), at));
    let routes: Vec<_> = routes.collect::<Option<_>>()?;
    let inputs = node
        .children()
        .into_iter()
        .enumerate()
        .map(|(number, input)| {
            let own = routes.iter().filter(|(input, _)| *input == number);
            rebuild(input, &Vec::from_iter(own.map(|(_, at)| *at)), scans)
        });
    let mut inputs: Vec<_> = inputs.collect::<Option<_>>()?;
    match node.downcast_ref::<ProjectionExec>() {
        Some(projection) => {
            let retyped = ProjectionExec::try_new(projection.expr().to_vec(), inputs.pop()?);
            Some(Arc::new(retyped.ok()?))
        }
        None => replace_children_if_necessary(Arc::clone(node), inputs).ok(),
    }
}

/// The input and the column of it that a node passes on as its column `at`, if that is the only use
/// that the node makes of it.
fn route(node: &dyn ExecutionPlan, at: usize) -> Option<(usize, usize)> {
    if let Some(projection) = node.downcast_ref::<ProjectionExec>() {
        let source = position(&projection.expr()[at].expr)?;
        let items = projection.expr().iter();
        let uses = items.filter(|item| columns([&item.expr]).contains(&source));
        return (uses.count() == 1).then_some((0, source));
    }
    if let Some(join) = node.downcast_ref::<HashJoinExec>() {
        let (_, outputs) = join_outputs(node)?;
        let origin = &outputs[at];
        let sides = [JoinSide::Left, JoinSide::Right];
        let input = sides.iter().position(|side| *side == origin.side)?;
        let tested = join
            .filter()
            .into_iter()
            .flat_map(|filter| filter.column_indices());
        let uses = outputs.iter().chain(tested).filter(|used| *used == origin);
        let keys = columns(join.on().iter().map(|(left, right)| [left, right][input]));
        let is_free = uses.count() == 1 && !keys.contains(&origin.index);
        let is_shared = *join.partition_mode() == PartitionMode::CollectLeft;
        return (is_free && is_shared).then_some((input, origin.index));
    }
    let passes_batches_on = match node.downcast_ref::<RepartitionExec>() {
        Some(repartition) => {
            matches!(repartition.partitioning(), Partitioning::RoundRobinBatch(_))
                && !repartition.preserve_order()
        }
        // A collector reads only integers.
        None => {
            node.is::<CoalescePartitionsExec>()
                || node.is::<CooperativeExec>()
                || node.is::<KeyCollectorExec>()
        }
    };
    passes_batches_on.then_some((0, at))
}
