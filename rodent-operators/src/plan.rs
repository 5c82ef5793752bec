//! Short names and small questions about DataFusion's plans.

use std::sync::Arc;

use arrow::datatypes::Schema;
use datafusion::common::{JoinType, Result};
use datafusion::physical_expr::expressions::Column;
use datafusion::physical_plan::joins::utils::{ColumnIndex, build_join_schema};
use datafusion::physical_plan::joins::{HashJoinExec, NestedLoopJoinExec};
use datafusion::physical_plan::{
    ExecutionPlan, Partitioning, PhysicalExpr, PlanProperties, replace_children_if_necessary,
};

pub type Plan = Arc<dyn ExecutionPlan>;
pub type Expr = Arc<dyn PhysicalExpr>;

/// Column number `at` of a schema.
pub fn column(schema: &Schema, at: usize) -> Expr {
    Arc::new(Column::new(schema.field(at).name(), at))
}

/// The position of the column that an expression is, if it is one.
pub fn position(expr: &Expr) -> Option<usize> {
    expr.downcast_ref::<Column>().map(Column::index)
}

pub fn partitions(plan: &Plan) -> usize {
    plan.properties().partitioning.partition_count()
}

/// The same properties, for a node whose input now has this many partitions.
pub fn with_partitions(properties: &Arc<PlanProperties>, count: usize) -> Arc<PlanProperties> {
    if properties.partitioning.partition_count() == count {
        return Arc::clone(properties);
    }
    let changed = PlanProperties::clone(properties);
    Arc::new(changed.with_partitioning(Partitioning::UnknownPartitioning(count)))
}

/// The node with each input replaced by what `change` makes of its number and itself.
pub fn map_inputs(
    node: &Plan,
    mut change: impl FnMut(usize, &Plan) -> Result<Plan>,
) -> Result<Plan> {
    let inputs = node.children().into_iter().enumerate();
    let inputs = inputs.map(|(at, input)| change(at, input));
    replace_children_if_necessary(Arc::clone(node), inputs.collect::<Result<_>>()?)
}

/// The node with `input` as its only input.
pub fn with_input(node: &Plan, input: Plan) -> Result<Plan> {
    replace_children_if_necessary(Arc::clone(node), vec![input])
}

/// A hash or nested loop join's type, and where each of its output columns comes from.
pub fn join_outputs(node: &dyn ExecutionPlan) -> Option<(JoinType, Vec<ColumnIndex>)> {
    let (join_type, projection) = match node.downcast_ref::<HashJoinExec>() {
        Some(join) => (*join.join_type(), &join.projection),
        None => {
            let join = node.downcast_ref::<NestedLoopJoinExec>()?;
            (*join.join_type(), join.projection())
        }
    };
    let inputs = node.children();
    let (_, all) = build_join_schema(&inputs[0].schema(), &inputs[1].schema(), &join_type);
    Some(match projection {
        Some(kept) => (join_type, kept.iter().map(|&at| all[at].clone()).collect()),
        None => (join_type, all),
    })
}
