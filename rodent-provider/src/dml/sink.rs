//! The operator at the top of every statement that writes. It does nothing until it is executed.

use std::fmt;
use std::sync::Arc;

use arrow::datatypes::SchemaRef;
use datafusion::common::Result;
use datafusion::datasource::sink::{DataSink, DataSinkExec};
use datafusion::execution::{SendableRecordBatchStream, SessionState, TaskContext};
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::{
    DisplayAs, DisplayFormatType, ExecutionPlan, ExecutionPlanProperties,
};
use futures::StreamExt;
use rodent_format::ErrorKind;
use rodent_format::table::Snapshot;

use super::Changes;
use crate::batch::renamed;
use crate::error::failure;
use crate::forward::forward;
use crate::store::TableStore;
use crate::table::{RodentTable, TableOptions};

pub enum Action {
    Copy(Arc<TableStore>, TableOptions),
    Insert(RodentTable),
    /// With the version that the statement reads.
    Overwrite(RodentTable, Arc<Snapshot>),
    Truncate(RodentTable),
    Change(Changes),
}

pub fn sink(
    state: &SessionState,
    action: Action,
    input: Arc<dyn ExecutionPlan>,
) -> Result<Arc<dyn ExecutionPlan>> {
    // Arrival order is part of what a layout stores, so an ORDER BY must not be optimised away.
    let order = input.output_ordering().cloned().map(Into::into);
    let schema = input.schema();
    Ok(Arc::new(DataSinkExec::new(
        input,
        Arc::new(Sink {
            state: state.clone(),
            action,
            schema,
        }),
        order,
    )))
}

struct Sink {
    state: SessionState,
    action: Action,
    schema: SchemaRef,
}

impl Sink {
    /// The statement's values are by position in the columns that it was planned with. This gives
    /// them their names, and the version in which those hold.
    async fn named(
        table: &RodentTable,
        rows: SendableRecordBatchStream,
    ) -> Result<(Arc<Snapshot>, SendableRecordBatchStream)> {
        let base = table.snapshot_with([]).await?;
        if !base.definition().has_columns_of(table.known().definition()) {
            let message = format!(
                "the columns of {} have changed since it was opened; open it again",
                table.location()
            );
            return Err(failure(ErrorKind::Conflict, message));
        }
        let schema = Arc::clone(table.columns().schema());
        let names = Arc::clone(&schema);
        let rows = rows.map(move |rows| renamed(&rows?, &names));
        Ok((base, Box::pin(RecordBatchStreamAdapter::new(schema, rows))))
    }
}

impl DataSink for Sink {
    fn schema(&self) -> &SchemaRef {
        &self.schema
    }

    forward! {
        write_all<'a>(rows: SendableRecordBatchStream, context: &'a Arc<TaskContext>)
            -> Result<u64> => Sink::write
    }
}

impl Sink {
    async fn write(&self, rows: SendableRecordBatchStream, _: &Arc<TaskContext>) -> Result<u64> {
        let state = &self.state;
        match &self.action {
            Action::Copy(table, options) => {
                // The optimiser can leave the input with fields that are stricter than the query's.
                let names = Arc::clone(&self.schema);
                let rows = rows.map(move |rows| renamed(&rows?, &names));
                let rows = RecordBatchStreamAdapter::new(Arc::clone(&self.schema), rows);
                super::write(state, table, Box::pin(rows), options).await
            }
            Action::Insert(table) => {
                let (base, rows) = Self::named(table, rows).await?;
                super::write_to(state, table.store(), Some(base), rows, &TableOptions::new()).await
            }
            Action::Overwrite(table, base) => {
                let (_, rows) = Self::named(table, rows).await?;
                super::overwrite(state, table.store(), base, rows).await
            }
            Action::Truncate(table) => super::truncate(state, table.store()).await,
            Action::Change(changes) => changes.apply(state, rows).await,
        }
    }
}

impl DisplayAs for Sink {
    fn fmt_as(&self, _: DisplayFormatType, f: &mut fmt::Formatter) -> fmt::Result {
        let (operation, table) = match &self.action {
            Action::Copy(table, _) => ("copy", table),
            Action::Insert(table) => ("insert", table.store()),
            Action::Overwrite(table, _) => ("overwrite", table.store()),
            Action::Truncate(table) => ("truncate", table.store()),
            Action::Change(changes) => (changes.operation(), changes.table().store()),
        };
        write!(
            f,
            "RodentSink({operation}, {})",
            table.files().storage().url()
        )
    }
}

impl fmt::Debug for Sink {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        self.fmt_as(DisplayFormatType::Default, f)
    }
}
