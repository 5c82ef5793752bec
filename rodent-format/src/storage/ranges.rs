//! Range reads: merging neighbours into few requests, and counting what was read.

use std::ops::Range;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use bytes::Bytes;
use object_store::ObjectStoreExt;

use super::disk::{self, Disk};
use super::failure::{Action, Answer};
use super::{Medium, Storage, download};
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
    cached_bytes: AtomicU64,
}

impl Reads {
    /// Bytes read from the store, gaps included.
    pub fn bytes(&self) -> u64 {
        self.bytes.load(Relaxed)
    }

    /// Separate ranges asked of the store. A long one counts once, though it is read in pieces.
    pub fn requests(&self) -> u64 {
        self.requests.load(Relaxed)
    }

    /// Bytes that came from a [`BlockCache`](super::BlockCache) instead.
    pub fn cached_bytes(&self) -> u64 {
        self.cached_bytes.load(Relaxed)
    }

    pub(super) fn add_cached(&self, bytes: u64) {
        self.cached_bytes.fetch_add(bytes, Relaxed);
    }

    pub(super) fn add(&self, bytes: u64, requests: usize) {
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
        let is_cacheable =
            |range: &Range<u64>| range.end - range.start <= limits::CACHED_RANGE_BYTES;
        if let Some(cache) = self.cache().filter(|_| ranges.iter().all(is_cacheable)) {
            return self.read_blocks(&cache, file, ranges, merging, reads).await;
        }
        let requests = merging.requests(ranges.to_vec());
        reads.add(
            requests.iter().map(|range| range.end - range.start).sum(),
            requests.len(),
        );
        let replies = self.fetch(file, &requests).await?;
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

    /// Reads exactly these ranges, past the cache. One that crosses the file's end may come short.
    pub(super) async fn fetch(&self, file: &str, ranges: &[Range<u64>]) -> Result<Vec<Bytes>> {
        if let Some(disk) = self.unobserved_disk() {
            let replies = disk.read(file, ranges).await;
            return replies.map_err(|error| self.disk_error(Action::Read, file, error));
        }
        let get = |store, path| download::get_ranges(store, path, ranges.to_vec());
        let error = match self.request(file, get).await {
            Ok(replies) => return Ok(replies),
            Err(error) => error,
        };
        // Each store has its own words for a range that starts past the end, so look at the size.
        if matches!(Answer::of(&error).status, None | Some(416)) {
            let head = self.request(file, |store, path| async move { store.head(&path).await });
            if let Ok(found) = head.await
                && (ranges.iter().cloned().flat_map(download::split))
                    .any(|range| range.start >= found.size)
            {
                return Err(self.truncated(file));
            }
        }
        Err(self.store_error(Action::Read, file, error))
    }

    /// The local disk, unless a wrapper such as a profiler wants to see its reads. A wrapper says
    /// that it does not by describing itself exactly as the disk, and can change its mind.
    fn unobserved_disk(&self) -> Option<&Disk> {
        (self.disk.as_deref()).filter(|_| self.store.to_string() == disk::DESCRIPTION)
    }
}
