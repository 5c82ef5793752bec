//! What vacuum keeps, and history by the clock.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::time::Duration;

use async_trait::async_trait;
use datafusion::prelude::SessionContext;
use object_store::memory::InMemory;
use object_store::{ObjectStore, ObjectStoreExt};
use rodent_provider::{Environment, ErrorKind, Plugin};

use super::rig::{Call, Pause, assert_fails, files, meddled, other, stored, three_rows, timeout};
use crate::session::Session;

const EVERYTHING: &str = "SELECT * FROM rodent_vacuum('t', '0s')";
const HISTORY: &str = "SELECT version FROM rodent_history('t')";

#[tokio::test]
async fn vacuum_takes_uncommitted() {
    for (vacuum, lands) in [
        ("SELECT * FROM rodent_vacuum('t')", true),
        (EVERYTHING, false),
    ] {
        let first = three_rows().await;
        let (store, pause) = Pause::before(&first.store, Call::is_commit);
        let writer = other(&store).await;
        let insert = writer.try_run("INSERT INTO t VALUES (4, 40)");
        let outcome = pause.during(insert, first.run(vacuum)).await;
        match lands {
            true => drop(outcome.unwrap()),
            false => assert_fails(outcome, ErrorKind::Conflict, "vacuum"),
        }
        assert_eq!(stored(&first.store).await.len(), 3 + usize::from(lands));
        writer.run("INSERT INTO t VALUES (5, 50)").await;
    }
}

#[tokio::test]
async fn what_lands_before_the_vacuum_commits_keeps_its_files() {
    let first = three_rows().await;
    first.run("TRUNCATE TABLE t").await;
    let (store, pause) = Pause::before(&first.store, Call::is_commit);
    let cleaner = other(&store).await;
    let restore = first.run("SELECT * FROM rodent_restore('t', 1)");
    pause.during(cleaner.run(EVERYTHING), restore).await;
    assert_eq!(stored(&first.store).await, ["1 10", "2 20", "3 30"]);
}

#[tokio::test]
async fn a_version_cannot_be_restored_once_vacuum_has_given_it_up() {
    let first = three_rows().await;
    first.run("TRUNCATE TABLE t").await;
    let (store, pause) = Pause::before(&first.store, Call::is_commit);
    let second = other(&store).await;
    let restore = second.try_run("SELECT * FROM rodent_restore('t', 1)");
    let outcome = pause.during(restore, first.run(EVERYTHING)).await;
    assert_fails(outcome, ErrorKind::Conflict, "vacuum removed that version");
    assert_eq!(stored(&first.store).await, [""; 0]);
}

#[tokio::test]
async fn an_interrupted_vacuum_is_finished_by_the_next_and_strangers_are_left() {
    let first = three_rows().await;
    first.run("UPDATE t SET v = 0").await;
    let strangers = [
        "t/data/notes.txt",
        "t/data/x.segment",
        "t/versions/1.manifest",
    ];
    for name in strangers {
        first.store.put(&name.into(), "mine".into()).await.unwrap();
    }
    let store = meddled(&first.store, |call| async {
        match call.is_delete() && call.path().ends_with(".segment") {
            true => Err(timeout()),
            false => call.run().await,
        }
    });
    let outcome = other(&store).await.try_run(EVERYTHING).await;
    assert_fails(outcome, ErrorKind::Storage, "cannot delete");

    let kinds = "SELECT split_part(file, '.', 2) FROM rodent_vacuum('t', '0s')";
    assert_eq!(first.rows(kinds).await, ["manifest", "segment"]);
    assert_eq!(stored(&first.store).await, ["1 0", "2 0", "3 0"]);
    let left = files(&first.store).await;
    assert!(strangers.iter().all(|&name| left.contains_key(name)));
}

/// Noon on a day of January 2030, which the test sets.
#[derive(Debug, Default)]
struct Calendar(AtomicU64);

#[async_trait]
impl Environment for Calendar {
    fn now(&self) -> u64 {
        const NOON_OF_DAY_0: u64 = 1_893_412_800;
        (NOON_OF_DAY_0 + self.0.load(SeqCst) * 86_400) * 1_000_000
    }

    fn random(&self) -> u64 {
        rand::random()
    }

    async fn sleep(&self, _: Duration) {}
}

/// A table whose versions 1, 2 and 3 hold only their day of the month: 1, 5 and 10.
async fn dated() -> (Session, Arc<Calendar>) {
    let calendar = Arc::new(Calendar(1.into()));
    let plugin = Plugin::new().with_environment(calendar.clone());
    let store: Arc<dyn ObjectStore> = Arc::new(InMemory::new());
    let session = Session::of(SessionContext::new(), store, plugin);
    session.create("t", "SELECT 1 AS id", "T", 8).await;
    for day in [5, 10] {
        calendar.0.store(day, SeqCst);
        session.run(&format!("UPDATE t SET id = {day}")).await;
    }
    (session, calendar)
}

async fn as_of(session: &Session, time: &str) -> datafusion::common::Result<u64> {
    let open = format!(
        "CREATE OR REPLACE EXTERNAL TABLE old STORED AS RODENT LOCATION 'memory:///t' \
         OPTIONS ('rodent.timestamp' '2030-01-{time}')"
    );
    session.try_run(&open).await?;
    Ok(session.number("SELECT id FROM old").await)
}

#[tokio::test]
async fn a_time_opens_the_version_that_was_the_newest_then() {
    let (session, _) = dated().await;
    for (time, day) in [
        ("01T12:00:00Z", 1),
        ("05T11:59:59.999999Z", 1),
        ("05T12:00:00Z", 5),
        ("10T13:00:00+02:00", 5),
        ("31", 10),
    ] {
        assert_eq!(as_of(&session, time).await.unwrap(), day, "{time}");
    }
    let before = as_of(&session, "01T11:59:59Z").await;
    assert_fails(before, ErrorKind::NotFound, "no version that old");
}

#[tokio::test]
async fn a_version_is_kept_for_a_week_after_it_was_superseded() {
    let (session, calendar) = dated().await;
    calendar.0.store(11, SeqCst);
    assert_eq!(
        session.rows("SELECT * FROM rodent_vacuum('t')").await,
        [""; 0]
    );

    calendar.0.store(16, SeqCst);
    session.run("SELECT * FROM rodent_vacuum('t')").await;
    assert_eq!(session.rows(HISTORY).await, ["2", "3", "4"]);
    assert_eq!(as_of(&session, "09").await.unwrap(), 5);
}

#[tokio::test]
async fn a_writer_whose_clock_is_ahead_costs_no_history() {
    let (session, calendar) = dated().await;
    calendar.0.store(400, SeqCst);
    session.run("UPDATE t SET id = 400").await;
    calendar.0.store(11, SeqCst);
    session.run("SELECT * FROM rodent_vacuum('t')").await;
    assert_eq!(session.rows(HISTORY).await, ["1", "2", "3", "4"]);

    session.run("UPDATE t SET id = 11").await;
    session.run(EVERYTHING).await;
    session.run("INSERT INTO t VALUES (12)").await;
    assert_eq!(session.rows(HISTORY).await, ["5", "6", "7"]);
    assert_eq!(stored(&session.store).await, ["11", "12"]);
}
