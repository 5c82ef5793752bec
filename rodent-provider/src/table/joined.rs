//! The hidden columns through which a scan reads another table's prejoined values.

use rodent_format::ColumnId;
use rodent_format::table::{Prejoined, Snapshot};

use super::RodentTable;

/// Another table's columns among a handle's own.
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

    /// Whether every segment of `ours` has these columns as they are in `theirs`.
    pub fn is_stored_in(&self, ours: &Snapshot, theirs: &Snapshot) -> bool {
        self.stored.content() == theirs.version().content()
            && ours
                .renderings()
                .values()
                .all(|rendering| rendering.prejoins().contains(&self.stored))
    }
}
