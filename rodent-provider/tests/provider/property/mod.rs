//! Random schemas, data, layouts, sizes, switches and queries, against an in-memory table; and the
//! stored order against the algebra's reference evaluator.
//!
//! A failure names its seed; `RODENT_SEED` runs that one alone.

mod data;
mod layouts;
mod planned;
mod queries;
mod reports;
mod stored;

use std::sync::Arc;

use arrow::array::RecordBatch;
use datafusion::datasource::MemTable;
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rodent_provider::{Reorganization, RodentTable, TableOptions};

use crate::session::{Session, iterations};
use data::Data;

type Random = ChaCha8Rng;

fn seeds(usual: u64) -> std::ops::Range<u64> {
    std::env::var("RODENT_SEED").map_or(0..iterations(usual), |seed| {
        seed.parse().map(|seed| seed..seed + 1).unwrap()
    })
}

/// A table `t` and the table `d` that it can be joined with, in a session of random shape.
struct Case {
    random: Random,
    session: Session,
    data: Data,
    /// For failure messages.
    story: String,
}

impl Case {
    async fn new(seed: u64) -> Self {
        let mut random = Random::seed_from_u64(seed);
        let session = Session::with_partitions(random.random_range(1..=4));
        let data = Data::new(&mut random);
        let case = Self {
            story: format!("seed {seed}, {}", data.schema()),
            random,
            session,
            data,
        };
        case.write("d", vec![case.data.dimension.clone()], &TableOptions::new())
            .await;
        case.session.register("d").await;
        case
    }

    async fn write(&self, name: &str, batches: Vec<RecordBatch>, options: &TableOptions) {
        let rows = RecordBatchStreamAdapter::new(
            batches[0].schema(),
            futures::stream::iter(batches.into_iter().map(Ok)),
        );
        let written = RodentTable::write(
            &self.session.ctx,
            &format!("memory:///{name}"),
            Box::pin(rows),
            options,
        )
        .await;
        written.unwrap_or_else(|error| panic!("{}\n{error}", self.story));
    }

    fn layout(&mut self) -> String {
        let layout = layouts::random(&mut self.random, &self.data);
        self.story += &format!("\nlayout {layout}");
        layout
    }

    fn chunk_rows(&mut self) -> usize {
        let sizes = if self.data.rows() > 300 {
            [70, 200, 1000, 8192]
        } else {
            [1, 3, 16, 100]
        };
        let rows = *sizes.choose(&mut self.random).unwrap();
        self.story += &format!(", {rows} rows a chunk");
        rows
    }
}

/// Runs every seed, so that one run shows all that fail.
async fn for_each_seed<T: Send + 'static, F>(usual: u64, check: fn(u64) -> F) -> Vec<T>
where
    F: Future<Output = T> + Send + 'static,
{
    let (mut results, mut failed) = (Vec::new(), Vec::new());
    for seed in seeds(usual) {
        match tokio::spawn(check(seed)).await {
            Ok(result) => results.push(result),
            Err(_) => failed.push(seed),
        }
    }
    assert!(failed.is_empty(), "seeds {failed:?} failed");
    results
}

#[tokio::test]
async fn answers_equal_those_of_an_in_memory_table() {
    for_each_seed(150, check_answers).await;
}

async fn check_answers(seed: u64) {
    let mut case = Case::new(seed).await;
    let batches = case.data.batches.clone();
    let mut options = TableOptions::new()
        .with_layout(case.layout())
        .with_chunk_rows(case.chunk_rows());
    if case.random.random_bool(0.3) {
        options = options.with_segment_rows(1 + case.data.rows() / 3);
    }
    for write in batches.chunks(case.random.random_range(1..=batches.len())) {
        case.write("t", write.to_vec(), &options).await;
        if case.random.random_bool(0.3) {
            options = options.with_layout(case.layout());
        }
    }
    case.session.register("t").await;

    let reference = Session::with_partitions(1);
    for (name, batches) in [("t", batches), ("d", vec![case.data.dimension.clone()])] {
        let table = MemTable::try_new(batches[0].schema(), vec![batches]).unwrap();
        reference.ctx.register_table(name, Arc::new(table)).unwrap();
    }
    queries::compare(&mut case, &reference).await;
    if case.random.random_bool(0.5) {
        queries::delete(&mut case, &reference).await;
        queries::compare(&mut case, &reference).await;
    }
    reports::compare(&mut case, &reference).await;
    if case.random.random_bool(0.25) {
        let (table, layout) = (case.session.table("t").await, case.layout());
        let rewritten = match case.random.random_bool(0.5) {
            true => table.compact(&case.session.ctx).await,
            false => {
                table
                    .reorganize(&case.session.ctx, &layout, Reorganization::Eager)
                    .await
            }
        };
        rewritten.unwrap_or_else(|error| panic!("{}\n{error}", case.story));
        queries::compare(&mut case, &reference).await;
    }
}

#[tokio::test]
async fn scans_read_what_the_planner_planned() {
    let exact: usize = for_each_seed(60, planned::check).await.into_iter().sum();
    assert!(exact > 0, "no plan was exact");
}

#[tokio::test]
async fn stored_order_is_the_reference_evaluators() {
    let tried = for_each_seed(300, check_order).await;
    for form in layouts::FORMS.iter().filter(|_| tried.len() > 1) {
        assert!(
            tried.iter().any(|layout| layout.contains(form)),
            "no layout had {form}"
        );
    }
}

async fn check_order(seed: u64) -> String {
    let mut case = Case::new(seed).await;
    let (layout, chunk_rows) = (case.layout(), case.chunk_rows());
    let options = TableOptions::new()
        .with_layout(&layout)
        .with_chunk_rows(chunk_rows);
    case.write("t", case.data.batches.clone(), &options).await;
    stored::check(&case, &layout, chunk_rows).await;
    layout
}
