//! Planning the SQL expressions in a layout, the same way for the writer and for the scan.

use std::collections::BTreeMap;
use std::sync::Arc;

use arrow::datatypes::{DataType, Field, Schema};
use datafusion::catalog::Session;
use datafusion::common::tree_node::TreeNode;
use datafusion::common::{DFSchema, Result, plan_datafusion_err};
use datafusion::execution::SessionState;
use datafusion::logical_expr::simplify::SimplifyContext;
use datafusion::logical_expr::{Expr, Volatility};
use datafusion::optimizer::simplify_expressions::ExprSimplifier;
use datafusion::physical_expr::utils::collect_columns;
use datafusion::physical_plan::PhysicalExpr;
use rodent_format::ColumnId;
use rodent_format::table::Rendering;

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

/// The engine whose functions and casts give stored expressions their values. A new major release
/// of DataFusion may compute others.
pub fn engine() -> String {
    let major = datafusion::DATAFUSION_VERSION
        .split('.')
        .next()
        .unwrap_or_default();
    format!("DataFusion {major}")
}

/// The engine of the segments that do not name theirs.
const FIRST_ENGINE: &str = "DataFusion 55";

/// An expression's type, with the ids and types of the columns and fields that it reads. The same
/// text can mean something else once one of those changes, as `a / 2` does when `a` becomes a float.
pub fn signature(expr: &Arc<dyn PhysicalExpr>, columns: &Columns) -> Result<String> {
    let inputs = inputs(expr, columns)
        .into_iter()
        .map(|(id, data_type)| format!("{} {data_type}", name_of(id)));
    Ok(format!(
        "{} of {}",
        expr.data_type(columns.schema())?,
        inputs.collect::<Vec<_>>().join(", ")
    ))
}

fn inputs<'a>(
    expr: &Arc<dyn PhysicalExpr>,
    columns: &'a Columns,
) -> BTreeMap<ColumnId, &'a DataType> {
    let input = |at: usize| (columns.ids()[at], columns.schema().field(at).data_type());
    collect_columns(expr)
        .iter()
        .map(|column| input(column.index()))
        .collect()
}

/// Whether `expr`, as planned today, gives the values that a rendering stored as its column `id`.
pub fn means_the_same(
    rendering: &Rendering,
    id: ColumnId,
    expr: &Arc<dyn PhysicalExpr>,
    columns: &Columns,
) -> bool {
    let Some(recorded) = rendering.computed_type(id) else {
        // Nothing was recorded, so it holds as long as its inputs have not changed at all.
        let is_edited = |id| {
            (columns.tree().node(id))
                .is_some_and(|node| columns.tree().is_column_edited(node.column()))
        };
        let is_intact = |&id: &ColumnId| rendering.former_type(id).is_none() && !is_edited(id);
        return engine() == FIRST_ENGINE && inputs(expr, columns).keys().all(is_intact);
    };
    rendering.engine() == engine() && signature(expr, columns).is_ok_and(|now| now == recorded)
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
