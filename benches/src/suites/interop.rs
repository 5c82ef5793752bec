//! Not a timing: every Parquet and Arrow file under `interop/` must come back equal from a table.

use std::path::{Path, PathBuf};

use datafusion::arrow::array::RecordBatch;
use datafusion::common::{Result, exec_err};
use datafusion::execution::options::ArrowReadOptions;
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::prelude::{ParquetReadOptions, SessionConfig, SessionContext};
use rodent_provider::{RodentTable, TableOptions};

use crate::harness::Bench;

fn files(folder: &Path, found: &mut Vec<PathBuf>) -> Result<()> {
    for entry in std::fs::read_dir(folder)? {
        match entry?.path() {
            path if path.is_dir() => files(&path, found)?,
            path if path.extension().is_some_and(|extension| {
                !["csv", "md", "txt"].iter().any(|other| extension == *other)
            }) =>
            {
                found.push(path)
            }
            _ => {}
        }
    }
    Ok(())
}

pub async fn run(bench: Bench) -> Result<()> {
    let mut paths = Vec::new();
    files(Path::new(&bench.data("interop")?), &mut paths)?;
    paths.sort();
    let (mut equal, mut unreadable, mut failures) = (0, 0, Vec::new());
    for path in paths {
        // DataFusion panics on some of them.
        let Ok(Ok(batches)) = tokio::spawn(read(path.clone())).await else {
            unreadable += 1;
            continue;
        };
        let before = failures.len();
        for layout in ["columns(T)", "rows(T)"] {
            if let Err(error) = round_trip(&bench, &batches, layout).await {
                failures.push(format!("{} under {layout}: {error}", path.display()));
            }
        }
        equal += usize::from(failures.len() == before);
    }
    println!(
        "\n- {equal} files come back equal in columns and in rows; DataFusion cannot read {unreadable}"
    );
    if failures.is_empty() {
        Ok(())
    } else {
        exec_err!("{}", failures.join("\n"))
    }
}

fn session() -> SessionContext {
    SessionContext::new_with_config(SessionConfig::new().with_target_partitions(1))
}

/// A file's batches, after an empty one that has its schema.
async fn read(path: PathBuf) -> Result<Vec<RecordBatch>> {
    let extension = format!(".{}", path.extension().unwrap_or_default().display());
    let (ctx, path) = (session(), path.display().to_string());
    let rows = match extension.as_str() {
        ".parquet" => {
            ctx.read_parquet(path, ParquetReadOptions::default())
                .await?
        }
        _ => {
            ctx.read_arrow(
                path,
                ArrowReadOptions {
                    file_extension: &extension,
                    ..Default::default()
                },
            )
            .await?
        }
    };
    let mut batches = vec![RecordBatch::new_empty(rows.schema().inner().clone())];
    batches.extend(rows.collect().await?);
    Ok(batches)
}

async fn round_trip(bench: &Bench, batches: &[RecordBatch], layout: &str) -> Result<()> {
    let (ctx, path, schema) = (session(), bench.fresh("interop")?, batches[0].schema());
    let rows = RecordBatchStreamAdapter::new(
        schema.clone(),
        futures::stream::iter(batches.iter().cloned().map(Ok).collect::<Vec<_>>()),
    );
    RodentTable::write(
        &ctx,
        &path,
        Box::pin(rows),
        &TableOptions::new().with_layout(layout),
    )
    .await?;
    let table = ctx.read_table(std::sync::Arc::new(RodentTable::open(&ctx, &path).await?))?;
    if *table.schema().inner() != schema {
        return exec_err!("the schema differs");
    }
    let by_row = |batches: &[RecordBatch]| {
        batches
            .iter()
            .flat_map(|batch| (0..batch.num_rows()).map(|row| batch.slice(row, 1)))
            .collect::<Vec<_>>()
    };
    let (given, expected) = (by_row(&table.collect().await?), by_row(batches));
    // Arrow's equality tells a dictionary's null key from a key of its null value; SQL does not.
    let text = |row: &RecordBatch| crate::harness::engine::answer(std::slice::from_ref(row)).ok();
    let has_dictionary = format!("{schema:?}").contains("Dictionary");
    let same = |(a, b): (&RecordBatch, &RecordBatch)| {
        a.columns() == b.columns() || (has_dictionary && text(a) == text(b))
    };
    match given.len() == expected.len() && given.iter().zip(&expected).all(same) {
        true => Ok(()),
        false => exec_err!("the rows differ"),
    }
}
