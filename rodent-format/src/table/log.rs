//! Finding versions: the newest, one by number or time, or all of them.

use std::sync::Arc;

use futures::{StreamExt, TryStreamExt};

use super::manifest::Manifest;
use super::{Snapshot, Table, Version};
use crate::storage::{Identity, Listed};
use crate::{Error, ErrorKind, Result, limits};

/// Holds a recent version's number, so that a long history need not be listed. It may be stale.
const HINT: &str = "versions/hint";
/// The hint is rewritten every so many commits.
const HINT_EVERY: u64 = 256;
/// Fewer names than a store returns for one request.
const LISTING_PAGE: usize = 900;

impl Table {
    /// The newest version, as the store has it now, or `None` if there is no table.
    ///
    /// If nothing has changed this takes one request, or on a local disk two system calls.
    ///
    /// # Errors
    /// If the store fails, or the newest manifest is damaged.
    pub async fn find(&self) -> Result<Option<Arc<Snapshot>>> {
        self.find_given(None).await
    }

    /// As [`find`](Self::find), for a table that must exist.
    ///
    /// # Errors
    /// Also `NotFound`.
    pub async fn latest(&self) -> Result<Arc<Snapshot>> {
        self.find().await?.ok_or_else(|| {
            let message = format!("there is no RodentStore table at {}", self.storage.url());
            Error::new(ErrorKind::NotFound, message)
        })
    }

    /// The newest version that this process has seen.
    pub fn cached(&self) -> Option<Arc<Snapshot>> {
        self.newest
            .lock()
            .as_ref()
            .map(|(snapshot, _)| Arc::clone(snapshot))
    }

    /// As [`find`](Self::find), without reading back `written` if it turns out to be the newest.
    pub(super) async fn find_given(
        &self,
        written: Option<&Arc<Snapshot>>,
    ) -> Result<Option<Arc<Snapshot>>> {
        let mut attempts = 0;
        loop {
            let known = self.newest.lock().clone();
            let seen = known
                .as_ref()
                .map(|(snapshot, identity)| (snapshot.version.number, *identity));
            let Some((number, identity)) = self.newest_file(seen).await? else {
                return Ok(None);
            };
            let known = known.map(|(snapshot, _)| snapshot);
            if seen == Some((number, identity)) {
                return Ok(known);
            }
            attempts += 1;
            let snapshot = match written.filter(|written| written.version.number == number) {
                Some(written) => Arc::clone(written),
                None => match self.read_snapshot(number, known.as_deref()).await {
                    // It was superseded and vacuumed after it was listed.
                    Err(error)
                        if error.kind() == ErrorKind::NotFound
                            && attempts < limits::STORE_ATTEMPTS =>
                    {
                        continue;
                    }
                    read => Arc::new(read?),
                },
            };
            let mut newest = self.newest.lock();
            let overtaken = |(other, _): &(Arc<Snapshot>, _)| {
                other.table_id() == snapshot.table_id() && other.version.number > number
            };
            if !newest.as_ref().is_some_and(overtaken) {
                *newest = Some((Arc::clone(&snapshot), identity));
            }
            return Ok(Some(snapshot));
        }
    }

    async fn newest_file(&self, seen: Option<(u64, Identity)>) -> Result<Option<(u64, Identity)>> {
        if let Some(newest) = seen.and_then(|seen| self.newest_on_disk(seen)) {
            return Ok(Some(newest));
        }
        let from = match seen {
            Some((number, _)) => number,
            None => {
                let page: Vec<_> = self
                    .storage
                    .list("versions", None)
                    .take(LISTING_PAGE)
                    .try_collect()
                    .await?;
                if page.len() < LISTING_PAGE {
                    return Ok(newest_of(page));
                }
                self.read_hint().await.unwrap_or(1)
            }
        };
        for after in [Some(Manifest::file(from.saturating_sub(1))), None] {
            // The second pass is for a table that was removed and made again.
            let listed = self
                .storage
                .list("versions", after.as_deref())
                .try_collect()
                .await?;
            if let Some(newest) = newest_of(listed) {
                return Ok(Some(newest));
            }
        }
        Ok(None)
    }

