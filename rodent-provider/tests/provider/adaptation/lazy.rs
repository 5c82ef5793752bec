//! Lazy reorganisation.

use std::sync::Arc;
use std::time::Duration;

use datafusion::execution::runtime_env::RuntimeEnvBuilder;
use datafusion::prelude::{SessionConfig, SessionContext};
use object_store::memory::InMemory;
use rodent_provider::{Plugin, finish};

use super::eventually;
use crate::session::Session;

const NEW: &str = "orderby[x](T)";
const ORDERED: &str = "SELECT x, n FROM t ORDER BY x, n";

/// Four segments of 500 rows, by `n`.
async fn quarters() -> Session {
    let session = Session::with_partitions(1);
    session.run("COPY (SELECT value AS n, value * 37 % 101 AS x FROM range(2000)) TO 'memory:///t' STORED AS RODENT OPTIONS ('rodent.segment_rows' '500')").await;
    session.register("t").await;
    session
}

/// Another process, whose steps are of one segment, since it converts `rate` bytes in a second.
async fn process(of: &Session, rate: u64) -> Session {
    let session = Session::on(Arc::clone(&of.store));
    session.register("t").await;
    session
        .run(&format!("SET rodent.lazy_bytes_per_second = {rate}"))
        .await;
    session
}

async fn converted(session: &Session) -> Vec<String> {
    session
        .rows(&format!(
            "SELECT segment FROM rodent_layout('t') WHERE layout = '{NEW}'"
        ))
        .await
}

#[tokio::test]
async fn short_processes_convert_what_they_read() {
    let first = quarters().await;
    first.run("SET rodent.capture = false").await;
    let answer = first.rows(ORDERED).await;
    let session = process(&first, 1).await;
    session.reorganize(NEW, "lazy").await;
    session.run("EXPLAIN SELECT * FROM t").await;
    finish(&session.ctx).await.unwrap();
    assert!(converted(&first).await.is_empty());

    for (n, expected) in [(1200, &["2"][..]), (1300, &["2"]), (10, &["0", "2"])] {
        let session = process(&first, 1).await;
        session.run(&format!("SELECT x FROM t WHERE n = {n}")).await;
        finish(&session.ctx).await.unwrap();
        assert_eq!(converted(&first).await, expected);
    }
    let idle = process(&first, 0).await;
    assert_eq!(idle.rows(ORDERED).await, answer);
    finish(&idle.ctx).await.unwrap();
    assert_eq!(converted(&first).await.len(), 2);
}

#[tokio::test]
async fn an_earlier_process_s_queries_say_what_is_hot() {
    let first = quarters().await;
    for n in [600, 600, 600, 1900] {
        first.run(&format!("SELECT x FROM t WHERE n = {n}")).await;
    }
    finish(&first.ctx).await.unwrap();
    let session = process(&first, 0).await;
    session.reorganize(NEW, "lazy").await;
    let one = session
        .number("SELECT max(bytes) FROM rodent_layout('t')")
        .await;
    for expected in [&["1"][..], &["1", "3"]] {
        assert!(
            session
                .number(&format!("SELECT bytes FROM rodent_convert('t', {one})"))
                .await
                <= one
        );
        assert_eq!(converted(&session).await, expected);
    }
}

#[tokio::test]
async fn the_background_keeps_to_its_rate_and_can_be_stopped_and_resumed() {
    let session = process(&quarters().await, 1).await;
    let settle = async || tokio::time::sleep(Duration::from_millis(700)).await;
    session.reorganize(NEW, "lazy").await;
    eventually(async || !converted(&session).await.is_empty()).await;
    settle().await;
    assert_eq!(converted(&session).await.len(), 1);

    session.reorganize(NEW, "new_data").await;
    session
        .run("SET rodent.lazy_bytes_per_second = 1000000")
        .await;
    session.run("SELECT * FROM t").await;
    settle().await;
    assert_eq!(converted(&session).await.len(), 1);

    session.reorganize(NEW, "lazy").await;
    session.run("INSERT INTO t VALUES (5000, 1)").await;
    session.run("DELETE FROM t WHERE n % 2 = 1").await;
    eventually(async || {
        session
            .rows("SELECT DISTINCT layout FROM rodent_layout('t')")
            .await
            == [NEW]
    })
    .await;
    assert_eq!(
        session.rows("SELECT count(*), sum(n) FROM t").await,
        ["1001 1004000"]
    );
}

#[tokio::test]
async fn every_mode_works_on_a_table_ten_times_the_memory_pool() {
    const POOL: usize = 4 << 20;
    const SUMMARY: &str = "SELECT count(*), sum(n), sum(x), sum(octet_length(padding)) FROM t";
    let store = Arc::new(InMemory::new());
    let roomy = Session::on(store.clone());
    let rows = "SELECT value AS n, value * 7919 % 1009 AS x, repeat(md5(CAST(value AS TEXT)), 128) AS padding FROM range(10500)";
    roomy.create("t", rows, "rows(T)", 16).await;
    let answer = roomy.rows(SUMMARY).await;

    let runtime = RuntimeEnvBuilder::new()
        .with_memory_limit(POOL, 1.0)
        .build_arc()
        .unwrap();
    let tight = Session::of(
        SessionContext::new_with_config_rt(SessionConfig::new(), runtime),
        store,
        Plugin::new(),
    );
    tight.register("t").await;
    tight.run("SET rodent.lazy_bytes_per_second = 0").await;
    for (layout, mode) in [
        ("rows(orderby[x](T))", "eager"),
        ("rows(zorder(grid[x, n](T)))", "lazy"),
        ("rows(orderby[n](T))", "new_data"),
    ] {
        assert!(
            tight
                .number("SELECT sum(bytes) FROM rodent_layout('t')")
                .await
                > 10 * POOL as u64
        );
        tight.reorganize(layout, mode).await;
        tight.run("SELECT * FROM rodent_convert('t')").await;
        assert_eq!(
            tight
                .rows("SELECT DISTINCT layout FROM rodent_layout('t')")
                .await,
            [layout]
        );
        assert_eq!(roomy.rows(SUMMARY).await, answer);
    }
    // A value in the middle of its range, which the bounds of no chunk rule out.
    let advised = tight
        .first_row("SELECT * FROM rodent_advise('t', 'SELECT * FROM t WHERE x = 500')")
        .await;
    assert!(advised[0].contains('x'), "{advised:?}");
}
