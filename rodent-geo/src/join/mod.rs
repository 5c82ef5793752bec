//! Joins on a spatial predicate, through an R-tree of one side instead of a nested loop.
//!
//! As in a hash join, the left input is the *build* side, which DataFusion has chosen as the smaller,
//! and each partition of the right input *probes* it.

mod build;
mod condition;
mod exec;
mod probe;
mod search;

use std::sync::Arc;

use datafusion::common::Result;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::config::ConfigOptions;
use datafusion::physical_optimizer::PhysicalOptimizerRule;
use datafusion::physical_plan::joins::NestedLoopJoinExec;
use datafusion::physical_plan::{ExecutionPlan, StatisticsArgs, StatisticsContext};

use condition::Condition;
use exec::SpatialJoinExec;

type Plan = Arc<dyn ExecutionPlan>;

/// What a side of unknown size is taken to have.
const ASSUMED_ROWS: usize = 100_000;

/// Replaces each nested loop join whose condition requires a spatial predicate between its two sides
/// with a join that indexes the smaller side. It belongs directly after DataFusion's `join_selection`.
#[derive(Debug, Default)]
pub struct SpatialJoins;

impl PhysicalOptimizerRule for SpatialJoins {
    fn name(&self) -> &str {
        "rodent_spatial_joins"
    }

    fn optimize(&self, plan: Plan, config: &ConfigOptions) -> Result<Plan> {
        let turned = plan.transform_up(|node| match spatial(&node) {
            Some((join, _)) if config.optimizer.join_reordering && is_likely_backwards(join)? => {
                join.swap_inputs().map(Transformed::yes)
            }
            _ => Ok(Transformed::no(node)),
        });
        let replaced = turned?.data.transform_up(|node| {
            Ok(match spatial(&node) {
                Some((join, condition)) => {
                    Transformed::yes(Arc::new(SpatialJoinExec::new(join, condition)?) as Plan)
                }
                None => Transformed::no(node),
            })
        });
        Ok(replaced?.data)
    }

    fn schema_check(&self) -> bool {
        true
    }
}

fn spatial(node: &Plan) -> Option<(&NestedLoopJoinExec, Condition)> {
    let join = node.downcast_ref()?;
    Some((join, Condition::of(join)?))
}

/// DataFusion keeps the order in which a join was written unless it knows the size of both sides. A
/// large table joined to a CSV file of zones would then be the one that is held in memory.
fn is_likely_backwards(join: &NestedLoopJoinExec) -> Result<bool> {
    let rows = |side: &Plan| -> Result<_> {
        let statistics = StatisticsContext::new().compute(side.as_ref(), &StatisticsArgs::new())?;
        Ok(statistics.num_rows.get_value().copied())
    };
    let is_larger = match (rows(join.left())?, rows(join.right())?) {
        (Some(left), None) => left > ASSUMED_ROWS,
        (None, Some(right)) => right < ASSUMED_ROWS,
        _ => false,
    };
    Ok(is_larger && join.join_type().supports_swap())
}

/// Whether [`SpatialJoins`] made this operator. The dynamic filter that it produces, if any, is for its
/// input number 1, and is true of every row that the join's result depends on.
pub fn is_spatial_join(plan: &dyn ExecutionPlan) -> bool {
    plan.is::<SpatialJoinExec>()
}
