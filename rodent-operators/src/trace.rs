//! Carrying a join's dynamic filter down to the scans whose columns it restricts.
//!
//! Columns are followed by position. DataFusion follows them by name, and so loses or misplaces a
//! filter where two tables have a column of the same name.

use std::sync::Arc;

use datafusion::common::{JoinSide, JoinType, Result};
use datafusion::physical_expr::expressions::DynamicFilterPhysicalExpr;
use datafusion::physical_plan::aggregates::AggregateExec;
use datafusion::physical_plan::buffer::BufferExec;
use datafusion::physical_plan::coalesce_partitions::CoalescePartitionsExec;
use datafusion::physical_plan::coop::CooperativeExec;
use datafusion::physical_plan::filter::FilterExec;
use datafusion::physical_plan::joins::HashJoinExec;
use datafusion::physical_plan::projection::ProjectionExec;
use datafusion::physical_plan::repartition::RepartitionExec;
use datafusion::physical_plan::sorts::sort::SortExec;
use datafusion::physical_plan::union::{InterleaveExec, UnionExec};
use datafusion::physical_plan::{ExecutionPlan, PhysicalExpr};

use crate::arrays::has_plain_equality;
use crate::expression::substitute;
use crate::plan::{Expr, Plan, column, join_outputs, map_inputs, position};
use crate::scans::Scans;

/// A filter whose maker discards every row that fails it.
pub struct Offer<'a> {
    pub filter: &'a Arc<DynamicFilterPhysicalExpr>,
    /// Whether the filter may be applied to an expression in place of one of its own arguments.
    pub accepts: fn(&Expr, &Plan) -> bool,
    pub scans: &'a dyn Scans,
}

impl Offer<'_> {
    /// The plan with the filter in its scans, if any took it. The filter is over the plan's output.
    pub fn make(&self, plan: &Plan) -> Result<Option<Plan>> {
        let arguments: Vec<_> = self.filter.children().into_iter().cloned().collect();
        let offered = self.carry(plan, arguments)?;
        Ok(Some(offered).filter(|offered| !Arc::ptr_eq(offered, plan)))
    }

    #[recursive::recursive]
    fn carry(&self, node: &Plan, arguments: Vec<Expr>) -> Result<Plan> {
        // A filter under a limit would change which rows the limit keeps.
        if node.fetch().is_some() || !arguments.iter().all(|expr| (self.accepts)(expr, node)) {
            return Ok(Arc::clone(node));
        }
        if self.scans.is_scan(node.as_ref()) {
            let filter = Arc::clone(self.filter).with_new_children(arguments)?;
            let filtered = self.scans.with_filter(node.as_ref(), filter);
            return Ok(filtered.unwrap_or_else(|| Arc::clone(node)));
        }
        map_inputs(node, |number, input| {
            let over_input = |expr| substitute(expr, &|at| source(node.as_ref(), number, at));
            match arguments.iter().map(over_input).collect() {
                Some(arguments) => self.carry(input, arguments),
                None => Ok(Arc::clone(input)),
            }
        })
    }
}

/// An expression over input number `input` that equals the node's output column number `at`, if
/// dropping that input's rows by its value drops only output rows that have that value.
fn source(node: &dyn ExecutionPlan, input: usize, at: usize) -> Option<Expr> {
    let schema = node.children()[input].schema();
    if let Some(projection) = node.downcast_ref::<ProjectionExec>() {
        return Some(Arc::clone(&projection.expr()[at].expr));
    }
    if let Some(filter) = node.downcast_ref::<FilterExec>() {
        let kept = filter.projection().as_ref();
        return Some(column(&schema, kept.map_or(at, |kept| kept[at])));
    }
    let is_exact = || has_plain_equality(node.schema().field(at).data_type());
    if let Some(aggregate) = node.downcast_ref::<AggregateExec>() {
        let groups = aggregate.group_expr();
        let is_plain = groups.is_single() && aggregate.limit_options().is_none() && is_exact();
        return Some(Arc::clone(&groups.expr().get(at).filter(|_| is_plain)?.0));
    }
    if let Some((join_type, outputs)) = join_outputs(node) {
        use JoinType::*;
        let (origin, hash_join) = (&outputs[at], node.downcast_ref::<HashJoinExec>());
        let (number, is_preserved) = match origin.side {
            JoinSide::Left => (0, matches!(join_type, Inner | Left | LeftSemi | LeftAnti)),
            JoinSide::Right => (
                1,
                matches!(join_type, Inner | Right | RightSemi | RightAnti),
            ),
            JoinSide::None => return None,
        };
        if !is_preserved || hash_join.is_some_and(|join| join.null_aware) {
            return None;
        }
        if number == input {
            return Some(column(&schema, origin.index));
        }
        // A row of the other side matters only to rows that have its key.
        let mut keys = hash_join
            .filter(|_| is_exact())?
            .on()
            .iter()
            .map(|(l, r)| [l, r]);
        let equal = keys.find(|pair| position(pair[number]) == Some(origin.index))?;
        return Some(Arc::clone(equal[input]));
    }
    let passes_rows_on = node.is::<RepartitionExec>()
        || node.is::<CoalescePartitionsExec>()
        || node.is::<SortExec>()
        || node.is::<UnionExec>()
        || node.is::<InterleaveExec>()
        || node.is::<CooperativeExec>()
        || node.is::<BufferExec>();
    passes_rows_on.then(|| column(&schema, at))
}
