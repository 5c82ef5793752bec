//! Making a field of a null struct null, where a query has computed the struct.
//!
//! `get_field` returns a struct's child without looking at the struct's own nulls. A table's scan
//! leaves nulls in the children too, but `nullif` and window functions such as `lag` leave values
//! there. Only queries that have one of those are changed, so others still read single fields.

use std::collections::HashSet;

use arrow::datatypes::DataType;
use datafusion::common::Result;
use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::config::ConfigOptions;
use datafusion::logical_expr::expr_rewriter::NamePreserver;
use datafusion::logical_expr::utils::merge_schema;
use datafusion::logical_expr::{Expr, ExprSchemable, LogicalPlan, when};
use datafusion::optimizer::AnalyzerRule;

/// Runs after type coercion, since it follows structs through the plan by their types.
#[derive(Debug)]
pub struct NullStructs;

impl AnalyzerRule for NullStructs {
    fn name(&self) -> &str {
        "rodent_null_structs"
    }

    fn analyze(&self, plan: LogicalPlan, _: &ConfigOptions) -> Result<LogicalPlan> {
        let computed = computed_structs(&plan)?;
        if computed.is_empty() {
            return Ok(plan);
        }
        let guarded = plan.transform_up_with_subqueries(|node| {
            let (schema, names) = (merge_schema(&node.inputs()), NamePreserver::new(&node));
            let guard = |expr: Expr| match &expr {
                Expr::ScalarFunction(call)
                    if call.name() == "get_field"
                        && call.args[0]
                            .get_type(&schema)
                            .is_ok_and(|base| computed.contains(&base)) =>
                {
                    let is_there = call.args[0].clone().is_not_null();
                    when(is_there, expr).end().map(Transformed::yes)
                }
                _ => Ok(Transformed::no(expr)),
            };
            node.map_expressions(|expr| {
                let name = names.save(&expr);
                Ok(expr
                    .transform_up(guard)?
                    .update_data(|expr| name.restore(expr)))
            })
        });
        Ok(guarded?.data)
    }
}

/// The types of the structs that may have values under their nulls.
fn computed_structs(plan: &LogicalPlan) -> Result<HashSet<DataType>> {
    let mut types = HashSet::new();
    plan.apply_with_subqueries(|node| {
        node.apply_expressions(|expr| {
            expr.apply(|part| {
                let is_suspect = match part {
                    Expr::ScalarFunction(call) => call.name() == "nullif",
                    other => matches!(other, Expr::WindowFunction(_)),
                };
                if is_suspect
                    && let Ok(found @ DataType::Struct(_)) =
                        part.get_type(&merge_schema(&node.inputs()))
                {
                    types.insert(found);
                }
                Ok(TreeNodeRecursion::Continue)
            })
        })
    })?;
    Ok(types)
}
