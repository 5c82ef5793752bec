//! The limits of the format, outside the codecs. `docs/guarantees.md` lists them for users.

/// Rows in one chunk.
pub const CHUNK_ROWS: usize = 1 << 16;
/// Rows in one segment. A larger write makes several segments.
pub const SEGMENT_ROWS: usize = 1 << 24;
/// Chunks in one run.
pub const RUN_CHUNKS: usize = 1 << 20;
/// Values on one axis of an array.
pub(crate) const AXIS_VALUES: usize = 1 << 24;
/// Bytes of a string that are kept as a bound.
pub(crate) const BOUND_BYTES: usize = 64;

/// Segments that a manifest lists itself, before it moves them to a segment list.
pub(crate) const INLINE_SEGMENTS: usize = 16;
/// Column summaries in those segments, unless there is only one. Every commit writes them again.
pub(crate) const INLINE_SUMMARIES: usize = 1024;
/// Segments in one segment list.
pub(crate) const LIST_SEGMENTS: usize = 4096;
/// Earlier commit ids that a manifest repeats, so that a writer can tell if its commit landed.
pub(crate) const RECENT_COMMITS: usize = 64;
/// Races that a commit may lose before it gives up.
pub(crate) const COMMIT_ATTEMPTS: u32 = 200;
/// Times that a commit repeats a call that the store failed.
pub(crate) const STORE_ATTEMPTS: u32 = 8;
/// Requests that one read of metadata has in flight.
pub(crate) const CONCURRENT_REQUESTS: usize = 32;
/// Bytes that one request for a range asks for.
pub(crate) const REQUEST_BYTES: u64 = 8 << 20;
/// Bytes in one range that is read through the block cache. A read with a longer one bypasses it.
pub(crate) const CACHED_RANGE_BYTES: u64 = 256 << 20;
/// Bytes of footers, directories and deletion bitmaps that an open table caches.
pub(crate) const CACHE_BYTES: u64 = 256 << 20;
