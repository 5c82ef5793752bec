//! Registers a table in a `SessionContext` and shows what a query reads of it.
//!
//! `cargo run -p rodent-examples --example register`

use std::sync::Arc;

use datafusion::error::Result;
use datafusion::prelude::SessionContext;
use rodent_provider::{RodentTable, TableOptions};

#[tokio::main]
async fn main() -> Result<()> {
    let folder = tempfile::tempdir()?;
    let location = folder.path().display().to_string();

    let ctx = SessionContext::new();
    rodent_provider::install(&ctx)?;

    let points = ctx
        .sql("SELECT value % 500 AS x, value / 500 AS y FROM range(250000)")
        .await?;
    let options = TableOptions::new().with_layout("hilbert(grid[x, y](T))");
    RodentTable::write(&ctx, &location, points.execute_stream().await?, &options).await?;
    ctx.register_table(
        "points",
        Arc::new(RodentTable::open(&ctx, &location).await?),
    )?;

    let query = "SELECT * FROM points WHERE x BETWEEN 100 AND 149 AND y BETWEEN 300 AND 349";
    assert_eq!(ctx.sql(query).await?.count().await?, 2500);
    ctx.sql(&format!("EXPLAIN ANALYZE {query}"))
        .await?
        .show()
        .await?;
    ctx.sql("SELECT layout, rows, bytes FROM rodent_layout('points')")
        .await?
        .show()
        .await
}

#[test]
fn runs() -> Result<()> {
    main()
}
