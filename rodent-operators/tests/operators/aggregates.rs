//! Aggregates and projections.

use datafusion::datasource::MemTable;

use crate::data;
use crate::harness::{Database, check_all, config};

const TOTALS: &str = "count(*), count(x), sum(x), avg(x), sum(extreme), min(k), max(d), max(t), min(n), \
    sum(price), avg(price), avg(large), sum(odd), min(price), count(*) FILTER (WHERE b), median(n)";

#[tokio::test]
async fn every_kind_of_key_gives_the_same_groups() {
    let keys = [
        "s",
        "v",
        "b",
        "odd",
        "run + 0",
        "k + 0",
        "extreme + 0",
        "s, v",
        "v, run",
        "s, k, b, tiny",
        "odd, b",
        "upper(s)",
        "length(v), s",
        "coalesce(v, 'none')",
        "s IS NULL",
        "floor(x / 3), floor(clock / 100)",
        "floor(clock / 100)",
        "extract(year FROM d)",
        "date_trunc('hour', t)",
        "sparse + 0, d",
        "concat(s, v), price * 2",
    ];
    let queries = keys.map(|keys| format!("SELECT {keys}, {TOTALS} FROM big GROUP BY {keys}"));
    check_all("RodentPartialAggregateExec", queries).await;
}

#[tokio::test]
async fn strings_are_read_as_dictionaries() {
    check_all(
        "dictionaries=1",
        [
            "SELECT DISTINCT v FROM big",
            "SELECT count(DISTINCT s) FROM big",
            "SELECT count(*), count(DISTINCT s), count(DISTINCT n), sum(x), sum(DISTINCT k) FROM big",
            "SELECT count(*), count(DISTINCT s), count(DISTINCT odd), sum(x) FROM none",
            "SELECT b, count(*), count(DISTINCT v), count(DISTINCT sparse), count(DISTINCT odd) FROM big GROUP BY b",
            "SELECT s, min(s), count(s), max(upper(s)) FROM big GROUP BY s",
            "SELECT s, count(*) FROM none GROUP BY s",
            "SELECT sum(CASE WHEN s LIKE '%ee' THEN n ELSE k END), avg(length(s)) FROM big",
            "SELECT y, sum(z), count(*) FROM (SELECT lower(v) AS y, n + 1 AS z FROM big) GROUP BY y",
            "SELECT id, s, upper(s), concat(lower(s), n), s IS NULL FROM big",
        ],
    )
    .await;
}

#[tokio::test]
async fn joins_pass_dictionaries_on_and_make_their_own() {
    check_all(
        "gby=[per_entry(",
        [
            "SELECT a.v, sum(b.x) FROM small a JOIN big b ON a.id = b.k GROUP BY a.v",
            "SELECT upper(a.s), b.v, count(*) FROM small a FULL JOIN big b ON a.id = b.k GROUP BY 1, 2",
            "SELECT a.s, count(*) FROM small a JOIN mid m ON a.id = m.k JOIN big b ON m.id = b.k WHERE m.id < 50 GROUP BY a.s",
            "SELECT b.s, a.v, min(b.s), count(*) FROM small a JOIN big b ON a.s = b.s GROUP BY 1, 2",
            "SELECT v, count(*) FROM big g WHERE NOT EXISTS (SELECT 1 FROM small a WHERE a.s = g.v AND a.id < 4) GROUP BY v",
            "SELECT b.v, count(*) FROM big b JOIN small a ON a.s = b.s JOIN small c ON c.v = b.v GROUP BY 1",
        ],
    )
    .await;
}

#[tokio::test]
async fn grouping_sets_give_the_same_groups() {
    let sets = [
        "ROLLUP (s, k)",
        "CUBE (v, odd, b)",
        "GROUPING SETS ((s), (s), (), (), (upper(v), id))",
        "GROUPING SETS ((s), (k))",
    ];
    let queries = sets.iter().flat_map(|sets| {
        let key = if sets.contains("CUBE") { "v" } else { "s" };
        ["big", "none"].map(|table| {
            format!("SELECT {key}, grouping({key}), {TOTALS}, count(DISTINCT v), count(DISTINCT n) FROM {table} GROUP BY {sets}")
        })
    });
    check_all("RodentPartialAggregateExec", queries).await;
}

