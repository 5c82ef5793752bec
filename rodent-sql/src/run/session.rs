//! The session in which a statement runs, and finding its tables.

use std::sync::Arc;

use arrow::array::{ArrayRef, RecordBatch, StringArray};
use datafusion::catalog::{SchemaProvider, TableProvider};
use datafusion::common::{Result, TableReference, plan_err};
use datafusion::execution::SessionState;
use datafusion::logical_expr::LogicalPlan;
use datafusion::prelude::{DataFrame, SessionContext};

use crate::names::TableName;
use crate::tables::{Description, Tables};

pub struct Session<'a> {
    pub ctx: &'a SessionContext,
    pub state: SessionState,
    pub tables: &'a dyn Tables,
}

impl<'a> Session<'a> {
    pub fn new(ctx: &'a SessionContext, tables: &'a dyn Tables) -> Self {
        let state = ctx.state();
        Self { ctx, state, tables }
    }

    pub fn check_writable(&self) -> Result<()> {
        match self.tables.is_read_only(&self.state) {
            true => plan_err!("this session is read-only, and the statement would write"),
            false => Ok(()),
        }
    }

    /// The schema that has, or would have, the table `name`.
    pub fn schema_of(&self, name: &TableReference) -> Result<Arc<dyn SchemaProvider>> {
        self.state.schema_for_ref(name.clone())
    }

    /// The table or view `name`, of any kind.
    pub async fn find(&self, name: &TableReference) -> Result<Option<Arc<dyn TableProvider>>> {
        match self.schema_of(name) {
            Ok(schema) => schema.table(name.table()).await,
            Err(_) => Ok(None),
        }
    }

    /// The table `name`, if there is one and it is RodentStore's.
    pub async fn find_ours(&self, name: &TableReference) -> Result<Option<Arc<dyn TableProvider>>> {
        let found = self.find(name).await?;
        Ok(found.filter(|table| self.tables.is_ours(&**table)))
    }

    pub async fn exists(&self, table: &TableName) -> Result<bool> {
        Ok(match table {
            TableName::Registered(name) => self.find(name).await?.is_some(),
            TableName::Location(_) => self.describe(table).await?.is_some(),
        })
    }

    /// `None` if there is no such table, or it is not RodentStore's.
    pub async fn describe(&self, table: &TableName) -> Result<Option<Description>> {
        if let TableName::Registered(name) = table
            && self.find_ours(name).await?.is_none()
        {
            return Ok(None);
        }
        self.tables.describe(&self.state, &table.to_string()).await
    }

    /// Where the table `name` lies or would lie, if its schema is a warehouse.
    pub fn warehouse_location(&self, name: &TableReference) -> Result<Option<String>> {
        let schema = self.schema_of(name)?;
        self.tables.location_in(&*schema, name.table())
    }

    pub fn frame(&self, plan: LogicalPlan) -> DataFrame {
        DataFrame::new(self.state.clone(), plan)
    }

    /// The answer of a statement that has nothing to say.
    pub fn no_rows(&self) -> DataFrame {
        self.frame(LogicalPlan::default())
    }

    /// An answer of one row, from the name and the text of each column.
    pub fn one_row(&self, columns: &[(&str, Option<&str>)]) -> Result<DataFrame> {
        let columns = columns.iter().map(|&(name, text)| {
            let array: ArrayRef = Arc::new(StringArray::from(vec![text]));
            (name, array)
        });
        self.ctx.read_batch(RecordBatch::try_from_iter(columns)?)
    }
}
