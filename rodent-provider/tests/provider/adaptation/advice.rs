//! Advice, judged by adopting it and counting what is then read.

use datafusion::prelude::SessionContext;
use rodent_provider::{Advice, Layout, Profile, RodentTable};

use super::{in_box, lookup, points, quoted};
use crate::session::Session;

const ROWS: usize = 16_000;

fn workload(query: fn(usize) -> String) -> String {
    (0..6).map(|number| query(number) + ";\n").collect()
}

async fn advise(session: &Session, sql: &str) -> Vec<Advice> {
    session
        .table("t")
        .await
        .advise(&session.ctx, Some(sql))
        .await
        .unwrap()
}

/// Adopts the best advice, and gives how many times fewer chunks each `unseen` query then reads.
async fn adopt(session: &Session, sql: &str, unseen: &[String]) -> (Advice, Vec<usize>) {
    let best = advise(session, sql).await.remove(0);
    let mut before = Vec::new();
    for sql in unseen {
        before.push(session.metric(sql, "chunks_read").await);
    }
    session.reorganize(best.layout(), "eager").await;
    let mut gains = Vec::new();
    for (sql, before) in unseen.iter().zip(before) {
        gains.push(before / session.metric(sql, "chunks_read").await.max(1));
    }
    let bytes = session
        .number("SELECT sum(bytes) FROM rodent_layout('t')")
        .await as f64;
    assert!(
        (0.4..2.0).contains(&(best.bytes() as f64 / bytes)),
        "{best:?} for {bytes}"
    );
    (best, gains)
}

#[tokio::test]
async fn boxes_get_cells_and_then_the_layout_is_good_enough() {
    let session = Session::new().with_points(ROWS).await;
    let first: Vec<_> = advise(&session, &workload(in_box)).await;
    assert!(first.is_sorted_by(|a, b| a.cost_ms() <= b.cost_ms()));
    let (best, gains) = adopt(&session, &workload(in_box), &[in_box(20), in_box(21)]).await;
    assert!(gains.iter().all(|&gain| gain >= 10), "{best:?} {gains:?}");
    assert_eq!(first[0].layout(), best.layout());
    assert_eq!(
        Layout::parse(best.layout()).unwrap().to_string(),
        best.layout()
    );

    let again = advise(&session, &workload(in_box)).await;
    assert_eq!((again.len(), again[0].layout()), (1, best.layout()));
    assert!(
        again[0].reason().contains("good enough")
            && again[0].cost_ms() == again[0].current_cost_ms()
    );
}

#[tokio::test]
async fn conflicting_classes_get_a_second_structure_within_the_budget() {
    let session = Session::new().with_points(ROWS).await;
    let mixed = workload(in_box) + &workload(lookup);
    session.run("SET rodent.storage_budget = 1").await;
    let lean = advise(&session, &mixed).await.remove(0);
    assert!(!lean.layout().contains("mirror"), "{lean:?}");
    session.run("SET rodent.storage_budget = 3").await;
    let (best, gains) = adopt(&session, &mixed, &[in_box(20), lookup(20)]).await;
    assert!(
        gains.iter().all(|&gain| gain >= 5) && best.cost_ms() <= lean.cost_ms(),
        "{best:?} {gains:?}"
    );
}

#[tokio::test]
async fn weights_decide_between_classes() {
    let session = Session::new().with_points(ROWS).await;
    session.run("SET rodent.storage_budget = 1").await;
    let (by_v, by_id) = (
        "SELECT * FROM t WHERE v BETWEEN 100 AND 9000",
        "SELECT * FROM t WHERE id BETWEEN 100 AND 1500",
    );
    for (heavy, light, key) in [(by_v, by_id, "[v"), (by_id, by_v, "[id")] {
        let best = advise(
            &session,
            &format!("-- weight: 1000\n{heavy}; {light} /* weight = 0.5 */"),
        )
        .await
        .remove(0);
        assert!(best.layout().contains(&format!("orderby{key}")), "{best:?}");
    }
}

#[tokio::test]
async fn a_requested_order_is_stored() {
    let session = Session::new().with_points(ROWS).await;
    let sql = "SELECT id, v FROM t ORDER BY v DESC";
    adopt(&session, sql, &[]).await;
    assert!(!session.plan(sql).await.contains("SortExec"));
}

