//! Pairs of writers: which both succeed, and which conflict.

use std::sync::Arc;

use futures::future::join_all;
use rodent_provider::ErrorKind;

use super::rig::{Call, Pause, assert_fails, files, meddled, other, stored, three_rows};
use crate::session::Session;

/// Runs `meanwhile` on a table of two segments just before `paused` commits. Returns the outcome
/// of that, and the rows afterwards.
async fn race(paused: &str, meanwhile: &[&str]) -> (datafusion::common::Result<()>, String) {
    let first = three_rows().await;
    first.run("INSERT INTO t VALUES (4, 40)").await;
    let (store, pause) = Pause::before(&first.store, Call::is_commit);
    let second = other(&store).await;
    let others = async {
        for statement in meanwhile {
            first.run(statement).await;
        }
    };
    let outcome = pause.during(second.try_run(paused), others).await;
    (outcome.map(drop), stored(&first.store).await.join(", "))
}

async fn both_succeed(paused: &str, meanwhile: &[&str], expected: &str) {
    let (outcome, rows) = race(paused, meanwhile).await;
    outcome.unwrap_or_else(|error| panic!("{paused}\n{error}"));
    assert_eq!(rows, expected, "{paused} during {meanwhile:?}");
}

const COMPACT: &str = "SELECT * FROM rodent_compact('t')";
const REORGANIZE: &str = "SELECT * FROM rodent_reorganize('t', 'rows(orderby[v DESC](T))')";
const DELETE: &str = "DELETE FROM t WHERE id = 1";
const UPDATE: &str = "UPDATE t SET v = v + 1 WHERE id = 2";
const INSERT: &str = "INSERT INTO t VALUES (5, 50)";
const UPSERT: &str = "MERGE INTO t USING (VALUES (5, 1)) AS s(id, v) ON t.id = s.id \
                      WHEN MATCHED THEN UPDATE SET v = t.v + s.v \
                      WHEN NOT MATCHED THEN INSERT VALUES (s.id, s.v)";

#[tokio::test]
async fn compaction_revives_deleted() {
    for rewrite in [COMPACT, REORGANIZE] {
        both_succeed(rewrite, &[DELETE, UPDATE], "2 21, 3 30, 4 40").await;
        both_succeed(rewrite, &["DELETE FROM t WHERE id = 4"], "1 10, 2 20, 3 30").await;
        both_succeed(rewrite, &["TRUNCATE TABLE t", INSERT], "5 50").await;
        both_succeed(rewrite, &[COMPACT], "1 10, 2 20, 3 30, 4 40").await;
        both_succeed(UPDATE, &[rewrite], "1 10, 2 21, 3 30, 4 40").await;
    }
}

#[tokio::test]
async fn changes_to_one_row_take_turns() {
    both_succeed(UPDATE, &[UPDATE], "1 10, 2 22, 3 30, 4 40").await;
    both_succeed(UPDATE, &[DELETE], "2 21, 3 30, 4 40").await;
    both_succeed(UPDATE, &["DELETE FROM t WHERE v < 25"], "3 30, 4 40").await;
    both_succeed(UPSERT, &[UPSERT], "1 10, 2 20, 3 30, 4 40, 5 2").await;
}

#[tokio::test]
async fn writes_survive_changes_of_columns() {
    let alter = |change| format!("SELECT * FROM rodent_alter('t', '{change}')");
    let (add, drop) = (alter("ADD COLUMN w INT"), alter("DROP COLUMN v"));
    let with_w = "1 10 NULL, 2 20 NULL, 3 30 NULL, 4 40 NULL, 5 50 NULL";
    both_succeed(INSERT, &[&add], with_w).await;
    both_succeed(INSERT, &[&drop], "1, 2, 3, 4, 5").await;
    both_succeed(&add, &[&drop], "1 NULL, 2 NULL, 3 NULL, 4 NULL").await;
    let filled = "1 10 7, 2 20 7, 3 30 7, 4 40 7";
    both_succeed(COMPACT, &[&add, "UPDATE t SET w = 7"], filled).await;
}

