//! A thousand appends of the taxi data in order of time: what they cost, and what a box then costs.

use std::ops::Range;
use std::path::Path;
use std::time::Instant;

use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::compute::concat_batches;
use datafusion::common::Result;
use rodent_provider::{RodentTable, TableOptions};
use serde_json::json;

use super::written;
use crate::data::taxi;
use crate::harness::engine::{Answer, Engine, agree, answer, mean, median, milliseconds, race};
use crate::harness::parquet::Settings;
use crate::harness::plot::{Panel, line_plots};
use crate::harness::report::{at_most, figure, megabytes, row, table};
use crate::harness::worker::Worker;
use crate::harness::{Bench, stream};

const APPENDS: usize = 1000;
/// After how many appends to measure. Merging in tiers leaves a table at its best at round numbers,
/// so these are primes, or just short of a power of two or of ten.
const POINTS: [usize; 12] = [31, 63, 127, 199, 255, 383, 511, 641, 767, 937, 999, APPENDS];
const BOXES: usize = 16;
const ROUNDS: usize = 2;

/// The tables, in the order of every array of figures here.
const NAMES: [&str; 4] = [
    "RodentStore, maintained",
    "RodentStore, not maintained",
    "RodentStore, a fresh load",
    "Delta Lake, tended daily",
];

/// The state of each table after some appends.
struct Point {
    appends: usize,
    box_ms: [f64; 4],
    written: [f64; 4],
}

/// A table that is appended to, and the milliseconds that each append took.
struct Growing {
    path: String,
    times: Vec<f64>,
}

impl Growing {
    fn at(bench: &Bench, folder: &str) -> Result<Self> {
        Ok(Self {
            path: bench.fresh(folder)?,
            times: Vec::new(),
        })
    }

    /// Makes the table, empty, with the columns of `rows`. `more` follows its layout among the options.
    async fn create(&self, rows: &RecordBatch, more: &str) -> Result<()> {
        let (engine, path) = (Engine::rodent("")?, self.path.replace('\'', "''"));
        engine.ctx.register_batch("nothing", rows.slice(0, 0))?;
        let options = format!("OPTIONS ('rodent.layout' '{}'{more})", taxi::AUTO);
        let copy = format!("COPY nothing TO '{path}' STORED AS RODENT {options}");
        engine.run(&copy).await.map(drop)
    }

    /// Appends as a process does that lives for one statement, and so has nothing cached.
    async fn append(&mut self, rows: &RecordBatch) -> Result<()> {
        let (ctx, start) = (Engine::rodent("")?.ctx, Instant::now());
        let table = RodentTable::open(&ctx, &self.path).await?;
        table.append(&ctx, stream(batches(rows))).await?;
        rodent_provider::finish(&ctx).await?;
        self.times.push(milliseconds(start));
        Ok(())
    }

    fn append_to_delta(&mut self, delta: &mut Worker, rows: Range<usize>) -> Result<f64> {
        let rows = json!({ "start": rows.start, "end": rows.end });
        let (appending, tending) = delta.call("append", rows)?;
        self.times.push(appending);
        Ok(tending)
    }
}

fn batches(rows: &RecordBatch) -> Vec<RecordBatch> {
    let batch = |start: usize| rows.slice(start, 8192.min(rows.num_rows() - start));
    (0..rows.num_rows()).step_by(8192).map(batch).collect()
}

/// The rows in order of time, and a Parquet file of them.
async fn by_time(bench: &Bench) -> Result<(RecordBatch, String)> {
    let (mut engine, folder) = (Engine::rodent("")?, "shapes-by_time");
    let rows = taxi::rows(bench).await?;
    (bench.load(&mut engine, ("t", folder), rows, "orderby[t](T)")).await?;
    let rows = bench.stored_rows(folder).await?;
    let settings = Settings::snappy(128 << 10, 8 << 10);
    let file = bench.path(&format!("{folder}-{}.parquet", settings.slug()));
    if !Path::new(&file).exists() {
        settings.write(&file, &rows)?;
    }
    Ok((concat_batches(&rows[0].schema(), &rows)?, file))
}

