//! The values that `INSERT`, `UPDATE` and `MERGE` hand to a table.

use datafusion::common::{Result, ScalarValue};
use datafusion::logical_expr::dml::MergeIntoAction;
use datafusion::logical_expr::{Expr, JoinType, LogicalPlan, LogicalPlanBuilder, WriteOp};
use datafusion::physical_plan::displayable;
use datafusion::prelude::DataFrame;

use crate::session::{Session, check, shown};

const TABLES: &str = "
    CREATE TABLE t (id INT, city VARCHAR, ship STRUCT<city VARCHAR, at STRUCT<x INT, y INT> >);
    INSERT INTO t VALUES (1, 'Lima', {city: 'Rome', at: {x: 1, y: 2}}), (2, 'Kyiv', NULL);
    CREATE TABLE required (n INT NOT NULL);
    CREATE TABLE l (items STRUCT<a INT, b INT>[]);
    CREATE TABLE m AS SELECT MAP {'k': {a: 1, b: 2}} AS m;
    CREATE TABLE d (amount DECIMAL(38, 18), ratio DOUBLE, n BIGINT);
    INSERT INTO d VALUES ('10000000000000000000.000000000000000001', 1, 1);
    CREATE TABLE nested (s STRUCT<amount DECIMAL(38, 18), ratio DOUBLE>[]);
    CREATE TABLE u AS SELECT arrow_cast(NULL, 'FixedSizeBinary(16)') AS id;
    CREATE TABLE ship (city INT, ship STRUCT<city INT>, \"Upper\" INT)";

const LONG: &str = "12345678901234567890.123456789012345678";

/// The rows that a statement would write. For a `MERGE`, the values of its first clause, for each
/// pair of rows that match.
async fn written(frame: Result<DataFrame>) -> String {
    let rows = || {
        let (state, plan) = frame?.into_parts();
        let analyzed =
            state
                .analyzer()
                .execute_and_check(plan, state.config_options(), |_, _| {})?;
        let LogicalPlan::Dml(dml) = analyzed else {
            panic!("{analyzed} writes nothing");
        };
        let input = LogicalPlan::clone(&dml.input);
        let WriteOp::MergeInto(merge) = dml.op else {
            return Ok(DataFrame::new(state, input));
        };
        let values: Vec<Expr> = match merge.clauses[0].action.clone() {
            MergeIntoAction::Update(set) => set.into_iter().map(|(_, value)| value).collect(),
            MergeIntoAction::Insert { values, .. } => values,
            MergeIntoAction::Delete => Vec::new(),
        };
        let named = values
            .into_iter()
            .zip(0..)
            .map(|(value, at): (_, u8)| value.alias(format!("v{at}")));
        let target = LogicalPlanBuilder::scan(dml.table_name, dml.target, None)?;
        let joined = target.join_on(input, JoinType::Inner, [merge.on])?;
        Ok(DataFrame::new(state, joined.project(named)?.build()?))
    };
    shown(rows()).await
}

async fn check_all(cases: &[(&str, &str)], also_plain: bool) {
    let session = Session::new(TABLES).await;
    for (sql, expected) in cases {
        let (sql, expected) = (sql.replace("LONG", LONG), expected.replace("LONG", LONG));
        check(&sql, &written(session.frame(&sql).await).await, &expected);
        if also_plain {
            let plain = written(session.ctx.sql(&sql).await).await;
            // DataFusion refuses some of these by itself, in its own words.
            let is_refused =
                plain.contains("no valid cast") || plain.contains("Cannot automatically");
            if !(is_refused && expected.starts_with("error")) {
                check(&format!("plain {sql}"), &plain, &expected);
            }
        }
    }
}

#[tokio::test]
async fn fields_are_matched_by_name_and_never_dropped() {
    let cases = [
        (
            "INSERT INTO t (ship) VALUES ({at: {y: 2, x: 1}, city: 'a'}), ({city: 'b', at: NULL})",
            "NULL NULL {city: a, at: {x: 1, y: 2}}; NULL NULL {city: b, at: NULL}",
        ),
        (
            "INSERT INTO t (ship, id) VALUES ({city: 'a', at: NULL, zip: 1}, 1)",
            "error: column `ship.zip`: the table has no such column; ALTER TABLE ... ADD COLUMN ship.zip BIGINT",
        ),
        (
            "INSERT INTO t (ship) SELECT {city: 'a', at: {x: 1, z: 2}}",
            "error: `ship.at.z`",
        ),
        (
            "INSERT INTO t (ship) SELECT * FROM (VALUES ({city: 'a', zip: 1}))",
            "error: `ship.zip`",
        ),
        (
            "INSERT INTO t (ship) VALUES (struct('a', NULL))",
            "error: `ship.c0`",
        ),
        ("INSERT INTO l VALUES ([{b: 1, a: 2}])", "[{a: 2, b: 1}]"),
        ("INSERT INTO l SELECT [{a: 1, c: 2}]", "error: `items.c`"),
        (
            "INSERT INTO m SELECT MAP {'k': {b: 1, a: 2}}",
            "{k: {a: 2, b: 1}}",
        ),
        (
            "INSERT INTO m VALUES (MAP {'k': {a: 1, c: 2}})",
            "error: `m.c`",
        ),
        (
            "UPDATE t SET ship = {city: 'a', zip: 1}",
            "error: `ship.zip`",
        ),
        (
            "UPDATE t SET ship = (SELECT {city: 'a', zip: 1})",
            "error: `ship.zip`",
        ),
        (
            "UPDATE t SET ship = {at: {y: id}} WHERE id = 2",
            "2 Kyiv {city: NULL, at: {x: NULL, y: 2}}",
        ),
        (
            "MERGE INTO t USING (SELECT {city: 'a', zip: 1} AS s) s ON id = 1 WHEN MATCHED THEN UPDATE SET ship = s",
            "error: `ship.zip`",
        ),
        (
            "MERGE INTO l USING (SELECT 1) s ON true WHEN NOT MATCHED THEN INSERT VALUES ([{a: 1, c: 2}])",
            "",
        ),
        (
            "MERGE INTO m USING (SELECT 1) s ON true WHEN NOT MATCHED THEN INSERT VALUES (MAP {'k': {c: 1}})",
            "error: `m.c`",
        ),
        (
            "INSERT INTO t (id) VALUES (3000000000)",
            "error: column `id`: `3000000000`",
        ),
        (
            "INSERT INTO t (city, id) VALUES (5, '7'), (NULL, 2.0)",
            "7 5 NULL; 2 NULL NULL",
        ),
    ];
    check_all(&cases, true).await;
}

#[tokio::test]
async fn values_that_datafusion_would_refuse_or_change_are_taken() {
    let cases = [
        (
            "INSERT INTO l VALUES ([{b: 1}]), ([]), (NULL)",
            "[{a: NULL, b: 1}]; []; NULL",
        ),
        ("INSERT INTO l SELECT [{b: 1}]", "[{a: NULL, b: 1}]"),
        (
            "INSERT INTO t (ship) VALUES (CAST({city: 'a', zip: 1} AS STRUCT<city VARCHAR, at STRUCT<x INT, y INT> >))",
            "NULL NULL {city: a, at: NULL}",
        ),
        (
            "INSERT INTO d (n, ratio) SELECT y, x FROM (VALUES (2.5, 7)) v(x, y)",
            "NULL 2.5 7",
        ),
        (
            "INSERT INTO u VALUES ('3f2b8c1e-7a45-4d09-9c6e-51b0a7d2e884')",
            "3f2b8c1e7a454d099c6e51b0a7d2e884",
        ),
        ("INSERT INTO required VALUES (NULL)", "NULL"),
        ("INSERT INTO l SELECT 1, 2", "error: Column count"),
        ("INSERT INTO l (nothing) SELECT 1", "error: nothing"),
    ];
    check_all(&cases, false).await;
}

#[tokio::test]
async fn literals_keep_every_digit() {
    let cases = [
        (
            "INSERT INTO d (amount) VALUES (LONG), (-LONG), (1.1), (1e-18), (7)",
            "LONG NULL NULL; -LONG NULL NULL; 1.100000000000000000 NULL NULL; 0.000000000000000001 NULL NULL; 7.000000000000000000 NULL NULL",
        ),
        (
            "INSERT INTO d SELECT LONG, 0.10000000000000001, 9007199254740993.0",
            "LONG 0.1 9007199254740993",
        ),
        (
            "INSERT INTO d (amount) SELECT * FROM (VALUES (0.5), (LONG))",
            "0.500000000000000000 NULL NULL; LONG NULL NULL",
        ),
        (
            "INSERT INTO d (amount) WITH w AS (SELECT 0.5 AS a UNION ALL SELECT LONG) SELECT max(a) FROM w",
            "LONG NULL NULL",
        ),
        (
            "INSERT INTO d (amount) SELECT 1.2345678901e19",
            "12345678901000000000.000000000000000000 NULL NULL",
        ),
        (
            "INSERT INTO d (amount) SELECT 0.30000000000000004",
            "0.300000000000000040 NULL NULL",
        ),
        (
            "INSERT INTO d (amount) VALUES (CAST(LONG AS DECIMAL(38, 18)))",
            "LONG NULL NULL",
        ),
        (
            "INSERT INTO d (amount) VALUES (1LONG)",
            "error: column `amount`",
        ),
        (
            "INSERT INTO d (amount, ratio) VALUES (1.0 / 4, 1.0 / 3)",
            "0.250000000000000000 0.3333333333333333 NULL",
        ),
        (
            "INSERT INTO t (city) VALUES (123456789012345678901234567890)",
            "NULL 123456789012345678901234567890 NULL",
        ),
        (
            "INSERT INTO nested VALUES ([{amount: LONG, ratio: 1e300}, {amount: 0.5, ratio: 0.1}])",
            "[{amount: LONG, ratio: 1e300}, {amount: 0.500000000000000000, ratio: 0.1}]",
        ),
        (
            "UPDATE d SET amount = amount + 0.1",
            "10000000000000000000.100000000000000001 1.0 1",
        ),
        (
            "UPDATE d SET amount = CASE WHEN n > 1.5 THEN 0.5 ELSE LONG END",
            "LONG 1.0 1",
        ),
        ("UPDATE d SET amount = (SELECT LONG)", "LONG 1.0 1"),
        (
            "MERGE INTO d USING (VALUES (1, LONG), (2, 0.5)) s(n, a) ON d.n = s.n WHEN MATCHED THEN UPDATE SET amount = a",
            "LONG",
        ),
        (
            "MERGE INTO d USING (SELECT 1) s ON true WHEN NOT MATCHED THEN INSERT (amount) VALUES (LONG)",
            "LONG",
        ),
    ];
    check_all(&cases, false).await;
}

#[tokio::test]
async fn a_float_that_may_have_lost_digits_is_refused() {
    let (session, refused) = (Session::new(TABLES).await, "error: may have lost digits");
    for (sql, expected) in [
        ("INSERT INTO d (amount) VALUES (LONG)", refused),
        (
            "INSERT INTO d (amount) VALUES (99999999999999999999.5)",
            refused,
        ),
        (
            "INSERT INTO d (amount) SELECT a FROM (SELECT 1.5 AS a UNION ALL SELECT -LONG) WHERE a > 0",
            refused,
        ),
        (
            "INSERT INTO nested VALUES ([{amount: LONG, ratio: 1}])",
            refused,
        ),
        ("UPDATE d SET n = 9007199254740993.0", refused),
        (
            "MERGE INTO d USING (VALUES (LONG)) s(a) ON true WHEN MATCHED THEN UPDATE SET amount = a",
            refused,
        ),
        (
            "INSERT INTO d VALUES (1.1, LONG, 1e18)",
            "1.100000000000000000 1.2345678901234567e19 1000000000000000000",
        ),
        ("INSERT INTO d (amount) VALUES ('LONG')", "LONG NULL NULL"),
    ] {
        let sql = sql.replace("LONG", LONG);
        check(
            &sql,
            &written(session.ctx.sql(&sql).await).await,
            &expected.replace("LONG", LONG),
        );
    }
}

#[tokio::test]
async fn a_field_is_set_at_any_depth() {
    let cases = [
        (
            "UPDATE t SET ship.city = 'Oslo' WHERE id = 1",
            "1 Lima {city: Oslo, at: {x: 1, y: 2}}",
        ),
        (
            "UPDATE t AS o SET o.ship.at.y = id + 5, City = 'x', ship.city = city",
            "1 x {city: Lima, at: {x: 1, y: 6}}; 2 x {city: Kyiv, at: {x: NULL, y: 7}}",
        ),
        (
            "UPDATE t SET ship.at = {y: '9'}, public.t.id = 0 WHERE id = 1",
            "0 Lima {city: Rome, at: {x: NULL, y: 9}}",
        ),
        (
            "UPDATE t SET ship.at = NULL WHERE id = 1",
            "1 Lima {city: Rome, at: NULL}",
        ),
        ("UPDATE t SET ship.at.x = 'x'", "error: column `ship.at.x`"),
        (
            "UPDATE t SET other.city = 'x'",
            "error: no column `other.city`",
        ),
        ("UPDATE l SET items.a = 1", "error: no column `items.a`"),
        (
            "UPDATE t SET ship.at.x = 1, ship.at = NULL",
            "error: set twice",
        ),
        (
            "UPDATE ship SET ship.city = 1",
            "error: give the table an alias",
        ),
        ("UPDATE ship s SET ship.city = 1, Upper = 2", ""),
        (
            "MERGE INTO t a USING t b ON a.id + 1 = b.id WHEN MATCHED THEN UPDATE SET ship.city = b.city, a.ship.at.x = 0",
            "{city: Kyiv, at: {x: 0, y: 2}}",
        ),
    ];
    check_all(&cases, false).await;
}

#[tokio::test]
async fn stars_take_columns_by_name() {
    let source = "(SELECT 'x' AS flag, {city: 'c'} AS ship, 'b' AS city, 1 AS id)";
    let row = "1 b {city: c, at: NULL}";
    let cases = [
        (
            format!(
                "MERGE INTO t USING {source} s ON t.id = s.id WHEN MATCHED THEN UPDATE SET * WHEN NOT MATCHED THEN INSERT *"
            ),
            row,
        ),
        (
            format!("MERGE INTO t AS a USING {source} ON a.id = 1 WHEN NOT MATCHED THEN INSERT *;"),
            row,
        ),
        (
            "MERGE INTO t USING (SELECT 1 AS id) s ON true WHEN MATCHED THEN UPDATE SET *"
                .to_owned(),
            "error: the source has no `city`",
        ),
    ];
    check_all(
        &cases.each_ref().map(|(sql, row)| (sql.as_str(), *row)),
        false,
    )
    .await;
}

#[tokio::test]
async fn parameters_are_assigned_like_any_value() {
    let session = Session::new(TABLES).await;
    for (sql, expected) in [
        ("INSERT INTO t (id, city) VALUES ($1, $2)", "2 x NULL"),
        (
            "INSERT INTO t (id, ship) VALUES ($1 + 1, {city: $2})",
            "3 NULL {city: x, at: NULL}",
        ),
        ("INSERT INTO t (id, city) SELECT $1, $2", "2 x NULL"),
        (
            "UPDATE t SET ship.city = $2, city = $1 WHERE id = $1",
            "2 2 {city: x, at: NULL}",
        ),
        (
            "MERGE INTO t USING (SELECT 1) s ON id = $1 WHEN MATCHED THEN UPDATE SET city = $2",
            "x",
        ),
    ] {
        let values = vec![ScalarValue::from(2_i64), ScalarValue::from("x")];
        let frame = session
            .frame(sql)
            .await
            .and_then(|frame| frame.with_param_values(values));
        check(sql, &written(frame).await, expected);
    }
    let prepare = format!("PREPARE p (BIGINT) AS INSERT INTO d VALUES ({LONG}, 0.5, $1)");
    assert_eq!(session.answer(&prepare).await, "");
    assert_eq!(
        written(session.frame("EXECUTE p (4)").await).await,
        format!("{LONG} 0.5 4")
    );
}

/// A table stores rows in the order that they arrive in, which it learns from the plan.
#[tokio::test]
async fn the_order_of_an_insert_survives_its_casts() {
    let session = Session::new(TABLES).await;
    let insert = session
        .frame("INSERT INTO t (id, city) SELECT value % 3 AS v, value::TEXT AS c FROM range(9) ORDER BY v DESC, c")
        .await;
    let (state, plan) = insert.unwrap().into_parts();
    let rows = DataFrame::new(state, plan.inputs()[0].clone())
        .create_physical_plan()
        .await
        .unwrap();
    let order = rows.properties().output_ordering().map(ToString::to_string);
    assert!(
        order.is_some_and(|order| order.starts_with("id@0 DESC, city@1 ASC")),
        "{}",
        displayable(&*rows).indent(false)
    );
}
