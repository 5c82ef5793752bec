//! New boxes in an area that has been read before, on a remote store with and without a cache.

use datafusion::common::Result;

use crate::data::taxi;
use crate::harness::Bench;
use crate::harness::engine::{Engine, agree, answer, mean};
use crate::harness::report::{at_most, figure, megabytes, row, table};
use crate::harness::store::SlowStore;

const BOXES: usize = 100;

pub async fn run(bench: Bench) -> Result<()> {
    let local = taxi::rodent(&bench, "AUTO", taxi::AUTO).await?;
    let folder = bench.fresh("cache")?;
    let (stale, memory) = (("max_staleness", "1 minute"), ("cache_memory", "256M"));
    let on_disk = [stale, ("cache_dir", &folder), ("cache_disk", "1G")];
    // No directory holds this sum, so every position in the city is read.
    let area = format!(
        "SELECT sum(lat * lon) FROM traces WHERE {}",
        taxi::inside(&taxi::CITY)
    );
    local.run(&area).await?;

    table(&[
        "at 30 ms a request",
        "ms",
        "local ms",
        "over local",
        "requests",
        "MB fetched",
    ]);
    let mut cached = Vec::new();
    let setups: [(&str, &[_]); 4] = [
        ("Defaults", &[]),
        ("A minute's staleness", &[stale]),
        ("Staleness and a cache in memory", &[stale, memory]),
        ("Staleness and a cache on disk", &on_disk),
    ];
    for (seed, (name, settings)) in (1..).zip(setups).filter(|(_, (name, _))| bench.wants(name)) {
        let (remote, store) = (Engine::rodent(name)?, SlowStore::cloud());
        store.register(&remote.ctx);
        for (setting, value) in settings {
            remote
                .run(&format!(
                    "SET rodent.{setting} = '{}'",
                    value.replace('\'', "''")
                ))
                .await?;
        }
        remote
            .attach("traces", &format!("slow://{}", bench.path("taxi-AUTO")))
            .await?;
        remote.run(&area).await?;
        store.take();

        // Each box runs once on each side, so that neither has seen it before.
        let (mut far, mut near) = (Vec::new(), Vec::new());
        for query in taxi::box_queries(&taxi::boxes(BOXES, seed)) {
            let (given, expected) = (remote.run(&query).await?, local.run(&query).await?);
            agree(name, &query, &answer(&given.1)?, &answer(&expected.1)?)?;
            far.push(given.0);
            near.push(expected.0);
        }
        let (far, near, traffic) = (mean(&far), mean(&near), store.take());
        let requests = traffic.requests as f64 / BOXES as f64;
        let fetched = megabytes(traffic.bytes_read as f64 / BOXES as f64);
        row(&[
            &[name.to_owned()],
            &[far, near, far / near, requests].map(figure)[..],
            &[fetched],
        ]
        .concat());
        if settings.len() > 1 {
            cached.push((name, far / near, requests));
        }
    }
    println!();
    for (name, ratio, requests) in cached {
        at_most(&format!("{name}, time over local"), ratio, 1.5);
        at_most(&format!("{name}, requests"), requests, 0.0);
    }
    Ok(())
}
