//! The commit protocol: one conditional put, then a look at the log to learn what it did.
//!
//! The put's reply is never believed alone. It can report an error although the manifest was
//! stored. It can report success for a number that was used before and then vacuumed, and such a
//! manifest is never read, because a later one exists. So every commit has a random id, and it has
//! landed only if the newest version descends from that id.

use std::sync::Arc;
use std::time::Duration;

use super::manifest::Manifest;
use super::{Change, Draft, Snapshot, Table};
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
            let latest = self.persist(|| self.find()).await?;
            let next = match change.apply(self, draft, base, latest.as_deref()).await {
                Ok(next) => Arc::new(next),
                // Vacuum took a file of a version that is no longer the newest.
                Err(error)
                    if error.kind() == ErrorKind::NotFound
                        && self.has_moved_on(latest.as_deref()).await =>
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
            let created = match self
                .storage
                .publish(&file, previous.as_deref(), &scratch, bytes.clone())
                .await
            {
                Err(error) if error.kind() == ErrorKind::Unsupported => return Err(error),
                created => created,
            };
            let written = matches!(created, Ok(true)).then_some(next);
            match self.persist(|| self.outcome(next, written)).await {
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
                // The put may yet arrive, so only this same manifest may be tried for this number.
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

    /// Whether `ours` holds its number in the table's history, or `None` if nothing does yet.
    async fn outcome(
        &self,
        ours: &Snapshot,
        written: Option<&Arc<Snapshot>>,
    ) -> Result<Option<bool>> {
        let (number, id) = (ours.version.number, ours.lineage.commits[0]);
        let latest = self.find_given(written).await?;
        let Some(latest) = latest.filter(|latest| latest.version.number >= number) else {
            return Ok(None);
        };
        if let Some(&holder) = latest
            .lineage
            .commits
            .get((latest.version.number - number) as usize)
        {
            return Ok(Some(holder == id));
        }
        // The manifest is evidence only if vacuum had not given its number up when it was read.
        let holder = self.read_manifest(number).await?.lineage.commits[0];
        match self.latest().await?.lineage.oldest <= number {
            true => Ok(Some(holder == id)),
            false => Err(Error::new(
                ErrorKind::NotFound,
                "vacuum has removed that version",
            )),
        }
    }

    pub(super) async fn has_moved_on(&self, from: Option<&Snapshot>) -> bool {
        let number = |snapshot: &Snapshot| snapshot.version.number;
        self.find()
            .await
            .is_ok_and(|latest| latest.as_deref().map(number) != from.map(number))
    }

    /// Repeats a read that the store fails.
    async fn persist<T, F: Future<Output = Result<T>>>(&self, read: impl Fn() -> F) -> Result<T> {
        for attempt in 1..limits::STORE_ATTEMPTS {
            match read().await {
                Err(error) if error.kind() == ErrorKind::Storage => self.back_off(attempt).await,
                other => return other,
            }
        }
        read().await
    }

    /// Sleeps for a random time whose limit doubles with each attempt, up to half a second.
    pub async fn back_off(&self, attempt: u32) {
        let environment = self.storage.environment();
        let most = 2_000u64 << attempt.min(8);
        environment
            .sleep(Duration::from_micros(environment.random() % most))
            .await;
    }

    fn outcome_unknown(&self, number: u64, cause: Option<Error>) -> Error {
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
