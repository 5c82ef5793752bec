//! The hidden columns through which a scan reads another table's prejoined values.

use std::collections::BTreeSet;
use std::sync::Arc;

use rodent_format::ColumnId;
use rodent_format::table::{Prejoined, Snapshot};

use super::RodentTable;

/// Another table's columns among a handle's own.
#[derive(Clone)]
pub struct Joined {
    pub other: RodentTable,
    pub stored: Prejoined,
    /// Their id and ours, for each column but the keys.
    pub columns: Vec<(ColumnId, ColumnId)>,
}

impl Joined {
    pub fn adds(&self, id: ColumnId) -> bool {
        id == self.stored.matched() || self.columns.iter().any(|&(_, ours)| ours == id)
    }

    /// Whether `stored` has these columns under the same ids, whichever version they are from.
    pub fn is_laid_out_as(&self, stored: &Prejoined) -> bool {
        stored.keys().eq(self.stored.keys())
            && stored.matched() == self.stored.matched()
            && self
                .columns
                .iter()
                .all(|&(theirs, ours)| stored.column(theirs) == Some(ours))
    }

    /// Whether every segment of `ours` has these columns as they are in `theirs`.
    pub fn is_stored_in(&self, ours: &Snapshot, theirs: &Snapshot) -> bool {
        self.stored.content() == theirs.version().content()
            && ours
                .renderings()
                .values()
                .all(|rendering| rendering.prejoins().contains(&self.stored))
    }
}

impl RodentTable {
    /// The same handle, which checks only these joins' columns for their age, and reads any others as
    /// they are stored.
    pub(crate) fn checking(self, joins: impl IntoIterator<Item = Joined>) -> Self {
        Self {
            joined: joins.into_iter().map(Arc::new).collect(),
            ..self
        }
    }

    /// The same handle, reading only the segments that have one of these `renderings`.
    pub(crate) fn only(&self, renderings: &BTreeSet<u64>) -> Self {
        Self {
            renderings: Some(Arc::new(renderings.clone())),
            ..self.clone()
        }
    }
}
