//! The shell's kind of session: object stores, a warehouse, named tables and SQL.

use std::sync::Arc;

use arrow::array::RecordBatch;
use datafusion::catalog::{MemTable, TableProvider};
use datafusion::common::Result;
use datafusion::execution::runtime_env::RuntimeEnvBuilder;
use datafusion::prelude::SessionContext;
use pyo3::prelude::*;
use rodent_provider::{Plugin, TableOptions};

use crate::error::exception;
use crate::query::{Query, bind};
use crate::rows::import;
use crate::runtime::{PerProcess, run};

/// Options under the names that they have in SQL.
pub fn table_options(pairs: Vec<(String, String)>) -> PyResult<TableOptions> {
    let set =
        |options: TableOptions, (key, value): &(String, String)| options.with_option(key, value);
    let options = pairs.iter().try_fold(TableOptions::new(), set);
    options.map_err(exception)
}

/// Gives `table` a name, which no longer stands for what it did.
pub fn register(ctx: &SessionContext, name: &str, table: Arc<dyn TableProvider>) -> Result<()> {
    if ctx.table_exist(name)? {
        ctx.deregister_table(name)?;
    }
    ctx.register_table(name, table).map(drop)
}

#[pyclass(frozen, module = "rodentstore._native")]
pub struct Session(PerProcess<rodent_cli::Session>);

impl Session {
    pub fn get(&self) -> PyResult<rodent_cli::Session> {
        self.0.get().cloned()
    }
}

#[pymethods]
impl Session {
    #[new]
    fn new(
        py: Python<'_>,
        storage_options: Vec<(String, String)>,
        memory_limit: Option<usize>,
        read_only: bool,
    ) -> PyResult<Self> {
        run(py, async move {
            let mut runtime = RuntimeEnvBuilder::new();
            if let Some(bytes) = memory_limit {
                runtime = runtime.with_memory_limit(bytes, 1.0);
            }
            let builder = rodent_cli::SessionBuilder::from_env()?
                .with_runtime(runtime)
                .with_plugin(Plugin::new().with_read_only(read_only))
                .with_storage_options(storage_options);
            Ok(Self(PerProcess::new(builder.build()?)))
        })
    }

    fn mount(&self, py: Python<'_>, location: String) -> PyResult<()> {
        let session = self.get()?;
        run(py, async move { session.mount(None, &location).await })
    }

    fn sql(
        &self,
        py: Python<'_>,
        text: String,
        params: Option<Bound<'_, PyAny>>,
    ) -> PyResult<Query> {
        let (session, params) = (self.get()?, params.as_ref().map(import).transpose()?);
        run(py, async move {
            Query::new(bind(session.sql(&text).await?, params)?)
        })
    }

    fn register(
        &self,
        py: Python<'_>,
        name: String,
        schema: Bound<'_, PyAny>,
        batches: Bound<'_, PyAny>,
    ) -> PyResult<()> {
        let (session, schema) = (self.get()?, Arc::new(import(&schema)?));
        let batches: Vec<RecordBatch> = import(&batches)?;
        run(py, async move {
            let table = MemTable::try_new(schema, vec![batches])?;
            register(session.context(), &name, Arc::new(table))
        })
    }

    fn deregister(&self, py: Python<'_>, name: String) -> PyResult<bool> {
        let session = self.get()?;
        run(py, async move {
            Ok(session.context().deregister_table(name)?.is_some())
        })
    }

    /// Winds up the background work.
    fn finish(&self, py: Python<'_>) -> PyResult<()> {
        let Some(session) = self.0.if_ours().cloned() else {
            return Ok(());
        };
        run(py, async move {
            rodent_provider::finish(session.context()).await
        })
    }
}
