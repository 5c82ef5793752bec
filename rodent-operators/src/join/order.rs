//! Choosing the order of inner joins, each hash join's build side, and whether it shuffles.
//!
//! DataFusion joins tables in the order that the query names them.

use std::collections::BTreeSet;
use std::sync::Arc;

use arrow::datatypes::Schema;
use datafusion::common::{JoinSide, JoinType, Result};
use datafusion::config::ConfigOptions;
use datafusion::physical_expr::conjunction;
use datafusion::physical_plan::joins::utils::{ColumnIndex, JoinFilter};
use datafusion::physical_plan::joins::{HashJoinExec, HashJoinExecBuilder, PartitionMode};
use datafusion::physical_plan::projection::{ProjectionExec, ProjectionExpr};

use super::graph::{Graph, Inputs};
use super::search::{Choice, search};
use crate::estimate::Estimate;
use crate::expression::columns;
use crate::plan::{Expr, Plan, map_inputs, position};
use crate::scans::Scans;

/// A join's sides are swapped only if the estimates differ by more than they are likely to be off.
const SWAP_RATIO: f64 = 1.5;

#[recursive::recursive]
pub fn reorder(node: &Plan, scans: &dyn Scans, config: &ConfigOptions) -> Result<Plan> {
    if !scans.is_under(node) {
        return Ok(Arc::clone(node));
    }
    if let Some(mut graph) = Graph::of(node)
        && let Some(estimates) = estimates(&graph.inputs, scans)
    {
        let inputs = graph
            .inputs
            .iter()
            .map(|input| reorder(input, scans, config));
        graph.inputs = inputs.collect::<Result<_>>()?;
        let best = search(&graph, &estimates);
        let tree = Tree {
            graph: &graph,
            best: &best,
            config,
        };
        return Ok(tree.in_place_of(node).unwrap_or_else(|| Arc::clone(node)));
    }
    let node = map_inputs(node, |_, input| reorder(input, scans, config))?;
    match node.downcast_ref::<HashJoinExec>() {
        Some(join) => Ok(with_smaller_build_side(join, scans, config)?.unwrap_or(node)),
        None => Ok(node),
    }
}

fn estimates(plans: &[Plan], scans: &dyn Scans) -> Option<Vec<Estimate>> {
    plans.iter().map(|plan| Estimate::of(plan, scans)).collect()
}

fn with_smaller_build_side(
    join: &HashJoinExec,
    scans: &dyn Scans,
    config: &ConfigOptions,
) -> Result<Option<Plan>> {
    let rows = |plan| Estimate::of(plan, scans).map(|estimate| estimate.rows);
    let sides = rows(join.left()).zip(rows(join.right()));
    let Some((build, probe)) = sides.filter(|_| !join.null_aware) else {
        return Ok(None);
    };
    let swapped = match build > SWAP_RATIO * probe && join.join_type().supports_swap() {
        true => join.swap_inputs(mode(probe, build, config)),
        false => join
            .builder()
            .with_partition_mode(mode(build, probe, config))
            .build_exec(),
    };
    swapped.map(Some)
}

/// One thread builds a shared table, while a shuffle moves every row of both sides but divides all its
/// work among the threads. Building with a row and moving it cost about the same.
fn mode(build: f64, probe: f64, config: &ConfigOptions) -> PartitionMode {
    let threads = config.execution.target_partitions as f64;
    let small = config.optimizer.hash_join_single_partition_threshold_rows as f64;
    let may_shuffle = config.optimizer.repartition_joins && threads > 1.0;
    // A threshold of zero is how a session asks for every join to be shuffled.
    let is_slow_alone = build >= small && (small == 0.0 || build * threads > 2.0 * build + probe);
    match may_shuffle && is_slow_alone {
        true => PartitionMode::Partitioned,
        false => PartitionMode::CollectLeft,
    }
}

/// Builds the joins that a search chose.
struct Tree<'a> {
    graph: &'a Graph,
    best: &'a [Option<Choice>],
    config: &'a ConfigOptions,
}

