//! The statements and calls that change a table's rows. Each is one commit, after which the table
//! gets any maintenance that it has asked for.

mod changes;
mod sink;

use std::sync::Arc;

use arrow::datatypes::SchemaRef;
use datafusion::common::{Result, plan_err};
use datafusion::execution::{SendableRecordBatchStream, SessionState};
use datafusion::prelude::SessionContext;
use rodent_format::table::{Definition, Snapshot};

pub use changes::{Changes, WRITES};
pub use sink::{Action, sink};

use crate::error::Lift;
use crate::maintain::{after_write, widen_for};
use crate::store::TableStore;
use crate::table::{RodentTable, TableOptions, WriteMode};
use crate::write::{Origin, Transaction, blueprint_of, conform, define, evolve, first_definition};

impl RodentTable {
    /// Creates an empty table.
    ///
    /// # Errors
    /// If there is a table at `location` already, or the layout does not fit the schema.
    pub async fn create(
        ctx: &SessionContext,
        location: &str,
        schema: SchemaRef,
        options: &TableOptions,
    ) -> Result<Self> {
        let state = ctx.state();
        let store = TableStore::at(&state, location)?;
        store.check_writable(&state)?;
        if store.files().find().await.lift()?.is_some() {
            return exists_already(&store);
        }
        let created = create_or_join(&state, &store, schema, options).await?;
        Ok(Self::new(store, created))
    }

    /// Writes `rows` to the table at `location`, creating it if there is none, in one commit, and
    /// returns how many there were. A layout in `options` becomes the table's layout for these and
    /// later rows.
    ///
    /// Columns and fields are matched by name, and one that is left out is null. Their types may
    /// differ from the table's if every value converts exactly.
    ///
    /// # Errors
    /// If a column or a value does not fit the table, the layout does not fit the columns, or `rows`
    /// fails. Then, as when the future is dropped before the commit, the table is as it was.
    pub async fn write(
        ctx: &SessionContext,
        location: &str,
        rows: SendableRecordBatchStream,
        options: &TableOptions,
    ) -> Result<u64> {
        let state = ctx.state();
        write(&state, &TableStore::at(&state, location)?, rows, options).await
    }

    /// As [`write`](Self::write), to this table.
    ///
    /// # Errors
    /// Also if the handle is read-only.
    pub async fn append(
        &self,
        ctx: &SessionContext,
        rows: SendableRecordBatchStream,
    ) -> Result<u64> {
        let state = ctx.state();
        write(&state, self.writable(&state)?, rows, &TableOptions::new()).await
    }
}

fn exists_already<T>(table: &TableStore) -> Result<T> {
    plan_err!("there is a table at {} already", table.url())
}

/// Creates an empty table where none was found. If another writer has made one with the same
/// columns meanwhile, that one stays.
pub async fn create_or_join(
    state: &SessionState,
    table: &Arc<TableStore>,
    schema: SchemaRef,
    options: &TableOptions,
) -> Result<Arc<Snapshot>> {
    let (definition, _) = define(state, table, first_definition(schema)?, options).await?;
    let mut transaction = Transaction::begin(state, table, None, "create").await?;
    transaction.change().define(definition);
    transaction.commit().await
}

/// Writes rows to a table, creating it if there is none, and returns how many.
async fn write(
    state: &SessionState,
    table: &Arc<TableStore>,
    rows: SendableRecordBatchStream,
    options: &TableOptions,
) -> Result<u64> {
    table.check_writable(state)?;
    let base = table.files().find().await.lift()?;
    write_to(state, table, base, rows, options).await
}

/// As [`write`], matching the names of the columns with those that the table had at `base`.
async fn write_to(
    state: &SessionState,
    table: &Arc<TableStore>,
    base: Option<Arc<Snapshot>>,
    rows: SendableRecordBatchStream,
    options: &TableOptions,
) -> Result<u64> {
    let before = base.as_ref().map(|base| base.definition().clone());
    let (operation, (wanted, changes)) = match (before.clone(), options.mode()) {
        (None, _) => ("create", (first_definition(rows.schema())?, String::new())),
        (Some(_), WriteMode::Create) => return exists_already(table),
        (Some(before), WriteMode::Overwrite) => (
            "overwrite",
            (with_columns(before, &rows.schema())?, String::new()),
        ),
        (Some(before), _) if options.evolves() => {
            ("insert", evolve(before, &rows.schema(), table.url())?)
        }
        (Some(before), _) => ("insert", (before, String::new())),
    };
    let (wanted, rows) = widen_for(wanted, rows).await?;
    let (definition, blueprint) = define(state, table, wanted, options).await?;
    let rows = conform(rows, &definition, table.url())?;

    let mut transaction = Transaction::begin(state, table, base, operation).await?;
    transaction.change().explain(changes);
    let (redefines, appends) = (
        before.as_ref() != Some(&definition),
        options.mode() == WriteMode::Append,
    );
    if redefines {
        transaction.change().define(definition);
    }
    if !appends {
        transaction.clear();
        transaction.exclusive();
    }
    let (transaction, count) = transaction
        .render_anywhere(&blueprint, Origin::Query, rows)
        .await?;
    if count > 0 || redefines || !appends {
        let committed = transaction.commit().await?;
        after_write(state, table, &committed).await;
    }
    Ok(count)
}

/// `table` with the columns of `schema` in place of its own, and with the same layout and options.
fn with_columns(mut table: Definition, schema: &SchemaRef) -> Result<Definition> {
    if table.schema() == schema {
        return Ok(table);
    }
    for at in (0..table.ids().len()).rev() {
        table = table.without_column(at);
    }
    let mut fields = schema.fields().iter().map(|field| field.as_ref().clone());
    fields.try_fold(table, Definition::with_column).lift()
}

/// Replaces the rows that a table had at `base`, which `rows` may have been computed from.
async fn overwrite(
    state: &SessionState,
    table: &Arc<TableStore>,
    base: &Arc<Snapshot>,
    rows: SendableRecordBatchStream,
) -> Result<u64> {
    let blueprint = blueprint_of(state, table, base).await?;
    let rows = conform(rows, base.definition(), table.url())?;
    let mut transaction =
        Transaction::begin(state, table, Some(Arc::clone(base)), "overwrite").await?;
    transaction.clear();
    transaction.exclusive();
    let (transaction, count) = transaction
        .render_anywhere(&blueprint, Origin::Query, rows)
        .await?;
    let committed = transaction.commit().await?;
    after_write(state, table, &committed).await;
    Ok(count)
}

/// Removes every row, and returns how many there were when it began.
async fn truncate(state: &SessionState, table: &Arc<TableStore>) -> Result<u64> {
    let base = table.files().latest().await.lift()?;
    let count = base.version().rows();
    let mut transaction = Transaction::begin(state, table, Some(base), "truncate").await?;
    transaction.clear();
    transaction.commit().await.map(|_| count)
}
