//! Advised layouts against the best written by hand, on queries that the advisor did not see.

use std::time::Instant;

use datafusion::common::Result;
use rodent_provider::{RodentTable, TableOptions};

use crate::data::taxi;
use crate::data::workloads::Data::{Flights, Lineitem, Taxi};
use crate::data::workloads::*;
use crate::harness::Bench;
use crate::harness::engine::{Engine, mean, milliseconds, race};
use crate::harness::report::{at_least, at_most, figure, megabytes, row, table};

/// The queries that the advisor is given, and the others that it is judged on.
const SEEN: usize = 40;
const UNSEEN: usize = 60;
/// Enough that a slow spell of the machine does not decide a difference of a tenth.
const ROUNDS: usize = 9;

struct Workload {
    name: &'static str,
    data: Data,
    kinds: &'static [Kind],
    by_hand: &'static [&'static str],
    /// Whether the table as loaded reads far more than the answers need.
    selective: bool,
}

const fn workload(
    name: &'static str,
    data: Data,
    kinds: &'static [Kind],
    by_hand: &'static [&'static str],
) -> Workload {
    Workload {
        name,
        data,
        kinds,
        by_hand,
        selective: matches!(data, Taxi),
    }
}

const WORKLOADS: [Workload; 10] = [
    workload(
        "boxes",
        Taxi,
        &[BOX],
        &[
            taxi::AUTO,
            "hilbert(grid[lat, lon][0.001, 0.001](T))",
            "zorder(grid[lat, lon][0.002, 0.002](T))",
        ],
    ),
    workload(
        "boxes and days",
        Taxi,
        &[BOX_AND_DAY],
        &[
            "hilbert(grid[lat, lon, t](T))",
            "hilbert(grid[lat, lon][0.006, 0.008](orderby[t](T)))",
        ],
    ),
    workload(
        "hours",
        Taxi,
        &[HOUR],
        &["orderby[t](T)", "pax(orderby[t](T))"],
    ),
    Workload {
        selective: false,
        ..workload(
            "a cab's days",
            Taxi,
            &[CAB_AND_DAY],
            &["partition[cab](orderby[t](T))"],
        )
    },
    workload(
        "boxes mixed with cabs",
        Taxi,
        &[BOX, CAB_AND_DAY],
        &[
            "mirror(hilbert(grid[lat, lon](T)), orderby[cab, t](T))",
            "mirror(T, columns(hilbert(grid[lat, lon](project[lat, lon](T)))))",
        ],
    ),
    workload(
        "planes by key",
        Flights,
        &[PLANE],
        &[
            "orderby[tailnum](T)",
            "rows(btree[tailnum](T))",
            "pax[1024](orderby[tailnum](T))",
        ],
    ),
    workload(
        "a join",
        Flights,
        &[SEATS],
        &[
            "prejoin[tailnum](T, planes)",
            "orderby[seats](prejoin[tailnum](T, planes))",
        ],
    ),
    workload(
        "parts by key",
        Lineitem,
        &[PART],
        &[
            "orderby[l_partkey](T)",
            "btree[l_partkey](T)",
            "pax[1024](orderby[l_partkey](T))",
        ],
    ),
    workload(
        "wide aggregates",
        Lineitem,
        &[SUMMARY],
        &[
            "orderby[l_shipdate](T)",
            "orderby[l_returnflag, l_linestatus, l_shipdate](T)",
        ],
    ),
    workload(
        "revenue",
        Lineitem,
        &[REVENUE],
        &[
            "orderby[l_shipdate](T)",
            "hilbert(grid[l_shipdate, l_discount, l_quantity](T))",
        ],
    ),
];

