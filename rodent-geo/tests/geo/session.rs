//! Sessions with the spatial functions, and small tables to use them on.

use std::sync::Arc;

use arrow::array::{ArrayRef, BinaryArray, Int64Array, RecordBatch};
use arrow::datatypes::{DataType, Field, Schema};
use arrow::util::display::{ArrayFormatter, FormatOptions};
use datafusion::common::Result;
use datafusion::execution::SessionStateBuilder;
use datafusion::physical_plan::PhysicalExpr;
use datafusion::prelude::SessionContext;
use rodent_geo::{geometry_field, parse_wkt, register};

pub fn session() -> SessionContext {
    finish(SessionStateBuilder::new())
}

pub fn finish(builder: SessionStateBuilder) -> SessionContext {
    let mut state = builder.with_default_features().build();
    register(&mut state);
    state.into()
}

pub fn wkb(text: &str) -> Option<Vec<u8>> {
    Some(parse_wkt(text).unwrap())
}

/// A table of `id`, counting from zero, and `g`.
pub fn table(geometries: &[Option<Vec<u8>>]) -> RecordBatch {
    let schema = Schema::new(vec![
        Field::new("id", DataType::Int64, false),
        geometry_field("g", None),
    ]);
    let ids = Int64Array::from_iter_values(0..geometries.len() as i64);
    let columns: Vec<ArrayRef> = vec![Arc::new(ids), Arc::new(BinaryArray::from_iter(geometries))];
    RecordBatch::try_new(Arc::new(schema), columns).unwrap()
}

pub fn literal(wkb: &[u8]) -> String {
    let digits: String = wkb.iter().map(|byte| format!("{byte:02x}")).collect();
    format!("X'{digits}'")
}

pub fn plan(session: &SessionContext, sql: &str, schema: &Schema) -> Arc<dyn PhysicalExpr> {
    let schema = schema.clone().try_into().unwrap();
    let expr = session.parse_sql_expr(sql, &schema).unwrap();
    session.create_physical_expr(expr, &schema).unwrap()
}

pub fn evaluate(expr: &Arc<dyn PhysicalExpr>, rows: &RecordBatch) -> Result<ArrayRef> {
    expr.evaluate(rows)?.into_array(rows.num_rows())
}

pub async fn try_rows(session: &SessionContext, sql: &str) -> Result<Vec<String>> {
    let options = FormatOptions::new().with_null("NULL");
    let mut rows = Vec::new();
    for batch in session.sql(sql).await?.collect().await? {
        let columns = batch
            .columns()
            .iter()
            .map(|column| ArrayFormatter::try_new(column, &options).unwrap());
        let columns: Vec<_> = columns.collect();
        rows.extend((0..batch.num_rows()).map(|row| {
            let values: Vec<_> = columns
                .iter()
                .map(|column| column.value(row).to_string())
                .collect();
            values.join(" ")
        }));
    }
    Ok(rows)
}

pub async fn rows(session: &SessionContext, sql: &str) -> Vec<String> {
    try_rows(session, sql)
        .await
        .unwrap_or_else(|error| panic!("{sql}: {error}"))
}

pub async fn error(session: &SessionContext, sql: &str) -> String {
    try_rows(session, sql).await.expect_err(sql).to_string()
}
