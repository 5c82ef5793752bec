//! The files of a write that is not yet committed.
//!
//! Each file's name holds a *stamp*: the time at which the write began. Vacuum deletes uncommitted
//! files with old stamps, and first records in the manifest a *fence* above all of them. A commit
//! fails if its stamp is below the fence. Both compare the same stored numbers, so a commit never
//! names a deleted file, however far apart the machines' clocks are.

use parking_lot::Mutex;

use super::{Snapshot, Table};
use crate::envelope::check_features;
use crate::segment::SegmentWriter;
use crate::storage::Storage;
use crate::{Result, data_file};

/// Writes files that no version names yet.
#[derive(Debug)]
pub struct Draft {
    storage: Storage,
    stamp: u64,
    files: Mutex<Vec<String>>,
}

impl Table {
    /// Begins a write on top of `base`, which is `None` for a table that is yet to be created.
    ///
    /// # Errors
    /// `Unsupported` if the store has no conditional put, or the table needs a newer release.
    pub async fn draft(&self, base: Option<&Snapshot>) -> Result<Draft> {
        if let Some(base) = base {
            check_features(&base.lineage.writer_features)?;
        }
        self.writable
            .get_or_try_init(|| self.storage.check_conditional_put())
            .await?;
        let fence = base.map_or(0, |base| base.lineage.fence);
        let stamp = self.storage.environment().now().max(fence);
        Ok(Draft {
            storage: self.storage.clone(),
            stamp,
            files: Mutex::default(),
        })
    }
}

impl Draft {
    /// Starts a segment. Its writer holds up to `stripe_bytes` of encoded chunks in memory.
    pub fn segment(&self, stripe_bytes: usize) -> SegmentWriter {
        SegmentWriter::new(
            self.storage.clone(),
            self.new_file_name("segment"),
            stripe_bytes,
        )
    }

    /// Deletes the draft's files, as far as the store allows; vacuum gets the rest. Never call it
    /// after a commit that succeeded or whose outcome is unknown.
    pub async fn abandon(self) {
        if let Err(error) = self.storage.delete(self.files.into_inner()).await {
            tracing::debug!(%error, "leaving a failed write's files for vacuum");
        }
    }

    pub(super) fn stamp(&self) -> u64 {
        self.stamp
    }

    pub(super) async fn put(&self, extension: &str, bytes: Vec<u8>) -> Result<String> {
        let name = self.new_file_name(extension);
        self.storage.put(&name, bytes).await?;
        Ok(name)
    }

    fn new_file_name(&self, extension: &str) -> String {
        let random = self.storage.environment().random();
        let name = data_file::name(self.stamp, random, extension);
        self.files.lock().push(name.clone());
        name
    }
}
