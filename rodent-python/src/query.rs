//! A planned statement, its parameters, and running it.

use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::datatypes::SchemaRef;
use datafusion::common::metadata::{FieldMetadata, ScalarAndMetadata};
use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::common::{ParamValues, Result, ScalarValue};
use datafusion::logical_expr::{LogicalPlan, TableType};
use datafusion::physical_plan::{collect_partitioned, execute_stream};
use datafusion::prelude::DataFrame;
use pyo3::prelude::*;
use tokio::runtime::Handle;

use crate::rows::{Rows, export, export_schema};
use crate::runtime::{PerProcess, run};

/// Gives each placeholder the value of the column of its name in `params`, which has one row.
pub fn bind(frame: DataFrame, params: Option<RecordBatch>) -> Result<DataFrame> {
    let Some(params) = params else {
        return Ok(frame);
    };
    let columns = params.schema_ref().fields().iter().zip(params.columns());
    let values = columns.map(|(field, column)| {
        let metadata = Some(FieldMetadata::from(field.metadata())).filter(|it| !it.is_empty());
        let value = ScalarAndMetadata::new(ScalarValue::try_from_array(column, 0)?, metadata);
        Ok((field.name().clone(), value))
    });
    frame.with_param_values(ParamValues::Map(values.collect::<Result<_>>()?))
}

/// All the rows, one partition after another, which for a scan is the order that they are stored in.
pub async fn collect(frame: DataFrame) -> Result<(SchemaRef, Vec<RecordBatch>)> {
    let (context, plan) = (frame.task_ctx(), frame.create_physical_plan().await?);
    let schema = plan.schema();
    let partitions = collect_partitioned(plan, Arc::new(context)).await?;
    Ok((schema, partitions.into_iter().flatten().collect()))
}

/// A statement that has been planned, and runs each time that its rows are asked for.
#[pyclass(frozen, module = "rodentstore._native")]
pub struct Query {
    plan: PerProcess<Plan>,
    /// Whether running it may change anything.
    #[pyo3(get)]
    has_effects: bool,
}

/// Plans are cloned and dropped by recursion, for which only the runtime's threads have the stack.
struct Plan(Option<Arc<DataFrame>>, Handle);

impl Drop for Plan {
    fn drop(&mut self) {
        let frame = self.0.take();
        self.1.spawn(async move { drop(frame) });
    }
}

impl Query {
    /// Call it on the runtime.
    pub fn new(frame: DataFrame) -> Result<Self> {
        let mut has_effects = false;
        frame.logical_plan().apply_with_subqueries(|node| {
            use LogicalPlan::*;
            has_effects |= match node {
                Dml(_) | Copy(_) | Ddl(_) | Statement(_) | Analyze(_) | Extension(_) => true,
                // That is how the `rodent_*` functions appear.
                TableScan(scan) => scan.source.table_type() == TableType::Temporary,
                _ => false,
            };
            Ok(TreeNodeRecursion::Continue)
        })?;
        let plan = PerProcess::new(Plan(Some(Arc::new(frame)), Handle::current()));
        Ok(Self { plan, has_effects })
    }

    fn frame(&self) -> PyResult<Arc<DataFrame>> {
        Ok((self.plan.get()?.0.clone()).expect("a plan has its frame until it is dropped"))
    }
}

#[pymethods]
impl Query {
    fn schema<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyAny>> {
        export_schema(py, self.frame()?.schema().as_arrow())
    }

    fn read<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyAny>> {
        let frame = self.frame()?;
        let rows = async { collect(Arc::unwrap_or_clone(frame)).await };
        export(py, run(py, rows)?)
    }

    fn stream(&self, py: Python<'_>) -> PyResult<Rows> {
        let frame = self.frame()?;
        run(py, async move {
            let plan = frame.create_physical_plan().await?;
            let rows = execute_stream(plan, Arc::new(frame.task_ctx()))?;
            Ok(Rows::start(rows.schema(), vec![rows]))
        })
    }
}
