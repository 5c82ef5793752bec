//! The settings that let a query on a remote table make no request.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use super::rig::meddled;
use crate::session::Session;

/// A writer of the table `t`, a reader of it with these settings, and the count of the reader's requests.
async fn reader_with(settings: &[&str]) -> (Session, Session, Arc<AtomicUsize>) {
    let writer = Session::new();
    let rows = "SELECT value AS id, value * 7919 % 1009 AS v FROM range(5000)";
    writer.create("t", rows, "orderby[id](T)", 100).await;
    let requests = Arc::new(AtomicUsize::new(0));
    let counted = Arc::clone(&requests);
    let reader = Session::on(meddled(&writer.store, move |call| {
        counted.fetch_add(1, Ordering::Relaxed);
        call.run()
    }));
    reader.run("SET rodent.capture = false").await;
    for setting in settings {
        reader.run(&format!("SET rodent.{setting}")).await;
    }
    reader.register("t").await;
    (writer, reader, requests)
}

#[tokio::test]
async fn a_new_query_in_an_area_already_read_makes_no_request() {
    let (writer, reader, requests) =
        reader_with(&["max_staleness = '1h'", "cache_memory = '16M'"]).await;
    reader.run("SELECT * FROM t WHERE id < 2000").await;
    let before = requests.load(Ordering::Relaxed);
    let query = "SELECT sum(v) FROM t WHERE id BETWEEN 777 AND 888";
    assert_eq!(reader.rows(query).await, writer.rows(query).await);
    assert_eq!(requests.load(Ordering::Relaxed), before);
}

#[tokio::test]
async fn only_queries_are_stale_and_only_when_asked() {
    let count = "SELECT count(*) FROM t";
    let (writer, reader, _) = reader_with(&["max_staleness = '1h'"]).await;
    assert_eq!(reader.number(count).await, 5000);
    writer.run("INSERT INTO t VALUES (-1, 0), (-2, 0)").await;
    assert_eq!(reader.number(count).await, 5000);
    assert_eq!(reader.number("DELETE FROM t WHERE id = -1").await, 1);
    assert_eq!(reader.number(count).await, 5001);

    reader.run("SET rodent.max_staleness = '0s'").await;
    writer.run("INSERT INTO t VALUES (-3, 0)").await;
    assert_eq!(reader.number(count).await, 5002);
}
