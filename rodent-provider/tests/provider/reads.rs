//! Each form of the algebra, and each fast path, must save the reading that it is for.

use std::sync::Arc;

use arrow::datatypes::DataType;
use async_trait::async_trait;
use datafusion::common::{Result, not_impl_err};
use datafusion::logical_expr::async_udf::{AsyncScalarUDF, AsyncScalarUDFImpl};
use datafusion::logical_expr::{
    ColumnarValue, ScalarFunctionArgs, ScalarUDFImpl, Signature, Volatility,
};

use crate::session::Session;

/// 20,000 rows. `u` is unique and scattered; `x` and `y` fill a square in no order.
const ROWS: &str =
    "SELECT value AS id, value * 7919 % 20011 AS u, value * 31 % 100 AS x, value * 17 % 101 AS y,
    'name ' || (value % 50) AS name FROM range(20000)";

async fn table(layout: &str) -> Session {
    let session = Session::new();
    session.create("t", ROWS, layout, 200).await;
    session.run(&format!("CREATE TABLE twin AS {ROWS}")).await;
    session
}

/// The chunks that a query reads, once its answer is known to be right.
async fn chunks(session: &Session, query: &str) -> usize {
    assert_eq!(
        session.rows(query).await,
        session.rows(&query.replace("FROM t", "FROM twin")).await,
        "{query}"
    );
    session.metric(query, "chunks_read").await
}

#[tokio::test]
async fn a_box_reads_its_cells_and_a_curve_keeps_them_together() {
    let query = "SELECT sum(id * 2) FROM t WHERE x BETWEEN 0 AND 39 AND y BETWEEN 0 AND 39";
    let (plain, curved) = (
        table("grid[x, y][10, 10](T)").await,
        table("zorder(grid[x, y][10, 10](T))").await,
    );
    assert!(chunks(&plain, query).await <= 32);
    assert_eq!(
        (
            curved.metric(query, "cells_read").await,
            curved.metric(query, "cells_pruned").await
        ),
        (16, 94)
    );
    assert!(curved.metric(query, "requests").await < plain.metric(query, "requests").await);
}

#[tokio::test]
async fn indexes_find_scattered_keys() {
    let key = "SELECT * FROM t WHERE u = 12345";
    assert_eq!(chunks(&table("T").await, key).await, 100);
    for (layout, query, most) in [
        ("btree[u](T)", key, 3),
        ("bloom[u](T)", key, 3),
        (
            "bloom[u](T)",
            "SELECT id FROM t WHERE u IN (5, 500, 5000, 15000) ORDER BY id",
            6,
        ),
        (
            "rtree[x, y](T)",
            "SELECT name FROM t WHERE x = 31 AND y = 17 ORDER BY name",
            6,
        ),
    ] {
        let session = table(layout).await;
        assert!(chunks(&session, query).await <= most, "{layout}");
    }
    let indexed = table("btree[u](T)").await;
    assert!(indexed.plan(key).await.contains("index=btree[u]"));
    assert!(
        !indexed
            .plan("SELECT * FROM t WHERE u > 100")
            .await
            .contains("index="),
        "it would not pay"
    );
}

#[tokio::test]
async fn an_index_reaches_row_major_rows_by_offset() {
    let session = Session::new();
    session.create("t", ROWS, "btree[u](rows(T))", 8192).await;
    let query = "SELECT id, name FROM t WHERE u = 7919";
    assert_eq!(session.rows(query).await, ["1 name 1"]);
    let chunk = session
        .number("SELECT min(bytes) FROM rodent_chunks('t') WHERE mirror = 0")
        .await;
    assert!((session.metric(query, "bytes_read").await as u64) < chunk / 10);
}

#[tokio::test]
async fn appended_and_selecting_expressions_prune() {
    let appended = table("orderby[s](append[x + y AS s](T))").await;
    assert!(chunks(&appended, "SELECT max(id + 1) FROM t WHERE x + y < 10").await <= 2);
    let selected = table("select[u % 100 = 0](T)").await;
    assert!(chunks(&selected, "SELECT max(id + 1) FROM t WHERE u % 100 = 0").await <= 2);
}

