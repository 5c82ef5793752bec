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
                as_uuid(expr).is_some() || as_far_time(expr).is_some() || is_far_text(expr)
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
    let mut types = operands
        .iter()
        .filter_map(|operand| operand.get_type(schema).ok());
    let Some(wanted) =
        types.find(|found| *found == UUID || matches!(found, DataType::Timestamp(..)))
    else {
        return Transformed::no(expr);
    };
    let mut has_changed = false;
    for operand in operands {
        let value = match wanted == UUID {
            true => as_uuid(operand),
            false if is_far_text(operand) => operand
                .as_literal()
                .and_then(|text| text.cast_to(&wanted).ok()),
            false => None,
        };
        if let Some(value) = value {
            (*operand, has_changed) = (lit(value), true);
        }
    }
    Transformed::new_transformed(expr, has_changed)
}

/// Whether this is text that starts with a year that nanoseconds cannot reach, as `'9999-12-31'` does.
fn is_far_text(expr: &Expr) -> bool {
    let year = || {
        let (year, _) = expr.as_literal()?.try_as_str()??.split_once('-')?;
        year.parse::<u16>().ok().filter(|_| year.len() == 4)
    };
    year().is_some_and(|year| !(1678..2262).contains(&year))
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
