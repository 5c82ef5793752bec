//! Sums and averages of decimals that could wrap round, computed in a wider type.
//!
//! DataFusion adds decimals without a check. A wider total cannot wrap, and the cast back to the
//! usual type fails if it does not fit. That is slower, and is not answered from a directory, so it
//! is done only over tables that themselves have such wide decimals.

use std::sync::Arc;

use arrow::datatypes::DataType::{self, Decimal32, Decimal64, Decimal128, Decimal256};
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{DFSchema, Result};
use datafusion::config::ConfigOptions;
use datafusion::logical_expr::{
    Aggregate, Expr, ExprSchemable, LogicalPlan, Projection, Window, cast,
};
use datafusion::optimizer::AnalyzerRule;

/// Runs after type coercion, when the types of arguments are final.
#[derive(Debug)]
pub struct WideSums;

impl AnalyzerRule for WideSums {
    fn name(&self) -> &str {
        "rodent_wide_sums"
    }

    fn analyze(&self, plan: LogicalPlan, _: &ConfigOptions) -> Result<LogicalPlan> {
        Ok(plan.transform_up_with_subqueries(widen)?.data)
    }
}

/// A type with room to add up values of this one, if this one has too little.
fn wider(data_type: &DataType) -> Option<DataType> {
    match *data_type {
        Decimal32(precision, scale) | Decimal64(precision @ 16.., scale) => {
            Some(Decimal128(precision, scale))
        }
        Decimal128(precision @ 29.., scale) => Some(Decimal256(precision, scale)),
        _ => None,
    }
}

fn widen(node: LogicalPlan) -> Result<Transformed<LogicalPlan>> {
    let (input, calls) = match &node {
        LogicalPlan::Aggregate(aggregate) => (&aggregate.input, &aggregate.aggr_expr),
        LogicalPlan::Window(window) => (&window.input, &window.window_expr),
        _ => return Ok(Transformed::no(node)),
    };
    let widened: Vec<_> = calls
        .iter()
        .map(|call| widened(call, input.schema()))
        .collect();
    if widened.iter().all(Option::is_none) || !input.exists(|node| Ok(has_wide_column(node)))? {
        return Ok(Transformed::no(node));
    }
    let calls = widened.into_iter().zip(calls);
    let calls = calls
        .map(|(wide, call)| wide.unwrap_or_else(|| call.clone()))
        .collect();
    let wide = match &node {
        LogicalPlan::Aggregate(Aggregate { group_expr, .. }) => LogicalPlan::Aggregate(
            Aggregate::try_new(Arc::clone(input), group_expr.clone(), calls)?,
        ),
        _ => LogicalPlan::Window(Window::try_new(calls, Arc::clone(input))?),
    };
    let columns = wide.schema().iter().zip(node.schema().iter());
    let columns = columns.map(
        |(now @ (_, field), (table, before))| match field.data_type() {
            same if same == before.data_type() => Expr::from(now),
            _ => cast(now.into(), before.data_type().clone())
                .alias_qualified(table.cloned(), before.name()),
        },
    );
    let narrowed = Projection::try_new(columns.collect(), Arc::new(wide.clone()))?;
    Ok(Transformed::yes(LogicalPlan::Projection(narrowed)))
}

/// The product of two ordinary decimals has a wide type too, but not wide values.
fn has_wide_column(node: &LogicalPlan) -> bool {
    fn is_wide(data_type: &DataType) -> bool {
        match data_type {
            DataType::Struct(fields) => fields.iter().any(|field| is_wide(field.data_type())),
            DataType::List(item) | DataType::LargeList(item) => is_wide(item.data_type()),
            other => wider(other).is_some(),
        }
    }
    node.inputs().is_empty()
        && node
            .schema()
            .fields()
            .iter()
            .any(|field| is_wide(field.data_type()))
}

/// `call` with a wider argument and another name, if it is a `sum` or `avg` that needs one.
fn widened(call: &Expr, input: &DFSchema) -> Option<Expr> {
    let name = format!("wide {}", call.schema_name());
    let mut call = call.clone().unalias();
    let (function, arguments) = match &mut call {
        Expr::AggregateFunction(call) => (call.func.name(), &mut call.params.args),
        Expr::WindowFunction(call) => (call.fun.name(), &mut call.params.args),
        _ => return None,
    };
    let ("sum" | "avg", [argument]) = (function, &mut arguments[..]) else {
        return None;
    };
    *argument = cast(argument.clone(), wider(&argument.get_type(input).ok()?)?);
    Some(call.alias(name))
}
