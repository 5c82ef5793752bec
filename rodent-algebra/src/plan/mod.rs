//! The one shape that every layout lowers to:
//! mirrors × row partitions × parts in a row order × column groups, and indexes.

mod column;
mod order;
mod storage;
mod stride;

pub use column::{Column, Expression, Join, Source};
pub(crate) use order::Boxes;
pub use order::{Array, Curve, Grid, Level, Order, SortKey};
pub use storage::{Codec, Group, Mirror, Orientation, Part, Partition, Stored};
pub use stride::Stride;

use crate::error::Span;

/// How a table with a given schema is stored.
///
/// A column is referred to by its index in [`Plan::columns`]. Two plans are equal if they store
/// the same thing, however their layouts were written.
#[derive(Debug, Clone)]
pub struct Plan {
    pub(crate) columns: Vec<Column>,
    pub(crate) joins: Vec<Join>,
    pub(crate) selectors: Vec<Selector>,
    pub(crate) mirrors: Vec<Mirror>,
    pub(crate) indexes: Vec<Index>,
    pub(crate) codecs: Vec<(String, Span)>,
}

impl Plan {
    pub(crate) fn empty() -> Self {
        Self {
            columns: Vec::new(),
            joins: Vec::new(),
            selectors: Vec::new(),
            mirrors: Vec::new(),
            indexes: Vec::new(),
            codecs: Vec::new(),
        }
    }

    /// The table's columns in schema order, then the fields that the layout names and the derived
    /// columns, each after those it depends on. No two have the same name.
    pub fn columns(&self) -> &[Column] {
        &self.columns
    }

    /// The tables that are prejoined.
    pub fn joins(&self) -> &[Join] {
        &self.joins
    }

    /// The tests that send a row to a partition.
    pub fn selectors(&self) -> &[Selector] {
        &self.selectors
    }

    /// The copies of the table. The first is the primary and holds every column.
    pub fn mirrors(&self) -> &[Mirror] {
        &self.mirrors
    }

    /// The secondary indexes, which serve every mirror.
    pub fn indexes(&self) -> &[Index] {
        &self.indexes
    }

    /// Each codec that the layout names, with its place. This crate does not know which exist.
    pub fn codecs(&self) -> impl Iterator<Item = (&str, Span)> {
        self.codecs
            .iter()
            .map(|(name, span)| (name.as_str(), *span))
    }
}

impl PartialEq for Plan {
    fn eq(&self, other: &Self) -> bool {
        self.columns == other.columns
            && self.joins == other.joins
            && self.selectors == other.selectors
            && self.mirrors == other.mirrors
            && self.indexes == other.indexes
    }
}

/// A test that each row passes or fails.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub enum Selector {
    /// This boolean column is true. NULL fails.
    Condition(usize),
    /// The row is among the first few of one write.
    First {
        /// How many rows pass.
        rows: u64,
        /// Only rows with these outcomes of earlier selectors are counted, or can pass.
        among: Vec<(usize, bool)>,
        /// The order in which they are counted.
        order: Order,
    },
}

/// A secondary index.
#[derive(Debug, Clone, PartialEq)]
pub struct Index {
    pub(crate) kind: IndexKind,
    pub(crate) columns: Vec<usize>,
    /// What orders the entries of an R-tree.
    pub(crate) grid: Option<Grid>,
}

/// The structure of a secondary index.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum IndexKind {
    /// For points and ranges of its leading columns.
    BTree,
    /// For boxes over its columns.
    RTree,
}

impl Index {
    /// The structure of the index.
    pub fn kind(&self) -> IndexKind {
        self.kind
    }

    /// The indexed columns. For a geometry they are the computed sides and size class of its box.
    pub fn columns(&self) -> &[usize] {
        &self.columns
    }

    /// The order of its entries: sorted for a B-tree, a Hilbert quantile grid for an R-tree.
    pub fn order(&self) -> Order {
        let mut order = Order::default();
        match &self.grid {
            Some(grid) => order.levels = grid.levels(),
            None => order
                .sort
                .extend(self.columns.iter().map(|&column| SortKey {
                    column,
                    descending: false,
                    nulls_first: false,
                })),
        }
        order
    }
}
