//! Tests that start a scheduler and executors as processes on loopback, over an S3 server there.

mod command;
mod faults;
// The benchmark uses the rest of it.
#[allow(dead_code)]
mod harness;
mod locations;
mod plans;
mod reads;
mod schemas;
mod security;
mod tpch;
mod writes;

use harness::{Cluster, Session};

/// Scattered points with the ids in `range(ids)`, as a query.
fn points(ids: &str) -> String {
    format!(
        "SELECT value AS id, value * 7919 % 1000 AS x, nullif(value * 29 % 997 / 10.0, 0) AS y, \
         CASE WHEN value % 11 > 0 THEN 'a name that is not inlined ' || (value % 13) END AS name \
         FROM range({ids})"
    )
}

/// A query whose answer changes if any of a table of points does.
fn digest(table: &str) -> String {
    format!("SELECT count(*), sum(id), sum(id * x), max(y), sum(id * length(name)) FROM {table}")
}

/// Checks that two sessions give the same rows, and in the same order if `sql` asks for one.
async fn agree(cluster: &Session, alone: &Session, sql: &str) -> Vec<String> {
    let (mut given, mut expected) = (cluster.run(sql).await, alone.run(sql).await);
    if !sql.contains("ORDER BY") {
        given.sort();
        expected.sort();
    }
    assert_eq!(given, expected, "{sql}");
    given
}

/// As [`agree`], and checks that every executor reads for `sql`.
///
/// Which executor takes a task is a race: one that is busy with another stage can miss a whole
/// scan. So each must have read within a few runs, and some must in every run.
async fn agree_and_share(
    cluster: &Cluster<'_>,
    [client, alone]: [&Session; 2],
    sql: &str,
) -> Vec<String> {
    let mut idle: Vec<_> = (0..cluster.executors.len()).collect();
    for _ in 0..20 {
        cluster.take_traffic();
        let rows = agree(client, alone, sql).await;
        let traffic = cluster.take_traffic();
        assert!(
            traffic.iter().any(|of| of.segment_reads > 0),
            "no executor read for {sql}"
        );
        idle.retain(|&executor| traffic[executor].segment_reads == 0);
        if idle.is_empty() {
            return rows;
        }
    }
    panic!("executors {idle:?} never read for {sql}");
}
