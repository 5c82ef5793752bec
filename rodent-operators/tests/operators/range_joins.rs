//! Joins on inequalities.

use crate::harness::{Database, check_all, config};

#[tokio::test]
async fn every_type_of_join_gives_the_same_rows() {
    let mut queries = Vec::new();
    for (left, right) in [("small", "big"), ("big", "mid"), ("none", "small")] {
        let on = "ON b.id BETWEEN a.n AND a.n + a.k";
        for kind in ["INNER", "LEFT", "RIGHT", "FULL"] {
            queries.push(format!(
                "SELECT a.id, b.id, b.v FROM {left} a {kind} JOIN {right} b {on}"
            ));
        }
        for kind in ["SEMI", "ANTI"] {
            queries.push(format!(
                "SELECT a.id FROM {left} a LEFT {kind} JOIN {right} b {on}"
            ));
            queries.push(format!(
                "SELECT b.id FROM {left} a RIGHT {kind} JOIN {right} b {on}"
            ));
        }
    }
    check_all("RodentRangeJoinExec", queries).await;
}

#[tokio::test]
async fn every_kind_of_condition_gives_the_same_pairs() {
    let conditions = [
        "b.odd >= a.odd AND b.odd <= -a.odd",
        "b.odd < a.x",
        "a.x > b.odd AND b.clock > a.x AND b.clock < a.x + 1",
        "abs(b.clock - a.x) < 1",
        "b.s > a.s AND b.s <= a.v",
        "b.t >= a.t AND b.t < a.t + INTERVAL '9 seconds'",
        "b.n = a.id OR b.id = a.n OR (b.n IS NULL AND a.k IS NULL)",
        "b.extreme + 1 < a.extreme AND b.id < a.id",
        "strpos(b.s, a.s) = 2",
        "b.price BETWEEN a.price AND a.price + 9",
    ];
    let queries = conditions.iter().flat_map(|on| {
        ["(SELECT * FROM small WHERE id < 6)", "mid"].map(|build| {
            format!("SELECT count(*), sum(a.id * 1009 + b.id) FROM {build} a JOIN big b ON {on}")
        })
    });
    check_all("RodentRangeJoinExec", queries).await;
}

#[tokio::test]
async fn the_scan_skips_what_no_row_can_match() {
    let database = Database::new(1, 6000, config(2, 50), None);
    for build in ["(SELECT * FROM small WHERE id < 3)", "small", "mid"] {
        let sql = format!(
            "SELECT a.id, b.id FROM {build} a JOIN big b ON b.id BETWEEN 3000 + a.k * 20 AND 3009 + a.k * 20"
        );
        let outcome = database.check(&sql).await;
        assert!(
            outcome.rows_read <= 9 * 50,
            "{sql} read {}\n{}",
            outcome.rows_read,
            outcome.plan
        );
    }
}

#[tokio::test]
async fn a_build_side_that_does_not_fit_is_spilled_by_datafusion() {
    let sql = "SELECT a.id, b.id FROM (SELECT id + 1 AS id FROM big WHERE id < 2000) a \
               JOIN big b ON b.id BETWEEN a.id AND a.id + 1";
    let plan = Database::new(1, 2500, config(1, 256), Some(12_000))
        .check(sql)
        .await
        .plan;
    assert!(plan.contains("RodentRangeJoinExec"), "{plan}");
}
