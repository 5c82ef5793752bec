//! A table in a logical plan that is sent elsewhere: a location and one version.

use std::sync::Arc;

use arrow::datatypes::SchemaRef;
use datafusion::catalog::{Session, TableProvider};
use datafusion::common::{Result, internal_datafusion_err};
use datafusion::logical_expr::{Expr, TableProviderFilterPushDown, TableType};
use datafusion::physical_plan::ExecutionPlan;
use prost::Message;
use rodent_format::{ColumnId, ErrorKind};

use super::{SharedScanExec, Tables, decode, garbled};
use crate::columns::Columns;
use crate::error::{Lift, error_kind, failure};
use crate::forward::forward;
use crate::scan::ScanExec;
use crate::table::RodentTable;

/// One version of a table, which any process that reaches its store can plan a scan of.
#[derive(Clone, Debug)]
pub struct PinnedTable {
    reference: Reference,
    schema: SchemaRef,
}

#[derive(Clone, Message)]
struct Reference {
    #[prost(string, tag = "1")]
    location: String,
    #[prost(fixed64, tag = "2")]
    table_id: u64,
    #[prost(uint64, tag = "3")]
    version: u64,
    /// With the hidden columns that a rewritten plan reads: addresses and prejoined values.
    #[prost(uint32, repeated, tag = "4")]
    columns: Vec<ColumnId>,
}

impl PinnedTable {
    /// The version that a scan of `table` would read now. It is `None` if the handle is out of
    /// date, in its columns or in those that it prejoins, which only a scan of its own can handle.
    ///
    /// # Errors
    /// If the newest version cannot be read.
    pub async fn of(table: &RodentTable) -> Result<Option<Self>> {
        let columns = table.columns().ids().to_vec();
        let snapshot = match table.snapshot_with(columns.clone()).await {
            Err(error) if error_kind(&error) == Some(ErrorKind::Conflict) => return Ok(None),
            snapshot => snapshot?,
        };
        for joined in table.joined() {
            if !joined.is_stored_in(&snapshot, &*joined.other.snapshot().await?) {
                return Ok(None);
            }
        }
        let reference = Reference {
            location: table.location().to_owned(),
            table_id: snapshot.table_id(),
            version: snapshot.version().number(),
            columns,
        };
        let schema = table.schema();
        Ok(Some(Self { reference, schema }))
    }

    /// All of it but its schema.
    pub fn encode(&self) -> Vec<u8> {
        self.reference.encode_to_vec()
    }

    /// The table that was [encoded](Self::encode), and had this schema. This reads nothing.
    ///
    /// # Errors
    /// If `bytes` are anything else.
    pub fn decode(bytes: &[u8], schema: SchemaRef) -> Result<Self> {
        let reference: Reference = decode(bytes)?;
        if reference.columns.len() != schema.fields().len() {
            return Err(garbled("a table's columns lack ids"));
        }
        Ok(Self { reference, schema })
    }

    async fn open(&self, session: &dyn Session) -> Result<RodentTable> {
        let Reference { location, .. } = &self.reference;
        let shared = Tables::at(&session.task_ctx(), location)?;
        let wanted = (self.reference.table_id, self.reference.version);
        let cached = shared.files().cached();
        let snapshot = match cached.filter(|at| (at.table_id(), at.version().number()) == wanted) {
            Some(snapshot) => snapshot,
            None => shared.files().at_version(wanted.1).await.lift()?,
        };
        if snapshot.table_id() != wanted.0 {
            let message = format!(
                "the scheduler finds another table at {location} than the client did; check that both use the same store"
            );
            return Err(failure(ErrorKind::Conflict, message));
        }
        let columns = Columns::new(self.schema(), &self.reference.columns)
            .with_tree(snapshot.definition().fields());
        let table = RodentTable::new(shared, snapshot);
        Ok(table.into_fixed().with_columns(columns))
    }

    async fn plan(
        &self,
        session: &dyn Session,
        projection: Option<&Vec<usize>>,
        filters: &[Expr],
        limit: Option<usize>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let table = self.open(session).await?;
        let planned = table.scan(session, projection, filters, limit).await?;
        let scan = planned.downcast_ref::<ScanExec>();
        let scan = scan.ok_or_else(|| internal_datafusion_err!("a scan is {}", planned.name()))?;
        // A share costs a task, and a few requests of its own.
        let least = session.config_options().optimizer.repartition_file_min_size;
        let shared = SharedScanExec::new(scan.with_shares_of_at_least(least))?;
        Ok(Arc::new(shared))
    }
}

impl TableProvider for PinnedTable {
    fn schema(&self) -> SchemaRef {
        Arc::clone(&self.schema)
    }

    fn table_type(&self) -> TableType {
        TableType::Base
    }

    fn supports_filters_pushdown(
        &self,
        filters: &[&Expr],
    ) -> Result<Vec<TableProviderFilterPushDown>> {
        RodentTable::pushdown(filters)
    }

    forward! {
        scan<'a, 'b, 'c>(session: &'a dyn Session, projection: Option<&'b Vec<usize>>, filters: &'c [Expr], limit: Option<usize>)
            -> Result<Arc<dyn ExecutionPlan>> => PinnedTable::plan
    }
}
