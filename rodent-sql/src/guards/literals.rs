//! Literals that DataFusion would misread: a UUID's text, and a timestamp after the year 2262.

use arrow::datatypes::{DataType, TimeUnit};
use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::common::{DFSchema, Result, ScalarValue};
use datafusion::config::ConfigOptions;
use datafusion::logical_expr::expr_rewriter::NamePreserver;
use datafusion::logical_expr::utils::merge_schema;
use datafusion::logical_expr::{Expr, ExprSchemable, LogicalPlan, WriteOp, lit};
use datafusion::optimizer::AnalyzerRule;

use crate::uuid::{UUID, parse_uuid};

/// Runs before type coercion, which would compare a UUID's 16 bytes with the 36 of its text.
#[derive(Debug)]
pub struct Literals;

impl AnalyzerRule for Literals {
    fn name(&self) -> &str {
        "rodent_literals"
    }

    fn analyze(&self, plan: LogicalPlan, _: &ConfigOptions) -> Result<LogicalPlan> {
        let rewritten = plan.transform_up_with_subqueries(|node| {
            if !has_expression(&node, |expr| {
                as_uuid(expr).or_else(|| as_far_time(expr)).is_some()
            })? {
                return Ok(Transformed::no(node));
            }
            let (schema, names) = (columns_in_scope(&node)?, NamePreserver::new(&node));
            node.map_expressions(|expr| {
                let name = names.save(&expr);
                let expr = expr.transform_up(|expr| Ok(reread(expr, &schema)))?;
                Ok(expr.update_data(|expr| name.restore(expr)))
            })
        });
        Ok(rewritten?.data)
    }
}

/// Whether any part of any expression of `node` passes `test`. Looking is cheaper than rewriting.
fn has_expression(node: &LogicalPlan, test: impl Fn(&Expr) -> bool) -> Result<bool> {
    let search = node.apply_expressions(|expr| {
        Ok(match expr.exists(|part| Ok(test(part)))? {
            true => TreeNodeRecursion::Stop,
            false => TreeNodeRecursion::Continue,
        })
    });
    Ok(search? == TreeNodeRecursion::Stop)
}

fn columns_in_scope(node: &LogicalPlan) -> Result<DFSchema> {
    let mut schema = merge_schema(&node.inputs());
    if let LogicalPlan::Dml(dml) = node
        && let WriteOp::MergeInto(_) = dml.op
    {
        let (name, target) = (dml.table_name.clone(), dml.target.schema());
        schema.merge(&DFSchema::try_from_qualified_schema(name, &target)?);
    }
    Ok(schema)
}

fn reread(mut expr: Expr, schema: &DFSchema) -> Transformed<Expr> {
    if let Some(time) = as_far_time(&expr) {
        return Transformed::yes(lit(time));
    }
    let operands: Vec<&mut Expr> = match &mut expr {
        Expr::BinaryExpr(comparison) => vec![&mut comparison.left, &mut comparison.right],
        Expr::InList(list) => list.list.iter_mut().chain([&mut *list.expr]).collect(),
        Expr::Between(range) => vec![&mut range.expr, &mut range.low, &mut range.high],
        _ => Vec::new(),
    };
    let is_uuid = |operand: &&mut Expr| operand.get_type(schema).is_ok_and(|found| found == UUID);
    if !operands.iter().any(|operand| as_uuid(operand).is_some()) || !operands.iter().any(is_uuid) {
        return Transformed::no(expr);
    }
    for operand in operands {
        if let Some(bytes) = as_uuid(operand) {
            *operand = lit(bytes);
        }
    }
    Transformed::yes(expr)
}

fn as_uuid(expr: &Expr) -> Option<ScalarValue> {
    parse_uuid(expr.as_literal()?)
}

/// `TIMESTAMP '9999-12-31'` in microseconds. DataFusion would fail to make it nanoseconds.
fn as_far_time(expr: &Expr) -> Option<ScalarValue> {
    let Expr::Cast(cast) = expr else {
        return None;
    };
    let to @ DataType::Timestamp(TimeUnit::Nanosecond, zone) = cast.field.data_type() else {
        return None;
    };
    let text = cast
        .expr
        .as_literal()
        .filter(|value| value.data_type().is_string())?;
    let coarser = DataType::Timestamp(TimeUnit::Microsecond, zone.clone());
    text.cast_to(to)
        .err()
        .and_then(|_| text.cast_to(&coarser).ok())
}
