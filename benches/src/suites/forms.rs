//! Each form of the algebra against `columns(T)`, on a query that it is meant for.

use std::collections::HashMap;
use std::collections::hash_map::Entry;
use std::path::Path;

use datafusion::common::Result;

use crate::data::taxi::{self, AUTO};
use crate::harness::engine::{Engine, race};
use crate::harness::report::{at_least, at_most, figure, megabytes, row, table};
use crate::harness::{Bench, parquet};

const PLAIN: &str = "columns(T)";
const BOX: &str = "SELECT count(*), avg(lat) FROM t WHERE lat BETWEEN 37.75 AND 37.762 AND lon BETWEEN -122.44 AND -122.424";
const INSTANT: &str = "SELECT * FROM t WHERE t = '2008-05-25T12:00:00Z'";
const CAB: &str = "SELECT t, lat, lon FROM t WHERE cab = 'abboip'";
const SLICE: &str = "SELECT avg(sst_k) FROM t WHERE y BETWEEN 6 AND 11 AND x BETWEEN 200 AND 212";
const JOIN: &str = "SELECT manufacturer, count(*), avg(arr_delay) FROM t JOIN planes USING (tailnum) GROUP BY manufacturer";
const PLANE: &str = "SELECT * FROM t WHERE tailnum = 'N505SW'";
const DELAYS: &str = "SELECT avg(dep_delay), avg(arr_delay) FROM t WHERE dest = 'SFO'";
const OWN: &str = "year, month, day, dep_time, sched_dep_time, dep_delay, arr_time, sched_arr_time, arr_delay, carrier, flight, origin, dest, air_time, distance, hour, minute, time_hour";
const THEIRS: &str =
    "tailnum, planes.year, type, manufacturer, model, engines, seats, speed, engine";

/// A name, the file, the layout, the layout that it is compared with, and the query.
fn forms() -> Vec<(
    &'static str,
    &'static str,
    String,
    &'static str,
    &'static str,
)> {
    let (flights, taxi, sst) = ("flights.parquet", taxi::FILE, "ostia_sst.parquet");
    let folded = format!("fold[{OWN}][{THEIRS}](prejoin[tailnum](T, planes))");
    vec![
        (
            "rows",
            flights,
            "rows(btree[tailnum](T))".into(),
            PLAIN,
            PLANE,
        ),
        ("pax", flights, "pax[8192](T)".into(), PLAIN, PLANE),
        (
            "project",
            flights,
            "project[dest, dep_delay, arr_delay](T)".into(),
            PLAIN,
            DELAYS,
        ),
        (
            "nesting",
            flights,
            "[project[dest, dep_delay, arr_delay](orderby[dest](T)), T]".into(),
            PLAIN,
            DELAYS,
        ),
        (
            "orderby",
            flights,
            "orderby[dep_delay DESC](T)".into(),
            PLAIN,
            "SELECT dep_delay FROM t ORDER BY dep_delay DESC LIMIT 1000",
        ),
        (
            "groupby",
            flights,
            "groupby[tailnum](T)".into(),
            PLAIN,
            PLANE,
        ),
        (
            "partition",
            flights,
            "partition[dest](T)".into(),
            PLAIN,
            DELAYS,
        ),
        (
            "append",
            flights,
            "orderby[gain](append[dep_delay - arr_delay AS gain](T))".into(),
            PLAIN,
            "SELECT carrier, flight FROM t WHERE dep_delay - arr_delay > 70",
        ),
        (
            "select",
            flights,
            "select[dep_time IS NULL](T)".into(),
            PLAIN,
            "SELECT origin, count(*) FROM t WHERE dep_time IS NULL GROUP BY origin",
        ),
        (
            "limit",
            flights,
            "rows(limit[200](orderby[time_hour DESC](T)))".into(),
            PLAIN,
            "SELECT * FROM t WHERE time_hour >= '2014-01-01T00:00:00Z'",
        ),
        (
            "compress",
            flights,
            "compress[pco](T)".into(),
            PLAIN,
            DELAYS,
        ),
        ("bloom", flights, "bloom[tailnum](T)".into(), PLAIN, PLANE),
        (
            "prejoin",
            flights,
            "prejoin[tailnum](T, planes)".into(),
            PLAIN,
            JOIN,
        ),
        (
            "fold",
            flights,
            format!("rows({folded})"),
            "rows(prejoin[tailnum](T, planes))",
            JOIN,
        ),
        ("unfold", flights, format!("unfold({folded})"), PLAIN, JOIN),
        ("array", sst, "array[ti, y, x](T)".into(), PLAIN, SLICE),
        (
            "transpose",
            sst,
            "transpose(array[ti, y, x](T))".into(),
            PLAIN,
            SLICE,
        ),
        (
            "chunk",
            sst,
            "hilbert(chunk[54, 6, 12](array[ti, y, x](T)))".into(),
            PLAIN,
            SLICE,
        ),
        ("grid", taxi, AUTO.into(), PLAIN, BOX),
        ("delta", taxi, "delta[t, lat, lon](T)".into(), PLAIN, CAB),
        ("rtree", taxi, "rtree[lat, lon](T)".into(), PLAIN, BOX),
        ("btree", taxi, format!("btree[t]({AUTO})"), AUTO, INSTANT),
        (
            "mirror",
            taxi,
            format!("mirror({AUTO}, groupby[cab](T))"),
            AUTO,
            CAB,
        ),
    ]
}

