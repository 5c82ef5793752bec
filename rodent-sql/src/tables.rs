//! What statements must ask the provider, which lies above this crate.

use arrow::datatypes::SchemaRef;
use async_trait::async_trait;
use datafusion::catalog::{SchemaProvider, TableProvider};
use datafusion::common::Result;
use datafusion::execution::SessionState;

/// The few things about stored tables that SQL cannot learn through the table functions.
#[async_trait]
pub trait Tables: Send + Sync {
    /// Whether `provider` is a RodentStore table.
    fn is_ours(&self, provider: &dyn TableProvider) -> bool;

    /// Whether the session refuses to write.
    fn is_read_only(&self, state: &SessionState) -> bool;

    /// Where the table `name` lies or would lie, if `schema` is a warehouse.
    ///
    /// # Errors
    /// If `name` cannot be the name of a folder.
    fn location_in(&self, schema: &dyn SchemaProvider, name: &str) -> Result<Option<String>>;

    /// Describes `table`, a name or a location as the table functions take it. Returns `None` if
    /// there is no such table.
    async fn describe(&self, state: &SessionState, table: &str) -> Result<Option<Description>>;

    /// Deletes the files of the table `name` of the warehouse `schema`, and forgets it. Returns
    /// `false`, and does nothing, if `name` is no table of the warehouse's folder, or if a table
    /// that was registered under that name hides it.
    async fn purge(
        &self,
        state: &SessionState,
        schema: &dyn SchemaProvider,
        name: &str,
    ) -> Result<bool>;
}

/// What `SHOW CREATE TABLE` and `DROP INDEX` need to know of a table.
#[derive(Clone, Debug)]
pub struct Description {
    pub(crate) location: String,
    pub(crate) schema: SchemaRef,
    pub(crate) options: Vec<(String, String)>,
    pub(crate) indexes: Vec<String>,
}

impl Description {
    /// A table with no options or indexes. For a warehouse's table, `location` is as
    /// [`Tables::location_in`] gives it.
    pub fn new(location: impl Into<String>, schema: SchemaRef) -> Self {
        Self {
            location: location.into(),
            schema,
            options: Vec::new(),
            indexes: Vec::new(),
        }
    }

    /// Adds an option as `WITH (...)` names it, such as `layout`.
    pub fn with_option(mut self, key: impl Into<String>, value: impl Into<String>) -> Self {
        self.options.push((key.into(), value.into()));
        self
    }

    /// Adds a name by which `DROP INDEX` can find one of the table's indexes.
    pub fn with_index(mut self, name: impl Into<String>) -> Self {
        self.indexes.push(name.into());
        self
    }
}
