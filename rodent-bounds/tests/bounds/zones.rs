//! Planning an expression from SQL, and finding the true bounds of rows.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, UInt32Array};
use arrow::buffer::BooleanBuffer;
use arrow::compute::{cast, sort_to_indices, take};
use arrow::datatypes::{DataType, SchemaRef};
use datafusion::common::{DFSchema, Result};
use datafusion::logical_expr::simplify::SimplifyContext;
use datafusion::optimizer::simplify_expressions::ExprSimplifier;
use datafusion::physical_plan::PhysicalExpr;
use datafusion::prelude::SessionContext;
use rodent_bounds::Bounds;

pub type Expr = Arc<dyn PhysicalExpr>;

/// Leaves the expression as it is written, unless it calls a function that exists only to be rewritten.
pub fn plan(ctx: &SessionContext, sql: &str, schema: &SchemaRef) -> Result<Expr> {
    let schema = Arc::new(DFSchema::try_from(Arc::clone(schema))?);
    let mut expr = ctx.parse_sql_expr(sql, &schema)?;
    if sql.contains("coalesce") || sql.contains("arrow_cast") {
        let simplifier = ExprSimplifier::new(
            SimplifyContext::builder()
                .with_schema(Arc::clone(&schema))
                .build(),
        );
        expr = simplifier.simplify(simplifier.coerce(expr, &schema)?)?;
    }
    ctx.create_physical_expr(expr, &schema)
}

pub fn unpacked(array: &ArrayRef) -> ArrayRef {
    match array.data_type() {
        DataType::Dictionary(_, values) => cast(array, values).unwrap(),
        _ => Arc::clone(array),
    }
}

/// The exact bounds of each run of `size` rows.
pub fn bounds_of(column: &ArrayRef, size: usize) -> Bounds {
    let column = unpacked(column);
    let zones: Vec<_> = (0..column.len())
        .step_by(size)
        .map(|start| column.slice(start, size))
        .collect();
    let (mut min, mut max) = (Vec::new(), Vec::new());
    for (number, zone) in zones.iter().enumerate() {
        let order = sort_to_indices(zone, None, None).unwrap();
        let rows = order.values()[zone.null_count()..]
            .iter()
            .map(|row| row + (number * size) as u32);
        min.push(rows.clone().next());
        max.push(rows.clone().next_back());
    }
    let ends = |rows| take(&column, &UInt32Array::from(rows), None).unwrap();
    let flags = |test: &dyn Fn(usize) -> bool| {
        zones
            .iter()
            .map(|zone| test(zone.null_count()))
            .collect::<BooleanBuffer>()
    };
    Bounds::new(
        Some((ends(min), ends(max))),
        flags(&|nulls| nulls > 0),
        flags(&|nulls| nulls < size),
    )
}
