//! A DataFusion session under test, and a fair way to time several.

use std::sync::Arc;
use std::time::Instant;

use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::util::display::{ArrayFormatter, FormatOptions};
use datafusion::common::{Result, exec_err};
use datafusion::execution::runtime_env::RuntimeEnvBuilder;
use datafusion::physical_plan::{ExecutionPlan, collect};
use datafusion::prelude::{SessionConfig, SessionContext};
use futures::TryStreamExt;

/// A result's cells, as text.
pub type Answer = Vec<Vec<String>>;

#[derive(Clone)]
pub struct Engine {
    pub name: String,
    pub ctx: SessionContext,
    /// The size of its tables.
    pub bytes: u64,
}

impl Engine {
    pub fn rodent(name: &str) -> Result<Self> {
        let engine = Self::plain(name, SessionConfig::new());
        rodent_provider::install(&engine.ctx).map(|()| engine)
    }

    /// RodentStore with a memory pool of so many bytes.
    pub fn limited(pool: usize) -> Result<Self> {
        let runtime = RuntimeEnvBuilder::new().with_memory_limit(pool, 1.0);
        let ctx = SessionContext::new_with_config_rt(SessionConfig::new(), runtime.build_arc()?);
        rodent_provider::install(&ctx)?;
        Ok(Self {
            name: "RodentStore".to_owned(),
            ctx,
            bytes: 0,
        })
    }

    /// DataFusion without the plugin.
    pub fn plain(name: &str, config: SessionConfig) -> Self {
        Self {
            name: name.to_owned(),
            ctx: SessionContext::new_with_config(config),
            bytes: 0,
        }
    }

    /// The milliseconds from SQL text to the last batch, and the batches.
    pub async fn run(&self, sql: &str) -> Result<(f64, Vec<RecordBatch>)> {
        let start = Instant::now();
        let batches = self.ctx.sql(sql).await?.collect().await?;
        Ok((milliseconds(start), batches))
    }

    /// The best milliseconds of a query over some `rounds`. Its batches are dropped as they come.
    pub async fn drain(&self, sql: &str, rounds: usize) -> Result<f64> {
        let mut best = f64::INFINITY;
        for _ in 0..rounds {
            let start = Instant::now();
            let mut batches = self.ctx.sql(sql).await?.execute_stream().await?;
            while batches.try_next().await?.is_some() {}
            best = best.min(milliseconds(start));
        }
        Ok(best)
    }

    /// Prints a query's plan, with what each step did.
    pub async fn explain(&self, sql: &str) -> Result<()> {
        let (_, plan) = self.run(&format!("EXPLAIN ANALYZE {sql}")).await?;
        let lines: Vec<_> = answer(&plan)?
            .into_iter()
            .filter_map(|mut row| row.pop())
            .collect();
        println!(
            "\n{}:\n```text\n{}\n```",
            self.name,
            lines.join("\n").trim_end()
        );
        Ok(())
    }

    /// Opens the RodentStore table at `location` as `table`.
    pub async fn attach(&self, table: &str, location: &str) -> Result<()> {
        let location = location.replace('\'', "''");
        let create =
            format!("CREATE EXTERNAL TABLE {table} STORED AS RODENT LOCATION '{location}'");
        self.run(&create).await.map(drop)
    }

    /// The bytes and requests that a query's scans report. Parquet's report only bytes.
    pub async fn reads(&self, sql: &str) -> Result<(f64, f64)> {
        fn total(plan: &Arc<dyn ExecutionPlan>, name: &str) -> usize {
            let own = plan
                .metrics()
                .and_then(|metrics| metrics.sum_by_name(name))
                .map_or(0, |value| value.as_usize());
            own + plan
                .children()
                .into_iter()
                .map(|child| total(child, name))
                .sum::<usize>()
        }
        let plan = self.ctx.sql(sql).await?.create_physical_plan().await?;
        collect(Arc::clone(&plan), self.ctx.task_ctx()).await?;
        Ok((
            (total(&plan, "bytes_read") + total(&plan, "bytes_scanned")) as f64,
            total(&plan, "requests") as f64,
        ))
    }

