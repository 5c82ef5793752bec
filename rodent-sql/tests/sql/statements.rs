//! What each statement is lowered to.

use std::collections::BTreeMap;

use datafusion::logical_expr::LogicalPlan;
use datafusion::prelude::DataFrame;
use datafusion::sql::parser::Statement;

use crate::session::{Session, check, shown};

const TABLES: &str = r#"
    CREATE TABLE t (a INT NOT NULL, version INT, "timestamp" INT, "insert" INT) AS VALUES (1, 2, 3, 4);
    CREATE TABLE lake."Big.One" (s STRUCT<x INT>);
    CREATE TABLE lake.u (a INT);
    CREATE TABLE version AS VALUES (7);
    CREATE VIEW v AS SELECT 1"#;

#[tokio::test]
async fn commands_call_the_table_functions() {
    let session = Session::new(TABLES).await;
    for (sql, expected) in [
        (
            "ALTER TABLE T ADD b INT, DROP a",
            "rodent_alter(t | ADD COLUMN b INT, DROP COLUMN a)",
        ),
        (
            "ALTER TABLE lake.\"Big.One\" DROP s.x",
            "rodent_alter(lake.\"Big.One\" | DROP COLUMN s.x)",
        ),
        (
            "ALTER TABLE 'db/It''s' DROP a",
            "rodent_alter(db/It's | DROP COLUMN a)",
        ),
        ("ALTER TABLE IF EXISTS nothing DROP a", ""),
        (
            "ALTER TABLE nothing DROP a",
            "error: no table is named `nothing`",
        ),
        (
            "ALTER TABLE v DROP a",
            "error: `v` is not a RodentStore table",
        ),
        (
            "CREATE INDEX ON t (a)",
            "rodent_alter(t | ADD INDEX USING btree (a))",
        ),
        (
            "CREATE INDEX IF NOT EXISTS i ON t USING bloom (s.x)",
            "rodent_alter(t | ADD INDEX IF NOT EXISTS i USING bloom (s.x))",
        ),
        (
            "CREATE UNIQUE INDEX ON t (a)",
            "error: cannot enforce UNIQUE",
        ),
        ("DROP INDEX t_idx", "rodent_alter(t | DROP INDEX t_idx)"),
        (
            "DROP INDEX lake.u_idx",
            "rodent_alter(lake.u | DROP INDEX u_idx)",
        ),
        (
            "DROP INDEX shared",
            "error: several tables have an index named `shared` (t, version)",
        ),
        (
            "DROP INDEX shared ON t",
            "rodent_alter(t | DROP INDEX shared)",
        ),
        (
            "DROP INDEX IF EXISTS ON t (a)",
            "rodent_alter(t | DROP INDEX IF EXISTS (a))",
        ),
        ("DROP INDEX IF EXISTS nothing", ""),
        (
            "DROP INDEX nothing",
            "error: no table has an index named `nothing`",
        ),
        ("OPTIMIZE t", "rodent_compact(t | convert)"),
        ("OPTIMIZE TABLE t FULL", "rodent_compact(t | full)"),
        (
            "OPTIMIZE t BUDGET '1G'",
            "rodent_compact(t | convert, budget=1G)",
        ),
        (
            "OPTIMIZE t BUDGET 500M",
            "rodent_compact(t | convert, budget=500M)",
        ),
        (
            "OPTIMIZE t WHERE a = 1",
            "error: Expected: end of statement",
        ),
        ("VACUUM t", "rodent_vacuum(t | NULL | false)"),
        (
            "VACUUM t RETAIN 24 HOURS DRY RUN",
            "rodent_vacuum(t | 24 hours | true)",
        ),
        ("VACUUM t RETAIN 0 DRY RUN", "rodent_vacuum(t | 0 | true)"),
        ("VACUUM", "error: Expected: a table"),
    ] {
        check(sql, &session.answer(sql).await, expected);
    }
    for sql in [
        "EXPLAIN OPTIMIZE t",
        "EXPLAIN VERBOSE OPTIMIZE t",
        "EXPLAIN (FORMAT indent) OPTIMIZE t",
    ] {
        let plan = session.answer(sql).await;
        assert!(plan.contains("TableScan: rodent_compact()"), "{plan}");
    }
}

