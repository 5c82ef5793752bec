//! Tables by name: a warehouse of them, and giving each statement a table's current columns.
//!
//! A provider's schema must not change while a plan refers to it, and is asked for where nothing
//! can be awaited. Looking a name up can be, so that is where a handle is brought up to date.

mod warehouse;

use std::sync::Arc;

use datafusion::catalog::{CatalogProvider, MemorySchemaProvider, SchemaProvider, TableProvider};
use datafusion::common::Result;
use datafusion::logical_expr::TableType;

pub use warehouse::Warehouse;

use crate::forward::forward;
use crate::table::RodentTable;

/// Makes one of DataFusion's own in-memory schemas hand out up-to-date tables.
pub fn watch_schema(catalog: &dyn CatalogProvider, name: &str) {
    let Some(schema) = catalog
        .schema(name)
        .filter(|schema| schema.is::<MemorySchemaProvider>())
    else {
        return;
    };
    if let Err(error) = catalog.register_schema(name, Arc::new(Watched(schema))) {
        tracing::debug!(%error, "tables in `{name}` keep the columns that they are opened with");
    }
}

/// `provider` with its current columns, if it is a RodentStore table.
pub async fn up_to_date(provider: Arc<dyn TableProvider>) -> Arc<dyn TableProvider> {
    let Some(table) = provider.downcast_ref::<RodentTable>() else {
        return provider;
    };
    // A table that cannot be read can still be dropped. A scan meets the error again.
    table
        .looked_up()
        .await
        .map_or_else(|_| Arc::clone(&provider), |table| Arc::new(table) as _)
}

#[derive(Debug)]
struct Watched(Arc<dyn SchemaProvider>);

impl SchemaProvider for Watched {
    fn table_names(&self) -> Vec<String> {
        self.0.table_names()
    }

    forward! {
        table<'a>(name: &'a str)
            -> Result<Option<Arc<dyn TableProvider>>> => Watched::look_up
    }

    forward! {
        table_type<'a>(name: &'a str)
            -> Result<Option<TableType>> => Watched::look_up_type
    }

    fn register_table(
        &self,
        name: String,
        table: Arc<dyn TableProvider>,
    ) -> Result<Option<Arc<dyn TableProvider>>> {
        self.0.register_table(name, table)
    }

    fn deregister_table(&self, name: &str) -> Result<Option<Arc<dyn TableProvider>>> {
        self.0.deregister_table(name)
    }

    fn table_exist(&self, name: &str) -> bool {
        self.0.table_exist(name)
    }
}

impl Watched {
    async fn look_up(&self, name: &str) -> Result<Option<Arc<dyn TableProvider>>> {
        match self.0.table(name).await? {
            Some(provider) => Ok(Some(up_to_date(provider).await)),
            None => Ok(None),
        }
    }

    async fn look_up_type(&self, name: &str) -> Result<Option<TableType>> {
        self.0.table_type(name).await
    }
}