    /// Walks forward from a version seen before. Vacuum deletes a disk's manifests oldest first, so
    /// if that one is still there afterwards, the first missing number was never used.
    fn newest_on_disk(&self, seen: (u64, Identity)) -> Option<(u64, Identity)> {
        let mut newest = seen;
        while let Some(identity) = self.storage.stat(&Manifest::file(newest.0 + 1))? {
            newest = (newest.0 + 1, identity);
        }
        (self.storage.stat(&Manifest::file(seen.0))? == Some(seen.1)).then_some(newest)
    }

    async fn read_hint(&self) -> Option<u64> {
        std::str::from_utf8(&self.storage.get(HINT).await.ok()?)
            .ok()?
            .parse()
            .ok()
    }

    pub(super) async fn write_hint(&self, number: u64) {
        if number.is_multiple_of(HINT_EVERY)
            && let Err(error) = self
                .storage
                .put_advisory(HINT, number.to_string().into())
                .await
        {
            tracing::debug!(%error, "the version hint stays stale");
        }
    }

    /// The version with this number.
    ///
    /// # Errors
    /// `NotFound` if there is none, or vacuum has given it up.
    pub async fn at_version(&self, number: u64) -> Result<Arc<Snapshot>> {
        let latest = match self.latest().await {
            // Earlier versions are the way out when the newest is damaged.
            Err(error) if error.kind() == ErrorKind::Damaged => {
                return self.read_snapshot(number, None).await.map(Arc::new);
            }
            latest => latest?,
        };
        if number == latest.version.number {
            return Ok(latest);
        }
        let (oldest, newest) = (latest.lineage.oldest, latest.version.number);
        if !(oldest..newest).contains(&number) {
            let url = self.storage.url();
            let message =
                format!("{url} has no version {number}; it has versions {oldest} to {newest}");
            return Err(Error::new(ErrorKind::NotFound, message));
        }
        self.read_snapshot(number, Some(&latest))
            .await
            .map(Arc::new)
    }

    /// The version that was the newest at `time`, in microseconds since 1970.
    ///
    /// # Errors
    /// `NotFound` if every version that remains is later.
    pub async fn at_time(&self, time: u64) -> Result<Arc<Snapshot>> {
        match self.number_at(&*self.latest().await?, time).await? {
            Some(number) => self.at_version(number).await,
            None => {
                let message = format!(
                    "{} has no version that old; see its history",
                    self.storage.url()
                );
                Err(Error::new(ErrorKind::NotFound, message))
            }
        }
    }

    pub(super) async fn number_at(&self, latest: &Snapshot, time: u64) -> Result<Option<u64>> {
        if latest.version.time <= time {
            return Ok(Some(latest.version.number));
        }
        // Find the first version that is later than `time`.
        let (mut low, mut high) = (latest.lineage.oldest, latest.version.number);
        while low < high {
            let middle = low.midpoint(high);
            match self.read_manifest(middle).await?.version.time <= time {
                true => low = middle + 1,
                false => high = middle,
            }
        }
        Ok((low > latest.lineage.oldest).then(|| low - 1))
    }

    /// Every version that remains, oldest first, each with its layout for new rows.
    ///
    /// # Errors
    /// If the store fails, or a manifest is damaged.
    pub async fn history(&self) -> Result<Vec<(Version, String)>> {
        let latest = self.latest().await?;
        let read = |number| async move {
            match self.read_manifest(number).await {
                Ok(manifest) => Ok(Some((manifest.version, manifest.definition.layout))),
                // A concurrent vacuum got there first.
                Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
                Err(error) => Err(error),
            }
        };
        let numbers = futures::stream::iter(latest.lineage.oldest..=latest.version.number);
        let versions: Vec<_> = numbers
            .map(read)
            .buffered(limits::CONCURRENT_REQUESTS)
            .try_collect()
            .await?;
        Ok(versions.into_iter().flatten().collect())
    }
}

fn newest_of(listed: Vec<Listed>) -> Option<(u64, Identity)> {
    listed
        .into_iter()
        .filter_map(|file| Some((Manifest::number_of(&file.name)?, file.identity)))
        .max()
}