impl Tree<'_> {
    fn in_place_of(&self, node: &Plan) -> Option<Plan> {
        let (output, schema) = (&self.graph.output, node.schema());
        let (joined, present) = self.join(self.best.len() - 1, &columns(output))?;
        let is_in_order = output
            .iter()
            .map(position)
            .eq(present.iter().copied().map(Some));
        if is_in_order && joined.schema() == schema {
            return Some(joined);
        }
        let items = output.iter().zip(schema.fields()).map(|(expr, field)| {
            Some(ProjectionExpr::new(
                self.graph.localized(expr, &present)?,
                field.name(),
            ))
        });
        let items: Vec<_> = items.collect::<Option<_>>()?;
        let restored = ProjectionExec::try_new_with_schema_metadata(items, joined, &schema).ok()?;
        Some(Arc::new(restored) as Plan).filter(|restored| restored.schema() == schema)
    }

    /// The join of a set of inputs, and the columns that it gives: at least those of it in `needed`.
    fn join(&self, set: Inputs, needed: &BTreeSet<usize>) -> Option<(Plan, Vec<usize>)> {
        let graph = self.graph;
        if set.is_power_of_two() {
            let input = Arc::clone(&graph.inputs[set.trailing_zeros() as usize]);
            return Some((input, graph.columns_of(set).into_iter().collect()));
        }
        let build = self.best[set]?.build;
        let probe = set ^ build;
        let keys = self.keys(build, probe, needed);
        // A condition is tested by the lowest join that has all its columns.
        let is_here = |condition: &&Expr| {
            let read = graph.inputs_of(condition).max(1);
            let is_below = |side: Inputs| !side.is_power_of_two() && read & !side == 0;
            read & !set == 0 && !is_below(build) && !is_below(probe)
        };
        let conditions: Vec<_> = graph.conditions.iter().filter(is_here).cloned().collect();
        let read = columns(keys.iter().flat_map(|(a, b)| [a, b]).chain(&conditions));
        let (left, of_left) = self.join(build, &(needed | &read))?;
        let (right, of_right) = self.join(probe, &(needed | &read))?;

        let local = |(a, b): &(Expr, Expr)| {
            Some((
                graph.localized(a, &of_left)?,
                graph.localized(b, &of_right)?,
            ))
        };
        let keys = keys.iter().map(local).collect::<Option<_>>()?;
        let filter = match conditions.is_empty() {
            true => None,
            false => Some(self.filter(conjunction(conditions), &of_left, &of_right)?),
        };
        let all = of_left.iter().chain(&of_right).copied().enumerate();
        let (kept, present) = all.filter(|(_, column)| needed.contains(column)).unzip();
        let mode = mode(self.best[build]?.rows, self.best[probe]?.rows, self.config);
        let join = HashJoinExecBuilder::new(left, right, keys, JoinType::Inner)
            .with_filter(filter)
            .with_projection(Some(kept))
            .with_partition_mode(mode);
        Some((join.build_exec().ok()?, present))
    }

    /// The pairs of keys that make every class's keys in both sets equal.
    fn keys(&self, build: Inputs, probe: Inputs, needed: &BTreeSet<usize>) -> Vec<(Expr, Expr)> {
        let mut pairs = Vec::new();
        for class in &self.graph.classes {
            let within = |side: Inputs| {
                let inputs = |key: &Expr| self.graph.inputs_of(key);
                let mut keys: Vec<_> = class.iter().filter(|key| inputs(key) & side != 0).collect();
                // Keys of several inputs were made equal when those were joined, so one will do.
                if keys.iter().any(|key| inputs(key) != inputs(keys[0])) {
                    keys.sort_by_key(|key| !columns([*key]).is_subset(needed));
                    keys.truncate(1);
                }
                keys
            };
            let (left, right) = (within(build), within(probe));
            if let (Some(&a), Some((&b, others))) = (left.first(), right.split_first()) {
                pairs.extend(left.iter().map(|&a| (Arc::clone(a), Arc::clone(b))));
                pairs.extend(others.iter().map(|&b| (Arc::clone(a), Arc::clone(b))));
            }
        }
        pairs
    }

    fn filter(&self, condition: Expr, left: &[usize], right: &[usize]) -> Option<JoinFilter> {
        let read = columns([&condition]);
        let origins = |side, present: &[usize]| {
            let used = present
                .iter()
                .enumerate()
                .filter(|(_, column)| read.contains(column));
            Vec::from_iter(used.map(|(index, &column)| (ColumnIndex { index, side }, column)))
        };
        let both = [
            origins(JoinSide::Left, left),
            origins(JoinSide::Right, right),
        ];
        let (origins, present): (Vec<_>, Vec<_>) = both.into_iter().flatten().unzip();
        let fields = present
            .iter()
            .map(|&at| Arc::clone(&self.graph.fields[at].1));
        let schema = Arc::new(Schema::new(Vec::from_iter(fields)));
        Some(JoinFilter::new(
            self.graph.localized(&condition, &present)?,
            origins,
            schema,
        ))
    }
}
