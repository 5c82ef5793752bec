//! Joins on inequalities that do not test every pair of rows.
//!
//! The small side is held in memory, as in DataFusion's nested loop join. The scan of the large side
//! skips the chunks whose bounds no small row can match. For each batch that is left, its bounds pick
//! the few small rows that can match it; if many can, the batch is sorted and each gets a range of it.

mod build;
mod condition;
mod probe;
mod pruning;

use std::fmt;
use std::sync::Arc;

use arrow::array::RecordBatch;
use datafusion::common::{JoinType, Result};
use datafusion::config::ConfigOptions;
use datafusion::execution::memory_pool::MemoryReservation;
use datafusion::physical_expr::expressions::{DynamicFilterPhysicalExpr, lit};
use datafusion::physical_plan::joins::NestedLoopJoinExec;

use crate::expression::is_pure;
use crate::pair_join::{BuildSide, Method, PairJoinExec};
use crate::plan::{Expr, Plan};
use crate::scans::Scans;
use crate::trace::Offer;
use build::Build;
use condition::Condition;

/// A quicker node in place of a nested loop join, if there is one.
pub fn rewrite(node: &Plan, scans: &dyn Scans, config: &ConfigOptions) -> Result<Option<Plan>> {
    use JoinType::*;
    let Some(join) = node.downcast_ref::<NestedLoopJoinExec>() else {
        return Ok(None);
    };
    let Some(condition) = Condition::of(join) else {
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
    let filter = pruned.is_some().then_some(filter);
    let inputs = [join.left(), pruned.as_ref().unwrap_or(join.right())].map(Arc::clone);
    let method = Arc::new(Ranges {
        condition: Arc::new(condition),
        nested: Arc::clone(node),
    });
    Ok(PairJoinExec::replacing(node, method, inputs, filter, None))
}

#[derive(Debug)]
struct Ranges {
    condition: Arc<Condition>,
    nested: Plan,
}

impl Method for Ranges {
    fn name(&self) -> &'static str {
        "RodentRangeJoinExec"
    }

    fn expressions(&self) -> Vec<Expr> {
        vec![Arc::clone(&self.condition.expr)]
    }

    fn fallback(&self) -> Option<&Plan> {
        Some(&self.nested)
    }

    fn ignores_probe_column(&self, _: usize) -> bool {
        false
    }

    fn index(
        self: Arc<Self>,
        rows: RecordBatch,
        reservation: MemoryReservation,
    ) -> Result<Arc<dyn BuildSide>> {
        Ok(Arc::new(Build::new(
            rows,
            Arc::clone(&self.condition),
            reservation,
        )?))
    }
}

impl fmt::Display for Ranges {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "filter={}", self.condition.expr)
    }
}
