//! Keeping a filter with very many conditions shallow.
//!
//! DataFusion takes a filter apart at each `AND` to push it down, and puts it together again as a
//! chain that is as deep as it is long. A few hundred links overflow a stack. So all but the first
//! conditions are bundled into one, `(... AND ...) IS TRUE`, which it does not take apart.

use datafusion::common::Result;
use datafusion::common::tree_node::Transformed;
use datafusion::logical_expr::utils::{split_conjunction, split_conjunction_owned};
use datafusion::logical_expr::{Expr, LogicalPlan, Operator};
use datafusion::optimizer::{ApplyOrder, OptimizerConfig, OptimizerRule};

use crate::depth::balanced;
use crate::limits::CONJUNCTS;

/// Runs after the simplifier, which makes such a chain of `NOT (... OR ...)` too.
#[derive(Debug)]
pub struct ShallowFilters;

impl OptimizerRule for ShallowFilters {
    fn name(&self) -> &str {
        "rodent_shallow_filters"
    }

    fn apply_order(&self) -> Option<ApplyOrder> {
        Some(ApplyOrder::BottomUp)
    }

    fn rewrite(
        &self,
        mut node: LogicalPlan,
        _: &dyn OptimizerConfig,
    ) -> Result<Transformed<LogicalPlan>> {
        let own = conditions(&node);
        // Filters that lie on top of each other are merged on their way down.
        let room = if own > 2 {
            CONJUNCTS.saturating_sub(conditions_below(&node))
        } else {
            own
        };
        if own <= room + 1 {
            return Ok(Transformed::no(node));
        }
        match &mut node {
            LogicalPlan::Filter(filter) => bundle(&mut filter.predicate, room),
            LogicalPlan::Join(join) => join.filter.iter_mut().for_each(|on| bundle(on, room)),
            _ => {}
        }
        Ok(Transformed::yes(node))
    }
}

fn conditions(node: &LogicalPlan) -> usize {
    let predicate = match node {
        LogicalPlan::Filter(filter) => Some(&filter.predicate),
        LogicalPlan::Join(join) => join.filter.as_ref(),
        _ => None,
    };
    let conjuncts = predicate.map(split_conjunction).unwrap_or_default();
    conjuncts
        .into_iter()
        .filter(|conjunct| !joins_tables(conjunct))
        .count()
}

/// The most on any one way down to a table.
fn conditions_below(node: &LogicalPlan) -> usize {
    let inputs = node.inputs().into_iter();
    inputs
        .map(|input| conditions(input) + conditions_below(input))
        .max()
        .unwrap_or(0)
}

/// Such a condition stays in sight, or its join would become a cross join.
fn joins_tables(condition: &Expr) -> bool {
    match condition {
        Expr::BinaryExpr(test) if test.op == Operator::Eq => match (&*test.left, &*test.right) {
            (Expr::Column(left), Expr::Column(right)) => left.relation != right.relation,
            _ => condition.contains_outer(),
        },
        _ => false,
    }
}

fn bundle(predicate: &mut Expr, room: usize) {
    let conjuncts = split_conjunction_owned(std::mem::take(predicate)).into_iter();
    let (mut kept, mut others): (Vec<_>, Vec<_>) = conjuncts.partition(joins_tables);
    let bundled = balanced(others.split_off(room), &Expr::and).is_true();
    kept.extend(others.into_iter().chain([bundled]));
    *predicate = balanced(kept, &Expr::and);
}