#[tokio::test]
async fn a_compaction_does_not_lose_a_column_that_is_restored_meanwhile() {
    let first = three_rows().await;
    first.run("INSERT INTO t VALUES (4, 40)").await;
    first
        .run("SELECT * FROM rodent_alter('t', 'DROP COLUMN v')")
        .await;
    let (store, pause) = Pause::before(&first.store, Call::is_commit);
    let second = other(&store).await;
    let restore = first.run("SELECT * FROM rodent_restore('t', 2)");
    pause.during(second.run(COMPACT), restore).await;
    assert_eq!(stored(&first.store).await, ["1 10", "2 20", "3 30", "4 40"]);
}

#[tokio::test]
async fn a_real_conflict_says_so_and_changes_nothing() {
    for paused in [
        "INSERT OVERWRITE t SELECT id, v + 1 FROM t",
        "SELECT * FROM rodent_restore('t', 1)",
        // Its source might not give the same rows twice, so it is not run again.
        "UPDATE t SET v = 0 WHERE id IN (SELECT value FROM range(2))",
    ] {
        let (outcome, rows) = race(paused, &[DELETE]).await;
        assert_fails(outcome, ErrorKind::Conflict, "run the statement again");
        assert_eq!(rows, "2 20, 3 30, 4 40");
    }
}

#[tokio::test]
async fn racing_rows_cannot_take_one_cell_of_an_array() {
    let copy = |id| {
        format!(
            "COPY (SELECT {id} AS id) TO 'memory:///t' STORED AS RODENT \
             OPTIONS ('rodent.layout' 'array[id](T)')"
        )
    };
    for exists in [false, true] {
        for (id, lands) in [(1, false), (2, true)] {
            let first = Session::new();
            if exists {
                first.run(&copy(0)).await;
            }
            let (store, pause) = Pause::before(&first.store, Call::is_commit);
            let (second, ours, theirs) = (Session::on(store), copy(id), copy(1));
            match pause
                .during(second.try_run(&ours), first.run(&theirs))
                .await
            {
                Ok(_) => assert!(lands),
                Err(error) => assert!(!lands && error.to_string().contains("duplicate"), "{error}"),
            }
            let rows = 1 + usize::from(exists) + usize::from(lands);
            assert_eq!(stored(&first.store).await.len(), rows);
        }
    }
}

#[tokio::test]
async fn a_duplicate_cannot_slip_into_a_table_that_is_becoming_an_array() {
    let duplicate = "INSERT INTO t VALUES (4, 41)";
    for mode in ["eager", "new_data"] {
        let reorganize = format!("SELECT * FROM rodent_reorganize('t', 'ARRAY [id](T)', '{mode}')");
        let (outcome, rows) = race(duplicate, &[&reorganize]).await;
        assert_fails(outcome, ErrorKind::Conflict, "layout");
        assert_eq!(rows, "1 10, 2 20, 3 30, 4 40");

        let (outcome, _) = race(&reorganize, &[duplicate]).await;
        assert!(outcome.unwrap_err().to_string().contains("duplicate"));
        both_succeed(&reorganize, &[INSERT], "1 10, 2 20, 3 30, 4 40, 5 50").await;
    }
    both_succeed(INSERT, &[REORGANIZE], "1 10, 2 20, 3 30, 4 40, 5 50").await;
}

#[tokio::test]
async fn racing_appends_between_handles_all_succeed() {
    let first = Session::new();
    // Yielding at each call makes the writers meet at every version.
    let store = meddled(&first.store, |call| async {
        tokio::task::yield_now().await;
        call.run().await
    });
    let write = async |writer: usize| {
        let session = Session::on(Arc::clone(&store));
        let create = "CREATE EXTERNAL TABLE t (id BIGINT) STORED AS RODENT LOCATION 'memory:///t'";
        session.run(create).await;
        for id in 5 * writer..5 * (writer + 1) {
            session.run(&format!("INSERT INTO t VALUES ({id})")).await;
        }
    };
    join_all((0..8).map(write)).await;
    let expected: Vec<_> = (0..40).map(|id| id.to_string()).collect();
    assert_eq!(stored(&store).await, expected);
    let names = files(&store).await.into_keys();
    assert_eq!(names.filter(|name| name.ends_with(".segment")).count(), 40);
}