pub async fn run(bench: &Bench) -> Result<()> {
    let (rows, file) = by_time(bench).await?;
    // A trial run makes fewer appends, but enough for several tiers.
    let appends = bench.scaled(APPENDS).clamp(64, APPENDS);
    let rows_after = |done: usize| rows.num_rows() * done / appends;
    let plain = TableOptions::new().with_layout(taxi::AUTO);

    let [mut maintained, mut neglected, mut tended] = [
        Growing::at(bench, "living-maintained")?,
        Growing::at(bench, "living-neglected")?,
        Growing::at(bench, "living-delta")?,
    ];
    maintained
        .create(&rows, ", 'rodent.maintenance' 'auto'")
        .await?;
    neglected.create(&rows, "").await?;
    let ctx = Engine::rodent("")?.ctx;
    let (mut delta, mut tending_ms) = (bench.worker("living")?, 0.0);
    if let Some(delta) = &mut delta {
        delta.call::<()>("start", json!({ "source": file, "path": tended.path }))?;
    }

    table(&[
        "appends",
        "box ms, maintained",
        "not maintained",
        "a fresh load",
        "Delta Lake",
        "MB written, maintained",
        "not maintained",
        "a fresh load",
        "Delta Lake",
    ]);
    let (queries, mut points) = (taxi::box_queries(&taxi::boxes(BOXES, 1)), Vec::new());
    for done in 1..=appends {
        let new = rows_after(done - 1)..rows_after(done);
        for table in [&mut maintained, &mut neglected] {
            table.append(&rows.slice(new.start, new.len())).await?;
        }
        if let Some(delta) = &mut delta {
            tending_ms += tended.append_to_delta(delta, new.clone())?;
        }
        if !POINTS.contains(&done) {
            continue;
        }
        let fresh = bench.fresh("living-fresh")?;
        RodentTable::write(
            &ctx,
            &fresh,
            stream(batches(&rows.slice(0, new.end))),
            &plain,
        )
        .await?;
        let paths = [&maintained.path, &neglected.path, &fresh];
        let (mut point, answers) = Point::measure(done, paths, &queries).await?;
        if let Some(delta) = &mut delta {
            let request = json!({ "queries": queries, "rounds": ROUNDS });
            let (times, given): (Vec<f64>, _) = delta.call_for_rows("race", request)?;
            agree(NAMES[3], "the boxes", &answer(&given)?, &answers.concat())?;
            (point.box_ms[3], point.written[3]) = (mean(&times), written(&tended.path)?);
        }
        let figures = [point.box_ms.map(figure), point.written.map(megabytes)].concat();
        row(&[vec![done.to_string()], figures].concat());
        points.push(point);
    }

    table(&[
        "table",
        "median append, ms",
        "slowest, ms",
        "all writing, s",
    ]);
    for (name, times, apart) in [
        (NAMES[0], &maintained.times, 0.0),
        (NAMES[1], &neglected.times, 0.0),
        (NAMES[3], &tended.times, tending_ms),
    ] {
        if let Some(slowest) = times.iter().copied().reduce(f64::max) {
            let figures = [
                median(times),
                slowest,
                (times.iter().sum::<f64>() + apart) / 1e3,
            ];
            row(&[&[name.to_owned()], &figures.map(figure)[..]].concat());
        }
    }
    println!();
    let worst = |of: fn(&Point) -> [f64; 4]| {
        let ratios = points.iter().map(of).map(|figures| figures[0] / figures[2]);
        ratios.fold(f64::NAN, f64::max)
    };
    at_most(
        "a box's time over a fresh load's, at worst",
        worst(|at| at.box_ms),
        2.0,
    );
    at_most(
        "bytes written over a fresh load's, at worst",
        worst(|at| at.written),
        6.0,
    );
    let slowdown = median(&maintained.times) / median(&neglected.times);
    at_most(
        "the median append over that without maintenance",
        slowdown,
        1.5,
    );
    bench.save_chart("living.svg", &plot(&points))
}

impl Point {
    /// Measures RodentStore's three tables, and gives their answers.
    async fn measure(
        appends: usize,
        paths: [&String; 3],
        queries: &[String],
    ) -> Result<(Self, Vec<Answer>)> {
        let mut point = Self {
            appends,
            box_ms: [f64::NAN; 4],
            written: [f64::NAN; 4],
        };
        let mut engines = Vec::new();
        for (at, path) in paths.into_iter().enumerate() {
            point.written[at] = written(path)?;
            engines.push(Engine::rodent(NAMES[at])?);
            engines[at].attach("traces", path).await?;
        }
        let (times, answers) =
            race(&[&engines[0], &engines[1], &engines[2]], queries, ROUNDS).await?;
        for (box_ms, times) in point.box_ms.iter_mut().zip(&times) {
            *box_ms = mean(times);
        }
        Ok((point, answers))
    }
}

fn plot(points: &[Point]) -> String {
    let panel = |title, unit, of: fn(&Point) -> [f64; 4]| {
        let values = |at: usize| points.iter().map(|point| of(point)[at]).collect::<Vec<_>>();
        let lines = (NAMES.into_iter().zip((0..NAMES.len()).map(values)))
            .filter(|(_, values)| values.iter().all(|value| value.is_finite()))
            .collect();
        Panel { title, unit, lines }
    };
    let places: Vec<_> = points.iter().map(|point| point.appends as f64).collect();
    let panels = [
        panel("Mean time of a 1% box", "ms", |at| at.box_ms),
        panel("Bytes written in all", "MB", |at| {
            at.written.map(|bytes| bytes / 1e6)
        }),
    ];
    line_plots("appends", &places, &panels)
}
