//! Applying a `DELETE`, `UPDATE` or `MERGE` that has been rewritten as an insert of changes.
//!
//! Each input row has the address of a row to delete, or null. Unless the statement only deletes,
//! it also has a flag that says whether to add a row, and that row's values.

use std::collections::BTreeMap;
use std::sync::Arc;

use arrow::array::{AsArray, RecordBatch};
use arrow::compute::filter_record_batch;
use arrow::datatypes::{SchemaRef, UInt64Type};
use datafusion::catalog::{Session, TableProvider};
use datafusion::common::{Result, exec_err, internal_err};
use datafusion::execution::{SendableRecordBatchStream, SessionState};
use datafusion::logical_expr::dml::InsertOp;
use datafusion::logical_expr::{Expr, LogicalPlan, TableType};
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::{ExecutionPlan, collect};
use futures::{StreamExt, TryStreamExt};
use parking_lot::Mutex;
use roaring::RoaringBitmap;
use rodent_format::ErrorKind;
use rodent_format::table::Snapshot;

use super::{Action, sink};
use crate::batch::renamed;
use crate::error::{error_kind, failure};
use crate::expression::state_of;
use crate::forward::forward;
use crate::limits;
use crate::maintain::after_write;
use crate::table::RodentTable;
use crate::write::{Hold, Transaction, blueprint_of, conform};

/// The name of the flag.
pub const WRITES: &str = "__rodent_writes";

/// The target of the insert.
#[derive(Clone, Debug)]
pub struct Changes {
    /// Pinned to the version that the addresses are in.
    table: RodentTable,
    operation: &'static str,
    schema: SchemaRef,
    /// The statement as it was given, if it reads only what can be read again.
    statement: Option<Arc<LogicalPlan>>,
}

/// How many times the statement that a session is running has met a conflict.
struct Conflicts(u32);

#[derive(Default)]
struct ChangedRows {
    changes: u64,
    /// By segment ordinal.
    deleted: BTreeMap<usize, RoaringBitmap>,
}

impl Changes {
    pub fn new(
        table: RodentTable,
        operation: &'static str,
        schema: SchemaRef,
        statement: Option<LogicalPlan>,
    ) -> Self {
        Self {
            table,
            operation,
            schema,
            statement: statement.map(Arc::new),
        }
    }

    pub fn table(&self) -> &RodentTable {
        &self.table
    }

    pub fn operation(&self) -> &'static str {
        self.operation
    }

    /// Commits the changes and returns how many there were. After a conflict the statement runs
    /// again on the newer version, as if it had been given a moment later.
    pub async fn apply(
        &self,
        state: &SessionState,
        rows: SendableRecordBatchStream,
    ) -> Result<u64> {
        let conflicts = state
            .config()
            .get_extension::<Conflicts>()
            .map_or(0, |conflicts| conflicts.0);
        let again = self
            .statement
            .as_ref()
            .filter(|_| conflicts < limits::STATEMENT_RETRIES);
        // A statement that cannot run again, or that has lost a race, keeps automatic maintenance
        // from rewriting the rows that it is about to change.
        let table = self.table.store();
        let hold = Hold::take_if(self.statement.is_none(), table).await;
        let outcome = self.commit(state, rows).await;
        hold.release().await;
        match (outcome, again) {
            (Ok((changes, committed)), _) => {
                if let Some(committed) = committed {
                    after_write(state, table, &committed).await;
                }
                Ok(changes)
            }
            (Err(error), Some(statement)) if error_kind(&error) == Some(ErrorKind::Conflict) => {
                let hold = Hold::take_if(true, table).await;
                table.files().back_off(conflicts + 2).await;
                let outcome = run_again(state.clone(), statement, conflicts + 1).await;
                hold.release().await;
                outcome
            }
            (Err(error), _) => Err(error),
        }
    }

    /// The number of changes, and the version that they made if there were any.
    async fn commit(
        &self,
        state: &SessionState,
        rows: SendableRecordBatchStream,
    ) -> Result<(u64, Option<Arc<Snapshot>>)> {
        let (table, base) = (self.table.store(), self.table.snapshot_with([]).await?);
        let tally = Arc::new(Mutex::new(ChangedRows::default()));
        let (counting, operation) = (Arc::clone(&tally), self.operation);
        let counted = rows.map(move |rows| {
            rows.and_then(|rows| counting.lock().count(operation, &rows).map(|()| rows))
        });

        let mut transaction =
            Transaction::begin(state, table, Some(Arc::clone(&base)), operation).await?;
        if self.schema.fields().len() == 1 {
            counted.try_for_each(|_| async { Ok(()) }).await?;
        } else {
            if !base
                .definition()
                .has_columns_of(self.table.known().definition())
            {
                return Err(failure(
                    ErrorKind::Conflict,
                    format!("the columns of {} changed meanwhile", self.table.location()),
                ));
            }
            let blueprint = blueprint_of(state, table, &base).await?;
            let schema = Arc::clone(base.definition().schema());
            let names = Arc::clone(&schema);
            let added = counted.map(move |rows| renamed(&added_rows(&rows?)?, &names));
            let added = Box::pin(RecordBatchStreamAdapter::new(schema, added));
            let added = conform(added, base.definition(), self.table.location())?;
            (transaction, _) = transaction.render(&blueprint, added).await?;
        }

        let ChangedRows {
            changes,
            mut deleted,
        } = std::mem::take(&mut *tally.lock());
        for (ordinal, segment) in base.segments().enumerate() {
            if let Some(rows) = deleted.remove(&ordinal) {
                transaction.delete(segment, rows);
            }
        }
        // Two upserts of one new key would each find it missing.
        if operation == "merge" {
            transaction.exclusive();
        }
        if changes == 0 {
            return Ok((0, None));
        }
        transaction.change().explain(format!("{changes} rows"));
        Ok((changes, Some(transaction.commit().await?)))
    }
}

