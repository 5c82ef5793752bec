//! What a handle sees of others' commits, and what it may write.

use std::sync::Arc;

use arrow::datatypes::{DataType, Field, Schema};
use datafusion::prelude::SessionContext;
use object_store::ObjectStoreExt;
use rodent_provider::{ErrorKind, Plugin, Reorganization, RodentTable, TableOptions};

use super::rig::{Pause, assert_fails, files, meddled, other, stored, three_rows};
use crate::session::{Session, lines};

#[tokio::test]
async fn a_long_lived_handle_sees_commits_and_changes_of_columns() {
    let folder = tempfile::tempdir().unwrap();
    for location in ["memory:///t", folder.path().to_str().unwrap()] {
        let writer = Session::new();
        let reader = Session::on(Arc::clone(&writer.store));
        for session in [&writer, &reader] {
            let columns = "(id INT, v INT) STORED AS RODENT";
            let create = format!("CREATE EXTERNAL TABLE t {columns} LOCATION '{location}'");
            session.run(&create).await;
        }
        reader.run("CREATE VIEW ids AS SELECT id FROM t").await;
        reader.run("PREPARE ids AS SELECT id FROM t").await;
        for (change, row) in [
            ("INSERT INTO t VALUES (1, 10)", "1 10"),
            ("UPDATE t SET id = 2", "2 10"),
            (
                "SELECT * FROM rodent_alter('t', 'ADD COLUMN w INT')",
                "2 10 NULL",
            ),
            ("UPDATE t SET id = 3, w = 7", "3 10 7"),
            ("SELECT * FROM rodent_alter('t', 'DROP COLUMN v')", "3 7"),
            ("SELECT * FROM rodent_restore('t', 2)", "1 10"),
            ("SELECT * FROM rodent_vacuum('t', '0s')", "1 10"),
        ] {
            writer.run(change).await;
            assert_eq!(reader.rows("SELECT * FROM ids").await, [&row[..1]]);
            assert_eq!(reader.rows("SELECT * FROM t").await, [row], "{change}");
            writer.run("UPDATE t SET id = id").await;
            assert_eq!(reader.rows("EXECUTE ids").await, [&row[..1]]);
        }
    }
}

/// A session without the plugin, with `t` registered from Rust.
async fn plain(beside: &Session) -> Session {
    let (ctx, store) = (SessionContext::new(), Arc::clone(&beside.store));
    ctx.register_object_store(&"memory://".try_into().unwrap(), Arc::clone(&store));
    let table = RodentTable::open(&ctx, "memory:///t").await.unwrap();
    ctx.register_table("t", Arc::new(table)).unwrap();
    Session { ctx, store }
}

#[tokio::test]
async fn a_handle_with_old_columns_reads_what_it_can_and_writes_nothing() {
    let first = three_rows().await;
    let old = plain(&first).await;
    for change in ["DROP COLUMN v", "ADD COLUMN v BIGINT"] {
        let alter = format!("SELECT * FROM rodent_alter('t', '{change}')");
        first.run(&alter).await;
    }
    first.run("INSERT INTO t VALUES (4, 4)").await;
    assert_eq!(old.number("SELECT sum(id) FROM t").await, 10);
    let dropped = old.try_run("SELECT v FROM t").await;
    assert_fails(dropped, ErrorKind::Conflict, "`v` was dropped");
    let insert = old.try_run("INSERT INTO t VALUES (5, 50)").await;
    assert_fails(insert, ErrorKind::Conflict, "open it again");
}

#[tokio::test]
async fn a_table_made_again_in_the_same_place_is_not_mistaken_for_the_old() {
    let first = three_rows().await;
    let old = plain(&first).await;
    for name in files(&first.store).await.into_keys() {
        first.store.delete(&name.into()).await.unwrap();
    }
    let gone = old.try_run("SELECT * FROM t").await;
    assert_fails(gone, ErrorKind::NotFound, "no RodentStore table");
    let copy = "COPY (SELECT 'new' AS s) TO 'memory:///t' STORED AS RODENT";
    first.run(copy).await;
    let replaced = old.try_run("SELECT * FROM t").await;
    assert_fails(replaced, ErrorKind::Conflict, "replaced by another");
    assert_eq!(first.rows("SELECT * FROM t").await, ["new"]);
}

#[tokio::test]
async fn a_statement_reads_one_version() {
    let first = three_rows().await;
    let writer = first.clone();
    // Every look at the log finds a new version.
    let store = meddled(&first.store, move |call| {
        let writer = writer.clone();
        async move {
            if call.path().ends_with("versions") {
                writer.run("UPDATE t SET v = v + 1").await;
            }
            call.run().await
        }
    });
    let reader = other(&store).await;
    reader
        .run("CREATE EXTERNAL TABLE u STORED AS RODENT LOCATION 'memory:///t/'")
        .await;
    for query in [
        "SELECT count(*) FROM t a JOIN t b ON a.v = b.v",
        "SELECT count(*) FROM t JOIN u ON t.v = u.v",
        "SELECT count(*) FROM t WHERE v IN (SELECT v FROM t)",
        "SELECT count(*) FROM (SELECT v FROM t UNION SELECT v FROM u)",
    ] {
        let frame = reader.ctx.sql(query).await.unwrap();
        // Past this, a scan no longer relies on the look at the log that found its table.
        tokio::time::sleep(std::time::Duration::from_millis(25)).await;
        assert_eq!(lines(&frame.collect().await.unwrap()), ["3"], "{query}");
    }
}

