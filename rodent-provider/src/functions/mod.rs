//! The `rodent_*` table functions. To add one, write it and name it in [`FUNCTIONS`].
//!
//! A function's columns are fixed, so planning it does nothing. It runs when it is executed.

mod adapt;
mod at;
mod call;
mod inspect;
mod maintain;
mod once;

use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use datafusion::catalog::{Session, TableFunctionArgs, TableFunctionImpl, TableProvider};
use datafusion::common::{Result, ScalarValue, plan_err};
use datafusion::execution::{SendableRecordBatchStream, SessionState, TaskContext};
use datafusion::logical_expr::{Expr, TableType};
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::streaming::{PartitionStream, StreamingTableExec};
use futures::future::BoxFuture;

use crate::expression::state_of;
use crate::forward::forward;
use call::Call;
pub use once::RunOnce;

const FUNCTIONS: &[Function] = &[
    inspect::LAYOUT,
    inspect::CHUNKS,
    inspect::COLUMNS,
    inspect::HISTORY,
    inspect::ORDERS,
    inspect::PREVIEW,
    maintain::COMPACT,
    maintain::REORGANIZE,
    maintain::VACUUM,
    maintain::RESTORE,
    maintain::ALTER,
    maintain::VERIFY,
    adapt::SCAN_COST,
    adapt::CALIBRATE,
    adapt::WORKLOAD,
    adapt::FORGET,
    adapt::CONVERT,
    adapt::ADVISE,
    adapt::ADAPT,
];

type Rows = Vec<Vec<ScalarValue>>;

#[derive(Debug)]
struct Function {
    name: &'static str,
    /// Those in brackets are optional.
    arguments: &'static [&'static str],
    /// Whether it may change a table, and so must run exactly once.
    writes: bool,
    columns: fn() -> Vec<(&'static str, DataType)>,
    run: fn(Call) -> BoxFuture<'static, Result<Rows>>,
}

pub fn register(state: &mut SessionState) {
    for function in FUNCTIONS {
        state.register_udtf(function.name, Arc::new(function));
    }
    state.register_udtf("rodent_at", Arc::new(at::At));
}

impl Function {
    fn usage(&self) -> String {
        format!("{}({})", self.name, self.arguments.join(", "))
    }
}

impl TableFunctionImpl for &'static Function {
    fn call_with_args(&self, args: TableFunctionArgs) -> Result<Arc<dyn TableProvider>> {
        let required = self
            .arguments
            .iter()
            .filter(|argument| !argument.starts_with('['))
            .count();
        if !(required..=self.arguments.len()).contains(&args.exprs().len()) {
            return plan_err!("wrong number of arguments; write {}", self.usage());
        }
        let constant = |expr: &Expr| match expr {
            Expr::Literal(value, _) => Ok(value.clone()),
            _ => plan_err!(
                "the arguments of {} must be constants, with names in single quotes",
                self.usage()
            ),
        };
        let fields = (self.columns)()
            .into_iter()
            .map(|(name, data_type)| Field::new(name, data_type, true));
        Ok(Arc::new(Invocation {
            function: self,
            arguments: args.exprs().iter().map(constant).collect::<Result<_>>()?,
            schema: Arc::new(Schema::new(fields.collect::<Vec<_>>())),
        }))
    }
}

/// A function with its arguments.
#[derive(Clone, Debug)]
struct Invocation {
    function: &'static Function,
    arguments: Vec<ScalarValue>,
    schema: SchemaRef,
}

impl TableProvider for Invocation {
    fn schema(&self) -> SchemaRef {
        Arc::clone(&self.schema)
    }

    fn table_type(&self) -> TableType {
        TableType::Temporary
    }

    forward! {
        scan<'a, 'b, 'c>(session: &'a dyn Session, projection: Option<&'b Vec<usize>>, filters: &'c [Expr], limit: Option<usize>)
            -> Result<Arc<dyn ExecutionPlan>> => Invocation::defer
    }
}

impl Invocation {
    async fn defer(
        &self,
        session: &dyn Session,
        projection: Option<&Vec<usize>>,
        _: &[Expr],
        limit: Option<usize>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let deferred = Arc::new(Deferred {
            invocation: self.clone(),
            state: state_of(session)?.clone(),
        });
        Ok(Arc::new(StreamingTableExec::try_new(
            self.schema(),
            vec![deferred],
            projection,
            [],
            false,
            limit,
        )?))
    }
}

#[derive(Debug)]
struct Deferred {
    invocation: Invocation,
    state: SessionState,
}

impl PartitionStream for Deferred {
    fn schema(&self) -> &SchemaRef {
        &self.invocation.schema
    }

    fn execute(&self, _: Arc<TaskContext>) -> SendableRecordBatchStream {
        let Invocation {
            function,
            arguments,
            schema,
        } = self.invocation.clone();
        let call = Call::new(function, arguments, self.state.clone());
        let output = Arc::clone(&schema);
        let batch = async move { to_batch(schema, (function.run)(call).await?) };
        Box::pin(RecordBatchStreamAdapter::new(
            output,
            futures::stream::once(batch),
        ))
    }
}

fn to_batch(schema: SchemaRef, rows: Rows) -> Result<RecordBatch> {
    if rows.is_empty() {
        return Ok(RecordBatch::new_empty(schema));
    }
    let column = |(at, field): (usize, &Arc<Field>)| {
        let values = ScalarValue::iter_to_array(rows.iter().map(|row| row[at].clone()))?;
        Ok(arrow::compute::cast(&values, field.data_type())?)
    };
    let columns = schema
        .fields()
        .iter()
        .enumerate()
        .map(column)
        .collect::<Result<_>>()?;
    Ok(RecordBatch::try_new(schema, columns)?)
}
