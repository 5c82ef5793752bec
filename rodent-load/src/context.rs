//! What the steps of one load share.

use std::sync::Arc;

use crate::notes::Notes;
use crate::options::ReadOptions;
use crate::progress::Meter;

#[derive(Clone)]
pub struct LoadContext {
    pub options: Arc<ReadOptions>,
    pub notes: Notes,
    pub progress: Meter,
}
