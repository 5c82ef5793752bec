//! Proving that a dynamic filter has reached the columns that it is about.
//!
//! DataFusion 55 carries a filter down a plan by its columns' names. Where two have one name, as in
//! `a JOIN b` with an `id` each, it can arrive at the wrong table. So each is traced again here, by
//! position, and a scan uses only those that come out the same.
//!
//! The same walk hands a scan what DataFusion does not: conditions on scalar subqueries, and the key
//! of a top-k, by which it reads its best chunks first.

use std::sync::Arc;

use arrow::compute::SortOptions;
use arrow::datatypes::DataType;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{JoinSide, JoinType, Result};
use datafusion::config::ConfigOptions;
use datafusion::physical_expr::expressions::Column;
use datafusion::physical_expr::{PhysicalSortExpr, split_conjunction};
use datafusion::physical_expr_common::physical_expr::is_volatile;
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
use super::dynamic::has_subquery;
use crate::geometry;

type Plan = Arc<dyn ExecutionPlan>;
type Expr = Arc<dyn PhysicalExpr>;

/// Something that an operator above wants of the rows, over the output of the node at hand.
#[derive(Clone)]
struct Traced {
    kind: Kind,
    exprs: Vec<Expr>,
}

#[derive(Clone, Copy)]
enum Kind {
    /// A dynamic filter's id. The expressions are the keys that it restricts. A top-k also has the
    /// direction of its first.
    Keys(u64, Option<SortOptions>),
    /// The expression is a condition that has a scalar subquery in it.
    Condition,
}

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
        return Ok(if above.is_empty() {
            node
        } else {
            Arc::new(informed(scan, above))
        });
    }
    let check_child = |(at, child): (usize, &Plan)| {
        let carry = |traced: &Traced| {
            // An arbitrary condition, unlike a filter of keys, may pass the nulls that a join adds.
            let is_lost = matches!(traced.kind, Kind::Condition) && node.children().len() > 1;
            let exprs = traced.exprs.iter().map(|expr| over_input(&node, at, expr));
            let exprs = exprs.collect::<Option<_>>().filter(|_| !is_lost)?;
            Some(Traced { exprs, ..*traced })
        };
        // A filter under a limit would change which rows the limit keeps.
        let carried = above.iter().filter(|_| node.fetch().is_none());
        let own = filter_made_by(&node, at)
            .into_iter()
            .chain(subquery_conditions(&node));
        check(
            Arc::clone(child),
            &Vec::from_iter(carried.filter_map(carry).chain(own)),
        )
    };
    let children = node.children().into_iter().enumerate().map(check_child);
    let children = children.collect::<Result<_>>()?;
    replace_children_if_necessary(node, children)
}

/// `scan` with the filters that have been `traced` to it.
fn informed(scan: &ScanExec, traced: &[Traced]) -> ScanExec {
    let (mut filters, mut best_first) = (Vec::new(), None);
    for Traced { kind, exprs } in traced {
        let Kind::Keys(id, top) = *kind else {
            filters.extend(exprs.iter().cloned());
            continue;
        };
        let is_same = |filter: &&Expr| {
            filter.expression_id() == Some(id) && filter.children().into_iter().eq(exprs)
        };
        if let Some(filter) = scan.offered.iter().find(is_same) {
            filters.push(Arc::clone(filter));
            best_first = top
                .map(|options| PhysicalSortExpr::new(Arc::clone(&exprs[0]), options))
                .or(best_first);
        }
    }
    ScanExec {
        best_first,
        ..scan.with_filters(filters)
    }
}

/// The conjuncts of a `FilterExec` that could not go into the scan, because of a scalar subquery.
fn subquery_conditions(node: &Plan) -> impl Iterator<Item = Traced> {
    let filter = node.downcast_ref::<FilterExec>().into_iter();
    let conjuncts = filter.flat_map(|filter| split_conjunction(filter.predicate()));
    conjuncts
        .filter(|expr| has_subquery(expr) && !is_volatile(expr))
        .map(|expr| Traced {
            kind: Kind::Condition,
            exprs: vec![Arc::clone(expr)],
        })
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
        None => node.is::<SortExec>() || (child == 1 && geometry::is_spatial_join(&**node)),
    };
    let top = node
        .downcast_ref::<SortExec>()
        .map(|sort| sort.expr().first().options);
    let kind = Kind::Keys(filter.expression_id()?, top);
    is_sound.then_some(Traced { kind, exprs: keys })
}

/// An expression over a node's output as one over its input number `child`, if it is one.
pub fn over_input(node: &Plan, child: usize, expr: &Expr) -> Option<Expr> {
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
