//! Running a query with the rules and without, under several settings.

use std::sync::Arc;
use std::sync::atomic::Ordering;

use arrow::util::display::{ArrayFormatter, FormatOptions};
use datafusion::execution::SessionStateBuilder;
use datafusion::execution::runtime_env::RuntimeEnvBuilder;
use datafusion::physical_optimizer::optimizer::PhysicalOptimizer;
use datafusion::physical_plan::{collect, displayable};
use datafusion::prelude::{SessionConfig, SessionContext};

use crate::data;
use crate::mock::{MockScans, Table};

/// The tables `big`, `mid`, `small` and `none` all have the columns of [`data::table`].
pub struct Database {
    plain: SessionContext,
    pub ours: SessionContext,
    big: Table,
}

pub struct Outcome {
    pub plan: String,
    /// The rows that scans of `big` gave.
    pub rows_read: usize,
}

pub fn config(partitions: usize, batch_rows: usize) -> SessionConfig {
    SessionConfig::new()
        .with_target_partitions(partitions)
        .with_batch_size(batch_rows)
}

impl Database {
    pub fn new(seed: u64, big_rows: usize, config: SessionConfig, memory: Option<usize>) -> Self {
        let mut runtime = RuntimeEnvBuilder::new();
        if let Some(bytes) = memory {
            runtime = runtime.with_memory_limit(bytes, 1.0);
        }
        let rules = rodent_operators::install(PhysicalOptimizer::new().rules, Arc::new(MockScans));
        let ours = SessionStateBuilder::new()
            .with_config(config.clone())
            .with_runtime_env(runtime.build_arc().unwrap())
            .with_default_features()
            .with_physical_optimizer_rules(rules);
        let (plain, ours) = (
            SessionContext::new_with_config(config),
            SessionContext::from(ours.build()),
        );
        let sizes = [("big", big_rows), ("mid", 300), ("small", 20), ("none", 0)];
        let [big, ..] = sizes.map(|(name, rows)| {
            let table = Table {
                rows: data::table(seed * 10_000 + rows as u64, rows),
                given: Arc::default(),
            };
            for session in [&plain, &ours] {
                session
                    .register_table(name, Arc::new(table.clone()))
                    .unwrap();
            }
            table
        });
        Self { plain, ours, big }
    }

    /// Fails unless the rules leave the query's schema and its rows as they are.
    pub async fn check(&self, sql: &str) -> Outcome {
        let (expected_schema, expected, _) = run(&self.plain, sql).await;
        self.big.given.store(0, Ordering::Relaxed);
        let (schema, rows, plan) = run(&self.ours, sql).await;
        assert_eq!(schema, expected_schema, "{sql}\n{plan}");
        let difference = rows.iter().zip(&expected).find(|(a, b)| a != b);
        assert_eq!(
            (rows.len(), difference),
            (expected.len(), None),
            "{sql}\n{plan}"
        );
        let rows_read = self.big.given.load(Ordering::Relaxed);
        Outcome { plan, rows_read }
    }
}

async fn run(
    session: &SessionContext,
    sql: &str,
) -> (arrow::datatypes::SchemaRef, Vec<String>, String) {
    let planned = async { session.sql(sql).await?.create_physical_plan().await };
    let plan = planned
        .await
        .unwrap_or_else(|error| panic!("{sql}: {error}"));
    let text = displayable(plan.as_ref()).indent(true).to_string();
    let batches = collect(Arc::clone(&plan), session.task_ctx()).await;
    let (mut rows, options) = (Vec::new(), FormatOptions::new().with_null("NULL"));
    for batch in batches.unwrap_or_else(|error| panic!("{sql}: {error}\n{text}")) {
        let columns = batch.columns().iter();
        let columns: Vec<_> = columns
            .map(|column| ArrayFormatter::try_new(column, &options).unwrap())
            .collect();
        let row = |row| {
            Vec::from_iter(columns.iter().map(|column| column.value(row).to_string())).join("|")
        };
        rows.extend((0..batch.num_rows()).map(row));
    }
    rows.sort();
    (plan.schema(), rows, text)
}

/// Checks each query in several partitions with small batches, and in one with large ones. Each plan
/// in several partitions must have `expected` in its text.
pub async fn check_all<S: AsRef<str>>(expected: &str, queries: impl IntoIterator<Item = S>) {
    let seed = std::env::var("RODENT_SEED").map_or(1, |seed| seed.parse().unwrap());
    let several = Database::new(seed, 900, config(3, 37), None);
    let one = Database::new(seed + 1, 1500, config(1, 1024), None);
    for sql in queries {
        let (sql, plan) = (sql.as_ref(), several.check(sql.as_ref()).await.plan);
        assert!(plan.contains(expected), "no {expected} for {sql}\n{plan}");
        one.check(sql).await;
    }
}
