//! Two comparisons, in one run: `cargo bench -p rodent-ballista`.
//!
//! 1. A cluster with a token and TLS against one without, on an S3 server that is not throttled.
//! 2. A single process against 1, 2 and 4 executors, with the server throttling each process. The
//!    store sets the pace here, so `--profile dev` gives much the same figures.

// The tests use the rest of it.
#[allow(dead_code)]
#[path = "../tests/cluster/harness/mod.rs"]
mod harness;

use std::sync::Arc;
use std::time::{Duration, Instant};

use datafusion::arrow::array::{ArrayRef, Int64Array, RecordBatch};
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use harness::credentials::Protection;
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
/// Executors, each with one core; partitions; and protection.
const CLUSTERS: [(usize, usize, Protection); 5] = [
    (1, 1, Protection::NONE),
    (2, 2, Protection::NONE),
    (4, 4, Protection::NONE),
    (4, 16, Protection::NONE),
    (4, 4, Protection::BOTH),
];
/// The most that a cluster may read, for each byte that a single process does.
const MOST_BYTES: f64 = 1.2;
/// How often each query is timed on the plain and on the secured cluster.
const ROUNDS: usize = 9;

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
    let steps = workload(&mut random);
    compare_protection(&s3, &steps).await;
    println!();
    s3.throttle(LINK);
    compare_sizes(&s3, &steps).await;
}

/// Prints the median times of two executors without and with a token and TLS. The two clusters take
/// turns, so that a change in the machine's load falls on both.
async fn compare_protection(s3: &S3, steps: &[Step]) {
    let plain = Cluster::start(s3, 2).await;
    let secured = Cluster::start_secured(s3, 2, Protection::BOTH).await;
    let clients = [plain.client().await, secured.client().await];
    for client in &clients {
        client.open("t").await;
    }
    let shuffle = "SELECT count(*), bit_xor(m) FROM (SELECT max(b) AS m FROM t GROUP BY a)";
    println!("| query | plain | with a token and TLS | ratio |");
    println!("|---|--:|--:|--:|");
    for (name, sql) in [
        ("a box of 1%", steps[0].1[0].as_str()),
        ("the whole table, aggregated", &steps[3].1[0]),
        ("a shuffle of every row", shuffle),
        ("every row, sent to the client", "SELECT * FROM t"),
    ] {
        let mut answers = Vec::new();
        for client in &clients {
            let mut rows = client.run(sql).await;
            rows.sort();
            answers.push(rows);
        }
        assert!(answers[0] == answers[1], "{name}");
        let mut seconds = [Vec::new(), Vec::new()];
        for _ in 0..ROUNDS {
            for (client, seconds) in clients.iter().zip(&mut seconds) {
                let start = Instant::now();
                client.try_run(sql).await.unwrap();
                seconds.push(start.elapsed().as_secs_f64());
            }
        }
        let [plain, secured] = seconds.map(|mut seconds| {
            seconds.sort_by(f64::total_cmp);
            seconds[ROUNDS / 2]
        });
        let ratio = secured / plain;
        println!("| {name} | {plain:.3} s | {secured:.3} s | {ratio:.2}x |");
    }
}

/// Prints the times and bytes of a single process and of each of [`CLUSTERS`].
async fn compare_sizes(s3: &S3, steps: &[Step]) {
    // One partition reads least, since each reads through short gaps of its own.
    let single = Session::new(s3, "client");
    single
        .run("SET datafusion.execution.target_partitions = 1")
        .await;
    let alone = measure(s3, &single, steps).await;
    let mut clusters = Vec::new();
    for (executors, partitions, protection) in CLUSTERS {
        let cluster = Cluster::start_secured(s3, executors, protection).await;
        let client = Session::new(s3, "client");
        let options = cluster.client_options().with_partitions(partitions);
        options.connect(&client.0).await.unwrap();
        clusters.push(measure(s3, &client, steps).await);
    }

    println!(
        "| queries | single process | 1 executor | 2 executors | 4 executors | 4, with 16 partitions | 4, with a token and TLS |"
    );
    println!("|---|---|---|---|---|---|---|");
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
    // Forget what was read before this session began.
    for key in &keys {
        s3.take_traffic(key);
    }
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