async fn load(bench: &Bench, file: &str, name: &str, layout: &str) -> Result<Engine> {
    let mut engine = Engine::rodent(name)?;
    if file.starts_with("flights") {
        let planes = parquet::rows(&bench.data("planes.parquet")?).await?;
        match Path::new(&bench.path("forms-planes")).exists() {
            true => drop(
                engine
                    .run(&format!(
                        "CREATE EXTERNAL TABLE planes STORED AS RODENT LOCATION '{}'",
                        bench.path("forms-planes")
                    ))
                    .await?,
            ),
            false => {
                bench
                    .load(&mut engine, ("planes", "forms-planes"), planes, PLAIN)
                    .await?
            }
        }
        engine.bytes = 0;
    }
    bench
        .load(
            &mut engine,
            ("t", &format!("forms-{name}")),
            parquet::rows(&bench.data(file)?).await?,
            layout,
        )
        .await?;
    Ok(engine)
}

pub async fn run(bench: Bench) -> Result<()> {
    table(&[
        "form", "table MB", "without", "MB read", "without", "requests", "without", "ms", "without",
    ]);
    let (mut baselines, mut measured) = (HashMap::<_, Engine>::new(), HashMap::new());
    for (name, file, layout, baseline, query) in
        forms().into_iter().filter(|form| bench.wants(form.0))
    {
        if let Entry::Vacant(entry) = baselines.entry((file, baseline)) {
            entry.insert(load(&bench, file, &format!("without-{name}"), baseline).await?);
        }
        let (with, without) = (
            load(&bench, file, name, &layout).await?,
            &baselines[&(file, baseline)],
        );
        let (times, _) = race(&[&with, without], &[query.to_owned()], 20).await?;
        let (reads, reads_without) = (with.reads(query).await?, without.reads(query).await?);
        let sizes = [
            with.bytes as f64,
            without.bytes as f64,
            reads.0,
            reads_without.0,
        ];
        let rest = [
            reads.1.to_string(),
            reads_without.1.to_string(),
            figure(times[0][0]),
            figure(times[1][0]),
        ];
        row(&[&[name.to_owned()], &sizes.map(megabytes)[..], &rest].concat());
        let whole = if name == "chunk" {
            with.reads("SELECT avg(sst_k + 1) FROM t").await?.0
        } else {
            reads_without.0
        };
        measured.insert(
            name,
            (
                sizes[0] / sizes[1],
                reads.0 / whole,
                times[1][0] / times[0][0],
            ),
        );
    }
    println!();
    if !bench.is_quick() {
        at_most(
            "bytes for one instant through btree[t], over those without",
            measured["btree"].1,
            0.05,
        );
        at_most(
            "bytes for one cab through a mirror, over those without",
            measured["mirror"].1,
            0.05,
        );
        at_most(
            "bytes for a 1% slice, over those of all the array's temperatures",
            measured["chunk"].1,
            0.1,
        );
        at_least(
            "the join's time over the prejoined one's",
            measured["prejoin"].2,
            1.5,
        );
        at_most(
            "the folded table's size over the unfolded one's",
            measured["fold"].0,
            1.0,
        );
    }
    Ok(())
}
