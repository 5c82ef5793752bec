//! A single process against 1, 2 and 4 executors, on an S3 server that throttles each process.
//!
//! The store sets the pace, so an unoptimised build will do:
//! `cargo bench -p rodent-ballista --profile dev`.

// The tests use the rest of it.
#[allow(dead_code)]
#[path = "../tests/cluster/harness/mod.rs"]
mod harness;

use std::sync::Arc;
use std::time::{Duration, Instant};

use datafusion::arrow::array::{ArrayRef, Int64Array, RecordBatch};
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rodent_ballista::Client;

use harness::s3::{Link, S3};
use harness::{Cluster, Session, executor_key};

const ROWS: usize = 1_000_000;
const SEGMENT_ROWS: usize = 250_000;
/// Points lie on a square with sides this long.
const SIDE: i64 = 10_000;
const LINK: Link = Link {
    latency: Duration::from_millis(20),
    bytes_per_second: 2e6,
};
/// Executors, each with one core, and partitions.
const CLUSTERS: [(usize, usize); 4] = [(1, 1), (2, 2), (4, 4), (4, 16)];
/// The most that a cluster may read, for each byte that a single process does.
const MOST_BYTES: f64 = 1.2;

type Step = (&'static str, Vec<String>);

#[derive(Default)]
struct Cost {
    seconds: f64,
    bytes: u64,
    answers: Vec<String>,
}

#[tokio::main]
async fn main() {
    let (s3, mut random) = (S3::start().await, ChaCha8Rng::seed_from_u64(1));
    load(&s3, &mut random).await;
    s3.throttle(LINK);
    let steps = workload(&mut random);

    // One partition reads least, since each reads through short gaps of its own.
    let single = Session::new(&s3, "client");
    single
        .run("SET datafusion.execution.target_partitions = 1")
        .await;
    let alone = measure(&s3, &single, &steps).await;
    let mut clusters = Vec::new();
    for (executors, partitions) in CLUSTERS {
        let (cluster, client) = (
            Cluster::start(&s3, executors).await,
            Session::new(&s3, "client"),
        );
        let options = Client::new(&cluster.address).with_partitions(partitions);
        options.connect(&client.0).await.unwrap();
        clusters.push(measure(&s3, &client, &steps).await);
    }

    println!(
        "| queries | single process | 1 executor | 2 executors | 4 executors | 4, with 16 partitions |"
    );
    println!("|---|---|---|---|---|---|");
    let names = steps.iter().map(|(name, _)| *name).chain(["all of them"]);
    for (at, (name, alone)) in names.zip(&alone).enumerate() {
        print!(
            "| {name} | {:.2} s, {:.2} MB ",
            alone.seconds,
            alone.bytes as f64 / 1e6
        );
        for cost in clusters.iter().map(|costs| &costs[at]) {
            assert_eq!(cost.answers, alone.answers, "{name}");
            let ratio = cost.bytes as f64 / alone.bytes as f64;
            let verdict = if ratio <= MOST_BYTES { "" } else { " (over)" };
            print!("| {:.2} s, {ratio:.2}x{verdict} ", cost.seconds);
        }
        println!("|");
    }
}

/// Points with two measurements that do not compress.
async fn load(s3: &S3, random: &mut ChaCha8Rng) {
    let mut column = |name, below: i64| {
        let values = (0..ROWS).map(|_| random.random_range(0..below));
        (
            name,
            Arc::new(Int64Array::from_iter_values(values)) as ArrayRef,
        )
    };
    let columns = [("x", SIDE), ("y", SIDE), ("a", i64::MAX), ("b", i64::MAX)];
    let rows = RecordBatch::try_from_iter(columns.map(|(name, below)| column(name, below)));
    let loader = Session::new(s3, "loader");
    loader.0.register_batch("points", rows.unwrap()).unwrap();
    let options =
        format!("'rodent.layout' 'hilbert(grid[x, y](T))', 'rodent.segment_rows' '{SEGMENT_ROWS}'");
    let copy = format!("COPY points TO 's3://lake/t' STORED AS RODENT OPTIONS ({options})");
    loader.run(&copy).await;
}

fn workload(random: &mut ChaCha8Rng) -> Vec<Step> {
    let select = "SELECT count(*), bit_xor(a), bit_xor(b) FROM t";
    let mut boxes = |count: usize, side: i64| {
        let mut range = || {
            let low = random.random_range(0..SIDE - side);
            format!("BETWEEN {low} AND {}", low + side)
        };
        let query = |_| format!("{select} WHERE x {} AND y {}", range(), range());
        (0..count).map(query).collect()
    };
    vec![
        ("a box of 1%, with nothing cached", boxes(1, SIDE / 10)),
        ("10 more boxes of 1%", boxes(10, SIDE / 10)),
        ("a box of 25%", boxes(1, SIDE / 2)),
        ("the whole table", vec![select.to_owned()]),
    ]
}

/// The cost of each step and then of all, with the bytes that any process read.
async fn measure(s3: &S3, session: &Session, steps: &[Step]) -> Vec<Cost> {
    let executors = (0..CLUSTERS[3].0).map(executor_key);
    let keys: Vec<_> = executors
        .chain(["client".into(), "scheduler".into()])
        .collect();
    let (mut costs, mut total) = (Vec::new(), Cost::default());
    session.open("t").await;
    for (_, queries) in steps {
        let (mut cost, start) = (Cost::default(), Instant::now());
        for sql in queries {
            cost.answers.extend(session.run(sql).await);
        }
        cost.seconds = start.elapsed().as_secs_f64();
        cost.bytes = keys.iter().map(|key| s3.take_traffic(key).bytes_read).sum();
        total.seconds += cost.seconds;
        total.bytes += cost.bytes;
        costs.push(cost);
    }
    costs.push(total);
    costs
}
