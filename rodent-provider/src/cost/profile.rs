//! What requests and bytes cost on a store, and the sizes of read that follow from that.

use rodent_format::storage::{Medium, Merging};

use super::Work;

/// How fast a store is.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Profile {
    /// The wait for a request's first byte.
    request_ms: f64,
    /// What one request then delivers.
    bytes_per_ms: f64,
    /// Requests that can wait at the same time.
    concurrency: f64,
}

impl Profile {
    /// A store in this process's memory.
    pub const MEMORY: Self = Self {
        request_ms: 0.0003,
        bytes_per_ms: 20e6,
        concurrency: 1.0,
    };
    /// A local disk whose pages are mostly cached.
    pub const DISK: Self = Self {
        request_ms: 0.001,
        bytes_per_ms: 4e6,
        concurrency: 1.0,
    };
    /// Cloud storage: 30 ms a request, and 50 MiB/s a connection.
    pub const CLOUD: Self = Self {
        request_ms: 30.0,
        bytes_per_ms: 52_429.0,
        concurrency: 32.0,
    };

    pub(crate) fn of(medium: Medium) -> Self {
        match medium {
            Medium::Memory => Self::MEMORY,
            Medium::Disk => Self::DISK,
            _ => Self::CLOUD,
        }
    }

    pub(crate) fn milliseconds(&self, work: &Work) -> f64 {
        let waves = (work.requests as f64 / self.concurrency).max(work.rounds as f64);
        let connections = (work.requests as f64).clamp(1.0, self.concurrency);
        waves * self.request_ms
            + work.bytes as f64 / self.bytes_per_ms / connections
            + work.nanoseconds / 1e6
    }

    /// The bytes that arrive in the time of one more round trip.
    pub(crate) fn round_trip_bytes(&self) -> u64 {
        (self.request_ms * self.bytes_per_ms) as u64
    }

    fn is_remote(&self) -> bool {
        self.concurrency > 1.0
    }

    /// Nearby, only ranges that touch are merged. Far away, a gap is cheaper than a request, and a
    /// long range is faster on several connections.
    pub(crate) fn merging(&self) -> Merging {
        match self.is_remote() {
            true => Merging::new(
                self.round_trip_bytes() / 4,
                2 * self.round_trip_bytes().max(1 << 20),
            ),
            false => Merging::new(0, 4 << 20),
        }
    }

    /// How much of `columns` columns is fetched together. Nearby, it should stay in cache.
    pub(crate) fn window_bytes(&self, columns: usize) -> u64 {
        match self.is_remote() {
            true => (columns as u64 * (4 << 20)).clamp(4 << 20, 16 << 20),
            false => (columns as u64 * (96 << 10)).clamp(256 << 10, 2 << 20),
        }
    }

    /// The first window of a read that may stop early.
    pub(crate) fn least_window_bytes(&self) -> u64 {
        (self.round_trip_bytes() / 8).max(1)
    }

    /// The least work that repays handing it to another thread.
    pub(crate) fn partition_bytes(&self) -> u64 {
        if self.is_remote() { 4 << 20 } else { 256 << 10 }
    }

    /// Windows that one partition has in flight.
    pub(crate) fn read_ahead(&self) -> usize {
        if self.is_remote() { 4 } else { 2 }
    }
}