#[tokio::test]
async fn time_travel_works_wherever_a_table_stands() {
    let session = Session::new(TABLES).await;
    for (sql, expected) in [
        ("SELECT t.call FROM t VERSION AS OF 3", "rodent_at(t | 3)"),
        (
            "SELECT old.call FROM lake.\"Big.One\" FOR VERSION AS OF 1 + 1 old",
            "rodent_at(lake.\"Big.One\" | 2)",
        ),
        (
            "SELECT * FROM 'db/t' TIMESTAMP AS OF '2030-01-01' AS x",
            "rodent_at(db/t | 2030-01-01)",
        ),
        (
            "SELECT * FROM t FOR SYSTEM_TIME AS OF TIMESTAMP '2030-01-02' - INTERVAL '1 day'",
            "rodent_at(t | 2030-01-01T00:00:00)",
        ),
        (
            "WITH w AS (SELECT * FROM t VERSION AS OF 1) SELECT (SELECT max(call) FROM t VERSION AS OF 2), w.*, a FROM w, t",
            "rodent_at(t | 2) rodent_at(t | 1) 1",
        ),
        (
            "SELECT b.* FROM t a JOIN version VERSION AS OF 5 b ON true",
            "rodent_at(version | 5)",
        ),
        ("SELECT version AS of FROM t VERSION AS OF 1 c, t u", "2"),
        (
            "SELECT * FROM t VERSION AS OF '2030-01-01'",
            "error: takes a whole number",
        ),
        ("SELECT * FROM t TIMESTAMP AS OF 3", "error: takes a time"),
        ("DELETE FROM t VERSION AS OF 1", "error: cannot be changed"),
        (
            "UPDATE t VERSION AS OF 1 SET a = 1",
            "error: cannot be changed",
        ),
    ] {
        check(sql, &session.answer(sql).await, expected);
    }
    // This dialect reads the clause itself, and DataFusion would then ignore it.
    session
        .answer("SET datafusion.sql_parser.dialect = 'BigQuery'")
        .await;
    let sql = "SELECT * FROM t VERSION AS OF 3";
    check(sql, &session.answer(sql).await, "rodent_at(t | 3)");
}

#[tokio::test]
async fn what_datafusion_accepts_means_the_same() {
    let session = Session::new(TABLES).await;
    for sql in [
        "SELECT version.a FROM t version",
        "SELECT version.a FROM t AS version",
        "SELECT version AS of, 1 + version AS of2 FROM t",
        "SELECT DISTINCT version AS of FROM t",
        "SELECT * FROM version AS of (x) JOIN t ON true",
        "SELECT * FROM t, version AS of (x)",
        "SELECT * FROM t, version AS of WHERE true",
        "SELECT 'VERSION AS OF 3' -- t VERSION AS OF 3",
        "SELECT CASE WHEN true THEN insert * 2 END AS optimize FROM t vacuum",
        "EXPLAIN (SELECT 1)",
        "EXPLAIN FORMAT tree SELECT a FROM t",
        "/* first */ CREATE OR REPLACE TABLE m AS WITH w AS (SELECT 1) SELECT * FROM w",
        "CREATE TABLE IF NOT EXISTS m (a INT PRIMARY KEY)",
        "DROP TABLE IF EXISTS nothing PURGE",
        "DESCRIBE t",
    ] {
        let expected = session.plain(sql).await;
        assert!(!expected.starts_with("error"), "{sql}: {expected}");
        check(sql, &session.answer(sql).await, &expected);
    }
}

/// The location, options, columns and rows of the `COPY` that a `CREATE TABLE` would run.
async fn copy_of(session: &Session, create: &str) -> String {
    let explained = match session.frame(&format!("EXPLAIN {create}")).await {
        Ok(frame) => frame.into_unoptimized_plan(),
        Err(error) => return format!("error: {error}"),
    };
    let LogicalPlan::Copy(copy) = explained.inputs()[0] else {
        return "nothing".to_owned();
    };
    let options: BTreeMap<_, _> = copy.options.iter().collect();
    let rows = DataFrame::new(session.ctx.state(), LogicalPlan::clone(&copy.input));
    let schema = rows.create_physical_plan().await.unwrap().schema();
    let columns = schema.fields().iter().map(|field| {
        let null = if field.is_nullable() { "?" } else { "" };
        format!(
            "{} {}{null}",
            field.name(),
            field
                .extension_type_name()
                .map_or(field.data_type().to_string(), str::to_owned)
        )
    });
    let rows = shown(Ok(DataFrame::new(
        session.ctx.state(),
        LogicalPlan::clone(&copy.input),
    )))
    .await;
    format!(
        "{} {options:?} ({}) {rows}",
        copy.output_url,
        columns.collect::<Vec<_>>().join(", ")
    )
}

