//! Costs, captured workloads, advice and the ways to reorganise.

mod adapt;
mod advice;
mod capture;
mod cost;
mod lazy;

use crate::session::{Session, cells};

/// Points that arrive in no useful order, each with a unique `id` and one of 50 `kind`s.
fn points(rows: usize) -> String {
    format!(
        "SELECT value * 7919 % {rows} AS id, value * 48271 % 1009 AS x, value * 16807 % 997 AS y, \
         'kind ' || (value * 31 % 50) AS kind, value * 69621 % 100003 AS v FROM range({rows})"
    )
}

fn in_box(number: usize) -> String {
    let (x, y) = (number * 137 % 900, number * 291 % 900);
    format!(
        "SELECT id, v FROM t WHERE x BETWEEN {x} AND {} AND y BETWEEN {y} AND {}",
        x + 60,
        y + 60
    )
}

fn lookup(number: usize) -> String {
    format!("SELECT * FROM t WHERE id = {}", number * 613 % 10_000)
}

/// `text` as a SQL string.
fn quoted(text: &str) -> String {
    format!("'{}'", text.replace('\'', "''"))
}

/// Waits for background work to make `condition` hold.
async fn eventually(mut condition: impl AsyncFnMut() -> bool) {
    for _ in 0..6000 {
        if condition().await {
            return;
        }
        tokio::time::sleep(std::time::Duration::from_millis(20)).await;
    }
    panic!("it never happened");
}

impl Session {
    /// The table `t`, of many small chunks. The advisor has all the time that it wants.
    async fn with_points(self, rows: usize) -> Self {
        self.create("t", &points(rows), "columns(T)", 64).await;
        self.run("SET rodent.advice_ms = 600000").await;
        self
    }

    async fn first_row(&self, sql: &str) -> Vec<String> {
        cells(&self.run(sql).await).remove(0)
    }

    async fn reorganize(&self, layout: &str, mode: &str) {
        self.run(&format!(
            "SELECT * FROM rodent_reorganize('t', {}, '{mode}')",
            quoted(layout)
        ))
        .await;
    }
}
