//! The paper's access API: rows by predicate, by position, by coordinates and in order, without SQL.

mod cost;
mod cursor;
mod element;
mod orders;

use std::sync::Arc;

use datafusion::common::Result;
use datafusion::dataframe::DataFrame;
use datafusion::datasource::provider_as_source;
use datafusion::execution::{SendableRecordBatchStream, SessionState};
use datafusion::logical_expr::{Expr, LogicalPlanBuilder, SortExpr, ident};
use datafusion::prelude::SessionContext;

pub use cursor::Cursor;

use crate::columns::Columns;
use crate::settings::Purpose;
use crate::table::RodentTable;

/// Reads one version of a table.
///
/// A row's *position* counts the rows that are not deleted, segment by segment, each in the order
/// in which its first mirror stores them. Wherever `fields` is empty, all columns are returned.
///
/// ```
/// use datafusion::prelude::{SessionContext, col, lit};
/// use rodent_provider::{RodentTable, TableOptions};
///
/// # #[tokio::main] async fn main() -> datafusion::error::Result<()> {
/// # let folder = tempfile::tempdir()?;
/// # let location = folder.path().to_str().unwrap();
/// let ctx = SessionContext::new();
/// let cells = ctx.sql("SELECT value / 8 AS y, value % 8 AS x, value AS v FROM range(64)").await?;
/// let options = TableOptions::new().with_layout("chunk[4, 4](array[y, x](T))");
/// RodentTable::write(&ctx, location, cells.execute_stream().await?, &options).await?;
///
/// let reader = RodentTable::open(&ctx, location).await?.reader(&ctx).await?;
/// let cell = reader.get_element(&["v"], &[2, 5]).await?.expect("the array is dense");
/// assert_eq!(cell.column(0).as_ref(), &arrow::array::Int64Array::from(vec![21]));
///
/// let top_row = reader.scan(&["v"], Some(col("y").eq(lit(0))), &[col("x").sort(false, false)]).await?;
/// # drop(top_row); Ok(()) }
/// ```
#[derive(Clone, Debug)]
pub struct Reader {
    table: RodentTable,
    state: Arc<SessionState>,
}

impl RodentTable {
    /// A reader of the version that the table has now.
    ///
    /// # Errors
    /// If that version cannot be read.
    pub async fn reader(&self, ctx: &SessionContext) -> Result<Reader> {
        self.reader_in(ctx.state()).await
    }

    pub(crate) async fn reader_in(&self, mut state: SessionState) -> Result<Reader> {
        if !self.is_fixed() {
            Purpose::Reader.mark(&mut state);
        }
        Ok(Reader {
            table: self.fixed().await?,
            state: Arc::new(state),
        })
    }
}

impl Reader {
    /// How many rows the table has.
    pub fn rows(&self) -> u64 {
        self.table.known().version().rows()
    }

    /// The `fields` of the rows that pass `predicate`, in `order`. An order that the table stores
    /// costs no sort. With no order, rows come in whichever is cheapest.
    ///
    /// # Errors
    /// If an argument does not fit the table's columns, or metadata cannot be read.
    pub async fn scan(
        &self,
        fields: &[&str],
        predicate: Option<Expr>,
        order: &[SortExpr],
    ) -> Result<SendableRecordBatchStream> {
        self.query(&self.table, &self.fields(fields)?, predicate, order)?
            .execute_stream()
            .await
    }

    fn query(
        &self,
        table: &RodentTable,
        output: &Columns,
        predicate: Option<Expr>,
        order: &[SortExpr],
    ) -> Result<DataFrame> {
        let mut rows =
            LogicalPlanBuilder::scan("t", provider_as_source(Arc::new(table.clone())), None)?;
        if let Some(predicate) = predicate {
            rows = rows.filter(predicate)?;
        }
        if !order.is_empty() {
            rows = rows.sort(order.to_vec())?;
        }
        let rows = rows.project(output.iter().map(|(_, field)| ident(field.name())))?;
        Ok(DataFrame::new(
            SessionState::clone(&self.state),
            rows.build()?,
        ))
    }

    fn fields(&self, fields: &[&str]) -> Result<Columns> {
        let columns = self.table.columns();
        match fields {
            [] => Ok(columns.clone()),
            _ => columns.project(
                &fields
                    .iter()
                    .map(|name| columns.named(name))
                    .collect::<Result<Vec<_>>>()?,
            ),
        }
    }
}
