//! Tests that start a scheduler and executors as processes on loopback, over an S3 server there.

mod command;
mod faults;
// The benchmark uses the rest of it.
#[allow(dead_code)]
mod harness;
mod plans;
mod reads;
mod tpch;
mod writes;

use harness::Session;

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
