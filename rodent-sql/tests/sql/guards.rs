//! Queries that plain DataFusion gets wrong, under plain `ctx.sql`.

use std::collections::HashMap;
use std::sync::Arc;

use arrow::array::{ArrayRef, Int64Array, RecordBatch};
use arrow::datatypes::{DataType, Field, Schema};
use datafusion::prelude::SessionContext;

use crate::session::{Session, check, shown};

fn register(ctx: &SessionContext, with_metadata: bool) {
    for (name, values) in [("a", vec![1, 2, 3]), ("b", vec![3, 4])] {
        let metadata = |key: &str| {
            HashMap::from_iter(with_metadata.then(|| (key.to_owned(), name.to_owned())))
        };
        let field = |column| {
            Field::new(column, DataType::Int64, true).with_metadata(metadata("PARQUET:field_id"))
        };
        let schema = Schema::new_with_metadata(vec![field("id"), field("n")], metadata("pandas"));
        let values: ArrayRef = Arc::new(Int64Array::from(values));
        let rows = RecordBatch::try_new(Arc::new(schema), vec![Arc::clone(&values), values]);
        ctx.register_batch(name, rows.unwrap()).unwrap();
    }
}

#[tokio::test]
async fn metadata_changes_no_answer() {
    let (session, bare) = (Session::new("").await, SessionContext::new());
    register(&session.ctx, true);
    register(&bare, false);
    for sql in [
        "SELECT sum(a.n * b.n) FROM a CROSS JOIN b",
        "SELECT sum(a.n * b.n) FROM b CROSS JOIN a",
        "SELECT * FROM a CROSS JOIN b ORDER BY 1, 3",
        "SELECT * FROM a FULL JOIN b ON a.id < b.id ORDER BY 1, 3",
        "SELECT * FROM a JOIN b USING (id)",
        "SELECT sum(n) FROM (SELECT n FROM a UNION SELECT n FROM b)",
        "SELECT sum(n) FROM (SELECT id, n FROM a UNION ALL SELECT id, n FROM b)",
        "SELECT * FROM a UNION ALL SELECT * FROM b UNION ALL SELECT 0, 0 ORDER BY 1 LIMIT 5",
        "SELECT id, count(*) OVER (PARTITION BY n) FROM (SELECT * FROM a UNION ALL SELECT * FROM b) ORDER BY 1",
        "SELECT sum(n) FROM (SELECT a.id, a.n FROM a JOIN b ON a.id = b.id UNION ALL SELECT b.id, b.n FROM b JOIN a ON a.id = b.id)",
    ] {
        check(
            sql,
            &session.plain(sql).await,
            &shown(bare.sql(sql).await).await,
        );
    }
    let kept = session
        .ctx
        .sql("SELECT * FROM a")
        .await
        .unwrap()
        .collect()
        .await
        .unwrap();
    assert_eq!(kept[0].schema().metadata()["pandas"], "a");
}

#[tokio::test]
async fn sums_of_wide_decimals_do_not_wrap() {
    let session = Session::new(
        "CREATE TABLE t (k INT, x DECIMAL(38, 18), small DECIMAL(15, 2));
         INSERT INTO t VALUES (1, 9e19, 1), (1, 9e19, 1), (1, 9e19, 1), (2, 1.5, 1), (2, 2, 1)",
    )
    .await;
    for (sql, expected) in [
        ("SELECT sum(x) FROM t", "error: Overflow"),
        ("SELECT sum(x) OVER () FROM t", "error: Overflow"),
        (
            "SELECT k, sum(x), arrow_typeof(sum(x)), count(x) FROM t WHERE k = 2 GROUP BY ROLLUP (k) HAVING sum(x) > 1 AND grouping(k) = 0",
            "2 3.500000000000000000 Decimal128(38, 18) 2",
        ),
        (
            "SELECT sum(x) OVER (ORDER BY x) AS s, avg(x) OVER () FROM t WHERE k = 2 ORDER BY s",
            "1.500000000000000000 1.7500000000000000000000; 3.500000000000000000 1.7500000000000000000000",
        ),
        (
            "SELECT DISTINCT (SELECT sum(x) FROM t u WHERE u.k = t.k AND x < 9) FROM t WHERE k = 2",
            "3.500000000000000000",
        ),
    ] {
        check(sql, &session.plain(sql).await, expected);
    }
    let plan = session.plain("EXPLAIN SELECT sum(small) FROM t").await;
    assert!(!plan.contains("Decimal256"), "{plan}");
}

#[tokio::test]
async fn the_year_9999_can_be_compared() {
    let session = Session::new(
        "CREATE TABLE t (id INT, until TIMESTAMP(6));
         INSERT INTO t VALUES (1, '1969-01-01'), (2, '9999-12-31'), (3, TIMESTAMP '9999-12-31'), (4, NULL)",
    )
    .await;
    for (condition, expected) in [
        ("until = TIMESTAMP '9999-12-31 00:00:00'", "2; 3"),
        ("until > TIMESTAMP '2024-01-01 00:00:00'", "2; 3"),
        ("until > DATE '2024-01-01'", "2; 3"),
        ("until > now()", "2; 3"),
        ("now() - INTERVAL '1 day' >= until", "1"),
        ("until BETWEEN DATE '1900-01-01' AND now()", "1"),
    ] {
        let sql = format!("SELECT id FROM t WHERE {condition} ORDER BY id");
        check(&sql, &session.plain(&sql).await, expected);
    }
}

#[tokio::test]
async fn a_uuid_is_found_by_its_text() {
    let key = "'3f2b8c1e-7a45-4d09-9c6e-51b0a7d2e884'";
    let session = Session::new(&format!(
        "CREATE TABLE t AS SELECT arrow_cast(X'3f2b8c1e7a454d099c6e51b0a7d2e884', 'FixedSizeBinary(16)') AS id, {key} AS text"
    ))
    .await;
    for (condition, expected) in [
        (format!("id = {key}"), "1"),
        (format!("{} <> id", key.to_uppercase()), "0"),
        (
            format!("id IN ({key}, '00000000-0000-0000-0000-000000000000')"),
            "1",
        ),
        (format!("text = {key}"), "1"),
    ] {
        let sql = format!("SELECT count(*) FROM t WHERE {condition}");
        check(&sql, &session.plain(&sql).await, expected);
    }
}

#[tokio::test]
async fn a_field_of_a_computed_null_struct_is_null() {
    let session = Session::new(
        "CREATE TABLE t AS SELECT value AS id, {x: value, at: {y: value}} AS p FROM range(2)",
    )
    .await;
    for (sql, expected) in [
        (
            "SELECT nullif(p, p)['x'], p['x'] FROM t ORDER BY id",
            "NULL 0; NULL 1",
        ),
        (
            "SELECT q['x'], q['at']['y'] FROM (SELECT id, lag(p) OVER (ORDER BY id) q FROM t) ORDER BY id",
            "NULL NULL; 0 0",
        ),
        (
            "SELECT count(q['x']) FROM (SELECT lead(p) OVER (ORDER BY id) q FROM t)",
            "1",
        ),
        (
            "SELECT q['x'], count(*) FROM (SELECT nullif(p, p) q FROM t) GROUP BY q['x']",
            "NULL 2",
        ),
    ] {
        check(sql, &session.plain(sql).await, expected);
    }
}
