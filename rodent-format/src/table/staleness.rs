//! Reading a version that was the newest a short while ago, to save asking the store.
//!
//! Only readers that ask for it get this. A commit always checks for conflicts against the store,
//! and its confirmation updates the cached version, so a handle sees its own commits at once.

use std::sync::Arc;
use std::time::{Duration, Instant, SystemTime};

use super::{Snapshot, Table};
use crate::Result;

/// A look at the store that found the newest version.
#[derive(Clone, Copy, Debug)]
pub(super) struct Confirmation {
    /// When it began. It saw every commit that was acknowledged before then.
    began: (Instant, SystemTime),
    /// The storage's count of missing files at that time.
    missing_files: u64,
}

impl Confirmation {
    /// The greater of two ages, because the wall clock can be set back, and the monotonic clock
    /// stops while the machine is suspended.
    fn age(&self) -> Duration {
        let (monotonic, wall) = self.began;
        monotonic.elapsed().max(wall.elapsed().unwrap_or_default())
    }
}

impl Table {
    /// A version with every commit that was acknowledged more than `max_staleness` ago, and every
    /// commit made through this handle. It makes no request if the store was asked within that
    /// time. With zero it is [`latest`](Self::latest).
    ///
    /// Use it for queries only. A change must be planned on the newest version.
    ///
    /// # Errors
    /// As [`latest`](Self::latest).
    pub async fn latest_within(&self, max_staleness: Duration) -> Result<Arc<Snapshot>> {
        // A missing file suggests that the version was vacuumed, or the table removed.
        let is_fresh = self.confirmed.lock().is_some_and(|confirmed| {
            confirmed.age() < max_staleness
                && confirmed.missing_files == self.storage.missing_files()
        });
        match self.cached().filter(|_| is_fresh) {
            Some(cached) => Ok(cached),
            None => self.latest().await,
        }
    }

    /// Call this before asking the store, so that the time of the answer counts as staleness.
    pub(super) fn begin_confirmation(&self) -> Confirmation {
        Confirmation {
            began: (Instant::now(), SystemTime::now()),
            missing_files: self.storage.missing_files(),
        }
    }

    pub(super) fn confirm_cached(&self, confirmation: Confirmation) {
        *self.confirmed.lock() = Some(confirmation);
    }

    /// Makes the next reader ask the store, whatever staleness it allows.
    pub(super) fn expire_cached(&self) {
        *self.confirmed.lock() = None;
    }
}
