//! Writing: every statement that changes rows ends here, as one [`Transaction`].

mod changes;
mod conform;
mod sink;
mod transaction;
mod unique;

use std::sync::Arc;

use arrow::datatypes::SchemaRef;
use datafusion::common::{Result, plan_err};
use datafusion::execution::{SendableRecordBatchStream, SessionState};
use rodent_algebra::Layout;
use rodent_format::table::{Definition, Snapshot};

pub use changes::{Changes, WRITES};
pub use conform::{conform, match_columns};
pub use sink::{Action, sink};
pub use transaction::{Origin, RemoteRenderer, Transaction};
pub use unique::check_table;

use crate::error::Lift;
use crate::render::Blueprint;
use crate::store::TableStore;
use crate::table::{RodentTable, TableOptions};
use datafusion::prelude::SessionContext;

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
        let created = create(&state, &store, schema, options).await?;
        Ok(Self::new(store, created))
    }

    /// Writes `rows` to the table at `location`, creating it if there is none, in one commit, and
    /// returns how many there were. Columns are matched by name. A layout in `options` becomes the
    /// table's layout for these and later rows.
    ///
    /// # Errors
    /// If the columns do not agree with the table's, the layout does not fit them, or `rows` fails.
    /// Then, as when the future is dropped, the table is as it was.
    pub async fn write(
        ctx: &SessionContext,
        location: &str,
        rows: SendableRecordBatchStream,
        options: &TableOptions,
    ) -> Result<u64> {
        let state = ctx.state();
        append(&state, &TableStore::at(&state, location)?, rows, options).await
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
        append(&state, self.writable(&state)?, rows, &TableOptions::new()).await
    }
}

/// The definition that `options` make of a table's, or of a new table with this schema.
pub async fn define(
    state: &SessionState,
    table: &TableStore,
    definition: Definition,
    options: &TableOptions,
) -> Result<(Definition, Arc<Blueprint>)> {
    if options.is_historical() {
        return plan_err!(
            "an earlier version is read-only; leave out `rodent.version` and `rodent.timestamp` to write"
        );
    }
    let definition = options.apply(definition)?;
    let layout = Layout::parse(options.layout().unwrap_or(definition.layout())).lift()?;
    let blueprint = Blueprint::new(state, &definition, &layout, table.files().codecs()).await?;
    Ok((blueprint.remember_joins(definition), blueprint))
}

fn first_definition(schema: SchemaRef) -> Result<Definition> {
    Definition::new(schema, Layout::default().to_string()).lift()
}

/// Creates an empty table, unless there is one already.
pub async fn create(
    state: &SessionState,
    table: &Arc<TableStore>,
    schema: SchemaRef,
    options: &TableOptions,
) -> Result<Arc<Snapshot>> {
    table.check_writable(state)?;
    if table.files().find().await.lift()?.is_some() {
        return plan_err!(
            "there is a table at {} already",
            table.files().storage().url()
        );
    }
    create_or_join(state, table, schema, options).await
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

/// Adds rows to a table, creating it if there is none, and returns how many.
pub async fn append(
    state: &SessionState,
    table: &Arc<TableStore>,
    rows: SendableRecordBatchStream,
    options: &TableOptions,
) -> Result<u64> {
    table.check_writable(state)?;
    let base = table.files().find().await.lift()?;
    append_to(state, table, base, rows, options).await
}

/// As [`append`], matching the names of the columns with those that the table had at `base`.
async fn append_to(
    state: &SessionState,
    table: &Arc<TableStore>,
    base: Option<Arc<Snapshot>>,
    rows: SendableRecordBatchStream,
    options: &TableOptions,
) -> Result<u64> {
    let before = base.as_ref().map(|base| base.definition().clone());
    let (definition, blueprint) = define(
        state,
        table,
        before
            .clone()
            .map_or_else(|| first_definition(rows.schema()), Ok)?,
        options,
    )
    .await?;
    let rows = conform::conform(rows, &definition, table.files().storage().url())?;

    let mut transaction = Transaction::begin(
        state,
        table,
        base,
        if before.is_some() { "insert" } else { "create" },
    )
    .await?;
    let redefines = before.as_ref() != Some(&definition);
    if redefines {
        transaction.change().define(definition);
    }
    let (transaction, count) = transaction
        .render_anywhere(&blueprint, Origin::Query, rows)
        .await?;
    if count > 0 || redefines {
        transaction.commit().await?;
    }
    Ok(count)
}

/// Replaces the rows that a table had at `base`, which `rows` may have been computed from.
async fn overwrite(
    state: &SessionState,
    table: &Arc<TableStore>,
    base: &Arc<Snapshot>,
    rows: SendableRecordBatchStream,
) -> Result<u64> {
    let (definition, blueprint) = define(
        state,
        table,
        base.definition().clone(),
        &TableOptions::new(),
    )
    .await?;
    let rows = conform::conform(rows, &definition, table.files().storage().url())?;
    let mut transaction =
        Transaction::begin(state, table, Some(Arc::clone(base)), "overwrite").await?;
    transaction.clear();
    transaction.exclusive();
    let (transaction, count) = transaction
        .render_anywhere(&blueprint, Origin::Query, rows)
        .await?;
    transaction.commit().await.map(|_| count)
}

/// Removes every row, and returns how many there were when it began.
async fn truncate(state: &SessionState, table: &Arc<TableStore>) -> Result<u64> {
    let base = table.files().latest().await.lift()?;
    let count = base.version().rows();
    let mut transaction = Transaction::begin(state, table, Some(base), "truncate").await?;
    transaction.clear();
    transaction.commit().await.map(|_| count)
}
