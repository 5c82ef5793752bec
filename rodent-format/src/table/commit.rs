//! The commit protocol: a conditional put of the next manifest, then a read of the log to confirm it.
//!
//! The put's reply is not enough, for two reasons. A store can report an error although it stored
//! the manifest. And a slow writer's put can succeed for a version number that was used and then
//! vacuumed; nobody reads that manifest, because later ones exist. So every commit has a random id,
//! each manifest repeats the ids of the commits before it, and a commit has *landed* only if the
//! newest version descends from its id.

use std::sync::Arc;
use std::time::Duration;

use super::manifest::Manifest;
use super::{Change, Draft, Snapshot, Table};
use crate::error::Refusal;
use crate::{Error, ErrorKind, Result, limits};

impl Table {
    /// Commits `change`, which was planned on `base`, on top of the newest version, and returns the
    /// version that it made. A lost race is retried, with backoff.
    ///
    /// # Errors
    /// `Conflict` if another commit rules the change out. After any error but `OutcomeUnknown`
    /// the table is as it was.
    pub async fn commit(
        &self,
        draft: &Draft,
        base: Option<&Snapshot>,
        change: &Change,
    ) -> Result<Arc<Snapshot>> {
        for attempt in 0..limits::COMMIT_ATTEMPTS {
            let latest = self.retry_read(|| self.find()).await?;
            let next = match change.apply(self, draft, base, latest.as_deref()).await {
                Ok(next) => Arc::new(next),
                // A newer version exists, and vacuum has deleted a file of the one that was read.
                Err(error)
                    if error.kind() == ErrorKind::NotFound
                        && self.has_changed_since(latest.as_deref()).await? =>
                {
                    continue;
                }
                Err(error) => return Err(error),
            };
            if self.publish(&next).await? {
                return Ok(next);
            }
            self.back_off(attempt).await;
        }
        Err(Error::conflict(format!(
            "other writers won {} races in a row",
            limits::COMMIT_ATTEMPTS
        )))
    }

    /// Tries to make `next` the table's next version, and returns whether it became that.
    pub(super) async fn publish(&self, next: &Arc<Snapshot>) -> Result<bool> {
        let number = next.version.number;
        let (file, bytes) = (Manifest::file(number), next.to_manifest().to_bytes());
        let previous = (number > 1).then(|| Manifest::file(number - 1));
        let scratch = Manifest::scratch(number, next.lineage.commits[0]);
        let mut cause = None;
        for attempt in 0..limits::STORE_ATTEMPTS {
            let put = (self.storage).publish(&file, previous.as_deref(), &scratch, bytes.clone());
            let created = put.await;
            let written = matches!(created, Ok(true)).then_some(next);
            let landed = self.retry_read(|| self.has_landed(next, written)).await;
            let created = match created {
                // Only a refusal of the first attempt is final, since an earlier one may yet land.
                Err(error)
                    if attempt == 0
                        && error.refusal() == Some(Refusal::Certain)
                        && !matches!(landed, Ok(Some(true))) =>
                {
                    return Err(error);
                }
                created => created,
            };
            match landed {
                // On a disk a put that failed after linking may be visible without being durable.
                Ok(Some(true)) if created.is_err() && self.storage.stat(&file).is_some() => {
                    return Err(self.outcome_unknown(number, created.err()));
                }
                Ok(Some(landed)) => {
                    if landed {
                        self.write_hint(number).await;
                    }
                    return Ok(landed);
                }
                // A put that timed out can still arrive. Retry with the same manifest, so that the
                // result is the same whichever of the two is stored.
                Ok(None) => cause = created.err(),
                Err(error) => return Err(self.outcome_unknown(number, Some(error))),
            }
            self.back_off(attempt).await;
        }
        match self.storage.stat(&file) {
            // Nothing is in flight on a disk, so the failure is final.
            Some(None) => cause.map_or(Ok(false), Err),
            _ => Err(self.outcome_unknown(number, cause)),
        }
    }

    /// Whether the version with the number of `ours` is ours, or `None` if there is none yet.
    async fn has_landed(
        &self,
        ours: &Snapshot,
        written: Option<&Arc<Snapshot>>,
    ) -> Result<Option<bool>> {
        let (number, id) = (ours.version.number, ours.lineage.commits[0]);
        let latest = self.find_reusing(written).await?;
        let Some(latest) = latest.filter(|latest| latest.version.number >= number) else {
            return Ok(None);
        };
        if let Some(&winner) = latest
            .lineage
            .commits
            .get((latest.version.number - number) as usize)
        {
            return Ok(Some(winner == id));
        }
        // The newest manifest's ids do not reach back that far, so read the version itself. If vacuum
        // has expired it meanwhile, the file may be a slow writer's, and proves nothing.
        let winner = self.read_manifest(number).await?.lineage.commits[0];
        match self.latest().await?.lineage.oldest <= number {
            true => Ok(Some(winner == id)),
            false => Err(Error::new(
                ErrorKind::NotFound,
                "vacuum has removed that version",
            )),
        }
    }

    /// Whether the newest version is no longer `from`.
    pub(super) async fn has_changed_since(&self, from: Option<&Snapshot>) -> Result<bool> {
        let number = |snapshot: &Snapshot| snapshot.version.number;
        let latest = self.retry_read(|| self.find()).await?;
        Ok(latest.as_deref().map(number) != from.map(number))
    }

    /// Repeats a read that the store fails, unless it refuses it outright.
    async fn retry_read<T, F: Future<Output = Result<T>>>(
        &self,
        read: impl Fn() -> F,
    ) -> Result<T> {
        for attempt in 1..limits::STORE_ATTEMPTS {
            match read().await {
                Err(error) if error.kind() == ErrorKind::Storage && error.refusal().is_none() => {
                    self.back_off(attempt).await
                }
                other => return other,
            }
        }
        read().await
    }

    /// Sleeps for a random time whose limit doubles with each attempt, up to half a second.
    pub async fn back_off(&self, attempt: u32) {
        let environment = self.storage.environment();
        let limit_micros = 2_000u64 << attempt.min(8);
        environment
            .sleep(Duration::from_micros(environment.random() % limit_micros))
            .await;
    }

    fn outcome_unknown(&self, number: u64, cause: Option<Error>) -> Error {
        self.expire_cached();
        let cause = cause.map_or("the store does not list it".to_owned(), |cause| {
            cause.to_string()
        });
        let message = format!(
            "cannot tell whether version {number} of {} was committed ({cause}); look at the \
             table's history before you run the statement again",
            self.storage.url()
        );
        Error::new(ErrorKind::OutcomeUnknown, message)
    }
}