#[tokio::test]
async fn create_table_is_a_copy() {
    let session = Session::new(TABLES).await;
    for (sql, expected) in [
        (
            "CREATE TABLE lake.n (key INT NOT NULL, g GEOMETRY) WITH (layout = 'rows(T)')",
            r#"/lake/n {"rodent.layout": "rows(T)", "rodent.mode": "create"} (key Int32, g geoarrow.wkb?) "#,
        ),
        (
            "CREATE OR REPLACE TABLE lake.u WITH () AS SELECT a FROM t",
            r#"/lake/u {"rodent.layout": "columns(T)", "rodent.mode": "overwrite"} (a Int32) 1"#,
        ),
        (
            "CREATE TABLE 'db/n' (x DECIMAL(30, 2) NOT NULL, g GEOMETRY) WITH () AS VALUES (12345678901234567890.12, NULL)",
            r#"db/n {"rodent.mode": "create"} (x Decimal128(30, 2), g geoarrow.wkb?) 12345678901234567890.12 NULL"#,
        ),
        (
            "CREATE TABLE n WITH (location = 'db/n') AS SELECT * FROM t VERSION AS OF 1",
            r#"db/n {"rodent.mode": "create"} (call Utf8) rodent_at(t | 1)"#,
        ),
        (
            "CREATE TABLE IF NOT EXISTS lake.u (b INT) WITH ()",
            "nothing",
        ),
        (
            "CREATE TABLE lake.u (b INT) WITH ()",
            "error: already exists",
        ),
        ("CREATE TABLE n (b INT) WITH ()", "error: add location"),
        ("CREATE TABLE lake.n WITH ()", "error: list the columns"),
        (
            "CREATE TABLE lake.n (a INT, a INT) WITH ()",
            "error: duplicate",
        ),
        (
            "CREATE TABLE lake.n (a INT PRIMARY KEY) WITH ()",
            "error: cannot keep PRIMARY KEY",
        ),
        (
            "CREATE TABLE lake.n (a INT, UNIQUE (a)) WITH ()",
            "error: cannot enforce constraints",
        ),
        (
            "CREATE TABLE lake.n (a INT) WITH (mode = 'overwrite')",
            "error: not an option",
        ),
        (
            "CREATE TABLE lake.n (a INT) WITH () AS SELECT 1, 2",
            "error: its query gives 2",
        ),
    ] {
        check(sql, &copy_of(&session, sql).await, expected);
    }
}

#[tokio::test]
async fn show_create_table_gives_a_statement_that_runs() {
    let session = Session::new(TABLES).await;
    let definition = r#"CREATE TABLE lake."Big.One" (s STRUCT<x INT>) WITH (layout = 'select[a = ''it''''s''](T)')"#;
    let sql = "SHOW CREATE TABLE lake.\"Big.One\"";
    check(
        sql,
        &session.answer(sql).await,
        &format!("datafusion lake Big.One {definition}"),
    );
    let again = copy_of(&session, &definition.replace("CREATE", "CREATE OR REPLACE")).await;
    assert!(again.contains("select[a = 'it''s'](T)"), "{again}");
    let elsewhere = session.answer("SHOW CREATE TABLE t").await;
    assert!(
        elsewhere.contains("(a INT NOT NULL, ")
            && elsewhere.contains("WITH (location = '/elsewhere/t', "),
        "{elsewhere}"
    );
}

#[tokio::test]
async fn only_purge_in_a_warehouse_deletes_files() {
    let session = Session::new(TABLES).await;
    assert!(
        session
            .answer("DROP TABLE t PURGE")
            .await
            .contains("its files remain")
    );
    session
        .answer("EXPLAIN DROP TABLE lake.\"Big.One\" PURGE")
        .await;
    assert_eq!(session.answer("DROP TABLE lake.u PURGE").await, "");
    check(
        "again",
        &session.answer("DROP TABLE lake.u PURGE").await,
        "error: doesn't exist",
    );
    assert_eq!(*session.purged.lock().unwrap(), ["u"]);
    assert!(!session.ctx.table_exist("t").unwrap());
}

#[tokio::test]
async fn a_read_only_session_refuses_what_writes() {
    let mut session = Session::new(TABLES).await;
    session.read_only = true;
    for sql in [
        "ALTER TABLE t DROP a",
        "CREATE INDEX ON t (a)",
        "DROP INDEX t_idx",
        "OPTIMIZE t",
        "EXPLAIN ANALYZE OPTIMIZE t",
        "VACUUM t",
        "CREATE TABLE lake.n (a INT) WITH ()",
        "DROP TABLE lake.u PURGE",
    ] {
        check(sql, &session.answer(sql).await, "error: read-only");
    }
    assert!(
        session
            .answer("SHOW CREATE TABLE t")
            .await
            .contains("CREATE TABLE t")
    );
}

#[tokio::test]
async fn a_caller_can_look_into_statements() {
    let session = Session::new("").await;
    let text = ";COPY (SELECT 1) TO 'a';; OPTIMIZE 's3://b/t'; CREATE TABLE n (a INT) WITH (location = 'c')";
    let mut statements = rodent_sql::parse(&session.ctx.state(), text).unwrap();
    let locations: Vec<_> = statements
        .iter()
        .map(|statement| statement.location())
        .collect();
    assert_eq!(locations, [None, Some("s3://b/t"), Some("c")]);
    assert!(
        matches!(statements[0].datafusion_mut(), Some(Statement::CopyTo(copy)) if copy.target == "a")
    );
    assert!(
        rodent_sql::parse(&session.ctx.state(), "-- nothing")
            .unwrap()
            .is_empty()
    );
}