    /// The mean of [`reads`](Self::reads) over some queries.
    pub async fn mean_reads(&self, queries: &[String]) -> Result<(f64, f64)> {
        let (mut bytes, mut requests) = (Vec::new(), Vec::new());
        for query in queries {
            let reads = self.reads(query).await?;
            bytes.push(reads.0);
            requests.push(reads.1);
        }
        Ok((mean(&bytes), mean(&requests)))
    }
}

pub fn milliseconds(since: Instant) -> f64 {
    since.elapsed().as_secs_f64() * 1e3
}

/// Each engine's best time for each query over some `rounds`, and the answers, which must agree.
///
/// Within a round the engines take turns at the whole list, so a slow spell of the machine falls
/// on all alike. The first query is run once beforehand, to load metadata.
pub async fn race(
    engines: &[&Engine],
    queries: &[String],
    rounds: usize,
) -> Result<(Vec<Vec<f64>>, Vec<Answer>)> {
    let (mut best, mut answers) = (
        vec![vec![f64::INFINITY; queries.len()]; engines.len()],
        Vec::<Answer>::new(),
    );
    for engine in engines {
        engine.run(&queries[0]).await?;
    }
    for round in 0..rounds {
        for (engine, best) in engines.iter().zip(&mut best) {
            for (number, (query, best)) in queries.iter().zip(best).enumerate() {
                let (time, batches) = engine.run(query).await?;
                *best = best.min(time);
                match answers.get(number) {
                    None => answers.push(answer(&batches)?),
                    Some(expected) if round == 0 => {
                        agree(&engine.name, query, &answer(&batches)?, expected)?
                    }
                    Some(_) => {}
                }
            }
        }
    }
    Ok((best, answers))
}

pub fn answer(batches: &[RecordBatch]) -> Result<Answer> {
    let (options, mut rows) = (FormatOptions::default(), Answer::new());
    for batch in batches {
        let columns = batch
            .columns()
            .iter()
            .map(|column| ArrayFormatter::try_new(column, &options))
            .collect::<Result<Vec<_>, _>>()?;
        rows.extend((0..batch.num_rows()).map(|row| {
            columns
                .iter()
                .map(|column| column.value(row).to_string())
                .collect()
        }));
    }
    Ok(rows)
}

/// Checks that two answers have the same rows. Sums of floats may differ in their last digits.
pub fn agree(engine: &str, query: &str, given: &Answer, expected: &Answer) -> Result<()> {
    agree_within(1e-9, 0.0, engine, query, given, expected)
}

pub fn agree_within(
    relative: f64,
    absolute: f64,
    engine: &str,
    query: &str,
    given: &Answer,
    expected: &Answer,
) -> Result<()> {
    let same = |(a, b): (&String, &String)| match (a.parse::<f64>(), b.parse::<f64>()) {
        (Ok(x), Ok(y)) => a == b || (x - y).abs() <= absolute.max(relative * y.abs()),
        _ => a.trim() == b.trim(),
    };
    let differing = |given: &Answer, expected: &Answer| {
        given
            .iter()
            .zip(expected)
            .position(|(a, b)| a.len() != b.len() || !a.iter().zip(b).all(same))
    };
    let sorted = |answer: &Answer| {
        let mut rows = answer.clone();
        rows.sort();
        rows
    };
    match differing(given, expected)
        .filter(|_| differing(&sorted(given), &sorted(expected)).is_some())
    {
        _ if given.len() != expected.len() => exec_err!(
            "{engine} gives {} rows, not {}, for {query}",
            given.len(),
            expected.len()
        ),
        Some(row) => exec_err!(
            "{engine} gives {:?}, not {:?}, for {query}",
            given[row],
            expected[row]
        ),
        None => Ok(()),
    }
}

pub fn mean(values: &[f64]) -> f64 {
    values.iter().sum::<f64>() / values.len() as f64
}

pub fn median(values: &[f64]) -> f64 {
    let mut sorted = values.to_vec();
    sorted.sort_by(f64::total_cmp);
    sorted.get(sorted.len() / 2).copied().unwrap_or(f64::NAN)
}

pub fn geometric_mean(values: &[f64]) -> f64 {
    mean(&values.iter().map(|value| value.ln()).collect::<Vec<_>>()).exp()
}
