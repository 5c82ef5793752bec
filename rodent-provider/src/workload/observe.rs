//! Telling each scan of a query what its rows are then grouped by and joined with, so that a captured
//! workload shows that too.

use std::sync::Arc;

use datafusion::common::tree_node::{TreeNode, TreeNodeRecursion};
use datafusion::common::{JoinType, Result};
use datafusion::config::ConfigOptions;
use datafusion::physical_expr::expressions::{CastExpr, Column};
use datafusion::physical_optimizer::PhysicalOptimizerRule;
use datafusion::physical_plan::aggregates::{AggregateExec, AggregateMode};
use datafusion::physical_plan::joins::HashJoinExec;
use datafusion::physical_plan::projection::ProjectionExec;
use datafusion::physical_plan::{ExecutionPlan, PhysicalExpr};
use rodent_format::ColumnId;

use crate::scan::{JoinUse, ScanExec, over_input};

type Plan = Arc<dyn ExecutionPlan>;
type Expr = Arc<dyn PhysicalExpr>;

/// It changes no plan. It runs first, while operators are still as the query has them.
#[derive(Debug)]
pub struct ObserveUses;

impl PhysicalOptimizerRule for ObserveUses {
    fn name(&self) -> &str {
        "rodent_observe_uses"
    }

    fn optimize(&self, plan: Plan, _: &ConfigOptions) -> Result<Plan> {
        plan.apply(|node| {
            if let Some(aggregate) = node.downcast_ref::<AggregateExec>() {
                note_groups(aggregate);
            } else if let Some(join) = node.downcast_ref::<HashJoinExec>() {
                note_join(join, false);
                note_join(join, true);
            }
            Ok(TreeNodeRecursion::Continue)
        })?;
        Ok(plan)
    }

    fn schema_check(&self) -> bool {
        false
    }
}

/// The scan and the column that `expr`, over the rows of `node`, comes from unchanged.
#[recursive::recursive]
fn origin<'a>(node: &'a Plan, expr: &Expr) -> Option<(&'a ScanExec, ColumnId)> {
    let expr = expr.downcast_ref::<CastExpr>().map_or(expr, CastExpr::expr);
    let at = expr
        .downcast_ref::<Column>()
        .filter(|_| !node.is::<AggregateExec>())?
        .index();
    if let Some(exec) = node.downcast_ref::<ScanExec>() {
        return Some((exec, exec.scan().output().ids()[at]));
    }
    let mut children = node.children().into_iter().enumerate();
    children.find_map(|(number, child)| origin(child, &over_input(node, number, expr)?))
}

fn note_groups(aggregate: &AggregateExec) {
    let keys = aggregate
        .group_expr()
        .expr()
        .iter()
        .filter(|_| *aggregate.mode() != AggregateMode::Final);
    // After a join, the order of a table's rows has little to do with that of its groups.
    let is_joined = || {
        aggregate
            .input()
            .exists(|node| Ok(node.children().len() > 1))
            .unwrap_or(true)
    };
    for (exec, id) in keys.filter_map(|(key, _)| origin(aggregate.input(), key)) {
        if let Some(query) = exec.scan().query().filter(|_| !is_joined()) {
            query.uses.lock().groups.push(id);
        }
    }
}

/// Notes `join` with the scan on its left, or its right if `swapped`, if a prejoin could answer it.
fn note_join(join: &HashJoinExec, swapped: bool) -> Option<()> {
    let inner = match (join.join_type(), swapped) {
        (JoinType::Inner, _) => true,
        (JoinType::Left, false) | (JoinType::Right, true) => false,
        _ => return None,
    };
    let (fact, dimension) = if swapped {
        (join.right(), join.left())
    } else {
        (join.left(), join.right())
    };
    let mut below = dimension;
    while let Some(projection) = below.downcast_ref::<ProjectionExec>() {
        below = projection.input();
    }
    let other = below.downcast_ref::<ScanExec>()?.scan();
    let (mut keys, mut ours) = (Vec::new(), None);
    for (left, right) in join.on() {
        let (our_key, their_key) = if swapped {
            (right, left)
        } else {
            (left, right)
        };
        let (exec, key) = origin(fact, our_key)?;
        Arc::ptr_eq(ours.get_or_insert(exec.scan()), exec.scan()).then_some(())?;
        keys.push((key, origin(dimension, their_key)?.1));
    }
    let ours = ours.filter(|ours| ours.table().url() != other.table().url())?;
    ours.query()?.uses.lock().joins.push(JoinUse {
        location: other.table().url().to_owned(),
        keys,
        inner,
        columns: other.filter().columns().clone(),
        output: other.output().ids().to_vec(),
        filters: other.query()?.filters.clone(),
    });
    Some(())
}