#[tokio::test]
async fn an_entry_that_no_row_uses_raises_no_error() {
    check_all(
        "dictionaries=1",
        [
            "SELECT CAST(s AS INT), count(*) FROM big WHERE s IN ('12', '0') GROUP BY 1",
            "SELECT id, 24 / CAST(v AS INT) FROM big WHERE v = '12' OR v IS NULL",
            "SELECT id, CASE WHEN s = '12' AND b THEN CAST(s AS INT) END FROM big",
        ],
    )
    .await;
}

#[tokio::test]
async fn decimals_are_exact_beyond_64_bits() {
    let exprs = [
        "price * (1 - price)",
        "large + price",
        "price - large",
        "large * price",
        "25 * large - 1",
    ];
    check_all(
        "RodentProjectionExec",
        exprs.map(|expr| format!("SELECT id, {expr} FROM big")),
    )
    .await;
    check_all(
        "RodentPartialAggregateExec",
        ["SELECT sum(price * price), count(*), min(k) FROM big"],
    )
    .await;

    let database = Database::new(1, 100, config(1, 64), None);
    let overflowing = database
        .ours
        .sql("SELECT large * large FROM big")
        .await
        .unwrap();
    assert!(
        overflowing
            .collect()
            .await
            .unwrap_err()
            .to_string()
            .contains("verflow")
    );
}

#[tokio::test]
async fn sorted_keys_need_no_shuffle() {
    let queries = ["n", "id", "n, k", "d, tiny"].map(|keys| {
        format!("SELECT {keys}, {TOTALS}, count(DISTINCT run), max(v) FROM big GROUP BY {keys}")
    });
    check_all("RodentSortedAggregateExec", &queries[..3]).await;
    check_all("RodentPartialAggregateExec", &queries[3..]).await;
    let database = Database::new(1, 900, config(3, 64), None);
    assert!(
        !database
            .check(&queries[0])
            .await
            .plan
            .contains("Repartition")
    );
    let nested = "SELECT c, count(*) FROM (SELECT n, count(*) AS c FROM big GROUP BY n) GROUP BY c";
    database.check(nested).await;
}

#[tokio::test]
async fn keys_that_outgrow_their_codes_give_the_same_groups() {
    let database = Database::new(1, 40_000, config(2, 4096).with_target_partitions(1), None);
    for keys in [
        "date_trunc('hour', to_timestamp_seconds(id))",
        "id + 0, t, clock, -id, id * 3, n",
        "id * id % 70001",
    ] {
        let sql = format!(
            "SELECT count(*), sum(c * c) FROM (SELECT count(*) AS c FROM big GROUP BY {keys})"
        );
        database.check(&sql).await;
    }
}

#[tokio::test]
async fn groups_are_given_out_early_when_they_gain_nothing_or_do_not_fit() {
    let impatient = config(2, 64).set_usize(
        "datafusion.execution.skip_partial_aggregation_probe_rows_threshold",
        100,
    );
    let sql = "SELECT s, t, count(*), avg(x), sum(n) FILTER (WHERE b) FROM big GROUP BY s, t";
    Database::new(1, 900, impatient, None).check(sql).await;

    // The array for this range of keys is larger than the pool.
    let sql = "SELECT k * 9000, count(*), avg(x) FROM big GROUP BY 1";
    let plan = Database::new(1, 20_000, config(1, 4096), Some(200_000))
        .check(sql)
        .await
        .plan;
    assert!(plan.contains("RodentPartialAggregateExec"), "{plan}");
}

#[tokio::test]
async fn other_tables_are_left_alone() {
    let database = Database::new(1, 100, config(2, 64), None);
    let rows = data::table(1, 100);
    let table = MemTable::try_new(rows.schema(), vec![vec![rows]]).unwrap();
    database
        .ours
        .register_table("other", std::sync::Arc::new(table))
        .unwrap();
    let sql =
        "SELECT k, count(*) FROM other GROUP BY k UNION ALL SELECT k, count(*) FROM big GROUP BY k";
    let plan = database
        .ours
        .sql(sql)
        .await
        .unwrap()
        .create_physical_plan()
        .await
        .unwrap();
    let plan = datafusion::physical_plan::displayable(plan.as_ref())
        .indent(true)
        .to_string();
    assert_eq!(plan.matches("Rodent").count(), 1, "{plan}");
}
