//! Changing a table: every commit is made by one [`Transaction`], of rows that fit its columns.

mod conform;
mod hold;
mod transaction;
mod unique;

use std::sync::Arc;

use arrow::datatypes::SchemaRef;
use datafusion::common::{Result, plan_err};
use datafusion::execution::SessionState;
use rodent_algebra::Layout;
use rodent_format::table::{Definition, Snapshot};

pub use conform::{check_declared, conform, evolve};
pub use hold::Hold;
pub use transaction::{Origin, RemoteRenderer, Transaction};
pub use unique::check_table;

use crate::error::Lift;
use crate::render::Blueprint;
use crate::store::TableStore;
use crate::table::TableOptions;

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

/// The definition of a new table, before any options are applied to it.
pub fn first_definition(schema: SchemaRef) -> Result<Definition> {
    Definition::new(schema, Layout::default().to_string()).lift()
}

/// How the table's rows are rendered at one of its versions.
pub async fn blueprint_of(
    state: &SessionState,
    table: &TableStore,
    version: &Snapshot,
) -> Result<Arc<Blueprint>> {
    let unchanged = TableOptions::new();
    let (_, blueprint) = define(state, table, version.definition().clone(), &unchanged).await?;
    Ok(blueprint)
}
