//! What the suites share: folders, engines, timing, a slow store, and reports.

pub mod compare;
pub mod engine;
pub mod failures;
pub mod heap;
pub mod parquet;
pub mod plot;
pub mod python;
pub mod report;
pub mod s3;
pub mod sample;
pub mod store;
pub mod worker;

use std::path::{Path, PathBuf};
use std::sync::Arc;

use datafusion::arrow::array::RecordBatch;
use datafusion::common::{Result, plan_err};
use datafusion::execution::SendableRecordBatchStream;
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::prelude::{DataFrame, SessionConfig, SessionContext};
use futures::TryStreamExt;
use rodent_provider::{RodentTable, TableOptions};
use tempfile::TempDir;

use crate::Arguments;
use engine::Engine;
use failures::Failures;
use worker::Worker;

#[derive(Clone)]
pub struct Bench {
    arguments: Arc<Arguments>,
    work: PathBuf,
    pub failures: Failures,
    _temporary: Option<Arc<TempDir>>,
}

impl Bench {
    pub(crate) fn new(arguments: Arguments) -> Result<Self> {
        let temporary = arguments.work.is_none().then(TempDir::new).transpose()?;
        let work = arguments
            .work
            .as_deref()
            .or(temporary.as_ref().map(TempDir::path))
            .expect("there is one or the other");
        // Files that are kept for the next run must be of as many rows.
        let work = match arguments.scale {
            1.0 => work.to_owned(),
            scale => work.join(format!("scale-{scale}")),
        };
        std::fs::create_dir_all(&work)?;
        Ok(Self {
            failures: Failures::default(),
            work: work.canonicalize()?,
            arguments: Arc::new(arguments),
            _temporary: temporary.map(Arc::new),
        })
    }

    /// The path of a file of real data, or in a trial run of a copy with its first rows.
    pub fn data(&self, name: &str) -> Result<String> {
        match self.arguments.data.join(name) {
            path if path.is_file() && self.arguments.scale < 1.0 => {
                sample::first_rows(&path, self.arguments.scale, self.path(name))
            }
            path if path.exists() => Ok(path.display().to_string()),
            path => plan_err!(
                "{} is missing; pass --data with the folder that has it",
                path.display()
            ),
        }
    }

    /// A path in the work folder.
    pub fn path(&self, name: &str) -> String {
        self.work.join(name).display().to_string()
    }

    /// The same, with whatever was there removed.
    pub fn fresh(&self, name: &str) -> Result<String> {
        let path = self.path(name);
        if Path::new(&path).is_dir() {
            std::fs::remove_dir_all(&path)?;
        }
        Ok(path)
    }

    /// Whether this is a run for tuning, which spares the peers' search for their best settings.
    pub fn is_quick(&self) -> bool {
        self.arguments.only.is_some()
    }

    /// How many of something to make up, where a full run has `usual`.
    pub fn scaled(&self, usual: usize) -> usize {
        ((usual as f64 * self.arguments.scale) as usize).max(1)
    }

    /// Whether to print the plans of queries.
    pub fn explains(&self) -> bool {
        self.arguments.explain
    }

    /// How often to run each query on RodentStore, if that was asked for.
    pub fn rounds(&self) -> Option<usize> {
        self.arguments.rounds
    }

    /// Whether to measure the row with this name.
    pub fn wants(&self, name: &str) -> bool {
        self.arguments
            .only
            .as_ref()
            .is_none_or(|only| only.split(',').any(|only| name.contains(only)))
    }

    /// Loads `rows` under `layout` as `folder`, and registers it in `engine` as `table`.
    pub async fn load(
        &self,
        engine: &mut Engine,
        (table, folder): (&str, &str),
        rows: DataFrame,
        layout: &str,
    ) -> Result<()> {
        let (ctx, path) = (&engine.ctx, self.path(folder));
        if !(self.arguments.reuse && RodentTable::exists(ctx, &path).await?) {
            let options = TableOptions::new().with_layout(layout);
            RodentTable::write(
                ctx,
                &self.fresh(folder)?,
                rows.execute_stream().await?,
                &options,
            )
            .await?;
        }
        ctx.register_table(table, Arc::new(RodentTable::open(ctx, &path).await?))?;
        engine.bytes += size(Path::new(&path))?;
        Ok(())
    }

    /// An engine whose table `t` holds `rows` as columns, in `folder`.
    pub async fn load_batches(&self, folder: &str, rows: Vec<RecordBatch>) -> Result<Engine> {
        let mut engine = Engine::rodent("RodentStore")?;
        let rows = SessionContext::new().read_batches(rows)?;
        self.load(&mut engine, ("t", folder), rows, "columns(T)")
            .await?;
        Ok(engine)
    }

    /// The rows of the table in `folder`, in the order in which it stores them.
    pub async fn stored_rows(&self, folder: &str) -> Result<Vec<RecordBatch>> {
        let ctx = SessionContext::new_with_config(SessionConfig::new().with_target_partitions(1));
        let table = RodentTable::open(&ctx, &self.path(folder)).await?;
        let rows = table.reader(&ctx).await?.scan(&[], None, &[]).await?;
        rows.try_collect().await
    }

    /// Draws a bar chart, if charts were asked for.
    pub fn chart(&self, file: &str, title: &str, unit: &str, bars: &[(String, f64)]) -> Result<()> {
        self.save_chart(file, &report::bar_chart(title, unit, bars))
    }

    pub fn save_chart(&self, file: &str, svg: &str) -> Result<()> {
        match &self.arguments.charts {
            Some(folder) => Ok(std::fs::write(folder.join(file), svg)?),
            None => Ok(()),
        }
    }

    /// Starts `workers/{name}.py`, if a Python was given.
    pub fn worker(&self, name: &str) -> Result<Option<Worker>> {
        let Some(python) = &self.arguments.python else {
            println!("\n(Pass --python to measure the peers that run in Python too.)");
            return Ok(None);
        };
        Worker::start(python, name, self.path(&format!("{name}.arrows"))).map(Some)
    }

    /// DuckDB, Vortex and Lance, if a Python was given.
    pub fn python(&self) -> Result<Option<python::Peers>> {
        if self.arguments.python.is_none() {
            println!("\n(Pass --python to measure DuckDB, Vortex and Lance too.)");
        }
        self.arguments
            .python
            .as_deref()
            .map(python::Peers::start)
            .transpose()
    }
}

pub fn stream(batches: Vec<RecordBatch>) -> SendableRecordBatchStream {
    let schema = batches[0].schema();
    let batches = futures::stream::iter(batches.into_iter().map(Ok));
    Box::pin(RecordBatchStreamAdapter::new(schema, batches))
}

/// The bytes of a file, or of all the files in a folder.
pub fn size(path: &Path) -> Result<u64> {
    match path.is_dir() {
        true => std::fs::read_dir(path)?
            .map(|entry| size(&entry?.path()))
            .sum(),
        false => Ok(path.metadata()?.len()),
    }
}
