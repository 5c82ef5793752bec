//! Tables that grow by small appends and take corrections, with no one tending them.

mod appends;
mod changes;

use std::path::Path;

use datafusion::common::Result;

use crate::harness::{Bench, size};

pub async fn run(bench: Bench) -> Result<()> {
    if bench.wants("appends") {
        (bench.failures.attempt("appends", appends::run(&bench))).await;
    }
    if bench.wants("changes") {
        (bench.failures.attempt("changes", changes::run(&bench))).await;
    }
    Ok(())
}

/// All the bytes that were ever written to a table. Nothing here vacuums, so they are still there.
fn written(table: &str) -> Result<f64> {
    Ok(size(Path::new(table))? as f64)
}
