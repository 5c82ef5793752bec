//! The commit protocol, when the store's replies are lost, late or misleading.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};

use datafusion::catalog::TableProvider;
use object_store::ObjectStoreExt;
use object_store::memory::InMemory;
use parking_lot::Mutex;
use rodent_provider::{ErrorKind, Plugin, RodentTable, TableOptions};

use super::rig::{Call, Pause, Reply, assert_fails, bare_session, files, meddled, other};
use super::rig::{stored, three_rows, timeout};
use crate::session::Session;

const INSERT: &str = "INSERT INTO t VALUES (4, 40)";
const FOUR_ROWS: [&str; 4] = ["1 10", "2 20", "3 30", "4 40"];

#[tokio::test]
async fn commit_landed_reply_lost() {
    let exists = || object_store::Error::AlreadyExists {
        path: String::new(),
        source: "the client's retry met its first attempt".into(),
    };
    for lie in [timeout, exists] {
        for overtaken in [false, true] {
            let first = three_rows().await;
            let (rival, lied) = (first.clone(), Arc::new(AtomicBool::new(false)));
            let store = meddled(&first.store, move |call| {
                assert!(!call.is_delete(), "{} was deleted", call.path());
                let (lies, rival) = (call.is_commit() && !lied.swap(true, SeqCst), rival.clone());
                async move {
                    let reply = call.run().await;
                    if lies && overtaken {
                        rival.run("UPDATE t SET v = 10 WHERE id = 1").await;
                    }
                    if lies { Err(lie()) } else { reply }
                }
            });
            assert_eq!(other(&store).await.number(INSERT).await, 1);
            assert_eq!(stored(&first.store).await, FOUR_ROWS);
        }
    }
}

#[tokio::test]
async fn a_commit_that_may_yet_land_keeps_its_files_and_says_so() {
    let first = three_rows().await;
    let in_flight = Arc::new(Mutex::new(None));
    let held = Arc::clone(&in_flight);
    let store = meddled(&first.store, move |call| {
        let held = Arc::clone(&held);
        async move {
            if !call.is_commit() {
                return call.run().await;
            }
            *held.lock() = Some(call);
            Err(timeout())
        }
    });
    let outcome = other(&store).await.try_run(INSERT).await;
    assert_fails(outcome, ErrorKind::OutcomeUnknown, "whether version 2");

    let late = in_flight.lock().take().unwrap();
    late.run().await.unwrap();
    assert_eq!(stored(&first.store).await, FOUR_ROWS);
}

#[tokio::test]
async fn a_failed_write_leaves_no_file() {
    let first = three_rows().await;
    let before = files(&first.store).await;
    let store = meddled(&first.store, |call| async {
        match call.path().ends_with(".deletes") {
            true => Err(timeout()),
            false => call.run().await,
        }
    });
    let writer = other(&store).await;
    let outcome = writer.try_run("UPDATE t SET v = 0 WHERE id = 1").await;
    assert_fails(outcome, ErrorKind::Storage, "timed out");
    assert_eq!(files(&first.store).await, before);
}

/// Commits three versions that change no value, and vacuums all before the last.
async fn overtake_and_vacuum(session: &Session) {
    for _ in 0..3 {
        session
            .run("SELECT * FROM rodent_reorganize('t', 'T', 'new_data')")
            .await;
    }
    session.run("SELECT * FROM rodent_vacuum('t', '0s')").await;
}

#[tokio::test]
async fn version_reused_after_vacuum() {
    // An insert's files go with the vacuum. Deleting a whole segment writes none, so it can land.
    for (statement, lands) in [(INSERT, false), ("DELETE FROM t", true)] {
        let first = three_rows().await;
        let (store, pause) = Pause::before(&first.store, Call::is_commit);
        let writer = other(&store).await;
        let outcome = pause
            .during(writer.try_run(statement), overtake_and_vacuum(&first))
            .await;
        let reused = "t/versions/00000000000000000002.manifest";
        assert!(files(&first.store).await.contains_key(reused));

        let history = "SELECT version, operation FROM rodent_history('t')";
        if lands {
            outcome.unwrap();
            let expected = ["4 reorganize", "5 vacuum", "6 delete"];
            assert_eq!(first.rows(history).await, expected);
            assert_eq!(stored(&first.store).await, [""; 0]);
        } else {
            assert_fails(outcome, ErrorKind::Conflict, "vacuum");
            assert_eq!(first.rows(history).await, ["4 reorganize", "5 vacuum"]);
            assert_eq!(stored(&first.store).await, FOUR_ROWS[..3]);
        }
    }
}

