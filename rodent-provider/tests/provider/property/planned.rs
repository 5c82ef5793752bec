//! The bytes and requests that the read planner plans, against those that a scan then makes.

use std::sync::Arc;
use std::time::Duration;

use datafusion::physical_plan::{ExecutionPlan, collect};
use datafusion::prelude::lit;
use rand::Rng;
use rand::seq::IndexedRandom;
use rodent_provider::describe::planned_reads;
use rodent_provider::{Cost, Profile, TableOptions};

use super::{Case, queries};

/// Returns how many filtered scans had a plan that left nothing open.
pub async fn check(seed: u64) -> usize {
    let mut case = Case::new(seed).await;
    let (layout, chunk_rows) = (case.layout(), case.chunk_rows());
    let options = TableOptions::new()
        .with_layout(&layout)
        .with_chunk_rows(chunk_rows);
    case.write("t", case.data.batches.clone(), &options).await;
    let table = case.session.table("t").await;
    // A round trip of the slow store is worth 200 bytes, so even these tables take two rounds.
    let slow = Profile::remote(Duration::from_millis(1), 200_000);
    table.set_profile(
        *[Profile::MEMORY, Profile::DISK, Profile::CLOUD, slow]
            .choose(&mut case.random)
            .unwrap(),
    );
    case.session
        .ctx
        .register_table("t", Arc::new(table.clone()))
        .unwrap();
    let deletes = case.random.random_bool(0.3);
    if deletes {
        case.session.run("DELETE FROM t WHERE id % 3 = 1").await;
    }
    let described = table.describe().await.unwrap();
    let runs = || described.segments.iter().flat_map(|segment| &segment.runs);
    let stitches = runs()
        .zip(runs().skip(1))
        .any(|(a, b)| (a.mirror, a.partition) == (b.mirror, b.partition));

    let mut exact = 0;
    for number in 0..8 {
        let filter = if number == 0 {
            lit(true)
        } else {
            queries::predicate(&mut case, 2)
        };
        let (names, count) = (case.data.names(), case.random.random_range(1..5));
        let columns: Vec<_> = names
            .choose_multiple(&mut case.random, count)
            .map(String::as_str)
            .collect();
        let story = format!("{}\n{columns:?} where {filter}", case.story);
        let query = case.session.ctx.table("t").await.unwrap().filter(filter);
        // DataFusion itself cannot compare every type.
        let Ok(query) = query.and_then(|rows| rows.select_columns(&columns)) else {
            continue;
        };
        let Ok(plan) = query.create_physical_plan().await else {
            continue;
        };
        let (planned, before) = (planned_reads(&plan).await.unwrap(), reads(&plan));
        if collect(Arc::clone(&plan), case.session.ctx.task_ctx())
            .await
            .is_err()
        {
            continue;
        }
        let (bytes, requests) = (reads(&plan).0 - before.0, reads(&plan).1 - before.1);
        assert!(
            planned.bytes.contains(&bytes) && planned.requests.contains(&requests),
            "{story}\n{planned:?}, but {bytes} bytes in {requests} requests"
        );

        let is_exact =
            planned.bytes == (bytes..=bytes) && planned.requests == (requests..=requests);
        exact += usize::from(is_exact && number > 0 && bytes > 0);
        if number == 0 && !deletes && !stitches {
            assert!(is_exact, "{story}\n{planned:?}");
            let sql = format!("SELECT {} FROM t", columns.join(", "));
            let cost = Cost::of_sql(&case.session.ctx, &sql).await.unwrap();
            assert_eq!(
                (cost.bytes(), cost.requests()),
                (bytes, requests),
                "{story}"
            );
        }
    }
    exact
}

/// The bytes and the requests that a plan's scans have read so far.
fn reads(plan: &Arc<dyn ExecutionPlan>) -> (u64, u64) {
    let metric = |name| {
        plan.metrics()
            .and_then(|all| all.sum_by_name(name))
            .map_or(0, |value| value.as_usize() as u64)
    };
    let below = plan.children().into_iter().map(reads);
    below.fold((metric("bytes_read"), metric("requests")), |a, b| {
        (a.0 + b.0, a.1 + b.1)
    })
}
