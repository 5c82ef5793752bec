//! The case study's queries, and what they cost.

use std::sync::Arc;
use std::time::{Duration, Instant};

use arrow::array::AsArray;
use arrow::datatypes::Int64Type;
use datafusion::physical_plan::{ExecutionPlan, collect};
use datafusion::prelude::SessionContext;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::city::{LATITUDES, LONGITUDES};
use crate::error::Result;

/// Conditions for random boxes that each cover 1% of the city.
pub fn boxes(count: usize, seed: u64) -> Vec<String> {
    let mut random = ChaCha8Rng::seed_from_u64(seed);
    let mut side = |column: &str, range: std::ops::Range<f64>| {
        let length = (range.end - range.start) / 10.0;
        let start = random.random_range(range.start..range.end - length);
        format!("{column} BETWEEN {start:.5} AND {:.5}", start + length)
    };
    (0..count)
        .map(|_| format!("{} AND {}", side("lat", LATITUDES), side("lon", LONGITUDES)))
        .collect()
}

pub fn sql(table: &str, condition: &str) -> String {
    format!("SELECT count(*), avg(lat), avg(lon) FROM {table} WHERE {condition}")
}

/// Totals over some queries.
#[derive(Default)]
pub struct Cost {
    pub bytes: u64,
    pub requests: u64,
    pub time: Duration,
    /// The rows that each query found.
    pub counts: Vec<i64>,
}

impl Cost {
    pub async fn measure(&mut self, ctx: &SessionContext, sql: &str) -> Result<()> {
        let started = Instant::now();
        let plan = ctx.sql(sql).await?.create_physical_plan().await?;
        let answer = collect(Arc::clone(&plan), ctx.task_ctx()).await?;
        self.time += started.elapsed();
        self.bytes += metric(plan.as_ref(), "bytes_read");
        self.requests += metric(plan.as_ref(), "requests");
        for batch in answer {
            self.counts
                .extend(batch.column(0).as_primitive::<Int64Type>().values());
        }
        Ok(())
    }
}

fn metric(plan: &dyn ExecutionPlan, name: &str) -> u64 {
    let own = plan.metrics().and_then(|metrics| metrics.sum_by_name(name));
    let below: u64 = plan
        .children()
        .iter()
        .map(|child| metric(child.as_ref(), name))
        .sum();
    own.map_or(0, |value| value.as_usize() as u64) + below
}
