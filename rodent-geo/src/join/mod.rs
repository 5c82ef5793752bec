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
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_plan::joins::NestedLoopJoinExec;

use condition::Condition;
use exec::SpatialJoinExec;

/// Replaces each nested loop join whose condition requires a spatial predicate between its two sides
/// with a join that indexes the smaller side. It belongs directly after DataFusion's `join_selection`.
#[derive(Debug, Default)]
pub struct SpatialJoins;

impl PhysicalOptimizerRule for SpatialJoins {
    fn name(&self) -> &str {
        "rodent_spatial_joins"
    }

    fn optimize(
        &self,
        plan: Arc<dyn ExecutionPlan>,
        _: &ConfigOptions,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let replaced = plan.transform_up(|node| {
            let Some(join) = node.downcast_ref::<NestedLoopJoinExec>() else {
                return Ok(Transformed::no(node));
            };
            Ok(match Condition::of(join) {
                Some(condition) => {
                    Transformed::yes(Arc::new(SpatialJoinExec::new(join, condition)?) as _)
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

/// Whether [`SpatialJoins`] made this operator. The dynamic filter that it produces, if any, is for its
/// input number 1, and is true of every row that the join's result depends on.
pub fn is_spatial_join(plan: &dyn ExecutionPlan) -> bool {
    plan.is::<SpatialJoinExec>()
}