/// The loser of a race puts its manifest under a number that vacuum has freed, between a reader's
/// choice of that number and its read.
#[tokio::test]
async fn a_manifest_that_lost_its_race_is_never_read() {
    for (by_number, has_tags) in [(false, true), (false, false), (true, true)] {
        let first = three_rows().await;
        let rival = other(&(Arc::new(fork(&first).await) as _)).await;
        rival.run("TRUNCATE TABLE t").await;
        let version_2 = "t/versions/00000000000000000002.manifest".into();
        let lost = rival.store.get(&version_2).await.unwrap().bytes().await;

        first.run(INSERT).await;
        let mut options = TableOptions::new();
        if by_number {
            first.run("UPDATE t SET v = v").await;
            options = options.with_version(2);
        }
        let store = meddled(&first.store, move |call| async move {
            let mut reply = call.run().await?;
            if let (Reply::Listed(files), false) = (&mut reply, has_tags) {
                files.iter_mut().for_each(|file| file.e_tag = None);
            }
            Ok(reply)
        });
        let (store, pause) = Pause::before(&store, |call| call.version() == Some(2));
        let reader = Session::on(store);
        let open = async {
            let table = RodentTable::open_with(&reader.ctx, "memory:///t", &options).await?;
            Ok(table.schema().fields().len())
        };
        let meanwhile = async {
            first
                .run("SELECT * FROM rodent_alter('t', 'ADD COLUMN w INT')")
                .await;
            overtake_and_vacuum(&first).await;
            let put = first.store.put(&version_2, lost.unwrap().into());
            put.await.unwrap();
        };
        match pause.during(open, meanwhile).await {
            refused if by_number => assert_fails(refused, ErrorKind::NotFound, "no version 2"),
            columns => assert_eq!(columns.unwrap(), 3),
        }
    }
}

async fn fork(session: &Session) -> InMemory {
    let copy = InMemory::new();
    for name in files(&session.store).await.into_keys() {
        let path = name.into();
        let bytes = session.store.get(&path).await.unwrap().bytes().await;
        copy.put(&path, bytes.unwrap().into()).await.unwrap();
    }
    copy
}

#[tokio::test]
async fn a_store_without_a_conditional_put_is_read_and_not_written() {
    let first = three_rows().await;
    let refusing = meddled(&first.store, |call| async {
        match call.is_conditional() {
            true => Err(object_store::Error::NotImplemented {
                operation: "a conditional put".into(),
                implementer: "test".into(),
            }),
            false => call.run().await,
        }
    });
    let ignoring = meddled(&first.store, |call| call.unconditional().run());
    let before = files(&first.store).await;
    for store in [refusing, ignoring] {
        let session = other(&store).await;
        for write in [
            INSERT,
            "TRUNCATE TABLE t",
            "SELECT * FROM rodent_alter('t', 'DROP COLUMN v')",
        ] {
            let outcome = session.try_run(write).await;
            assert_fails(outcome, ErrorKind::Unsupported, "no conditional put");
        }
        assert_eq!(stored(&store).await, FOUR_ROWS[..3]);
        assert_eq!(files(&first.store).await, before);
    }
}

#[tokio::test]
async fn opening_a_long_history_lists_little_of_it() {
    let first = three_rows().await;
    let (table, ctx) = (
        first.table("t").await,
        bare_session(first.store.clone(), Plugin::new()).ctx,
    );
    for _ in 0..1100 {
        table.restore(&ctx, 1).await.unwrap();
    }
    let calls = Arc::new(Mutex::new(Vec::new()));
    let log = Arc::clone(&calls);
    let store = meddled(&first.store, move |call| {
        log.lock().push(call.path().to_owned());
        call.run()
    });
    Session::on(store).table("t").await;
    let newest = "t/versions/00000000000000001101.manifest";
    let expected = ["t/versions", "t/versions/hint", "t/versions", newest];
    assert_eq!(*calls.lock(), expected);

    for hint in ["", "nonsense", "3", "99999", "18446744073709551615"] {
        let path = "t/versions/hint".into();
        first.store.put(&path, hint.into()).await.unwrap();
        let restored = first.table("t").await.restore(&ctx, 1).await;
        assert!(restored.unwrap().number() > 1101, "{hint}");
    }
}
