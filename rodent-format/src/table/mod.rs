//! Tables: numbered versions, each a manifest that lists segments.
//!
//! ```text
//! versions/00000000000000000007.manifest     written once, by a conditional put: the commit
//! data/<stamp>-<random>.segment              rows
//! data/<stamp>-<random>.deletes              the ids of a segment's deleted rows
//! data/<stamp>-<random>.list                 segment entries that many manifests share
//! ```
//!
//! Readers take a [`Snapshot`]. Writers put files through a [`Draft`], describe a [`Change`] to the
//! snapshot they started from, and [commit](Table::commit) it on top of whatever is newest by then.

mod cache;
mod change;
mod commit;
mod definition;
mod draft;
mod evolution;
mod former_types;
mod list;
mod log;
mod manifest;
mod purge;
mod rendering;
mod snapshot;
mod staleness;
mod vacuum;
mod verify;

use std::sync::Arc;

use parking_lot::Mutex;
use tokio::sync::OnceCell;

pub use change::Change;
pub use definition::Definition;
pub use draft::Draft;
pub use list::SegmentList;
pub use manifest::Version;
pub use rendering::{Prejoined, Rendering};
pub use snapshot::Snapshot;
pub use verify::Finding;

pub use crate::segment::entry::Segment;

use crate::codec::Registry;
use crate::storage::{FileIdentity, Storage};

/// A table's location, with what this process has cached of it. The table need not exist yet.
#[derive(Debug)]
pub struct Table {
    storage: Storage,
    codecs: Registry,
    cache: cache::Cache,
    /// The newest version seen, and the identity of its manifest's file.
    newest: Mutex<Option<(Arc<Snapshot>, FileIdentity)>>,
    /// When the store last confirmed that it had no version after `newest`.
    confirmed: Mutex<Option<staleness::Confirmation>>,
    /// Set once the store is known to have a conditional put.
    writable: OnceCell<()>,
}

impl Table {
    /// The table in `storage`, whose chunks may use `codecs`. This reads nothing.
    pub fn new(storage: Storage, codecs: Registry) -> Self {
        let (cache, newest) = (cache::Cache::new(), Mutex::new(None));
        Self {
            storage,
            codecs,
            cache,
            newest,
            confirmed: Mutex::default(),
            writable: OnceCell::new(),
        }
    }

    /// Its folder.
    pub fn storage(&self) -> &Storage {
        &self.storage
    }

    /// The codecs that it can read and write.
    pub fn codecs(&self) -> &Registry {
        &self.codecs
    }
}
