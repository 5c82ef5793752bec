//! Stepping from one row to the next, in stored order or in any other.

use std::fmt;
use std::sync::Arc;

use arrow::array::RecordBatch;
use datafusion::common::{Result, ScalarValue};
use datafusion::logical_expr::{Expr, SortExpr, lit};
use futures::{StreamExt, TryStreamExt};
use roaring::RoaringBitmap;

use super::Reader;
use super::element::address_of;
use crate::batch::Batches;
use crate::columns::{ADDRESS, ADDRESS_FIELD, Columns};
use crate::scan::{self, Scan};

/// A place in a table, from which [`next`](Self::next) moves on.
pub struct Cursor {
    reader: Reader,
    output: Columns,
    /// Those and the address.
    wide: Columns,
    /// The address of the row last returned.
    at: Option<u64>,
    walk: Option<Walk>,
}

/// The rows that follow, in one order.
struct Walk {
    order: Vec<SortExpr>,
    buffered: RecordBatch,
    rest: Batches,
}

impl Reader {
    /// A cursor that gives `fields`, and starts before the first row.
    ///
    /// # Errors
    /// If a field is unknown.
    pub fn cursor(&self, fields: &[&str]) -> Result<Cursor> {
        let output = self.fields(fields)?;
        let wide = output.with([(ADDRESS, &*ADDRESS_FIELD)]);
        Ok(Cursor {
            reader: self.clone(),
            output,
            wide,
            at: None,
            walk: None,
        })
    }
}

impl Cursor {
    /// As [`Reader::get_element`]. If there is such a row, the cursor moves to it.
    ///
    /// # Errors
    /// As there.
    pub async fn get_element(&mut self, index: &[u64]) -> Result<Option<RecordBatch>> {
        let Some(row) = self.reader.element(&self.wide, index).await? else {
            return Ok(None);
        };
        self.walk = None;
        self.arrive(&row).map(Some)
    }

    /// Moves to the row that follows in `order`, or by position if that is empty, and returns it.
    /// Rows are read ahead, so keeping to one order is cheap.
    ///
    /// # Errors
    /// If the order does not fit the table's columns, or a file cannot be read.
    pub async fn next(&mut self, order: &[SortExpr]) -> Result<Option<RecordBatch>> {
        let mut walk = match self.walk.take().filter(|walk| walk.order == order) {
            Some(walk) => walk,
            None => self.begin(order).await?,
        };
        let row = walk.next().await?;
        self.walk = Some(walk);
        row.map(|row| self.arrive(&row)).transpose()
    }

    fn arrive(&mut self, row: &RecordBatch) -> Result<RecordBatch> {
        self.at = Some(address_of(&self.wide, row, 0));
        self.output.pick(&self.wide, row)
    }

    async fn begin(&self, order: &[SortExpr]) -> Result<Walk> {
        let rest = match order.first() {
            None => self.by_position()?,
            Some(key) => {
                let table = self
                    .reader
                    .table
                    .widened(&[(ADDRESS, Arc::clone(&ADDRESS_FIELD))], None);
                self.reader
                    .query(&table, &self.wide, self.not_before(key).await?, order)?
                    .execute_stream()
                    .await?
                    .boxed()
            }
        };
        let mut walk = Walk {
            order: order.to_vec(),
            buffered: RecordBatch::new_empty(Arc::clone(self.wide.schema())),
            rest,
        };
        // Both begin at or a little before the current row.
        while let Some(at) = self.at
            && let Some(row) = walk.next().await?
            && address_of(&self.wide, &row, 0) != at
        {}
        Ok(walk)
    }

    fn by_position(&self) -> Result<Batches> {
        let at = self.at.unwrap_or(0);
        let mut wanted = scan::all(self.reader.table.known()).split_off((at >> 32) as usize);
        if let Some((_, segment, only)) = wanted.first_mut() {
            let mut rest = RoaringBitmap::new();
            rest.insert_range(at as u32..segment.stored_rows());
            *only = Some(Arc::new(rest));
        }
        Ok(Scan::unfiltered(self.reader.table.store(), &self.wide)?.stored(wanted))
    }

    /// A predicate that rules out rows that come before the current one, by the order's first key.
    async fn not_before(&self, key: &SortExpr) -> Result<Option<Expr>> {
        let (Some(at), Some(column)) = (self.at, key.expr.try_as_col()) else {
            return Ok(None);
        };
        let row = self
            .reader
            .take(&[&column.name], &[self.reader.position_of(at).await?])
            .await?;
        let (value, key_of) = (ScalarValue::try_from_array(row.column(0), 0)?, || {
            key.expr.clone()
        });
        if value.is_null() {
            return Ok((!key.nulls_first).then(|| key_of().is_null()));
        }
        let beyond = if key.asc {
            key_of().gt_eq(lit(value))
        } else {
            key_of().lt_eq(lit(value))
        };
        Ok(Some(if key.nulls_first {
            beyond
        } else {
            beyond.or(key_of().is_null())
        }))
    }
}

impl Walk {
    async fn next(&mut self) -> Result<Option<RecordBatch>> {
        while self.buffered.num_rows() == 0 {
            match self.rest.try_next().await? {
                Some(rows) => self.buffered = rows,
                None => {
                    self.rest = futures::stream::empty().boxed();
                    return Ok(None);
                }
            }
        }
        let row = self.buffered.slice(0, 1);
        self.buffered = self.buffered.slice(1, self.buffered.num_rows() - 1);
        Ok(Some(row))
    }
}

impl fmt::Debug for Cursor {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Cursor")
            .field("table", &self.reader.table)
            .finish_non_exhaustive()
    }
}
