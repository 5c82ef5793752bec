//! An open table, and the calls on it that SQL has no quick way to make.

use std::sync::Arc;

use arrow::array::RecordBatch;
use datafusion::catalog::TableProvider;
use datafusion::common::{Result, internal_datafusion_err, plan_err};
use datafusion::physical_plan::execute_stream_partitioned;
use datafusion::prelude::{DataFrame, SessionContext};
use pyo3::prelude::*;
use pyo3::types::{PyCapsule, PyTuple};
use rodent_provider::{Compaction, RodentTable};

use crate::query::{bind, collect};
use crate::rows::{Rows, export, export_schema, import};
use crate::runtime::{PerProcess, run};
use crate::session::{Session, register, table_options};

/// The name that a table has in its own session.
const NAME: &str = "t";
/// A filter this short cannot pass the limits on SQL's depth, and is not parsed twice to check them.
const SHORT_FILTER_BYTES: usize = 1 << 10;

#[pyclass(frozen, module = "rodentstore._native")]
pub struct Table {
    ctx: PerProcess<SessionContext>,
    #[pyo3(get)]
    location: String,
}

/// The table with the columns that it has now, which looking up its name brings about.
async fn current(ctx: &SessionContext) -> Result<RodentTable> {
    let provider = ctx.table_provider(NAME).await?;
    let table = provider.downcast_ref::<RodentTable>().cloned();
    table.ok_or_else(|| internal_datafusion_err!("`{NAME}` is no longer the table that was opened"))
}

struct Scan {
    ctx: SessionContext,
    columns: Option<Vec<String>>,
    filter: Option<String>,
    params: Option<RecordBatch>,
    limit: Option<usize>,
}

/// The columns, the filter, its parameters and the limit.
type ScanArguments<'py> = (
    Option<Vec<String>>,
    Option<String>,
    Option<Bound<'py, PyAny>>,
    Option<usize>,
);

impl Scan {
    fn new(table: &Table, (columns, filter, params, limit): ScanArguments<'_>) -> PyResult<Self> {
        Ok(Self {
            ctx: table.ctx.get()?.clone(),
            params: params.as_ref().map(import).transpose()?,
            columns,
            filter,
            limit,
        })
    }

    async fn plan(self) -> Result<DataFrame> {
        let (mut state, plan) = self.ctx.table(NAME).await?.into_parts();
        // Rows keep their stored order if nothing deals them out, or races to fill a limit.
        let options = state.config_mut().options_mut();
        options.optimizer.enable_round_robin_repartition = false;
        if self.limit.is_some() {
            options.execution.target_partitions = 1;
        }
        let parse = |text: String| {
            if text.len() > SHORT_FILTER_BYTES {
                rodent_sql::parse(&state, &format!("SELECT 1 WHERE {text}"))?;
            }
            let dialect = &state.config_options().sql_parser.dialect;
            let parsed = state.sql_to_expr_with_alias(&text, dialect)?;
            if let Some(word) = &parsed.alias {
                return plan_err!("the filter has `{word}` after its end: {text}");
            }
            state.create_logical_expr_from_sql_expr(parsed, plan.schema())
        };
        let filter = self.filter.map(parse).transpose()?;
        let mut frame = DataFrame::new(state, plan);
        if let Some(filter) = filter {
            frame = bind(frame.filter(filter)?, self.params)?;
        }
        if let Some(columns) = &self.columns {
            frame = frame.select_columns(&Vec::from_iter(columns.iter().map(String::as_str)))?;
        }
        match self.limit {
            Some(limit) => frame.limit(0, Some(limit.min(i64::MAX as usize))),
            None => Ok(frame),
        }
    }
}

#[pymethods]
impl Table {
    #[new]
    fn open(
        py: Python<'_>,
        session: &Session,
        location: String,
        options: Vec<(String, String)>,
    ) -> PyResult<Self> {
        let (session, options) = (session.get()?, table_options(options)?);
        run(py, async move {
            session.connect(&location).await?;
            let ctx = session.context().clone();
            let table = RodentTable::open_with(&ctx, &location, &options).await?;
            let location = table.location().to_owned();
            register(&ctx, NAME, Arc::new(table))?;
            let ctx = PerProcess::new(ctx);
            Ok(Self { ctx, location })
        })
    }

    fn schema<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyAny>> {
        let ctx = self.ctx.get()?.clone();
        let schema = run(py, async move { Ok(current(&ctx).await?.schema()) })?;
        export_schema(py, &schema)
    }

    #[pyo3(signature = (*scan))]
    fn read<'py>(&self, scan: Bound<'py, PyTuple>) -> PyResult<Bound<'py, PyAny>> {
        let (py, scan) = (scan.py(), Scan::new(self, scan.extract()?)?);
        export(py, run(py, async { collect(scan.plan().await?).await })?)
    }

    #[pyo3(signature = (*scan))]
    fn stream(&self, scan: Bound<'_, PyTuple>) -> PyResult<Rows> {
        let (py, scan) = (scan.py(), Scan::new(self, scan.extract()?)?);
        run(py, async {
            let frame = scan.plan().await?;
            let plan = frame.create_physical_plan().await?;
            let schema = plan.schema();
            let partitions = execute_stream_partitioned(plan, Arc::new(frame.task_ctx()))?;
            Ok(Rows::start(schema, partitions))
        })
    }

    fn take<'py>(
        &self,
        py: Python<'py>,
        columns: Vec<String>,
        positions: Vec<u64>,
    ) -> PyResult<Bound<'py, PyAny>> {
        let ctx = self.ctx.get()?.clone();
        let rows = run(py, async move {
            let reader = current(&ctx).await?.reader(&ctx).await?;
            let columns = Vec::from_iter(columns.iter().map(String::as_str));
            reader.take(&columns, &positions).await
        })?;
        export(py, (rows.schema(), vec![rows]))
    }

    /// Returns the version afterwards, and the segments, rows and bytes that were replaced.
    fn compact(&self, py: Python<'_>, budget: Option<u64>, full: bool) -> PyResult<[u64; 4]> {
        let ctx = self.ctx.get()?.clone();
        let mut compaction = Compaction::new().with_full(full);
        if let Some(bytes) = budget {
            compaction = compaction.with_budget(bytes);
        }
        run(py, async move {
            let done = current(&ctx).await?.compact_with(&ctx, &compaction).await?;
            Ok([done.version(), done.segments(), done.rows(), done.bytes()])
        })
    }

    /// Gives the table a name in another session.
    fn register_in(&self, py: Python<'_>, session: &Session, name: String) -> PyResult<()> {
        let (ctx, session) = (self.ctx.get()?.clone(), session.get()?);
        run(py, async move {
            register(session.context(), &name, Arc::new(current(&ctx).await?))
        })
    }

    fn provider<'py>(&self, codec: Bound<'py, PyCapsule>) -> PyResult<Bound<'py, PyCapsule>> {
        let ctx = self.ctx.get()?.clone();
        let state = ctx.state();
        let table = run(codec.py(), async move { current(&ctx).await })?;
        crate::ffi::provider(table, state, &codec)
    }
}
