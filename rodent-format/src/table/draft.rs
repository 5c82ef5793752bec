//! The files of a write that is not yet committed.
//!
//! Each is named after the *stamp* of its write: the time at which that began. Vacuum goes by
//! stamps to tell abandoned files from those of a write in progress, and a commit goes by the same
//! stamps to tell whether vacuum has taken any, so the two agree whatever their clocks say.

use parking_lot::Mutex;

use super::{Snapshot, Table};
use crate::Result;
use crate::envelope::check_features;
use crate::segment::SegmentWriter;
use crate::storage::Storage;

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
        SegmentWriter::new(self.storage.clone(), self.name("segment"), stripe_bytes)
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
        let name = self.name(extension);
        self.storage.put(&name, bytes).await?;
        Ok(name)
    }

    fn name(&self, extension: &str) -> String {
        let random = self.storage.environment().random();
        let name = format!("data/{:016x}-{random:016x}.{extension}", self.stamp);
        self.files.lock().push(name.clone());
        name
    }
}

/// The stamp in a file's name, if a draft wrote that file.
pub(super) fn stamp_of(file: &str) -> Option<u64> {
    let (stem, extension) = file.strip_prefix("data/")?.split_once('.')?;
    let (stamp, random) = stem.split_once('-')?;
    let hex = |digits: &str| {
        u64::from_str_radix(digits, 16)
            .ok()
            .filter(|_| digits.len() == 16)
    };
    let ours = matches!(extension, "segment" | "deletes" | "list");
    hex(random).and(hex(stamp)).filter(|_| ours)
}
