//! A table that follows its workload. Queries shift from boxes to one cab's day while new fixes keep
//! arriving, and the store reorganises itself, once in each mode. The result is a plot.
//!
//! ```text
//! cargo run --release --example shifting_workload -- plot.svg [cabspotting.parquet]
//! ```
//!
//! Without the second argument it makes up its own taxi traces.

mod plot;

use std::time::{Duration, Instant, SystemTime, UNIX_EPOCH};

use datafusion::arrow::array::{AsArray, RecordBatch};
use datafusion::arrow::datatypes::Int64Type;
use datafusion::arrow::util::display::array_value_to_string;
use datafusion::common::{Result, plan_err};
use datafusion::prelude::{DataFrame, ParquetReadOptions, SessionContext, col};
use rodent_provider::{Adaptation, Plugin, Reorganization, RodentTable, TableOptions};

/// The least time from one query to the next.
const PACE: Duration = Duration::from_millis(15);
/// The traces are cut into so many stretches of time. The last few arrive during the run.
const SLICES: usize = 24;
const LATE_SLICES: usize = 8;

const MADE_UP: &str = "
    SELECT 'cab' || (value % 500) AS cab, to_timestamp_seconds(1211000000 + value / 4) AS t,
           round(37.76 + 0.06 * sin(value % 500 * 1.7 + value / 3e4), 5) AS lat,
           round(-122.44 + 0.08 * cos(value % 500 * 2.3 + value / 4.1e4), 5) AS lon
    FROM range";

struct Traces {
    slices: Vec<Vec<RecordBatch>>,
    cabs: Vec<String>,
    /// The first and last second.
    span: (i64, i64),
}

/// Each query's start in seconds and its milliseconds, and when and to what the table adapted.
struct Run {
    mode: &'static str,
    queries: Vec<(f64, f64)>,
    moves: Vec<(f64, String)>,
}

#[tokio::main]
async fn main() -> Result<()> {
    let mut arguments = std::env::args().skip(1);
    let Some(output) = arguments.next() else {
        return plan_err!("usage: shifting_workload PLOT.svg [cabspotting.parquet]");
    };
    let traces = traces(arguments.next(), 8_000_000).await?;
    Ok(std::fs::write(
        output,
        compare(&traces, Duration::from_secs(16)).await?,
    )?)
}

/// The plot, with each of the two workloads lasting `phase`.
async fn compare(traces: &Traces, phase: Duration) -> Result<String> {
    let mut runs = Vec::new();
    for mode in ["eager", "lazy", "new_data"] {
        runs.push(run(traces, mode, phase).await?);
    }
    Ok(plot::plot(&runs, phase.as_secs_f64()))
}

async fn run(traces: &Traces, mode: &'static str, phase: Duration) -> Result<Run> {
    // This is all that an application needs. The settings shrink hours to seconds.
    let ctx = SessionContext::new();
    let adaptation =
        Adaptation::new(mode.parse::<Reorganization>()?).with_interval(Duration::from_millis(500));
    Plugin::new().with_adaptation(adaptation).install(&ctx)?;
    ctx.sql("SET rodent.workload_half_life = 1").await?;
    ctx.sql("SET rodent.adapt_horizon = 10").await?;
    ctx.sql("SET rodent.lazy_bytes_per_second = 24000000")
        .await?;

    let folder = tempfile::tempdir()?;
    let location = folder.path().display().to_string();
    let append = async |slice: &[RecordBatch]| {
        let rows = ctx.read_batches(slice.to_vec())?.execute_stream().await?;
        RodentTable::write(&ctx, &location, rows, &TableOptions::new()).await
    };
    let (early, mut late) = traces.slices.split_at(SLICES - LATE_SLICES);
    for slice in early {
        append(slice).await?;
    }
    ctx.register_table(
        "traces",
        std::sync::Arc::new(RodentTable::open(&ctx, &location).await?),
    )?;

    let (began, epoch, mut queries) = (Instant::now(), SystemTime::now(), Vec::new());
    while began.elapsed() < 2 * phase {
        let due = 2 * phase * (1 + LATE_SLICES - late.len()) as u32 / (1 + LATE_SLICES) as u32;
        if began.elapsed() > due
            && let Some(slice) = late.split_off_first()
        {
            append(slice).await?;
        }
        let (sql, start) = (
            query(traces, queries.len(), began.elapsed() < phase),
            Instant::now(),
        );
        ctx.sql(&sql).await?.collect().await?;
        queries.push((
            (start - began).as_secs_f64(),
            start.elapsed().as_secs_f64() * 1e3,
        ));
        tokio::time::sleep_until((start + PACE).into()).await;
    }
    rodent_provider::finish(&ctx).await?;
    let moves = moves(&ctx, mode, epoch).await?;
    Ok(Run {
        mode,
        queries,
        moves,
    })
}

