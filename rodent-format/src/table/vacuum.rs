//! Vacuum: deleting the files that no retained version and no unfinished write needs.
//!
//! Vacuum commits a version before it deletes anything. That version marks the old ones as expired,
//! and raises the fence that fails any write whose files are about to be deleted. It is committed
//! directly after the last version in which vacuum looked for references. So a racing write either
//! commits first and keeps its files, or fails with a conflict.

use std::collections::{BTreeMap, HashSet};
use std::sync::Arc;
use std::time::Duration;

use futures::{StreamExt, TryStreamExt};

use super::manifest::Manifest;
use super::{Change, Segment, Snapshot, Table};
use crate::data_file::stamp_of;
use crate::storage::Listed;
use crate::{Error, ErrorKind, Result, limits};

/// The data files that are old enough to delete, and that no version read so far refers to.
struct DeletionCandidates {
    files: BTreeMap<String, Listed>,
    /// The first version that has not been read yet.
    next_version: u64,
    /// The segment lists that have been read.
    lists: HashSet<String>,
}

impl DeletionCandidates {
    fn keep_files_of(&mut self, segment: &Segment) {
        for file in segment.files() {
            self.files.remove(file);
        }
    }
}

impl Table {
    /// Deletes what has not been needed for `retention`, and returns the files. A version is kept
    /// if it was the newest at any time within it, and an uncommitted file if its write began
    /// within it. A dry run only returns the files.
    ///
    /// # Errors
    /// If the store fails or a retained manifest is damaged. Running it again is always safe.
    pub async fn vacuum(&self, retention: Duration, dry_run: bool) -> Result<Vec<Listed>> {
        let start = self.latest().await?;
        let cutoff = match u64::try_from(retention.as_micros()).unwrap_or(u64::MAX) {
            // No retention means everything, even the files of a writer whose clock is ahead.
            0 => u64::MAX,
            micros => self.storage.environment().now().saturating_sub(micros),
        };
        let oldest = self.version_number_at(&start, cutoff).await?;
        let oldest = oldest.unwrap_or(start.lineage.oldest);
        let log = self.manifests_before(oldest).await?;
        let mut candidates = DeletionCandidates {
            files: self.data_files_until(cutoff).await?,
            next_version: oldest,
            lists: HashSet::new(),
        };
        for attempt in 0..limits::COMMIT_ATTEMPTS {
            let latest = self.latest().await?;
            if latest.table_id() != start.table_id() {
                return Err(Error::conflict("the table was replaced by another"));
            }
            match self.keep_referenced(&mut candidates, &latest).await {
                Err(error)
                    if error.kind() == ErrorKind::NotFound
                        && self.has_changed_since(Some(&latest)).await? =>
                {
                    continue;
                }
                checked => checked?,
            }
            let garbage: Vec<_> = log
                .iter()
                .chain(candidates.files.values())
                .cloned()
                .collect();
            if dry_run || garbage.is_empty() {
                return Ok(garbage);
            }
            if self.commit_vacuum(&latest, oldest, &garbage).await? {
                self.storage
                    .delete(garbage.iter().map(|file| file.name.clone()).collect())
                    .await?;
                return Ok(garbage);
            }
            self.back_off(attempt).await;
        }
        Err(Error::conflict("other writers kept vacuum from committing"))
    }

    /// The log's files for versions before `oldest`, in the order in which a disk must delete
    /// them: scratch files, then manifests from the oldest on.
    async fn manifests_before(&self, oldest: u64) -> Result<Vec<Listed>> {
        let mut files: Vec<_> = self.storage.list("versions", None).try_collect().await?;
        files.retain(|file| {
            let number = Manifest::number_of(&file.name);
            let number = number.or_else(|| Manifest::number_of_scratch(&file.name));
            number.is_some_and(|number| number < oldest)
        });
        files.sort_by_cached_key(|file| Manifest::number_of(&file.name));
        Ok(files)
    }

    /// The data files whose writes began by `cutoff`.
    async fn data_files_until(&self, cutoff: u64) -> Result<BTreeMap<String, Listed>> {
        let old = |file: &Listed| stamp_of(&file.name).is_some_and(|stamp| stamp <= cutoff);
        (self.storage.list("data", None))
            .try_filter(|file| std::future::ready(old(file)))
            .map_ok(|file| (file.name.clone(), file))
            .try_collect()
            .await
    }

    /// Removes from `candidates` every file that a retained version up to `latest` refers to.
    async fn keep_referenced(
        &self,
        candidates: &mut DeletionCandidates,
        latest: &Snapshot,
    ) -> Result<()> {
        let numbers = candidates.next_version.max(latest.lineage.oldest)..=latest.version.number;
        let mut manifests = futures::stream::iter(numbers)
            .map(|number| self.read_manifest(number))
            .buffered(limits::CONCURRENT_REQUESTS);
        while !candidates.files.is_empty()
            && let Some(manifest) = manifests.try_next().await?
        {
            for file in manifest.lists {
                if !candidates.lists.contains(&file) {
                    for segment in self.read_list(&file, &latest.lists).await?.segments() {
                        candidates.keep_files_of(segment);
                    }
                    candidates.files.remove(&file);
                    candidates.lists.insert(file);
                }
            }
            for segment in &manifest.segments {
                candidates.keep_files_of(segment);
            }
            candidates.next_version = manifest.version.number + 1;
        }
        Ok(())
    }

    /// Commits the version that allows `garbage` to be deleted. Returns false if another commit
    /// followed `latest` first, since that one may refer to some of the files.
    async fn commit_vacuum(
        &self,
        latest: &Snapshot,
        oldest: u64,
        garbage: &[Listed],
    ) -> Result<bool> {
        let fence = garbage
            .iter()
            .filter_map(|file| stamp_of(&file.name))
            .max()
            .map_or(0, |stamp| stamp.saturating_add(1));
        let mut change = Change::new("vacuum");
        let bytes: u64 = garbage.iter().map(Listed::bytes).sum();
        change.explain(format!("{} files, {bytes} bytes", garbage.len()));
        change.vacuumed = Some((oldest, fence));
        let draft = self.draft(Some(latest)).await?;
        let next = change
            .apply(self, &draft, Some(latest), Some(latest))
            .await?;
        self.publish(&Arc::new(next)).await
    }
}
