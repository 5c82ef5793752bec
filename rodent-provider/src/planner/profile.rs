//! What requests and bytes cost on a store, and the sizes of read that follow from that.

use std::time::Duration;

use rodent_format::storage::{Medium, Merging};

use super::Work;

/// How fast a store is, and the machine that reads it.
///
/// A table starts with the constant for its kind of store.
/// [`RodentTable::calibrate`](crate::RodentTable::calibrate) measures one.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Profile {
    /// The wait for a request's first byte.
    request_ms: f64,
    /// What one request then delivers.
    bytes_per_ms: f64,
    /// Requests that can wait at the same time.
    concurrency: f64,
    /// The time that computing takes here, as a multiple of the reference machine's.
    slowness: f64,
}

impl Profile {
    /// A store in this process's memory.
    pub const MEMORY: Self = Self {
        request_ms: 0.0003,
        bytes_per_ms: 20e6,
        concurrency: 1.0,
        slowness: 1.0,
    };
    /// A local disk whose pages are mostly cached.
    pub const DISK: Self = Self {
        request_ms: 0.001,
        bytes_per_ms: 4e6,
        concurrency: 1.0,
        slowness: 1.0,
    };
    /// Cloud storage: 30 ms a request, and 50 MiB/s a connection.
    pub const CLOUD: Self = Self {
        request_ms: 30.0,
        bytes_per_ms: 52_429.0,
        concurrency: 32.0,
        slowness: 1.0,
    };

    pub(crate) fn of(medium: Medium) -> Self {
        match medium {
            Medium::Memory => Self::MEMORY,
            Medium::Disk => Self::DISK,
            _ => Self::CLOUD,
        }
    }

    /// A store whose requests wait `latency` for their first byte, and overlap.
    pub fn remote(latency: Duration, bytes_per_second: u64) -> Self {
        Self {
            request_ms: latency.as_secs_f64() * 1e3,
            bytes_per_ms: bytes_per_second.max(1) as f64 / 1e3,
            ..Self::CLOUD
        }
    }

    pub(crate) fn measured(
        request_ms: f64,
        bytes_per_ms: f64,
        overlaps: bool,
        slowness: f64,
    ) -> Self {
        let concurrency = if overlaps {
            Self::CLOUD.concurrency
        } else {
            1.0
        };
        Self {
            request_ms,
            bytes_per_ms,
            concurrency,
            slowness,
        }
    }

    /// The milliseconds until a request's first byte.
    pub fn request_ms(&self) -> f64 {
        self.request_ms
    }

    /// The rate at which one request then delivers.
    pub fn bytes_per_second(&self) -> f64 {
        self.bytes_per_ms * 1e3
    }

    /// The time that computing takes, as a multiple of what the model's constants say.
    pub fn slowness(&self) -> f64 {
        self.slowness
    }

    /// How long `work` takes one thread.
    pub(crate) fn milliseconds(&self, work: &Work) -> f64 {
        self.elapsed(work, 1)
    }

    /// How long `work` takes when shared among `threads` partitions.
    pub(crate) fn elapsed(&self, work: &Work, threads: usize) -> f64 {
        let threads = work.chunks.clamp(1.0, threads.max(1) as f64);
        let computing =
            (work.nanoseconds / threads + work.serial_nanoseconds) * self.slowness / 1e6;
        if !self.is_remote() {
            let reading = work.requests * self.request_ms + work.bytes / self.bytes_per_ms;
            return computing + reading / threads;
        }
        // Each partition has a few windows in flight, and each of those its share of the requests.
        let windows = work.windows.max(threads);
        let waves = (windows / threads / self.read_ahead() as f64).ceil();
        let rounds = work
            .rounds
            .max((work.requests / windows / self.concurrency).ceil());
        let longest = work
            .longest
            .min(work.bytes / windows)
            .max(work.bytes / windows / self.concurrency);
        let checking = work.bytes / Self::DISK.bytes_per_ms / threads;
        computing + checking + waves * (rounds * self.request_ms + longest / self.bytes_per_ms)
    }

    /// The bytes that arrive in the time of one more round trip. Reads are sized by it, so it is
    /// kept to what is reasonable to hold, however wide the connection.
    pub(crate) fn round_trip_bytes(&self) -> u64 {
        ((self.request_ms * self.bytes_per_ms) as u64).min(4 << 20)
    }

    fn is_remote(&self) -> bool {
        self.concurrency > 1.0
    }

    /// When two byte ranges are read by one request.
    ///
    /// On a local disk only ranges that touch are merged. On a remote store, reading through a gap is
    /// cheaper than another request. But a round of requests lasts as long as its longest one, so
    /// no request is allowed to grow very long.
    pub(crate) fn merging(&self) -> Merging {
        let trip = self.round_trip_bytes();
        match self.is_remote() {
            true => Merging::new(self.gap(), 2 * trip.max(1 << 20)).spread_down_to(trip / 6),
            false => Merging::new(self.gap(), 4 << 20),
        }
    }

    /// [`merging`](Self::merging) with no limit on a request's length, which reads the most bytes.
    pub(crate) fn widest_merging(&self) -> Merging {
        Merging::new(self.gap(), u64::MAX)
    }

    fn gap(&self) -> u64 {
        if self.is_remote() {
            self.round_trip_bytes() / 4
        } else {
            0
        }
    }

    /// The size of a window over `columns` columns. A local one should fit the processor's cache.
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
