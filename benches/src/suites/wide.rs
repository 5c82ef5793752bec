//! Planning and running a scan of 300 columns and of 3,000. If planning is linear, the time for
//! each column is the same in both.

use std::sync::Arc;
use std::time::Instant;

use datafusion::arrow::array::{ArrayRef, Int32Array, RecordBatch};
use datafusion::common::{Result, exec_err};
use datafusion::physical_plan::collect;
use datafusion::prelude::{col, lit};
use rodent_provider::{RodentTable, TableOptions};

use crate::harness::engine::{Engine, milliseconds, race};
use crate::harness::parquet::{self, Settings};
use crate::harness::report::{at_most, figure, row, table};
use crate::harness::store::SlowStore;
use crate::harness::{Bench, stream};

const ROWS: i32 = 2048;
const CHUNK_ROWS: usize = 256;
/// The filter keeps this many rows, some in every chunk.
const KEPT: i32 = ROWS / 8;
const ROUNDS: usize = 5;

fn rows(columns: i32) -> Result<RecordBatch> {
    let column = |at: i32| {
        let values = (0..ROWS).map(|row| (row * 331 + at) % ROWS);
        (
            format!("c{at}"),
            Arc::new(Int32Array::from_iter_values(values)) as ArrayRef,
        )
    };
    Ok(RecordBatch::try_from_iter((0..columns).map(column))?)
}

/// The best milliseconds to plan and to run a scan of `wanted`, with no SQL around it.
async fn scan(engine: &Engine, wanted: &Vec<usize>) -> Result<[f64; 2]> {
    let (table, state) = (engine.ctx.table_provider("t").await?, engine.ctx.state());
    let mut best = [f64::INFINITY; 2];
    for _ in 0..ROUNDS {
        let start = Instant::now();
        let plan = table
            .scan(&state, Some(wanted), &[col("c0").lt(lit(KEPT))], None)
            .await?;
        let planned = milliseconds(start);
        let batches = collect(plan, engine.ctx.task_ctx()).await?;
        best = [
            best[0].min(planned),
            best[1].min(milliseconds(start) - planned),
        ];
        let found: usize = batches.iter().map(RecordBatch::num_rows).sum();
        if found != KEPT as usize {
            return exec_err!("the scan gives {found} rows, not {KEPT}");
        }
    }
    Ok(best)
}

pub async fn run(bench: Bench) -> Result<()> {
    table(&[
        "columns read",
        "store",
        "plan ms",
        "run ms",
        "µs a column",
        "as SQL, ms",
        "Parquet as SQL, ms",
    ]);
    let mut per_column = Vec::new();
    for read in [300, 3000].map(|columns| bench.scaled(columns)) {
        // Every other column is read, so that there is a gap to weigh between each two.
        let (rows, wanted) = (
            rows(2 * read as i32)?,
            (0..2 * read).step_by(2).collect::<Vec<_>>(),
        );
        let (folder, file) = (
            bench.fresh(&format!("wide-{read}"))?,
            bench.path(&format!("wide-{read}.parquet")),
        );
        Settings::snappy(ROWS as usize, CHUNK_ROWS).write(&file, std::slice::from_ref(&rows))?;
        let options = TableOptions::new().with_chunk_rows(CHUNK_ROWS as _);
        RodentTable::write(
            &Engine::rodent("")?.ctx,
            &folder,
            stream(vec![rows]),
            &options,
        )
        .await?;
        let names: Vec<_> = wanted.iter().map(|at| format!("c{at}")).collect();
        let sql = [format!(
            "SELECT {} FROM t WHERE c0 < {KEPT}",
            names.join(", ")
        )];

        // The second store has no delay, but its reads are planned as a remote store's are.
        for (store, scheme) in [("local", ""), ("remote", "slow://")] {
            let (ours, theirs) = (
                Engine::rodent("RodentStore")?,
                parquet::engine("Parquet", false),
            );
            for engine in [&ours, &theirs] {
                SlowStore::counting().register(&engine.ctx);
            }
            ours.attach("t", &format!("{scheme}{folder}")).await?;
            theirs
                .ctx
                .register_parquet("t", format!("{scheme}{file}"), Default::default())
                .await?;
            let [plan, run] = scan(&ours, &wanted).await?;
            let (as_sql, _) = race(&[&ours, &theirs], &sql, 2).await?;
            let each = 1e3 * (plan + run) / read as f64;
            let figures = [plan, run, each, as_sql[0][0], as_sql[1][0]].map(figure);
            row(&[&[read.to_string(), store.to_owned()], &figures[..]].concat());
            per_column.push((store, each));
        }
    }
    println!();
    for ((store, few), (_, many)) in per_column.iter().zip(&per_column[2..]) {
        at_most(
            &format!("{store}: a column's time among ten times as many"),
            many / few,
            2.0,
        );
    }
    Ok(())
}
