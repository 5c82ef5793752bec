//! What the steps of one load share.

use std::sync::Arc;

use crate::memory::ReadBudget;
use crate::notes::Notes;
use crate::options::ReadOptions;
use crate::progress::Meter;

#[derive(Clone)]
pub struct LoadContext {
    pub options: Arc<ReadOptions>,
    /// Whether the table's schema may change to make room for the files.
    pub evolve: bool,
    pub notes: Notes,
    pub progress: Meter,
    pub budget: Arc<ReadBudget>,
}
