//! Vacuum: deleting the files that no retained version and no unfinished write needs.
//!
//! It commits before it deletes. That commit gives up the old versions and fences off the writes
//! whose files are about to go, and it is made on exactly the version that the files were judged
//! against. So a racing write either lands first and keeps its files, or fails cleanly.

use std::collections::HashSet;
use std::sync::Arc;
use std::time::Duration;

use futures::TryStreamExt;

use super::draft::stamp_of;
use super::manifest::Manifest;
use super::{Change, Snapshot, Table};
use crate::storage::Listed;
use crate::{Error, ErrorKind, Result, limits};

/// The files that the retained versions need, gathered as far as the version in `through`.
struct Needed {
    oldest: u64,
    through: Option<Arc<Snapshot>>,
    files: HashSet<String>,
}

impl Table {
    /// Deletes what has not been needed for `retention`, and returns the files. A version is kept
    /// if it was the newest at any time within it, and an uncommitted file if its write began
    /// within it. A dry run only returns the files.
    ///
    /// # Errors
    /// If the store fails or a retained manifest is damaged. Running it again is always safe.
    pub async fn vacuum(&self, retention: Duration, dry_run: bool) -> Result<Vec<Listed>> {
        let latest = self.latest().await?;
        let now = self.storage.environment().now().max(latest.version.time);
        let cutoff = now.saturating_sub(retention.as_micros().try_into().unwrap_or(u64::MAX));
        let oldest = self
            .number_at(&latest, cutoff)
            .await?
            .unwrap_or(latest.lineage.oldest);

        let mut manifests: Vec<_> = self.storage.list("versions", None).try_collect().await?;
        manifests
            .retain(|file| Manifest::number_of(&file.name).is_some_and(|number| number < oldest));
        manifests.sort_by(|a, b| a.name.cmp(&b.name));
        let mut data: Vec<_> = self.storage.list("data", None).try_collect().await?;
        data.retain(|file| stamp_of(&file.name).is_some_and(|stamp| stamp <= cutoff));

        let mut needed = Needed {
            oldest,
            through: None,
            files: HashSet::new(),
        };
        for attempt in 0..limits::COMMIT_ATTEMPTS {
            let latest = self.latest().await?;
            match self.gather(&mut needed, &latest).await {
                Err(error)
                    if error.kind() == ErrorKind::NotFound
                        && self.has_moved_on(Some(&latest)).await =>
                {
                    continue;
                }
                gathered => gathered?,
            }
            data.retain(|file| !needed.files.contains(&file.name));
            let doomed = [&manifests[..], &data].concat();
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

    async fn gather(&self, needed: &mut Needed, latest: &Snapshot) -> Result<()> {
        let next = needed
            .through
            .as_ref()
            .map_or(needed.oldest, |through| through.version.number + 1);
        for number in next.max(latest.lineage.oldest)..=latest.version.number {
            let snapshot = self
                .read_snapshot(number, needed.through.as_deref())
                .await?;
            for list in snapshot.lists() {
                if list
                    .file
                    .as_ref()
                    .is_none_or(|file| needed.files.insert(file.clone()))
                {
                    needed.files.extend(
                        list.segments()
                            .iter()
                            .flat_map(|segment| segment.files())
                            .cloned(),
                    );
                }
            }
            needed.through = Some(Arc::new(snapshot));
        }
        Ok(())
    }

    /// Commits the intent to delete `doomed` directly after `latest`, or returns false.
    async fn announce(&self, latest: &Snapshot, oldest: u64, doomed: &[Listed]) -> Result<bool> {
        let fence = doomed
            .iter()
            .filter_map(|file| stamp_of(&file.name))
            .max()
            .map_or(0, |stamp| stamp + 1);
        let mut change = Change::new("vacuum");
        let bytes: u64 = doomed.iter().map(Listed::bytes).sum();
        change.explain(format!("{} files, {bytes} bytes", doomed.len()));
        change.vacuumed = Some((oldest, fence));
        let draft = self.draft(Some(latest)).await?;
        let next = change
            .apply(self, &draft, Some(latest), Some(latest))
            .await?;
        self.publish(&draft, &Arc::new(next)).await
    }
}
