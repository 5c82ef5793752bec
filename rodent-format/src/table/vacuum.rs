//! Vacuum: deleting the files that no retained version and no unfinished write needs.
//!
//! It commits before it deletes. That commit gives up the old versions and fences off the writes
//! whose files are about to go, and it is made on exactly the version that the files were judged
//! against. So a racing write either lands first and keeps its files, or fails cleanly.

use std::collections::{BTreeMap, HashSet};
use std::sync::Arc;
use std::time::Duration;

use futures::{StreamExt, TryStreamExt};

use super::draft::stamp_of;
use super::manifest::Manifest;
use super::{Change, Segment, Snapshot, Table};
use crate::storage::Listed;
use crate::{Error, ErrorKind, Result, limits};

/// The data files that are old enough to go, less those that the versions before `next` need.
struct Unneeded {
    files: BTreeMap<String, Listed>,
    next: u64,
    /// The segment lists that have been looked through.
    lists: HashSet<String>,
}

impl Unneeded {
    fn spare(&mut self, segment: &Segment) {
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
            // Another writer's clock may be ahead.
            0 => u64::MAX,
            micros => self.storage.environment().now().saturating_sub(micros),
        };
        let oldest = self.number_at(&start, cutoff).await?;
        let oldest = oldest.unwrap_or(start.lineage.oldest);
        let log = self.log_before(oldest).await?;
        let mut unneeded = Unneeded {
            files: self.data_until(cutoff).await?,
            next: oldest,
            lists: HashSet::new(),
        };
        for attempt in 0..limits::COMMIT_ATTEMPTS {
            let latest = self.latest().await?;
            if latest.table_id() != start.table_id() {
                return Err(Error::conflict("the table was replaced by another"));
            }
            match self.spare_needed(&mut unneeded, &latest).await {
                Err(error)
                    if error.kind() == ErrorKind::NotFound
                        && self.has_moved_on(Some(&latest)).await =>
                {
                    continue;
                }
                spared => spared?,
            }
            let doomed: Vec<_> = log.iter().chain(unneeded.files.values()).cloned().collect();
            if dry_run || doomed.is_empty() {
                return Ok(doomed);
            }
            if self.announce(&latest, oldest, &doomed).await? {
                self.storage
                    .delete(doomed.iter().map(|file| file.name.clone()).collect())
                    .await?;
                return Ok(doomed);
            }
            self.back_off(attempt).await;
        }
        Err(Error::conflict("other writers kept vacuum from committing"))
    }

    /// The log's files for versions before `oldest`, in the order in which a disk must delete
    /// them: scratch files, then manifests from the oldest on.
    async fn log_before(&self, oldest: u64) -> Result<Vec<Listed>> {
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
    async fn data_until(&self, cutoff: u64) -> Result<BTreeMap<String, Listed>> {
        let old = |file: &Listed| stamp_of(&file.name).is_some_and(|stamp| stamp <= cutoff);
        (self.storage.list("data", None))
            .try_filter(|file| std::future::ready(old(file)))
            .map_ok(|file| (file.name.clone(), file))
            .try_collect()
            .await
    }

    /// Goes on through the retained versions up to `latest`, while any file is still in doubt.
    async fn spare_needed(&self, unneeded: &mut Unneeded, latest: &Snapshot) -> Result<()> {
        let numbers = unneeded.next.max(latest.lineage.oldest)..=latest.version.number;
        let mut manifests = futures::stream::iter(numbers)
            .map(|number| self.read_manifest(number))
            .buffered(limits::CONCURRENT_REQUESTS);
        while !unneeded.files.is_empty()
            && let Some(manifest) = manifests.try_next().await?
        {
            for file in manifest.lists {
                if !unneeded.lists.contains(&file) {
                    for segment in self.read_list(&file, &latest.lists).await?.segments() {
                        unneeded.spare(segment);
                    }
                    unneeded.files.remove(&file);
                    unneeded.lists.insert(file);
                }
            }
            for segment in &manifest.segments {
                unneeded.spare(segment);
            }
            unneeded.next = manifest.version.number + 1;
        }
        Ok(())
    }

    /// Commits the intent to delete `doomed` directly after `latest`, or returns false.
    async fn announce(&self, latest: &Snapshot, oldest: u64, doomed: &[Listed]) -> Result<bool> {
        let fence = doomed
            .iter()
            .filter_map(|file| stamp_of(&file.name))
            .max()
            .map_or(0, |stamp| stamp.saturating_add(1));
        let mut change = Change::new("vacuum");
        let bytes: u64 = doomed.iter().map(Listed::bytes).sum();
        change.explain(format!("{} files, {bytes} bytes", doomed.len()));
        change.vacuumed = Some((oldest, fence));
        let draft = self.draft(Some(latest)).await?;
        let next = change
            .apply(self, &draft, Some(latest), Some(latest))
            .await?;
        self.publish(&Arc::new(next)).await
    }
}