#[tokio::test]
async fn a_join_is_stored_only_if_its_key_is_unique() {
    let session = Session::new().with_points(ROWS).await;
    session
        .create(
            "places",
            "SELECT value AS code, 'region ' || (value % 40) AS region FROM range(1009)",
            "columns(T)",
            8192,
        )
        .await;
    session
        .create(
            "twice",
            "SELECT value / 2 AS code, 'region ' || (value % 40) AS region FROM range(2018)",
            "columns(T)",
            8192,
        )
        .await;
    let sql = |other: &str| {
        format!("SELECT sum(v) FROM t JOIN {other} o ON t.x = o.code WHERE region = 'region 3'")
    };
    assert!(
        advise(&session, &sql("twice"))
            .await
            .iter()
            .all(|advice| !advice.layout().contains("prejoin"))
    );

    let answer = session.rows(&sql("places")).await;
    let (best, gains) = adopt(&session, &sql("places"), &[sql("places")]).await;
    assert!(
        best.layout().contains("prejoin[x = code](T, places)") && gains[0] >= 5,
        "{best:?} {gains:?}"
    );
    assert!(!session.plan(&sql("places")).await.contains("HashJoin"));
    assert_eq!(session.rows(&sql("places")).await, answer);
    assert!(
        advise(&session, &sql("places")).await[0]
            .reason()
            .contains("good enough")
    );
}

/// A piece of the sample seldom has a rare value, though every chunk does.
#[tokio::test]
async fn a_sample_promises_no_pruning_that_chunks_lack() {
    let session = Session::new();
    let rows =
        "SELECT value * 48271 % 499 = 0 AS rare, value * 16807 % 99991 AS v FROM range(600000)";
    session.create("t", rows, "columns(T)", 8192).await;
    let (best, gains) = adopt(
        &session,
        "SELECT v FROM t WHERE rare",
        &["SELECT v FROM t WHERE rare".to_owned()],
    )
    .await;
    assert!(
        best.layout().contains("rare") && gains[0] >= 10,
        "{best:?} {gains:?}"
    );
}

#[tokio::test]
async fn any_types_and_names_give_advice_that_can_be_pasted() {
    let session = Session::new();
    let rows = format!(
        "SELECT id AS \"Key \"\"1\"\"\", CASE WHEN x > 100 THEN x / 7.0 END AS \"select\", arrow_cast(kind, 'Dictionary(Int8, Utf8)') AS \"T\", \
         [x, y] AS list, named_struct('a', y) AS s, NULL AS nothing, CAST(CAST(y AS INT) AS DATE) AS day FROM ({})",
        points(6000)
    );
    session.create("t", &rows, "rows(T)", 16).await;
    let table = RodentTable::open(&SessionContext::clone(&session.ctx), "memory:///t")
        .await
        .unwrap();
    let filters = [
        "\"Key \"\"1\"\"\" IN (1, 5, 9, 700)",
        "\"select\" BETWEEN 20 AND 25 AND day BETWEEN DATE '1970-02-01' AND DATE '1970-03-01'",
        "\"T\" LIKE 'kind 1%' OR \"select\" IS NULL",
        "s['a'] = 3 AND list[1] > 5 AND nothing IS NULL",
    ];
    for (filter, profile) in filters.into_iter().zip([
        Profile::MEMORY,
        Profile::DISK,
        Profile::DISK,
        Profile::CLOUD,
    ]) {
        let sql = format!("SELECT * FROM t WHERE {filter} ORDER BY 1");
        let answer = session.rows(&sql).await;
        table.set_profile(profile);
        let best = table
            .advise(&session.ctx, Some(&sql))
            .await
            .unwrap()
            .remove(0);
        session
            .run(&format!(
                "SELECT * FROM rodent_reorganize('t', {})",
                quoted(best.layout())
            ))
            .await;
        assert_eq!(session.rows(&sql).await, answer);
    }
}

#[tokio::test]
async fn rows_that_are_grouped_by_a_key_of_many_values_stay_in_its_order() {
    let session = Session::new();
    let rows = "SELECT value / 2 AS k, value * 7919 % 1009 AS x FROM range(1000000)";
    session.create("t", rows, "columns(T)", 8192).await;
    session.run("SET rodent.advice_ms = 600000").await;
    session.run("SET rodent.storage_budget = 1").await;
    let filter = "SELECT k FROM t WHERE x < 10;";
    let alone = advise(&session, filter).await.remove(0);
    assert!(alone.layout().contains("orderby[x"), "{alone:?}");
    let grouping = format!("{filter} SELECT k, sum(x) FROM t GROUP BY k");
    let both = advise(&session, &grouping).await.remove(0);
    assert!(!both.layout().contains("orderby[x"), "{both:?}");
}