#[tokio::test]
async fn segments_are_pruned_unopened_and_their_orders_chained() {
    let session = Session::new();
    session
        .create(
            "t",
            "SELECT value AS k FROM range(100)",
            "orderby[k](T)",
            10,
        )
        .await;
    for start in (100..8000).step_by(100) {
        session
            .run(&format!(
                "INSERT INTO t SELECT * FROM range({start}, {})",
                start + 100
            ))
            .await;
    }
    assert_eq!(
        session
            .metric("SELECT * FROM t WHERE k = 4321", "segments_pruned")
            .await,
        79
    );
    let descending = "SELECT k FROM t ORDER BY k DESC";
    assert!(!session.plan(descending).await.contains("SortExec"));
    assert_eq!(
        session.rows(descending).await,
        (0..8000).rev().map(|k| k.to_string()).collect::<Vec<_>>()
    );
}

#[tokio::test]
async fn overlapping_sorted_segments_are_merged_without_a_sort() {
    let session = table("orderby[u](T)").await;
    session
        .run("INSERT INTO t SELECT * FROM twin WHERE id % 3 = 0")
        .await;
    let query = "SELECT u FROM t ORDER BY u";
    assert!(!session.plan(query).await.contains("SortExec"));
    let expected = "SELECT u FROM twin UNION ALL SELECT u FROM twin WHERE id % 3 = 0 ORDER BY u";
    assert_eq!(session.rows(query).await, session.rows(expected).await);
}

#[tokio::test]
async fn limits_top_k_and_joins_stop_reading() {
    let session = table("T").await;
    assert!(chunks(&session, "SELECT * FROM t LIMIT 5").await <= 2);
    assert!(chunks(&session, "SELECT * FROM t ORDER BY id DESC LIMIT 5").await < 20);
    session
        .create("few", "SELECT value + 5000 AS id FROM range(3)", "T", 200)
        .await;
    assert!(chunks(&session, "SELECT u FROM t JOIN few USING (id) ORDER BY u").await <= 2);
}

#[tokio::test]
async fn whole_chunks_are_aggregated_from_the_directory() {
    let session = table("T").await;
    let query = "SELECT count(*), count(name), sum(x), min(u), max(y) FROM t WHERE id BETWEEN 150 AND 19000";
    assert_eq!(chunks(&session, query).await, 2);
    session.run("SET rodent.directory_aggregates = false").await;
    assert_eq!(chunks(&session, query).await, 96);
}

#[tokio::test]
async fn other_columns_are_read_only_where_rows_pass() {
    let (session, query) = (table("T").await, "SELECT * FROM t WHERE u % 20011 = 12345");
    let late = session.metric(query, "bytes_read").await;
    session.run("SET rodent.late_reads = false").await;
    assert!(late < session.metric(query, "bytes_read").await);
}

#[tokio::test]
async fn a_prejoin_answers_until_the_other_table_changes() {
    let session = Session::new();
    session
        .create(
            "d",
            "SELECT value AS x, value * 2 AS double FROM range(90)",
            "T",
            50,
        )
        .await;
    session
        .create(
            "e",
            "SELECT value AS y, value * 3 AS triple FROM range(80)",
            "T",
            50,
        )
        .await;
    session
        .create("t", ROWS, "prejoin[y](prejoin[x](T, d), e)", 1000)
        .await;
    let star = "SELECT count(*), sum(double + triple) FROM t JOIN d USING (x) JOIN e USING (y) WHERE double > 10";
    let joins = async || session.plan(star).await.matches("HashJoinExec").count();
    let prejoined = session.rows(star).await;
    assert_eq!(joins().await, 0);

    session.run("SET rodent.prejoin = false").await;
    assert_eq!(
        (joins().await, session.rows(star).await),
        (2, prejoined.clone())
    );
    session.run("SET rodent.prejoin = true").await;

    session
        .run("SELECT * FROM rodent_reorganize('d', 'rows(T)', 'eager')")
        .await;
    assert_eq!(joins().await, 0, "its rows are the same");
    session.run("DELETE FROM d WHERE x = 50").await;
    assert_eq!(joins().await, 1);
    assert_ne!(session.rows(star).await, prejoined);
    session.run("SELECT * FROM rodent_compact('t')").await;
    assert_eq!(joins().await, 0);
}

