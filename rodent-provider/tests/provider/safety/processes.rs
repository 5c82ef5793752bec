//! Real processes on one folder: racing, and killed in mid-write.

use std::io::{BufRead, BufReader};
use std::sync::Arc;
use std::time::Duration;

use arrow::array::{Int64Array, RecordBatch};
use object_store::memory::InMemory;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rodent_provider::{Plugin, RodentTable, TableOptions};

use super::rig::{bare_session, child, stream_of};
use crate::session::{Session, iterations};

const ROWS: usize = 50;

/// Appends [`ROWS`] rows that all say `write`, in two segments.
async fn append(session: &Session, location: &str, write: u64) {
    let column = Arc::new(Int64Array::from(vec![write as i64; ROWS])) as _;
    let rows = stream_of(RecordBatch::try_from_iter([("write", column)]).unwrap());
    let options = TableOptions::new().with_segment_rows(ROWS / 2);
    let written = RodentTable::write(&session.ctx, location, rows, &options).await;
    written.unwrap();
}

/// Checks that the table verifies and has just the writes from 0 up, each whole. Returns how many.
async fn whole_writes(location: &str) -> u64 {
    let session = Session::new();
    let open = format!("CREATE EXTERNAL TABLE t STORED AS RODENT LOCATION '{location}'");
    session.run(&open).await;
    let damaged = "SELECT problem FROM rodent_verify('t') WHERE NOT ok";
    assert_eq!(session.rows(damaged).await, [""; 0]);
    let found = "SELECT write, count(*) FROM t GROUP BY write ORDER BY write";
    let found = session.rows(found).await;
    let whole = (0..found.len()).map(|write| format!("{write} {ROWS}"));
    assert_eq!(found, whole.collect::<Vec<_>>());
    found.len() as u64
}

/// A child's session, and the number and the location in its role.
fn as_child() -> Option<(Session, u64, String)> {
    let role = child::role()?;
    let (number, location) = role.split_once(' ')?;
    let session = bare_session(Arc::new(InMemory::new()), Plugin::new());
    Some((session, number.parse().ok()?, location.to_owned()))
}

#[tokio::test]
async fn racing_appends_all_succeed() {
    const WRITES: u64 = 12;
    if let Some((session, writer, location)) = as_child() {
        for write in writer * WRITES..(writer + 1) * WRITES {
            append(&session, &location, write).await;
        }
        return;
    }
    let folder = tempfile::tempdir().unwrap();
    let location = folder.path().join("t").display().to_string();
    let start = |writer| {
        let role = format!("{writer} {location}");
        child::command("processes::racing_appends_all_succeed", &role).spawn()
    };
    for writer in (0..4).map(start).collect::<Vec<_>>() {
        assert!(writer.unwrap().wait_with_output().unwrap().status.success());
    }
    assert_eq!(whole_writes(&location).await, 4 * WRITES);
}

/// Appends, rewrites and vacuums until it is killed, and says which appends were acknowledged.
async fn write_for_ever(session: &Session, first: u64, location: &str) {
    let ctx = &session.ctx;
    for write in first.. {
        append(session, location, write).await;
        println!("\nacknowledged {write}");
        let table = RodentTable::open(ctx, location).await.unwrap();
        match write % 3 {
            0 => {
                ctx.deregister_table("t").unwrap();
                ctx.register_table("t", Arc::new(table)).unwrap();
                let update = format!("UPDATE t SET write = write WHERE write = {}", write / 2);
                session.run(&update).await;
            }
            1 => drop(
                table
                    .vacuum(ctx, Some(Duration::ZERO), false)
                    .await
                    .unwrap(),
            ),
            _ => {}
        }
    }
}

#[tokio::test]
async fn a_killed_writer_leaves_a_whole_table() {
    if let Some((session, first, location)) = as_child() {
        return write_for_ever(&session, first, &location).await;
    }
    let folder = tempfile::tempdir().unwrap();
    let location = folder.path().to_str().unwrap();
    let (mut random, mut writes) = (ChaCha8Rng::seed_from_u64(0), 0);
    for _ in 0..iterations(12) {
        let role = format!("{writes} {location}");
        let test = "processes::a_killed_writer_leaves_a_whole_table";
        let mut writer = child::command(test, &role).spawn().unwrap();
        let lines = BufReader::new(writer.stdout.take().unwrap()).lines();
        let mut acknowledged = lines.filter(|line| line.as_ref().unwrap().starts_with("ack"));
        acknowledged.next().expect("the writer starts").unwrap();
        std::thread::sleep(Duration::from_micros(random.random_range(0..40_000)));
        assert!(writer.try_wait().unwrap().is_none(), "the writer failed");
        writer.kill().unwrap();
        writer.wait().unwrap();

        let acknowledged = writes + 1 + acknowledged.count() as u64;
        writes = whole_writes(location).await;
        assert!((acknowledged..=acknowledged + 1).contains(&writes));
    }
}