pub async fn run(bench: Bench) -> Result<()> {
    let (mut tables, mut verdicts) = (Tables::new(&bench), Vec::new());
    table(&[
        "workload",
        "advised",
        "best by hand",
        "ms as loaded",
        "by hand",
        "advised",
        "predicted",
        "MB read as loaded",
        "advised",
        "table MB",
        "predicted",
        "ms to advise",
    ]);
    for workload in WORKLOADS
        .iter()
        .filter(|workload| bench.wants(workload.name))
    {
        verdicts.push((workload, judge(&bench, &mut tables, workload).await?));
    }
    println!();
    let loading = load(&bench).await?;
    for (workload, [slowdown, saving, advising]) in verdicts {
        at_most(
            &format!("{}: advised time over the best by hand", workload.name),
            slowdown,
            1.1,
        );
        if workload.selective {
            at_least(
                &format!("{}: bytes as loaded over advised", workload.name),
                saving,
                10.0,
            );
        }
        if workload.data == Taxi {
            at_most(
                &format!(
                    "{}: advising over loading in {} ms",
                    workload.name,
                    figure(loading)
                ),
                advising / loading,
                1.0,
            );
        }
    }
    Ok(())
}

/// Prints a workload's row, and returns the ratios of time and of bytes, and the time to advise.
async fn judge(bench: &Bench, tables: &mut Tables, workload: &Workload) -> Result<[f64; 3]> {
    let Workload { data, kinds, .. } = *workload;
    let (seen, loaded) = (
        tables.queries(data, kinds, SEEN, 1).await?.join(";\n"),
        tables.engine(data, AS_LOADED).await?,
    );
    let start = Instant::now();
    let table =
        RodentTable::open(&loaded.ctx, &bench.path(&Tables::folder(data, AS_LOADED))).await?;
    let advice = table.advise(&loaded.ctx, Some(&seen)).await?.remove(0);
    let advising = milliseconds(start);

    let mut layouts = [&[AS_LOADED], workload.by_hand].concat();
    let hands = layouts.len();
    let at = layouts
        .iter()
        .position(|layout| *layout == advice.layout())
        .unwrap_or(hands);
    layouts.extend(Some(advice.layout()).filter(|_| at == hands));
    let mut engines = Vec::new();
    for layout in layouts {
        engines.push(tables.engine(data, layout).await?);
    }
    // Slow queries are few and alike, so fewer of them tell as much.
    let count = if advice.cost_ms() > 20.0 {
        UNSEEN / 20
    } else {
        UNSEEN
    };
    let unseen = tables.queries(data, kinds, count, 2).await?;
    let times: Vec<_> = race(&engines.iter().collect::<Vec<_>>(), &unseen, ROUNDS)
        .await?
        .0
        .iter()
        .map(|times| mean(times))
        .collect();
    let best = (0..hands)
        .min_by(|&a, &b| times[a].total_cmp(&times[b]))
        .expect("there is one");
    let (before, after) = (
        loaded.mean_reads(&unseen).await?.0,
        engines[at].mean_reads(&unseen).await?.0,
    );

    let layouts = [
        workload.name.to_owned(),
        format!("`{}`", advice.layout()),
        format!("`{}`", engines[best].name),
    ];
    let sizes = [
        before,
        after,
        engines[at].bytes as f64,
        advice.bytes() as f64,
    ]
    .map(megabytes);
    row(&[
        &layouts[..],
        &[times[0], times[best], times[at], advice.cost_ms()].map(figure),
        &sizes,
        &[figure(advising)],
    ]
    .concat());
    Ok([times[at] / times[best], before / after, advising])
}

/// The milliseconds to load the taxi data from its Parquet file, with no layout.
async fn load(bench: &Bench) -> Result<f64> {
    let (engine, mut best) = (Engine::rodent("load")?, f64::INFINITY);
    for _ in 0..2 {
        let (path, start) = (bench.fresh("advice-load")?, Instant::now());
        RodentTable::write(
            &engine.ctx,
            &path,
            taxi::rows(bench).await?.execute_stream().await?,
            &TableOptions::new(),
        )
        .await?;
        best = best.min(milliseconds(start));
    }
    Ok(best)
}
