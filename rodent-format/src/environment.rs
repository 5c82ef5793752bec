//! The clock and the random source, passed in so that a simulation can supply its own.

use std::fmt::Debug;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use async_trait::async_trait;

/// Time and chance, as a table sees them.
///
/// A wrong clock never costs current rows. At worst a vacuum whose own clock is ahead gives up
/// history early, and fails the writes in progress, cleanly.
#[async_trait]
pub trait Environment: Debug + Send + Sync {
    /// Microseconds since 1970.
    fn now(&self) -> u64;

    /// Bits for file names, commit ids and jitter. No two writers may share a sequence.
    fn random(&self) -> u64;

    /// Waits before a retry.
    async fn sleep(&self, duration: Duration);
}

/// The operating system's clock and entropy.
#[derive(Clone, Copy, Debug, Default)]
pub struct System;

#[async_trait]
impl Environment for System {
    fn now(&self) -> u64 {
        let since_1970 = SystemTime::now().duration_since(UNIX_EPOCH);
        since_1970.map_or(0, |elapsed| elapsed.as_micros() as u64)
    }

    fn random(&self) -> u64 {
        rand::random()
    }

    async fn sleep(&self, duration: Duration) {
        tokio::time::sleep(duration).await;
    }
}
