//! Tables under small writes: automatic maintenance, compaction, indexes and prejoins.

use object_store::ObjectStoreExt;

use crate::session::Session;

const SEGMENTS: &str = "SELECT count(*) FROM rodent_layout('t')";

async fn maintained() -> Session {
    let session = Session::new();
    session
        .create(
            "t",
            "SELECT value AS id FROM range(10)",
            "orderby[id](T)",
            100,
        )
        .await;
    session
        .run("ALTER TABLE t SET (maintenance = 'auto')")
        .await;
    session
}

async fn append(session: &Session, number: u64) {
    session
        .run(&format!(
            "INSERT INTO t SELECT * FROM range({number}0, {number}0 + 10)"
        ))
        .await;
}

#[tokio::test]
async fn writers_keep_a_table_in_few_segments_of_its_layout() {
    let session = maintained().await;
    for number in 1..60 {
        let writer = Session::on(session.store.clone());
        writer.register("t").await;
        append(&writer, number).await;
        assert!(session.number(SEGMENTS).await <= 8);
    }
    assert_eq!(
        session.rows("SELECT count(*), sum(id) FROM t").await,
        ["600 179700"]
    );

    session
        .run("DELETE FROM t WHERE id < 300 AND id % 2 = 0")
        .await;
    assert_eq!(
        session
            .number("SELECT sum(deleted_rows) FROM rodent_layout('t')")
            .await,
        0
    );
    session
        .run("ALTER TABLE t SET (layout = 'orderby[id DESC](T)')")
        .await;
    append(&session, 60).await;
    assert_eq!(
        session
            .rows("SELECT DISTINCT layout FROM rodent_layout('t')")
            .await,
        ["orderby[id DESC](T)"]
    );
    assert_eq!(
        session
            .number("SELECT count(*) FROM t VERSION AS OF 1")
            .await,
        10
    );
}

#[tokio::test]
async fn a_hold_keeps_maintenance_waiting_until_it_expires() {
    let session = maintained().await;
    let hold = |expires: u64| format!("t/holds/{expires}-0").into();
    session.store.put(&hold(u64::MAX), "".into()).await.unwrap();
    for number in 1..10 {
        append(&session, number).await;
    }
    assert_eq!(session.number(SEGMENTS).await, 10);
    assert!(
        session
            .table("t")
            .await
            .pending_maintenance()
            .await
            .unwrap()
            .unwrap()
            .contains("10 small")
    );

    session
        .store
        .rename(&hold(u64::MAX), &hold(1))
        .await
        .unwrap();
    append(&session, 10).await;
    assert_eq!(session.number(SEGMENTS).await, 1);
    assert!(session.store.head(&hold(1)).await.is_err());
}

#[tokio::test]
async fn compaction_is_in_proportion_to_the_change() {
    let session = Session::new();
    session
        .create(
            "t",
            "SELECT value AS id FROM range(100000)",
            "columns(T)",
            8192,
        )
        .await;
    session.run("DELETE FROM t WHERE id < 10").await;
    for number in 1..5 {
        append(&session, number).await;
    }
    let compact = async |options| {
        session
            .number(&format!(
                "SELECT rows FROM rodent_compact('t', '{options}')"
            ))
            .await
    };
    assert_eq!(compact("budget=1").await, 0);
    assert_eq!(compact("").await, 40);
    assert_eq!(
        session.rows("SELECT count(*), min(id) FROM t").await,
        ["100030 10"]
    );
    assert_eq!(compact("full").await, 100_030);
    assert_eq!(
        session
            .rows("SELECT deleted_rows FROM rodent_layout('t')")
            .await,
        ["0"]
    );
}

#[tokio::test]
async fn indexes_are_added_to_the_layout_and_dropped_from_it() {
    let session = Session::new();
    session
        .create(
            "t",
            "SELECT value AS id, value % 7 AS k FROM range(100)",
            "N = orderby[id](T); columns(N)",
            10,
        )
        .await;
    let layout = async || session.table("t").await.describe().await.unwrap().layout;
    let before = layout().await;
    session.run("CREATE INDEX by_k ON t (k)").await;
    session.run("CREATE INDEX ON t USING bloom (id)").await;
    assert_eq!(
        session.rows("SELECT layout FROM rodent_layout('t')").await,
        [layout().await]
    );
    assert!(layout().await.ends_with("bloom[id](btree[k](columns(N)))"));
    assert!(
        session
            .error("CREATE INDEX ON t (k)")
            .await
            .contains("`by_k` already")
    );

    session.run("ALTER TABLE t RENAME COLUMN k TO kind").await;
    session.run("DROP INDEX by_k").await;
    session.run("DROP INDEX t_id_idx").await;
    assert_eq!(layout().await, before);
}

#[tokio::test]
async fn a_function_that_writes_runs_once_or_is_refused() {
    let session = maintained().await;
    let call = "rodent_restore('t', 1)";
    for statement in [
        format!("SELECT * FROM {call} LIMIT 0"),
        format!("SELECT * FROM {call} WHERE false"),
        format!("WITH r AS (SELECT * FROM {call}) SELECT * FROM r UNION ALL SELECT * FROM r"),
        format!("SELECT * FROM t JOIN {call} r ON t.id = r.version"),
    ] {
        assert!(
            session.error(&statement).await.contains("by itself"),
            "{statement}"
        );
    }
    assert_eq!(
        session
            .number(&format!("SELECT count(*) FROM {call} LIMIT 1"))
            .await,
        1
    );
    assert_eq!(
        session
            .number("SELECT max(version) FROM rodent_history('t')")
            .await,
        3
    );
}

async fn star(layout: &str, rows: u64) -> Session {
    let session = Session::new();
    session
        .create(
            "d",
            "SELECT value AS k, 'name' || value AS name FROM range(50)",
            "columns(T)",
            100,
        )
        .await;
    let facts = format!("SELECT value AS id, nullif(value % 60, 7) AS k FROM range({rows})");
    session.create("t", &facts, layout, 1000).await;
    session
}

#[tokio::test]
async fn a_prejoin_serves_the_rows_that_a_change_has_not_touched() {
    let session = star("prejoin[k](T, d)", 600).await;
    for change in [
        "INSERT INTO d VALUES (55, 'new')",
        "UPDATE d SET name = 'changed' WHERE k = 3",
        "INSERT INTO t VALUES (1000, 3), (1001, 4)",
        "DELETE FROM d WHERE k = 4",
        "OPTIMIZE d",
        "INSERT INTO d VALUES (5, 'twice')",
    ] {
        session.run(change).await;
        for join in ["JOIN", "LEFT JOIN"] {
            let query = format!(
                "SELECT name, count(*), sum(id) FROM t {join} d ON t.k = d.k GROUP BY 1 ORDER BY 1"
            );
            let (plan, stored) = (session.plan(&query).await, session.rows(&query).await);
            assert!(
                plan.contains("_matched") && plan.contains("UnionExec"),
                "{change}\n{plan}"
            );
            session.run("SET rodent.prejoin = false").await;
            assert_eq!(stored, session.rows(&query).await, "{change}");
            session.run("SET rodent.prejoin = true").await;
        }
    }
}

#[tokio::test]
async fn a_captured_join_is_enough_to_advise_a_prejoin() {
    let session = star("columns(T)", 300_000).await;
    session
        .run("SELECT sum(id) FROM t JOIN d ON t.k = d.k WHERE name = 'name3'")
        .await;
    let advice = session.rows("SELECT layout FROM rodent_advise('t')").await;
    assert!(
        advice.iter().any(|layout| layout.contains("prejoin[k]")),
        "{advice:?}"
    );
}
