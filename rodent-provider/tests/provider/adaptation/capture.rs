//! What is captured, and where it goes.

use std::sync::Arc;

use datafusion::prelude::SessionContext;
use futures::TryStreamExt;
use object_store::path::Path;
use object_store::{ObjectStore, ObjectStoreExt};
use rodent_provider::{Plugin, finish};

use super::{in_box, lookup, points};
use crate::session::Session;

const SCANS: &str = "SELECT CAST(round(coalesce(sum(scans), 0)) AS INT) FROM rodent_workload('t')";

async fn saved(store: &Arc<dyn ObjectStore>) -> Vec<Path> {
    store
        .list(Some(&"t/workload".into()))
        .map_ok(|file| file.location)
        .try_collect()
        .await
        .unwrap()
}

async fn reopened(store: &Arc<dyn ObjectStore>, plugin: Plugin) -> Session {
    let session = Session::of(SessionContext::new(), Arc::clone(store), plugin);
    session.register("t").await;
    session
}

#[tokio::test]
async fn many_short_processes_add_up_in_few_files() {
    let store = Session::new().with_points(500).await.store;
    for number in 0..30 {
        let session = reopened(&store, Plugin::new()).await;
        session.run(&in_box(number)).await;
        session.run(&lookup(0)).await;
        finish(&session.ctx).await.unwrap();
        assert!(saved(&store).await.len() <= 8);
    }
    store
        .put(
            &"t/workload/torn.json".into(),
            "{\"table\": 1, \"cov".into(),
        )
        .await
        .unwrap();
    let session = reopened(&store, Plugin::new()).await;
    assert_eq!(session.number(SCANS).await, 60);
    assert_eq!(
        session
            .rows("SELECT filter FROM rodent_workload('t') LIMIT 1")
            .await,
        ["(id = 0)"]
    );
    session
        .run("SELECT * FROM rodent_forget_workload('t')")
        .await;
    assert_eq!(
        (session.number(SCANS).await, saved(&store).await),
        (0, Vec::new())
    );
}

#[tokio::test]
async fn a_local_table_saves_when_it_is_dropped() {
    let folder = tempfile::tempdir().unwrap();
    let location = folder.path().join("t").display().to_string();
    Session::new()
        .run(&format!(
            "COPY ({}) TO '{location}' STORED AS RODENT",
            points(100)
        ))
        .await;
    for expected in 0..3 {
        let session = Session::new();
        session
            .run(&format!(
                "CREATE EXTERNAL TABLE t STORED AS RODENT LOCATION '{location}'"
            ))
            .await;
        assert_eq!(session.number(SCANS).await, expected);
        session.run(&lookup(0)).await;
        if expected == 2 {
            std::fs::remove_dir_all(&location).unwrap();
        }
    }
    assert!(!std::path::Path::new(&location).exists());
}

#[tokio::test]
async fn nothing_is_written_if_read_only_or_turned_off() {
    let store = Session::new().with_points(500).await.store;
    let read_only = reopened(&store, Plugin::new().with_read_only(true)).await;
    let off = reopened(&store, Plugin::new().with_capture(false)).await;
    off.run("SET rodent.capture = true").await;
    let earlier = Session::on(Arc::clone(&store));
    earlier.run("CREATE EXTERNAL TABLE t STORED AS RODENT LOCATION 'memory:///t' OPTIONS ('rodent.version' '1')").await;
    for (session, seen) in [(read_only, 1), (off, 0), (earlier, 0)] {
        session.run(&lookup(0)).await;
        finish(&session.ctx).await.unwrap();
        assert_eq!(
            (session.number(SCANS).await, saved(&store).await),
            (seen, Vec::new())
        );
    }
}

#[tokio::test]
async fn filters_of_every_common_type_survive_being_text() {
    let session = Session::new();
    let rows = "SELECT value AS \"it's\", to_timestamp_seconds(value * 60) AS s, arrow_cast(value * 60000, 'Timestamp(Millisecond, Some(\"+02:00\"))') AS z, \
                CAST(CAST(value AS INT) AS DATE) AS d, CAST(value AS DECIMAL(12, 2)) / 100 AS m, CAST(value AS REAL) / 7 AS f, \
                arrow_cast('''' || lpad(CAST(value AS TEXT), 5, '0'), 'Dictionary(Int32, Utf8)') AS w FROM range(2000)";
    session.create("t", rows, "columns(T)", 64).await;
    let filters = [
        "\"it's\" IN (1, 2, 3, 4, 5)",
        "s < '1970-01-01 01:00:00'",
        "z < '1970-01-01T01:00:00Z'",
        "d < DATE '1970-02-01'",
        "m BETWEEN 0.05 AND 0.07",
        "f < 1.5",
        "w = '''00007'",
    ];
    for filter in filters {
        let sql = format!("SELECT * FROM t WHERE {filter}");
        session.run(&sql).await;
        let captured = session
            .rows("SELECT filter FROM rodent_workload('t')")
            .await
            .remove(0);
        let again = format!("SELECT * FROM t WHERE {captured}");
        assert_eq!(
            session.rows(&again).await,
            session.rows(&sql).await,
            "{captured}"
        );
        assert_eq!(
            session.metric(&again, "chunks_read").await,
            session.metric(&sql, "chunks_read").await,
            "{captured}"
        );
        session
            .run("SELECT * FROM rodent_forget_workload('t')")
            .await;
    }
}

#[tokio::test]
async fn a_huge_filter_is_kept_small() {
    let session = Session::new().with_points(500).await;
    let keys: Vec<_> = (0..2000).map(|key| key.to_string()).collect();
    session
        .run(&format!(
            "SELECT v FROM t WHERE id IN ({}) AND kind < '{}'",
            keys.join(", "),
            "x".repeat(100_000)
        ))
        .await;
    let captured = session
        .first_row("SELECT columns, filter FROM rodent_workload('t')")
        .await;
    assert_eq!(
        captured,
        [
            "kind, v".to_owned(),
            format!("id IN ({})", keys[..32].join(", "))
        ]
    );
}
