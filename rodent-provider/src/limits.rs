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
/// A mirror whose bounds leave this many times the rows of another is not priced.
pub const HOPELESS_MIRROR: u64 = 32;
/// Values of an `IN` list that are looked up in Bloom filters.
pub const BLOOM_PROBES: usize = 256;
/// Row-major rows are fetched by offset if fewer than one in so many is wanted.
pub const PICK_SPARSITY: u64 = 256;
/// Segments that a scan opens at once.
pub const CONCURRENT_SEGMENTS: usize = 32;

/// A prejoin outlives this many versions of the other table, and changes to this many of its rows.
pub const PREJOIN_VERSIONS: usize = 256;
pub const PREJOIN_CHANGED_KEYS: u64 = 4096;

/// Tables whose metadata a scheduler or an executor keeps cached.
pub const CACHED_TABLES: usize = 64;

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

/// Kinds of scan that a captured workload tells apart, and the examples that it keeps of each.
pub const WORKLOAD_CLASSES: usize = 64;
pub const WORKLOAD_EXAMPLES: usize = 32;
/// What it keeps of one scan's filter: values of an `IN` list, and bytes in all.
pub const CAPTURED_VALUES: usize = 32;
pub const CAPTURED_BYTES: usize = 2048;
/// The tables of a session that are opened to find the name of one that a captured scan was joined with.
pub const SEARCHED_TABLES: usize = 64;
/// Files in a table's `workload` folder, past which they are merged.
pub const WORKLOAD_FILES: usize = 8;
/// How long captured scans wait in memory before they are saved.
pub const WORKLOAD_DELAY: Duration = Duration::from_secs(30);

/// A segment is tiny, and always worth merging in a compaction, up to both of these sizes.
pub const TINY_SEGMENT_ROWS: u32 = 1 << 16;
pub const TINY_SEGMENT_BYTES: u64 = 4 << 20;
/// A larger segment is rewritten once one of its rows in so many is deleted.
pub const DELETED_ONE_IN: u32 = 10;
/// The bytes that automatic maintenance rewrites after one write, besides merging the newest
/// segments. It takes one larger segment if there is no smaller.
pub const MAINTENANCE_BYTES: u64 = 64 << 20;
/// How long a writer that dies can keep automatic maintenance waiting.
pub const HOLD: Duration = Duration::from_secs(15 * 60);
/// Up to this many rows, a dictionary's values are counted to see whether its keys must be widened.
pub const COUNTED_DICTIONARY_ROWS: u64 = 1 << 20;

/// How long lazy conversion waits before its first step.
pub const LAZY_DELAY: Duration = Duration::from_millis(500);
/// How long background work waits after a failure.
pub const RETRY_DELAY: Duration = Duration::from_secs(60);

/// Queries in a workload that is given as SQL.
pub const WORKLOAD_QUERIES: usize = 10_000;
/// Scans that the advisor prices each layout for. Those of a larger workload stand for their class.
pub const ADVISED_SCANS: usize = 128;
/// Columns that it considers ordering or pruning by, and tables that it considers prejoining.
pub const ADVISED_COLUMNS: usize = 32;
pub const ADVISED_JOINS: usize = 3;
/// Expressions that it considers storing as keys.
pub const ADVISED_EXPRESSIONS: usize = 4;
/// The rows of such a table.
pub const ADVISED_JOIN_ROWS: u64 = 1 << 21;
/// The rows of its sample, the memory that they take, and the stored bytes that are read for them.
pub const SAMPLE_ROWS: usize = 1 << 16;
pub const SAMPLE_BYTES: usize = 64 << 20;
pub const SAMPLE_READ_BYTES: f64 = (128 << 20) as f64;