#[tokio::test]
async fn a_prejoin_is_found_whatever_the_order_of_the_joins() {
    let session = Session::new();
    session
        .create(
            "d",
            "SELECT value AS x, value % 7 AS class FROM range(90)",
            "T",
            50,
        )
        .await;
    session.create("t", ROWS, "prejoin[x](T, d)", 1000).await;
    session
        .run("CREATE TABLE c AS SELECT value AS class, value * 10 AS bonus FROM range(5)")
        .await;
    for (query, joins) in [
        (
            "SELECT count(*), sum(bonus + id) FROM c, d, t WHERE c.class = d.class AND d.x = t.x AND bonus < y",
            1,
        ),
        (
            "SELECT count(*), sum(id) FROM t JOIN d ON d.x = t.x AND d.class = t.y",
            0,
        ),
        (
            "SELECT count(d.x), sum(class) FROM t LEFT JOIN d ON d.x = t.x AND d.class = t.y",
            0,
        ),
        // An outer join is not reordered.
        (
            "SELECT count(*), sum(id) FROM c LEFT JOIN d USING (class) JOIN t USING (x)",
            2,
        ),
    ] {
        session.run("SET rodent.prejoin = false").await;
        let joined = session.rows(query).await;
        session.run("SET rodent.prejoin = true").await;
        assert_eq!(session.rows(query).await, joined, "{query}");
        assert_eq!(
            session.plan(query).await.matches("HashJoinExec").count(),
            joins,
            "{query}"
        );
    }
}

#[tokio::test]
async fn like_finds_text_only_within_one_string() {
    // Each string's end and the next one's start spell `aba` too.
    let rows = "SELECT arrow_cast(nullif('a' || repeat(md5(value || ''), CAST(value % 2 AS INT))
        || repeat('aba', CAST(value % 7 / 5 AS INT)) || 'ab', 'aab'), 'Utf8View') AS s FROM range(3000)";
    let session = Session::new();
    session.create("t", rows, "T", 1000).await;
    session.run(&format!("CREATE TABLE twin AS {rows}")).await;
    for pattern in [
        "%aba%",
        "%abab%",
        "%aba%ab",
        "%123%",
        "a1%",
        "%0123456789abcdef0123456789abcdef0123456789%",
    ] {
        for like in ["LIKE", "NOT LIKE"] {
            chunks(
                &session,
                &format!("SELECT count(*), max(s) FROM t WHERE s {like} '{pattern}'"),
            )
            .await;
        }
    }
}

#[tokio::test]
async fn a_join_on_a_prejoined_column_is_not_taken_for_a_small_one() {
    let session = Session::new();
    session
        .create("c", "SELECT value AS c FROM range(10)", "T", 100)
        .await;
    let owners = "SELECT value AS x, value % 10 AS owner FROM range(100)";
    session.create("d", owners, "T", 100).await;
    session.create("t", ROWS, "prejoin[x](T, d)", 1000).await;
    let sql = "SELECT sum(id + c) FROM c JOIN d ON c = owner JOIN t ON t.x = d.x WHERE u IN (SELECT x FROM d)";
    // The hundred rows of `d` are hashed, and not the 20,000 that the joins give.
    let plan = session.plan(sql).await;
    assert!(
        plan.contains("RightSemi") && plan.contains("__rodent_join"),
        "{plan}"
    );
}

/// A function that answers only asynchronously, as one that calls a service does.
#[derive(Debug, PartialEq, Eq, Hash)]
struct Echo(Signature);

impl ScalarUDFImpl for Echo {
    fn name(&self) -> &str {
        "echo"
    }

    fn signature(&self) -> &Signature {
        &self.0
    }

    fn return_type(&self, arguments: &[DataType]) -> Result<DataType> {
        Ok(arguments[0].clone())
    }

    fn invoke_with_args(&self, _: ScalarFunctionArgs) -> Result<ColumnarValue> {
        not_impl_err!("`echo` must be awaited")
    }
}

#[async_trait]
impl AsyncScalarUDFImpl for Echo {
    async fn invoke_async_with_args(&self, mut call: ScalarFunctionArgs) -> Result<ColumnarValue> {
        Ok(call.args.remove(0))
    }
}

#[tokio::test]
async fn a_filter_with_an_async_function_is_left_to_datafusion() {
    let session = table("columns(T)").await;
    let echo = Echo(Signature::any(1, Volatility::Immutable));
    let echo = AsyncScalarUDF::new(Arc::new(echo));
    session.ctx.register_udf(echo.into_scalar_udf());
    let query = "SELECT id FROM t WHERE echo(id) = 7 AND id < 20";
    assert_eq!(session.rows(query).await, ["7"]);
}
