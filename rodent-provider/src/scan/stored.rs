//! How a segment's stored columns give the table's columns.
//!
//! Most are stored as they are, but not all:
//!
//! - One that was added to the table after the segment was written is not stored, and is null.
//! - One that has been widened since is stored in its old type, and is converted as it is read.
//! - A struct is stored as a column for each field, or whole if an early release wrote it.
//! - An array's dimension is worked out from the stored cell numbers.
//! - A row's address is worked out from its row id, which may itself be implied by its position.

use std::sync::Arc;

use arrow::array::ArrayRef;
use arrow::datatypes::DataType;
use datafusion::common::Result;
use rodent_format::fields::{FieldTree, Node, convert};
use rodent_format::segment::Column;
use rodent_format::{CELL, ColumnId, FIRST_DERIVED, ROW_ID, Zones};

use super::run::OpenRun;
use crate::columns::ADDRESS;
use crate::error::Lift;
use crate::predicate::BoundedColumn;

impl OpenRun {
    fn tree(&self) -> &FieldTree {
        self.scan.filter.columns().tree()
    }

    /// The id of the column that holds a struct or a field, if this segment stores it whole.
    fn whole_column(&self, id: ColumnId) -> Option<ColumnId> {
        let column = self.tree().node(self.tree().node(id)?.column())?;
        column.is_whole_in(&self.segment).then(|| column.id())
    }

    /// The ids under which this segment would store the column `id`.
    fn stored_ids(&self, id: ColumnId) -> impl Iterator<Item = ColumnId> {
        let single = match self.tree().node(id) {
            Some(_) => self.whole_column(id),
            None => Some(id),
        };
        let (columns, is_split) = (self.scan.filter.columns(), single.is_none());
        let fields = self
            .tree()
            .subtree(id)
            .take_while(move |_| is_split)
            .map(Node::id);
        single
            .into_iter()
            .chain(fields.filter(|&id| columns.reads(id)))
    }

    /// Whether it can give a column without the help of another run.
    pub fn supplies(&self, id: ColumnId) -> bool {
        self.stored_ids(id)
            .all(|id| self.run().column(id).is_some() || !self.segment.holds(id))
    }

    /// The stored columns whose chunks must be read to give the column `id`.
    pub fn stored_for(&self, id: ColumnId) -> impl Iterator<Item = &Column> {
        self.stored_ids(id).filter_map(|id| {
            let column = self.run().column(if id == ADDRESS { ROW_ID } else { id })?;
            match column.group() {
                Some(_) => Some(column),
                None => self.run().column(CELL),
            }
        })
    }

    /// Whether its directory describes the column `id` exactly, as being of `data_type`.
    pub fn describes(&self, id: ColumnId, data_type: &DataType) -> bool {
        match self.run().column(id) {
            Some(column) => column.data_type() == data_type && self.whole_column(id).is_none(),
            None => self.lacks(id),
        }
    }

    /// Whether the column `id` was added to the table after the segment was written.
    fn lacks(&self, id: ColumnId) -> bool {
        id < FIRST_DERIVED && !self.segment.holds(id) && self.whole_column(id).is_none()
    }

    /// A column's bounds and null counts in each chunk, if this run knows them.
    pub fn zones(&self, column: &BoundedColumn) -> Option<Zones> {
        match self.run().column(column.id) {
            Some(stored) if *stored.data_type() == column.stored => {
                Some(stored.directory().zones().clone())
            }
            Some(stored) => stored.directory().zones().widen(&column.stored).ok(),
            None => self
                .lacks(column.id)
                .then(|| Zones::all_null(self.run().chunk_rows().clone())),
        }
    }

    /// `rows` values of the column `id`, in the type `to` that it has now. `stored` gives those rows
    /// of any of the [stored columns](Self::stored_for) that it needs. `None` if it is not stored.
    pub fn values(
        &self,
        (id, to): (ColumnId, &DataType),
        rows: usize,
        stored: &dyn Fn(ColumnId) -> Option<ArrayRef>,
    ) -> Result<Option<ArrayRef>> {
        let tree = self.tree();
        if tree.node(id).is_none() {
            return stored(id)
                .map(|values| convert(&values, to))
                .transpose()
                .lift();
        }
        let whole = self.whole_column(id).and_then(stored);
        let mut failure = Ok(());
        let mut field = |id: ColumnId| {
            let converted = match &whole {
                _ if !self.scan.filter.columns().reads(id) => return None,
                Some(whole) => tree.stored_from_whole(id, whole),
                None => convert(&stored(id)?, tree.node(id)?.stored_type()).map(Some),
            };
            converted.map_err(|error| failure = Err(error)).ok()?
        };
        let assembled = tree.assemble(id, rows, &mut field);
        failure.and(assembled).map(Some).lift()
    }
}

/// `values` as a dictionary in which each row has an entry of its own.
pub fn with_own_keys(values: ArrayRef) -> ArrayRef {
    let keys = arrow::array::UInt32Array::from_iter_values(0..values.len() as u32);
    Arc::new(arrow::array::DictionaryArray::new(keys, values))
}
