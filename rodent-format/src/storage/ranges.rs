//! Range reads: merging neighbours into few requests, and counting what was read.

use std::ops::Range;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use bytes::Bytes;
use futures::{StreamExt, TryStreamExt};
use object_store::ObjectStoreExt;

use super::{Medium, Storage};
use crate::{Result, limits};

/// When two ranges are read by one request.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Merging {
    max_gap: u64,
    max_request: u64,
    min_request: u64,
}

impl Merging {
    /// Reads across gaps of up to `gap` bytes, while a request stays within `most` bytes.
    pub const fn new(gap: u64, most: u64) -> Self {
        Self {
            max_gap: gap,
            max_request: most,
            min_request: most,
        }
    }

    /// Also keeps a request within an eighth of all that is read, though not below `least` bytes, so
    /// that even a small read has several connections.
    pub const fn spread_down_to(self, least: u64) -> Self {
        Self {
            min_request: least,
            ..self
        }
    }

    /// What suits metadata on a kind of store.
    pub(crate) fn for_metadata(medium: Medium) -> Self {
        Self::new(
            if medium == Medium::Remote {
                256 << 10
            } else {
                0
            },
            8 << 20,
        )
    }

    /// The requests that cover `ranges`, in file order.
    pub fn requests(&self, mut ranges: Vec<Range<u64>>) -> Vec<Range<u64>> {
        ranges.sort_unstable_by_key(|range| range.start);
        let total: u64 = ranges.iter().map(|range| range.end - range.start).sum();
        let max_request = (total / 8).max(self.min_request).min(self.max_request);
        ranges.dedup_by(|next, request| {
            let near = next.start <= request.end.saturating_add(self.max_gap);
            let fits = next.end - request.start <= max_request;
            let merge = next.start < request.end || (near && fits);
            if merge {
                request.end = request.end.max(next.end);
            }
            merge
        });
        ranges
    }
}

/// A running count of what some piece of work has read.
#[derive(Debug, Default)]
pub struct Reads {
    bytes: AtomicU64,
    requests: AtomicU64,
}

impl Reads {
    /// Bytes read, gaps included.
    pub fn bytes(&self) -> u64 {
        self.bytes.load(Relaxed)
    }

    /// Separate ranges asked of the store.
    pub fn requests(&self) -> u64 {
        self.requests.load(Relaxed)
    }

    pub(crate) fn add(&self, bytes: u64, requests: usize) {
        self.bytes.fetch_add(bytes, Relaxed);
        self.requests.fetch_add(requests as u64, Relaxed);
    }
}

impl Storage {
    /// Reads `ranges` of a file, concurrently, and returns their bytes in the order given.
    pub(crate) async fn read(
        &self,
        file: &str,
        ranges: &[Range<u64>],
        merging: Merging,
        reads: &Reads,
    ) -> Result<Vec<Bytes>> {
        if ranges.is_empty() {
            return Ok(Vec::new());
        }
        let requests = merging.requests(ranges.to_vec());
        reads.add(
            requests.iter().map(|range| range.end - range.start).sum(),
            requests.len(),
        );
        let replies = self.request(file, &requests).await?;
        let cut = |range: &Range<u64>| {
            let at = requests.partition_point(|request| request.start <= range.start) - 1;
            let start = (range.start - requests[at].start) as usize;
            let end = (range.end - requests[at].start) as usize;
            let whole = end <= replies[at].len();
            whole
                .then(|| replies[at].slice(start..end))
                .ok_or_else(|| self.truncated(file))
        };
        ranges.iter().map(cut).collect()
    }

    async fn request(&self, file: &str, ranges: &[Range<u64>]) -> Result<Vec<Bytes>> {
        if let Some(disk) = self.disk.as_ref().filter(|disk| !disk.wrapped) {
            let replies = disk.read(file, ranges).await;
            return replies.map_err(|error| self.io_failed("read", file, error));
        }
        // `get_ranges` would merge again, by a rule of its own.
        let path = self.path(file);
        let replies = futures::stream::iter(ranges.to_vec())
            .map(|range| self.store.get_range(&path, range))
            .buffered(limits::CONCURRENT_REQUESTS)
            .try_collect();
        match replies.await {
            Ok(replies) => Ok(replies),
            // Each store has its own words for a range past the end.
            Err(error) => Err(match self.store.head(&path).await {
                Ok(found) if ranges.iter().any(|range| range.end > found.size) => {
                    self.truncated(file)
                }
                _ => self.failed("read", file, error),
            }),
        }
    }
}
