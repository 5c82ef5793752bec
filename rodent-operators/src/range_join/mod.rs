//! Joins on inequalities that do not test every pair of rows.
//!
//! The small side is held in memory, as in DataFusion's nested loop join. The scan of the large side
//! skips the chunks whose bounds no small row can match. For each batch that is left, its bounds pick
//! the few small rows that can match it; if many can, the batch is sorted and each gets a range of it.

mod build;
mod condition;
mod exec;
mod output;
mod probe;
mod pruning;

use std::sync::Arc;

use datafusion::common::{JoinType, Result};
use datafusion::config::ConfigOptions;
use datafusion::physical_expr::expressions::{DynamicFilterPhysicalExpr, lit};
use datafusion::physical_plan::joins::NestedLoopJoinExec;
use datafusion::physical_plan::replace_children_if_necessary;

use crate::expression::is_pure;
use crate::plan::Plan;
use crate::scans::Scans;
use crate::trace::Offer;
use condition::Condition;
use exec::RangeJoinExec;

/// A quicker node in place of a nested loop join, if there is one.
pub fn rewrite(node: &Plan, scans: &dyn Scans, config: &ConfigOptions) -> Result<Option<Plan>> {
    use JoinType::*;
    let Some(join) = node.downcast_ref::<NestedLoopJoinExec>() else {
        return Ok(None);
    };
    let condition =
        Condition::of(join).filter(|_| !matches!(join.join_type(), LeftMark | RightMark));
    let Some(condition) = condition else {
        return Ok(None);
    };
    let arguments = condition.probe_columns(&join.right().schema());
    let filter = Arc::new(DynamicFilterPhysicalExpr::new(arguments, lit(true)));
    // The filter is only ever judged on bounds, so no expression can make it fail.
    let offer = Offer {
        filter: &filter,
        accepts: |expr, _| is_pure(expr),
        scans,
    };
    let may_prune = config.optimizer.enable_join_dynamic_filter_pushdown
        && matches!(
            join.join_type(),
            Inner | Left | LeftSemi | LeftAnti | RightSemi
        );
    let pruned = may_prune
        .then(|| offer.make(join.right()))
        .transpose()?
        .flatten();
    let (nested, filter) = match pruned {
        Some(probe) => {
            let inputs = vec![Arc::clone(join.left()), probe];
            (
                replace_children_if_necessary(Arc::clone(node), inputs)?,
                Some(filter),
            )
        }
        None => (Arc::clone(node), None),
    };
    Ok(Some(Arc::new(RangeJoinExec::new(
        nested,
        Arc::new(condition),
        filter,
    ))))
}
