//! Deleting a whole table.

use futures::TryStreamExt;

use super::Table;
use super::log::HINT;
use super::manifest::Manifest;
use crate::data_file::{stamp_in, stamp_of};
use crate::storage::PROBE;
use crate::{Error, Result, limits};

impl Table {
    /// Deletes every version of the table and all its files. Files under names that RodentStore
    /// does not give are left alone. On a local disk, the folders go too if they are then empty.
    ///
    /// Until the newest manifest is deleted, the table reads as it did. From then on there is no
    /// table. So no older version ever looks current, even if this is interrupted. Writers must
    /// have stopped: one that is creating a table here could lose its files.
    ///
    /// # Errors
    /// If the store fails, or other writers keep committing. Running it again is always safe.
    pub async fn purge(&self) -> Result<()> {
        // Data files are listed first, to spare those of a table that is made here afterwards.
        let mut files = self
            .files_in("data", |file| stamp_of(file).is_some())
            .await?;
        let deleted = self.delete_manifests().await;
        *self.newest.lock() = None;
        self.expire_cached();
        deleted?;
        let is_advisory = |file: &str| [HINT, PROBE].contains(&file);
        files.extend(self.files_in("versions", is_advisory).await?);
        files.extend(self.files_in("workload", is_workload_file).await?);
        self.storage.delete(files).await?;
        self.storage
            .remove_empty_folders(&["versions", "data", "workload", ""])
            .await
    }

    async fn delete_manifests(&self) -> Result<()> {
        let is_of_log = |file: &str| {
            Manifest::number_of(file).is_some() || Manifest::number_of_scratch(file).is_some()
        };
        for _ in 0..limits::COMMIT_ATTEMPTS {
            // Scratch files, then manifests from the oldest on: the order that commits rely on.
            let mut files = self.files_in("versions", is_of_log).await?;
            files.sort_by_cached_key(|file| Manifest::number_of(file));
            let Some(newest) = files.pop() else {
                return Ok(());
            };
            // A remote store deletes a batch in any order, so the newest gets a request of its own.
            self.storage.delete(files).await?;
            self.storage.delete(vec![newest]).await?;
        }
        Err(Error::conflict(
            "other writers kept committing while the table was being deleted",
        ))
    }

    async fn files_in(&self, folder: &str, wanted: impl Fn(&str) -> bool) -> Result<Vec<String>> {
        let listing = self.storage.list(folder, None).map_ok(|file| file.name);
        let mut files: Vec<_> = listing.try_collect().await?;
        files.retain(|file| wanted(file));
        Ok(files)
    }
}

/// Recorded scans are in files named `workload/<stamp>-<random>.json`.
fn is_workload_file(file: &str) -> bool {
    let name = file.strip_prefix("workload/");
    let stem = name.and_then(|name| name.strip_suffix(".json"));
    stem.and_then(stamp_in).is_some()
}
