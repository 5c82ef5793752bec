//! Planning the SQL expressions in a layout, the same way for the writer and for the scan.

use std::sync::Arc;

use arrow::datatypes::{Field, Schema};
use datafusion::catalog::Session;
use datafusion::common::tree_node::TreeNode;
use datafusion::common::{DFSchema, Result, plan_datafusion_err};
use datafusion::execution::SessionState;
use datafusion::logical_expr::simplify::SimplifyContext;
use datafusion::logical_expr::{Expr, Volatility};
use datafusion::optimizer::simplify_expressions::ExprSimplifier;
use datafusion::physical_plan::PhysicalExpr;
use rodent_format::ColumnId;

use crate::columns::Columns;

/// How a stored expression names a column, so that it outlives a rename.
pub fn name_of(id: ColumnId) -> String {
    format!("#{id}")
}

/// The `SessionState` behind a session, which alone can parse SQL.
pub fn state_of(session: &dyn Session) -> Result<&SessionState> {
    let state = session.as_any().downcast_ref();
    state.ok_or_else(|| {
        plan_datafusion_err!("this needs a DataFusion SessionState, not a custom Session")
    })
}

/// A layout's expression, ready to evaluate.
pub struct Planned {
    pub expr: Arc<dyn PhysicalExpr>,
    /// Whether it always gives the same value for a row, so that a stored one can stand for it.
    pub repeatable: bool,
}

/// Plans `sql`, whose columns are named by [`name_of`], over `columns`.
///
/// It is coerced and simplified as a query's filter is, so that equal text gives an equal plan.
pub fn plan(state: &SessionState, sql: &str, columns: &Columns) -> Result<Planned> {
    let by_id = columns
        .iter()
        .map(|(id, field)| Field::clone(field).with_name(name_of(id)));
    let by_id = DFSchema::try_from(Schema::new(by_id.collect::<Vec<_>>()))?;
    let parsed = state.sql_to_expr_with_alias(sql, &Default::default())?;
    let expr = state.create_logical_expr_from_sql_expr(parsed, &by_id)?;

    // A function may also depend on the session's time zone, which the next session need not share.
    let zoned = state
        .config_options()
        .execution
        .time_zone
        .as_deref()
        .is_some_and(|zone| zone != "+00:00");
    // Nor need it read `0.1` as the same type.
    let decimals = state.config_options().sql_parser.parse_float_as_decimal;
    let varies = |expr: &Expr| {
        Ok(match expr {
            Expr::ScalarFunction(call) => call.func.signature().volatility != Volatility::Immutable,
            Expr::Literal(value, _) => decimals && value.data_type().is_decimal(),
            _ => false,
        })
    };
    let repeatable = !zoned && !expr.exists(varies)?;

    let named = expr.transform(|expr| {
        use datafusion::common::tree_node::Transformed;
        let Expr::Column(column) = &expr else {
            return Ok(Transformed::no(expr));
        };
        let field = columns.schema().field(by_id.index_of_column(column)?);
        Ok(Transformed::yes(datafusion::prelude::ident(field.name())))
    })?;
    Ok(Planned {
        expr: physical(state, named.data, columns)?,
        repeatable,
    })
}

/// Coerces, simplifies and plans an expression over `columns`.
pub fn physical(
    state: &SessionState,
    expr: Expr,
    columns: &Columns,
) -> Result<Arc<dyn PhysicalExpr>> {
    let schema = Arc::new(DFSchema::try_from(Arc::clone(columns.schema()))?);
    let context = SimplifyContext::builder()
        .with_schema(Arc::clone(&schema))
        .with_config_options(Arc::clone(state.config_options()))
        .with_query_execution_start_time(state.execution_props().query_execution_start_time);
    let simplifier = ExprSimplifier::new(context.build());
    let expr = simplifier.simplify(simplifier.coerce(expr, &schema)?)?;
    state.create_physical_expr(expr, &schema)
}
