//! Window functions, and windows in stored order.

use crate::harness::{Database, check_all, config};

const ROWS: &str = "ROWS BETWEEN UNBOUNDED PRECEDING AND CURRENT ROW";

#[tokio::test]
async fn functions_of_position_give_the_same_values() {
    let windows = [
        "PARTITION BY v ORDER BY id",
        "PARTITION BY n, b ORDER BY id DESC",
        "ORDER BY x, id",
    ];
    let queries = windows.into_iter().flat_map(|window| {
        ["big", "none"].map(|table| {
            format!(
                "SELECT id, row_number() OVER w, lag(odd) OVER w, lead(s) OVER w, lag(v, 50, 'first') OVER w, \
                 lead(n, 80, -1) OVER w, lag(price, -2) OVER w, lag(make_array(k)) OVER w, \
                 sum(x) OVER ({window} {ROWS}), count(*) OVER ({window} {ROWS}), \
                 avg(x / 7) OVER ({window} ROWS 3 PRECEDING), sum(price) OVER ({window} ROWS 60 PRECEDING), \
                 sum(odd) OVER ({window} ROWS 1 PRECEDING), avg(odd) OVER ({window} ROWS 1 PRECEDING), \
                 sum(extreme) OVER ({window} ROWS 0 PRECEDING), count(s) OVER ({window} ROWS 2 PRECEDING) \
                 FROM {table} WINDOW w AS ({window})"
            )
        })
    });
    check_all("RodentWindowExec", queries).await;
}

#[tokio::test]
async fn functions_of_peers_give_the_same_values() {
    let windows = [
        "PARTITION BY s ORDER BY k",
        "ORDER BY run DESC",
        "PARTITION BY b ORDER BY v, tiny",
    ];
    let mut queries = Vec::from(windows.map(|window| {
        format!(
            "SELECT id, rank() OVER w, dense_rank() OVER w, sum(x) OVER w, avg(x) OVER w, count(n) OVER w, \
             sum(tiny) OVER w, sum(odd) OVER w FROM big WINDOW w AS ({window})"
        )
    }));
    queries.push(
        "SELECT id, rank() OVER w, dense_rank() OVER w FROM big WINDOW w AS (ORDER BY odd)"
            .to_owned(),
    );
    queries.push(
        "SELECT id, sum(n) OVER w, lead(n, 40) OVER w FROM big WINDOW w AS (ORDER BY id)"
            .to_owned(),
    );
    queries.push(
        "SELECT id, lag(n) OVER (ORDER BY id DESC), lag(k) OVER (ORDER BY id) FROM big".to_owned(),
    );
    check_all("RodentWindowExec", queries).await;
}

#[tokio::test]
async fn other_functions_are_left_to_datafusion() {
    let calls = [
        "lag(n) IGNORE NULLS",
        "lead(n) IGNORE NULLS",
        "sum(n) FILTER (WHERE b)",
        "count(DISTINCT k)",
        "max(n)",
    ];
    let queries =
        calls.map(|call| format!("SELECT id, {call} OVER (PARTITION BY s ORDER BY id) FROM big"));
    check_all("BoundedWindowAggExec", queries).await;
}

#[tokio::test]
async fn stored_order_spares_the_shuffle_and_the_sort() {
    let database = Database::new(1, 900, config(3, 64), None);
    for sql in [
        "SELECT id, lag(x) OVER (PARTITION BY s ORDER BY id) FROM big",
        "SELECT id, max(n) OVER (PARTITION BY k, b) FROM big WHERE x > 0",
        "SELECT s, sum(step) FROM (SELECT s, x - lag(x) OVER (PARTITION BY s ORDER BY id) AS step FROM big) GROUP BY s",
    ] {
        let plan = database.check(sql).await.plan;
        assert!(
            !plan.contains("Repartition") && !plan.contains("SortExec"),
            "{plan}"
        );
    }
}

#[tokio::test]
async fn a_join_that_needs_the_shuffle_keeps_it() {
    let shuffling = config(3, 64).set_usize(
        "datafusion.optimizer.hash_join_single_partition_threshold_rows",
        0,
    );
    let database = Database::new(1, 900, shuffling, None);
    let numbered = "SELECT n, row_number() OVER (PARTITION BY n ORDER BY id) AS r FROM big";
    let counted = "SELECT n, count(*) AS r FROM big GROUP BY n";
    for side in [numbered, counted] {
        let plan = database
            .check(&format!(
                "SELECT m.id, r FROM mid m FULL JOIN ({side}) w ON m.id = w.n"
            ))
            .await
            .plan;
        assert_eq!(plan.matches("partitioning=Hash").count(), 2, "{plan}");
    }
    let union = "SELECT n, sum(r) FROM (SELECT n, count(*) AS r FROM big GROUP BY n \
                 UNION ALL SELECT n, count(*) FROM mid GROUP BY n) GROUP BY n";
    database.check(union).await;
}
