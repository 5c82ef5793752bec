//! Finding versions: the newest, one by number or time, or all of them.

use std::sync::Arc;

use futures::{StreamExt, TryStreamExt};

use super::manifest::Manifest;
use super::{Snapshot, Table, Version};
use crate::storage::{FileIdentity, Listed, Medium};
use crate::{Error, ErrorKind, Result, limits};

/// Holds a recent version's number, so that a long history need not be listed. It may be stale.
pub(super) const HINT: &str = "versions/hint";
/// The hint is rewritten every so many commits.
const HINT_EVERY: u64 = 256;
/// A little under the 1,000 names that a store returns for one request.
const LISTING_PAGE: usize = 900;

impl Table {
    /// The newest version, as the store has it now, or `None` if there is no table.
    ///
    /// If nothing has changed this takes one request, or on a local disk two system calls.
    ///
    /// # Errors
    /// If the store fails, or the newest manifest is damaged.
    pub async fn find(&self) -> Result<Option<Arc<Snapshot>>> {
        self.find_reusing(None).await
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
    pub(super) async fn find_reusing(
        &self,
        written: Option<&Arc<Snapshot>>,
    ) -> Result<Option<Arc<Snapshot>>> {
        let confirmation = self.begin_confirmation();
        let found = self.refresh_cached(written).await?;
        match found {
            Some(_) => self.confirm_cached(confirmation),
            None => self.expire_cached(),
        }
        Ok(found)
    }

    /// Asks the store for the newest version, and remembers it.
    async fn refresh_cached(
        &self,
        written: Option<&Arc<Snapshot>>,
    ) -> Result<Option<Arc<Snapshot>>> {
        for _ in 0..limits::COMMIT_ATTEMPTS {
            let known = self.newest.lock().clone();
            let seen = known
                .as_ref()
                .map(|(snapshot, identity)| (snapshot.version.number, *identity));
            let Some((number, identity)) = self.newest_manifest(seen).await? else {
                return Ok(None);
            };
            let known = known.map(|(snapshot, _)| snapshot);
            if seen == Some((number, identity)) {
                return Ok(known);
            }
            let snapshot = match written.filter(|written| written.version.number == number) {
                Some(written) => Arc::clone(written),
                None => match self.read_newest((number, identity), known.as_deref()).await {
                    Ok(Some(snapshot)) => Arc::new(snapshot),
                    Ok(None) => continue,
                    Err(error) => return Err(with_recovery_advice(error, number)),
                },
            };
            // Keep a later version that a concurrent call has found meanwhile. But replace one that
            // was known before this call: the folder must have been restored from a backup.
            let is_newer = |(other, _): &(Arc<Snapshot>, _)| {
                other.version.number > number
                    && known
                        .as_ref()
                        .is_none_or(|known| !Arc::ptr_eq(known, other))
            };
            let mut newest = self.newest.lock();
            if !newest.as_ref().is_some_and(is_newer) {
                *newest = Some((Arc::clone(&snapshot), identity));
            }
            return Ok(Some(snapshot));
        }
        Err(Error::conflict(
            "vacuum kept removing the version being opened",
        ))
    }

    /// Reads the manifest that was just listed as the newest. Returns `None` if vacuum has deleted
    /// it since, even if a slow writer has then put another manifest under the same name.
    async fn read_newest(
        &self,
        newest: (u64, FileIdentity),
        known: Option<&Snapshot>,
    ) -> Result<Option<Snapshot>> {
        let (number, identity) = newest;
        let read = async {
            let (bytes, tag) = self.storage.get_tagged(&Manifest::file(number)).await?;
            let is_listed_file = match identity.tag {
                _ if self.storage.medium() == Medium::Disk => true,
                Some(listed) if Some(listed) == tag => true,
                _ => self.manifests_from(number).await?.contains(&newest),
            };
            if !is_listed_file {
                return Ok(None);
            }
            let manifest = self.parse_manifest(bytes, number)?;
            self.read_lists_of(manifest, known).await.map(Some)
        };
        match read.await {
            Err(error) if error.kind() == ErrorKind::NotFound => {
                match self.newest_manifest(Some(newest)).await? == Some(newest) {
                    true => Err(Error::damaged(error)),
                    false => Ok(None),
                }
            }
            read => read,
        }
    }

    /// The number and identity of the newest manifest, given the newest one `seen` before.
    async fn newest_manifest(
        &self,
        seen: Option<(u64, FileIdentity)>,
    ) -> Result<Option<(u64, FileIdentity)>> {
        if self.storage.medium() != Medium::Disk {
            return self.newest_listed(seen.map(|(number, _)| number)).await;
        }
        if let Some(newest) = seen.and_then(|seen| self.newest_on_disk(seen)) {
            return Ok(Some(newest));
        }
        // A folder is read in no order, so a listing can miss both a manifest that is vacuumed
        // meanwhile and the one that superseded it.
        let mut listed = self.newest_named().await?;
        for _ in 0..limits::STORE_ATTEMPTS {
            if let Some(newest) = listed.and_then(|listed| self.newest_on_disk(listed)) {
                return Ok(Some(newest));
            }
            let again = self.newest_named().await?;
            if std::mem::replace(&mut listed, again) == again {
                break;
            }
        }
        Ok(listed)
    }

    /// Finds the newest manifest on a disk by its name, and looks up no other. A writer that lives
    /// for one statement does this once, and a look-up for each version would come to cost more
    /// than its commit.
    async fn newest_named(&self) -> Result<Option<(u64, FileIdentity)>> {
        let is_manifest = |file: &str| Manifest::number_of(file).is_some();
        let newest = self.storage.last_on_disk("versions", is_manifest).await?;
        Ok(manifests_in(Vec::from_iter(newest)).pop())
    }

    /// Finds the newest manifest by listing, from the version `seen` or else from the hint.
    async fn newest_listed(&self, seen: Option<u64>) -> Result<Option<(u64, FileIdentity)>> {
        let from = match seen {
            Some(number) => number,
            None => {
                let page: Vec<_> = self
                    .storage
                    .list("versions", None)
                    .take(LISTING_PAGE)
                    .try_collect()
                    .await?;
                if page.len() < LISTING_PAGE {
                    return Ok(manifests_in(page).pop());
                }
                self.read_hint().await.unwrap_or(1)
            }
        };
        match self.manifests_from(from).await?.pop() {
            // The table was removed and made again.
            None if from > 1 => Ok(self.manifests_from(1).await?.pop()),
            newest => Ok(newest),
        }
    }

    async fn manifests_from(&self, number: u64) -> Result<Vec<(u64, FileIdentity)>> {
        let after = Manifest::file(number.saturating_sub(1));
        let listing = self.storage.list("versions", Some(&after));
        listing.try_collect().await.map(manifests_in)
    }

    /// Walks forward from a version seen before. Vacuum deletes a disk's manifests oldest first, so
    /// if that one is still there afterwards, the first missing number was never used.
    fn newest_on_disk(&self, seen: (u64, FileIdentity)) -> Option<(u64, FileIdentity)> {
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
    /// `NotFound` if there is none, or vacuum has removed it.
    pub async fn at_version(&self, number: u64) -> Result<Arc<Snapshot>> {
        let latest = match self.latest().await {
            // An earlier version must stay readable when the newest is damaged, for recovery.
            Err(error) if error.kind() == ErrorKind::Damaged => {
                return self.read_snapshot(number, None).await.map(Arc::new);
            }
            latest => latest?,
        };
        if number == latest.version.number {
            return Ok(latest);
        }
        self.check_retained(&latest, number)?;
        let read = self.read_snapshot(number, Some(&latest)).await;
        // If vacuum expired the version meanwhile, the file that was read may be a slow writer's.
        self.check_retained(&*self.latest().await?, number)?;
        read.map(Arc::new)
    }

    fn check_retained(&self, latest: &Snapshot, number: u64) -> Result<()> {
        let (oldest, newest) = (latest.lineage.oldest, latest.version.number);
        if (oldest..=newest).contains(&number) {
            return Ok(());
        }
        let url = self.storage.url();
        let message =
            format!("{url} has no version {number}; it has versions {oldest} to {newest}");
        Err(Error::new(ErrorKind::NotFound, message))
    }

    /// The version that was the newest at `time`, in microseconds since 1970.
    ///
    /// # Errors
    /// `NotFound` if every version that remains is later.
    pub async fn at_time(&self, time: u64) -> Result<Arc<Snapshot>> {
        match self.version_number_at(&*self.latest().await?, time).await? {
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

    pub(super) async fn version_number_at(
        &self,
        latest: &Snapshot,
        time: u64,
    ) -> Result<Option<u64>> {
        if latest.version.time <= time {
            return Ok(Some(latest.version.number));
        }
        // Find the first version that is later than `time`.
        let (mut low, mut high) = (latest.lineage.oldest, latest.version.number);
        while low < high {
            let middle = low.midpoint(high);
            match self.read_manifest(middle).await {
                Ok(manifest) if manifest.version.time > time => high = middle,
                // Fail only if the version is still retained. An expired one counts as too old.
                Err(error) if self.latest().await?.lineage.oldest <= middle => return Err(error),
                _ => low = middle + 1,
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
        let numbers = futures::stream::iter(latest.lineage.oldest..latest.version.number);
        let versions: Vec<_> = numbers
            .map(read)
            .buffered(limits::CONCURRENT_REQUESTS)
            .try_collect()
            .await?;
        let oldest = self.latest().await?.lineage.oldest;
        let earlier = versions.into_iter().flatten();
        let earlier = earlier.filter(|(version, _)| version.number >= oldest);
        let newest = (
            latest.version.clone(),
            latest.definition.layout().to_owned(),
        );
        Ok(earlier.chain([newest]).collect())
    }
}

/// The manifests in a listing, oldest first.
fn manifests_in(listed: Vec<Listed>) -> Vec<(u64, FileIdentity)> {
    let numbered = |file: Listed| Some((Manifest::number_of(&file.name)?, file.identity));
    let mut manifests: Vec<_> = listed.into_iter().filter_map(numbered).collect();
    manifests.sort_unstable_by_key(|&(number, _)| number);
    manifests
}

fn with_recovery_advice(error: Error, number: u64) -> Error {
    match error.kind() {
        ErrorKind::Damaged if number > 1 => Error::damaged(format!(
            "{error}; put the file back from a backup, or open a version before {number}"
        )),
        _ => error,
    }
}
