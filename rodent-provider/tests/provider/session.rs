//! A session with the plugin and an in-memory store, and answers as text.

use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::util::display::{ArrayFormatter, FormatOptions};
use datafusion::common::Result;
use datafusion::physical_plan::{ExecutionPlan, collect};
use datafusion::prelude::{SessionConfig, SessionContext};
use object_store::ObjectStore;
use object_store::memory::InMemory;
use rodent_provider::{Plugin, RodentTable};

#[derive(Clone)]
pub struct Session {
    pub ctx: SessionContext,
    /// What `memory:///` is.
    pub store: Arc<dyn ObjectStore>,
}

impl Session {
    pub fn new() -> Self {
        Self::with_partitions(2)
    }

    pub fn with_partitions(partitions: usize) -> Self {
        let ctx = SessionContext::new_with_config(
            SessionConfig::new()
                .with_target_partitions(partitions)
                .with_information_schema(true),
        );
        Self::of(ctx, Arc::new(InMemory::new()), Plugin::new())
    }

    /// Another process, as it were, that uses `store`.
    pub fn on(store: Arc<dyn ObjectStore>) -> Self {
        Self::of(SessionContext::new(), store, Plugin::new())
    }

    pub fn of(ctx: SessionContext, store: Arc<dyn ObjectStore>, plugin: Plugin) -> Self {
        ctx.register_object_store(&"memory://".try_into().unwrap(), Arc::clone(&store));
        plugin.install(&ctx).unwrap();
        // Even these small tables are to be shared among partitions.
        let state = ctx.state_ref();
        state
            .write()
            .config_mut()
            .options_mut()
            .optimizer
            .repartition_file_min_size = 1;
        Self { ctx, store }
    }

    pub async fn try_run(&self, sql: &str) -> Result<Vec<RecordBatch>> {
        rodent_provider::sql(&self.ctx, sql).await?.collect().await
    }

    pub async fn run(&self, sql: &str) -> Vec<RecordBatch> {
        self.try_run(sql)
            .await
            .unwrap_or_else(|error| panic!("{sql}\n{error}"))
    }

    /// Each row with its cells joined by spaces.
    pub async fn rows(&self, sql: &str) -> Vec<String> {
        lines(&self.run(sql).await)
    }

    pub async fn number(&self, sql: &str) -> u64 {
        self.rows(sql).await[0].parse().unwrap()
    }

    pub async fn error(&self, sql: &str) -> String {
        match self.try_run(sql).await {
            Ok(_) => panic!("{sql}\nshould fail"),
            Err(error) => error.to_string(),
        }
    }

    /// Stores a query's rows at `memory:///name` and registers them as `name`.
    pub async fn create(&self, name: &str, query: &str, layout: &str, chunk_rows: usize) {
        let options = format!(
            "'rodent.layout' '{}', 'rodent.chunk_rows' '{chunk_rows}'",
            layout.replace('\'', "''")
        );
        self.run(&format!(
            "COPY ({query}) TO 'memory:///{name}' STORED AS RODENT OPTIONS ({options})"
        ))
        .await;
        self.register(name).await;
    }

    pub async fn register(&self, name: &str) {
        self.run(&format!(
            "CREATE EXTERNAL TABLE {name} STORED AS RODENT LOCATION 'memory:///{name}'"
        ))
        .await;
    }

    pub async fn table(&self, name: &str) -> RodentTable {
        RodentTable::open(&self.ctx, &format!("memory:///{name}"))
            .await
            .unwrap()
    }

    /// The physical plan, as `EXPLAIN` shows it.
    pub async fn plan(&self, sql: &str) -> String {
        let plan = self
            .ctx
            .sql(sql)
            .await
            .unwrap()
            .create_physical_plan()
            .await
            .unwrap();
        datafusion::physical_plan::displayable(&*plan)
            .indent(true)
            .to_string()
    }

    /// A metric of a query's scans, on its second run so that metadata is cached.
    pub async fn metric(&self, sql: &str, name: &str) -> usize {
        fn total(plan: &Arc<dyn ExecutionPlan>, name: &str) -> usize {
            let own = plan
                .metrics()
                .filter(|_| plan.children().is_empty())
                .and_then(|metrics| metrics.sum_by_name(name));
            own.map_or(0, |value| value.as_usize())
                + plan
                    .children()
                    .into_iter()
                    .map(|child| total(child, name))
                    .sum::<usize>()
        }
        self.run(sql).await;
        let plan = self
            .ctx
            .sql(sql)
            .await
            .unwrap()
            .create_physical_plan()
            .await
            .unwrap();
        collect(Arc::clone(&plan), self.ctx.task_ctx())
            .await
            .unwrap();
        total(&plan, name)
    }
}

pub fn cells(batches: &[RecordBatch]) -> Vec<Vec<String>> {
    let options = FormatOptions::default().with_null("NULL");
    let mut rows = Vec::new();
    for batch in batches {
        let columns: Vec<_> = batch
            .columns()
            .iter()
            .map(|column| ArrayFormatter::try_new(column, &options).unwrap())
            .collect();
        let cell = |column: &ArrayFormatter, row| {
            column
                .value(row)
                .try_to_string()
                .unwrap_or_else(|error| error.to_string())
        };
        rows.extend(
            (0..batch.num_rows())
                .map(|row| columns.iter().map(|column| cell(column, row)).collect()),
        );
    }
    rows
}

pub fn lines(batches: &[RecordBatch]) -> Vec<String> {
    cells(batches)
        .into_iter()
        .map(|row| row.join(" "))
        .collect()
}

/// How many cases a seeded test runs: `usual`, or `RODENT_FUZZ_ITERATIONS` for a long run.
pub fn iterations(usual: u64) -> u64 {
    std::env::var("RODENT_FUZZ_ITERATIONS").map_or(usual, |count| count.parse().unwrap())
}
