//! Limits and default sizes. `docs/guarantees.md` lists the ones that users can meet.

use std::time::Duration;

/// Rows in a chunk unless something below says otherwise: one batch, as DataFusion sizes them.
pub const CHUNK_ROWS: usize = 8192;
/// Rows in a chunk of a grid, and in a cell of a grid by quantiles.
pub const CELL_ROWS: usize = 4096;
/// Rows in a leaf of a secondary index.
pub const INDEX_CHUNK_ROWS: usize = 2048;
/// Bytes of a chunk's rows in memory, past which it has fewer rows.
pub const CHUNK_BYTES: usize = 8 << 20;

/// A segment closes when its first mirror reaches either size, or the format's row limit.
pub const SEGMENT_BYTES: u64 = 256 << 20;
pub const SEGMENT_CHUNKS: usize = 1 << 16;
/// Distinct values that `partition` may meet in one write.
pub const PARTITION_VALUES: usize = 1 << 16;

/// The most memory that one write uses, however large the pool.
pub const RENDER_BYTES: usize = 2 << 30;
/// The least with which it can work.
pub const LEAST_RENDER_BYTES: usize = 1 << 20;

/// Overlapping sorted runs that one partition of a scan merges to serve an order.
pub const MERGED_RUNS: usize = 64;
/// Values of an `IN` list that are looked up in Bloom filters.
pub const BLOOM_PROBES: usize = 256;
/// Segments that a scan opens at once.
pub const CONCURRENT_SEGMENTS: usize = 32;

/// Times that a statement is run again after a conflict.
pub const STATEMENT_RETRIES: u32 = 8;
/// How long vacuum keeps old versions and uncommitted files, unless told.
pub const RETENTION: Duration = Duration::from_secs(7 * 24 * 60 * 60);
/// The longest that one look at a table's log serves both a statement's name lookup and its scan.
pub const FRESHNESS: Duration = Duration::from_millis(20);
/// A look that is quicker than this is simply repeated.
pub const SLOW_REQUEST: Duration = Duration::from_millis(5);
/// A remote table with no more segments than this has them opened while its name is looked up.
pub const WARMED_SEGMENTS: u64 = 4;
/// Rows that `rodent_preview` evaluates.
pub const PREVIEW_ROWS: usize = 1000;
