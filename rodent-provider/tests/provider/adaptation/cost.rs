//! Estimates against what scans then read.

use std::sync::Arc;
use std::time::Duration;

use datafusion::prelude::{col, lit};
use object_store::memory::InMemory;
use object_store::path::Path;
use object_store::throttle::{ThrottleConfig, ThrottledStore};
use object_store::{ObjectStore, ObjectStoreExt};
use rodent_provider::{Cost, Profile};

use super::{in_box, lookup, points};
use crate::session::Session;

#[tokio::test]
async fn estimated_bytes_are_close_to_those_read() {
    let layouts = [
        "columns(T)",
        "rows(T)",
        "hilbert(grid[x, y](T))",
        "btree[id](T)",
        "bloom[id](T)",
        "mirror(orderby[id](T), zorder(grid[x, y](T)))",
    ];
    for layout in layouts {
        let session = Session::new();
        session.create("t", &points(20_000), layout, 256).await;
        for sql in [in_box(1), lookup(3), "SELECT v FROM t".to_owned()] {
            let estimated = Cost::of_sql(&session.ctx, &sql).await.unwrap().bytes() as f64;
            let read = session.metric(&sql, "bytes_read").await as f64;
            assert!(
                (0.5..2.0).contains(&(estimated / read)),
                "{layout}, {sql}: {estimated} for {read}"
            );
        }
    }
}

#[tokio::test]
async fn pricing_reads_no_chunk_index_or_filter() {
    let session = Session::new();
    session
        .create("t", &points(5000), "bloom[kind](btree[id](T))", 64)
        .await;
    let queries = [
        lookup(1),
        "SELECT v FROM t WHERE kind = 'kind 7'".to_owned(),
    ];
    let mut before = Vec::new();
    for sql in &queries {
        before.push(Cost::of_sql(&session.ctx, sql).await.unwrap());
    }
    // With its metadata cached, the file is not needed at all.
    let file = &session.rows("SELECT file FROM rodent_layout('t')").await[0];
    session
        .store
        .delete(&Path::from(format!("t/{file}")))
        .await
        .unwrap();
    for (sql, before) in queries.iter().zip(before) {
        assert_eq!(Cost::of_sql(&session.ctx, sql).await.unwrap(), before);
        assert!(session.try_run(sql).await.is_err());
    }
}

#[tokio::test]
async fn a_reader_prices_orders_elements_and_stores() {
    let session = Session::new();
    session
        .create("t", &points(20_000), "orderby[id](T)", 256)
        .await;
    let table = session.table("t").await;
    let reader = table.reader(&session.ctx).await.unwrap();
    let by = async |key| {
        reader
            .scan_cost(&["id", "v"], None, &[col(key).sort(true, false)])
            .await
            .unwrap()
    };
    assert_eq!(by("id").await.bytes(), by("v").await.bytes());
    assert!(by("id").await.milliseconds() < by("v").await.milliseconds());

    let element = reader.get_element_cost(&["v"], &[777]).await.unwrap();
    let filtered = reader
        .scan_cost(&["v"], Some(col("id").eq(lit(777i64))), &[])
        .await
        .unwrap();
    assert_eq!((element.requests(), filtered.requests()), (1, 2));
    assert_eq!(
        reader
            .get_element_cost(&["v"], &[20_000])
            .await
            .unwrap()
            .bytes(),
        0
    );
    table.set_profile(Profile::CLOUD);
    assert!(
        (30.0..31.0).contains(
            &reader
                .get_element_cost(&["v"], &[777])
                .await
                .unwrap()
                .milliseconds()
        )
    );

    session
        .create(
            "a",
            "SELECT value / 32 AS y, value % 32 AS x, value AS v FROM range(1024)",
            "chunk[8, 8](array[y, x](T))",
            64,
        )
        .await;
    let array = session.table("a").await.reader(&session.ctx).await.unwrap();
    let (cell, all) = (
        array.get_element_cost(&["v"], &[9, 9]).await.unwrap(),
        array.scan_cost(&["v"], None, &[]).await.unwrap(),
    );
    assert!(
        (1..all.bytes() / 4).contains(&cell.bytes()),
        "{cell:?} {all:?}"
    );
}

#[tokio::test]
async fn calibration_finds_a_store_s_latency() {
    let memory = Arc::new(InMemory::new());
    Session::on(memory.clone())
        .create("t", &points(1000), "columns(T)", 256)
        .await;
    let slow = ThrottleConfig {
        wait_get_per_call: Duration::from_millis(8),
        ..ThrottleConfig::default()
    };
    let session = Session::on(Arc::new(ThrottledStore::new(
        memory as Arc<dyn ObjectStore>,
        slow,
    )));
    let table = session.table("t").await;
    assert_eq!(table.profile(), Profile::CLOUD);
    let measured = table.calibrate().await.unwrap();
    assert!(
        measured.request_ms() >= 8.0 && measured != Profile::CLOUD && table.profile() == measured
    );
}
