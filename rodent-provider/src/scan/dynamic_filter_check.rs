//! Proving that a dynamic filter has reached the columns that it is about.
//!
//! DataFusion 55 carries a filter down a plan by its columns' names. Where two have one name, as in
//! `a JOIN b` with an `id` each, it can arrive at the wrong table. So each is traced again here, by
//! position, and a scan uses only those that come out the same.

use std::sync::Arc;

use arrow::datatypes::DataType;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{JoinSide, JoinType, Result};
use datafusion::config::ConfigOptions;
use datafusion::physical_expr::expressions::Column;
use datafusion::physical_optimizer::PhysicalOptimizerRule;
use datafusion::physical_plan::aggregates::AggregateExec;
use datafusion::physical_plan::buffer::BufferExec;
use datafusion::physical_plan::coalesce_partitions::CoalescePartitionsExec;
use datafusion::physical_plan::coop::CooperativeExec;
use datafusion::physical_plan::filter::FilterExec;
use datafusion::physical_plan::joins::HashJoinExec;
use datafusion::physical_plan::joins::utils::build_join_schema;
use datafusion::physical_plan::projection::ProjectionExec;
use datafusion::physical_plan::repartition::RepartitionExec;
use datafusion::physical_plan::sorts::sort::SortExec;
use datafusion::physical_plan::union::UnionExec;
use datafusion::physical_plan::{ExecutionPlan, PhysicalExpr, replace_children_if_necessary};
use rodent_format::Zones;

use super::ScanExec;

type Plan = Arc<dyn ExecutionPlan>;
type Expr = Arc<dyn PhysicalExpr>;

/// A filter's id, and the keys that it restricts, over the output of the node at hand.
type Traced = (u64, Vec<Expr>);

/// Must run after DataFusion has pushed filters down.
#[derive(Debug)]
pub struct CheckDynamicFilters;

impl PhysicalOptimizerRule for CheckDynamicFilters {
    fn name(&self) -> &str {
        "rodent_check_dynamic_filters"
    }

    fn optimize(&self, plan: Plan, _: &ConfigOptions) -> Result<Plan> {
        check(plan, &[])
    }

    fn schema_check(&self) -> bool {
        false
    }
}

#[recursive::recursive]
fn check(node: Plan, above: &[Traced]) -> Result<Plan> {
    if let Some(scan) = node.downcast_ref::<ScanExec>() {
        let is_proven = |filter: &Expr| {
            let same = |(id, keys): &Traced| {
                filter.expression_id() == Some(*id) && filter.children().into_iter().eq(keys)
            };
            above.iter().any(same)
        };
        return Ok(scan
            .with_proven_filters(is_proven)
            .map_or(node, |scan| Arc::new(scan)));
    }
    let check_child = |(at, child): (usize, &Plan)| {
        let carry = |(id, keys): &Traced| {
            let keys = keys.iter().map(|key| over_input(&node, at, key));
            Some((*id, keys.collect::<Option<_>>()?))
        };
        // A filter under a limit would change which rows the limit keeps.
        let carried = above.iter().filter(|_| node.fetch().is_none());
        let traced: Vec<_> = carried
            .filter_map(carry)
            .chain(filter_made_by(&node, at))
            .collect();
        check(Arc::clone(child), &traced)
    };
    let children = node.children().into_iter().enumerate().map(check_child);
    let children = children.collect::<Result<_>>()?;
    replace_children_if_necessary(node, children)
}

/// The filter that a join or a top-k makes for its input number `child`. That of an aggregate can
/// drop rows that its other aggregates need.
fn filter_made_by(node: &Plan, child: usize) -> Option<Traced> {
    let filter = node.dynamic_expressions_produced().pop()?;
    let keys: Vec<_> = filter.children().into_iter().cloned().collect();
    let is_sound = match node.downcast_ref::<HashJoinExec>() {
        // A join takes the two zeros of a float as equal, and its filter does not.
        Some(join) => {
            let schema = join.right().schema();
            let is_exact = |key: &DataType| {
                !Zones::bound_type(key).unwrap_or(key).is_floating() && !key.is_nested()
            };
            let exact = |key: &Expr| key.data_type(&schema).is_ok_and(|key| is_exact(&key));
            child == 1 && keys.iter().all(exact)
        }
        None => node.is::<SortExec>(),
    };
    is_sound.then_some((filter.expression_id()?, keys))
}

/// An expression over a node's output as one over its input number `child`, if it is one.
fn over_input(node: &Plan, child: usize, expr: &Expr) -> Option<Expr> {
    let mut is_lost = false;
    let rewritten = Arc::clone(expr).transform_up(|expr| {
        let Some(column) = expr.downcast_ref::<Column>() else {
            return Ok(Transformed::no(expr));
        };
        let source = source(node, child, column.index());
        is_lost |= source.is_none();
        Ok(Transformed::yes(source.unwrap_or(expr)))
    });
    Some(rewritten.ok()?.data).filter(|_| !is_lost)
}

/// What gives a node's output column number `at`, in its input number `child`.
fn source(node: &Plan, child: usize, at: usize) -> Option<Expr> {
    let input = node.children()[child].schema();
    let column =
        |at: usize| Some(Arc::new(Column::new(input.fields().get(at)?.name(), at)) as Expr);
    let projected =
        |projection: Option<&[usize]>| projection.map_or(Some(at), |all| all.get(at).copied());
    if let Some(projection) = node.downcast_ref::<ProjectionExec>() {
        return Some(Arc::clone(&projection.expr().get(at)?.expr));
    }
    if let Some(aggregate) = node.downcast_ref::<AggregateExec>() {
        let groups = Some(aggregate.group_expr()).filter(|groups| groups.is_single())?;
        return Some(Arc::clone(&groups.expr().get(at)?.0));
    }
    if let Some(filter) = node.downcast_ref::<FilterExec>() {
        return column(projected(filter.projection().as_deref())?);
    }
    if let Some(join) = node.downcast_ref::<HashJoinExec>() {
        let (left, right) = (join.left().schema(), join.right().schema());
        let (_, origins) = build_join_schema(&left, &right, join.join_type());
        let origin = origins.get(projected(join.projection.as_deref())?)?;
        if origin.side == [JoinSide::Left, JoinSide::Right][child] {
            return column(origin.index);
        }
        // Each row of a semi join has an equal key on the side that it does not give.
        let is_semi = matches!(join.join_type(), JoinType::LeftSemi | JoinType::RightSemi);
        let equal = |(left, right): &(Expr, Expr)| {
            let (given, other) = if child == 0 {
                (right, left)
            } else {
                (left, right)
            };
            (given.downcast_ref::<Column>()?.index() == origin.index).then(|| Arc::clone(other))
        };
        return join.on().iter().find_map(equal).filter(|_| is_semi);
    }
    let passes_through = node.is::<RepartitionExec>()
        || node.is::<CoalescePartitionsExec>()
        || node.is::<SortExec>()
        || node.is::<UnionExec>()
        || node.is::<CooperativeExec>()
        || node.is::<BufferExec>();
    column(at).filter(|_| passes_through)
}
