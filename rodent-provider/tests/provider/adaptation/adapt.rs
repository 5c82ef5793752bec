//! When a table moves, and when it does not.

use std::sync::Arc;
use std::time::Duration;

use datafusion::prelude::SessionContext;
use object_store::memory::InMemory;
use rodent_provider::{Adaptation, Plugin, Reorganization};

use super::{eventually, in_box};
use crate::session::Session;

const MOVES: &str = "SELECT count(*) FROM rodent_history('t') WHERE operation = 'adapt'";

fn range_of(column: &str, number: usize) -> String {
    format!(
        "SELECT * FROM t WHERE {column} BETWEEN {} AND {}",
        500 * number,
        500 * number + 300
    )
}

#[tokio::test]
async fn a_table_moves_once_the_saving_repays_the_rewrite() {
    let session = Session::new().with_points(16_000).await;
    let adapt = async || session.first_row("SELECT * FROM rodent_adapt('t')").await;
    assert_eq!(
        adapt().await,
        [
            "false",
            "columns(T)",
            "0 captured scans are too few to judge by"
        ]
    );
    for number in 0..10 {
        session.run(&in_box(number)).await;
    }
    session.run("SET rodent.adapt_horizon = 0.01").await;
    assert!(adapt().await[2].contains("cannot repay"));
    session.run("SET rodent.adapt_horizon = 10").await;
    session.run("EXPLAIN SELECT * FROM rodent_adapt('t')").await;
    assert_eq!(session.number(MOVES).await, 0);

    let moved = adapt().await;
    assert!(
        moved[0] == "true" && moved[1].contains("grid[x, y]"),
        "{moved:?}"
    );
    let last = session
        .first_row("SELECT detail, layout FROM rodent_history('t') ORDER BY version DESC")
        .await;
    assert_eq!(last, [format!("eager: {}", moved[2]), moved[1].clone()]);
    assert!(adapt().await[2].contains("good enough"));
}

#[tokio::test]
async fn alternating_workloads_do_not_flip_the_layout() {
    let session = Session::new().with_points(8000).await;
    session.run("SET rodent.storage_budget = 1").await;
    for column in ["id", "v"].repeat(4) {
        for number in 0..12 {
            session.run(&range_of(column, number)).await;
        }
        session.run("SELECT * FROM rodent_adapt('t')").await;
    }
    let layouts = session
        .rows("SELECT layout FROM rodent_history('t') WHERE operation = 'adapt'")
        .await;
    assert!(matches!(&layouts[..], [_] | [_, _]), "{layouts:?}");
}

#[tokio::test]
async fn a_session_that_opts_in_adapts_by_itself() {
    let adaptation = Adaptation::new(Reorganization::Lazy).with_interval(Duration::from_millis(10));
    let plugin = Plugin::new().with_adaptation(adaptation);
    let session = Session::of(SessionContext::new(), Arc::new(InMemory::new()), plugin)
        .with_points(16_000)
        .await;
    let mut asked = 0..;
    eventually(async || {
        session.run(&in_box(asked.next().unwrap())).await;
        session.rows("SELECT layout FROM rodent_layout('t')").await != ["columns(T)"]
    })
    .await;
    assert_eq!(
        session
            .rows("SELECT operation FROM rodent_history('t')")
            .await,
        ["create", "adapt", "convert"]
    );
}