/// Plans and runs a statement that has met so many `conflicts`, and returns its count of rows.
async fn run_again(
    mut state: SessionState,
    statement: &LogicalPlan,
    conflicts: u32,
) -> Result<u64> {
    state
        .config_mut()
        .set_extension(Arc::new(Conflicts(conflicts)));
    let plan = state.create_physical_plan(statement).await?;
    let counts = collect(plan, state.task_ctx()).await?;
    let counts = counts
        .iter()
        .map(|counts| counts.column(0).as_primitive::<UInt64Type>());
    Ok(counts.flat_map(|counts| counts.values()).sum())
}

impl ChangedRows {
    fn count(&mut self, operation: &str, rows: &RecordBatch) -> Result<()> {
        self.changes += rows.num_rows() as u64;
        for address in rows.column(0).as_primitive::<UInt64Type>().iter().flatten() {
            if !self
                .deleted
                .entry((address >> 32) as usize)
                .or_default()
                .insert(address as u32)
            {
                return exec_err!(
                    "the {operation} would change one row twice, since more than one source row matches it; make the source's keys unique"
                );
            }
        }
        Ok(())
    }
}

fn added_rows(changes: &RecordBatch) -> Result<RecordBatch> {
    let values = changes.project(&(2..changes.num_columns()).collect::<Vec<_>>())?;
    Ok(filter_record_batch(
        &values,
        changes.column(1).as_boolean(),
    )?)
}

impl TableProvider for Changes {
    fn schema(&self) -> SchemaRef {
        Arc::clone(&self.schema)
    }

    fn table_type(&self) -> TableType {
        TableType::Temporary
    }

    forward! {
        scan<'a, 'b, 'c>(session: &'a dyn Session, projection: Option<&'b Vec<usize>>, filters: &'c [Expr], limit: Option<usize>)
            -> Result<Arc<dyn ExecutionPlan>> => Changes::refuse_scan
    }

    forward! {
        insert_into<'a>(session: &'a dyn Session, input: Arc<dyn ExecutionPlan>, op: InsertOp)
            -> Result<Arc<dyn ExecutionPlan>> => Changes::plan_insert
    }
}

impl Changes {
    async fn refuse_scan(
        &self,
        _: &dyn Session,
        _: Option<&Vec<usize>>,
        _: &[Expr],
        _: Option<usize>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        internal_err!("changes are only ever inserted")
    }

    async fn plan_insert(
        &self,
        session: &dyn Session,
        input: Arc<dyn ExecutionPlan>,
        _: InsertOp,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        self.table.writable(session)?;
        sink(state_of(session)?, Action::Change(self.clone()), input)
    }
}