#[tokio::test]
async fn a_running_query_keeps_its_version_until_vacuum_takes_it() {
    for vacuum in ["'7 days'", "'0s'"] {
        let first = three_rows().await;
        let (store, pause) = Pause::before(&first.store, |call| call.path().ends_with(".segment"));
        let reader = other(&store).await;
        let meanwhile = async {
            first.run("UPDATE t SET v = 0").await;
            let vacuum = format!("SELECT * FROM rodent_vacuum('t', {vacuum})");
            first.run(&vacuum).await;
        };
        // With the metadata cached, the pause comes when the scan has chosen its version.
        reader.run("SELECT sum(v * id) FROM t").await;
        let sum = reader.try_run("SELECT sum(v * id) FROM t");
        match pause.during(sum, meanwhile).await {
            sum if vacuum == "'0s'" => assert_fails(sum, ErrorKind::NotFound, "vacuum removed"),
            sum => assert_eq!(lines(&sum.unwrap()), ["140"]),
        }
    }
}

const ROW_CHANGES: [&str; 4] = [
    "DELETE FROM t WHERE id IN (SELECT 1)",
    "DELETE FROM t WHERE 1 = 0",
    "UPDATE t SET v = 0 WHERE id = 1",
    "MERGE INTO t USING (VALUES (1)) AS s(id) ON t.id = s.id WHEN MATCHED THEN DELETE",
];

#[tokio::test]
async fn changing_rows_is_refused_without_the_plugin() {
    let first = three_rows().await;
    let plain = plain(&first).await;
    for statement in ROW_CHANGES {
        let error = plain.error(statement).await;
        assert!(error.contains("needs the plugin"), "{statement}\n{error}");
    }
    plain.run("INSERT INTO t VALUES (4, 40)").await;
    assert_eq!(stored(&first.store).await, ["1 10", "2 20", "3 30", "4 40"]);
}

#[tokio::test]
async fn a_read_only_install_writes_no_byte() {
    let first = three_rows().await;
    first.run("DELETE FROM t WHERE id = 3").await;
    // Any session that may write would carry on with this when it queries the table.
    first.run("SET rodent.lazy_bytes_per_second = 0").await;
    first
        .run("SELECT * FROM rodent_reorganize('t', 'rows(T)', 'lazy')")
        .await;
    let store = meddled(&first.store, |call| {
        assert!(!call.is_put() && !call.is_delete(), "{}", call.path());
        call.run()
    });
    let plugin = Plugin::new().with_read_only(true);
    let session = Session::of(SessionContext::new(), store, plugin);
    session.register("t").await;
    let before = files(&first.store).await;

    let writes = [
        "INSERT INTO t VALUES (4, 40)",
        "INSERT OVERWRITE t VALUES (4, 40)",
        "TRUNCATE TABLE t",
        "EXPLAIN ANALYZE DELETE FROM t",
        "COPY t TO 'memory:///t' STORED AS RODENT",
        "COPY t TO 'memory:///u' STORED AS RODENT",
        "CREATE EXTERNAL TABLE u (a INT) STORED AS RODENT LOCATION 'memory:///u'",
        "SELECT * FROM rodent_compact('t')",
        "SELECT * FROM rodent_compact('memory:///t')",
        "SELECT * FROM rodent_reorganize('t', 'rows(T)', 'eager')",
        "SELECT * FROM rodent_reorganize('t', 'rows(T)', 'new_data')",
        "SELECT * FROM rodent_reorganize('t', 'rows(T)', 'lazy')",
        "SELECT * FROM rodent_adapt('t')",
        "SELECT * FROM rodent_vacuum('t', '0s')",
        "SELECT * FROM rodent_restore('t', 1)",
        "SELECT * FROM rodent_alter('t', 'DROP COLUMN v')",
        "ALTER TABLE t ADD COLUMN w INT",
        "OPTIMIZE t",
        "VACUUM t",
        "CREATE INDEX by_v ON t (v)",
    ];
    for statement in writes.into_iter().chain(ROW_CHANGES) {
        let error = session.error(statement).await;
        assert!(error.contains("read-only"), "{statement}\n{error}");
    }
    // Whatever functions there are, the store's assertion holds for those that take just a table.
    for name in session.ctx.state().table_functions().keys() {
        let _ = session.try_run(&format!("SELECT * FROM {name}('t')")).await;
    }
    let dry_run = "SELECT count(*) FROM rodent_vacuum('t', '0s', true)";
    assert_eq!(session.number(dry_run).await, 2);
    assert_eq!(
        session.number("SELECT sum(v) FROM t WHERE id < 9").await,
        30
    );
    rodent_provider::finish(&session.ctx).await.unwrap();

    // Neither a handle nor a session that is read-only can be written through with the other.
    for (table, ctx) in [
        (session.table("t").await, &first.ctx),
        (first.table("t").await, &session.ctx),
    ] {
        let refused = table.reorganize(ctx, "T", Reorganization::Eager).await;
        assert!(refused.unwrap_err().to_string().contains("read-only"));
    }
    assert_eq!(files(&first.store).await, before);
}

#[tokio::test]
async fn columns_that_would_not_come_back_as_given_are_refused() {
    let session = Session::new();
    let copy = |value| format!("COPY (SELECT {value} AS s) TO 'memory:///t' STORED AS RODENT");
    session.run(&copy("{x: 1, y: 2}")).await;
    let error = session.error(&copy("{lat: 1, lon: 2}")).await;
    assert!(error.contains("do not agree"), "{error}");

    let keyed = |values| DataType::Dictionary(DataType::Int8.into(), Box::new(values));
    let field = Field::new("d", keyed(keyed(DataType::Utf8)), true);
    let (schema, options) = (Arc::new(Schema::new(vec![field])), TableOptions::new());
    let created = RodentTable::create(&session.ctx, "memory:///u", schema, &options).await;
    assert_fails(created, ErrorKind::Invalid, "`d`");
}