fn query(traces: &Traces, number: usize, boxes: bool) -> String {
    // Multiples of an irrational number spread evenly.
    let spread = |step: f64| (number as f64 * step.sqrt()).fract();
    if boxes {
        let (south, west) = (37.70 + 0.108 * spread(2.0), -122.52 + 0.144 * spread(3.0));
        let (north, east) = (south + 0.012, west + 0.016);
        format!(
            "SELECT count(*), avg(lat), avg(lon) FROM traces WHERE lat BETWEEN {south:.5} AND {north:.5} AND lon BETWEEN {west:.5} AND {east:.5}"
        )
    } else {
        let cab =
            traces.cabs[(spread(2.0) * traces.cabs.len() as f64) as usize].replace('\'', "''");
        let from =
            traces.span.0 + (spread(3.0) * (traces.span.1 - traces.span.0) as f64 * 0.9) as i64;
        let (from, to) = (
            format!("to_timestamp_seconds({from})"),
            format!("to_timestamp_seconds({})", from + 86_400),
        );
        format!("SELECT t, lat, lon FROM traces WHERE cab = '{cab}' AND t BETWEEN {from} AND {to}")
    }
}

/// Prints why the table adapted, and returns when, in seconds since `epoch`, and to what.
async fn moves(ctx: &SessionContext, mode: &str, epoch: SystemTime) -> Result<Vec<(f64, String)>> {
    let sql = "SELECT CAST(timestamp AS BIGINT), layout, detail FROM rodent_history('traces') WHERE operation = 'adapt'";
    let (epoch, mut moves) = (
        epoch
            .duration_since(UNIX_EPOCH)
            .unwrap_or_default()
            .as_secs_f64(),
        Vec::new(),
    );
    for history in ctx.sql(sql).await?.collect().await? {
        for (row, micros) in history
            .column(0)
            .as_primitive::<Int64Type>()
            .values()
            .iter()
            .enumerate()
        {
            let (seconds, layout) = (
                *micros as f64 / 1e6 - epoch,
                array_value_to_string(history.column(1), row)?,
            );
            println!(
                "{mode}, {seconds:.1} s: {layout}\n    {}",
                array_value_to_string(history.column(2), row)?
            );
            moves.push((seconds, layout));
        }
    }
    Ok(moves)
}

/// The fixes in the order in which they would arrive.
async fn traces(file: Option<String>, made_up_rows: usize) -> Result<Traces> {
    let ctx = SessionContext::new();
    let fixes = match file {
        Some(file) => {
            ctx.read_parquet(file, ParquetReadOptions::default())
                .await?
        }
        None => ctx.sql(&format!("{MADE_UP}({made_up_rows})")).await?,
    };
    let batches = fixes.sort_by(vec![col("t")])?.collect().await?;
    ctx.register_table("fixes", ctx.read_batches(batches.clone())?.into_view())?;
    let texts = async |rows: DataFrame| -> Result<Vec<String>> {
        let batches = rows.collect().await?;
        let cells = batches.iter().flat_map(|batch| {
            (0..batch.num_rows()).map(|row| array_value_to_string(batch.column(0), row))
        });
        Ok(cells.collect::<Result<_, _>>()?)
    };
    let cabs = texts(ctx.sql("SELECT DISTINCT cab FROM fixes ORDER BY 1").await?).await?;
    let span = ctx
        .sql("SELECT to_unixtime(min(t)), to_unixtime(max(t)) FROM fixes")
        .await?
        .collect()
        .await?;
    let end = |at| span[0].column(at).as_primitive::<Int64Type>().value(0);
    let slice = |at: usize| {
        batches[at * batches.len() / SLICES..(at + 1) * batches.len() / SLICES].to_vec()
    };
    Ok(Traces {
        slices: (0..SLICES).map(slice).collect(),
        cabs,
        span: (end(0), end(1)),
    })
}

#[tokio::test]
async fn runs() {
    let traces = traces(None, 200_000).await.unwrap();
    let plot = compare(&traces, Duration::from_millis(200)).await.unwrap();
    assert_eq!(plot.matches("<polyline").count(), 3);
}
