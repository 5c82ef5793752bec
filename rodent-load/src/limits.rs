//! The loader's limits. The manual states those that a user can meet.

/// The longest CSV row or JSON record. An unclosed quote would otherwise swallow the file.
pub const ROW_BYTES: usize = 64 << 20;
/// The most columns in a text file.
pub const COLUMNS: usize = 10_000;
/// A nested JSON object with more distinct keys than this is a map, and is kept as JSON text.
pub const STRUCT_FIELDS: usize = 500;
/// JSON nested deeper than this is kept as JSON text.
pub const JSON_DEPTH: usize = 16;

/// Text is parsed in blocks of about this size, each on its own thread.
pub const BLOCK_BYTES: usize = 256 << 10;
/// Wide files get larger blocks, up to this size, so that a batch still has many rows.
pub const WIDE_BLOCK_BYTES: usize = 4 << 20;
/// The text that is sure to be in the last block, and so within reach of `--skip-footer`.
pub const FOOTER_BYTES: usize = 64 << 10;
/// Little memory, or rows that take much more once parsed, shrink a block down to this size.
pub const MIN_BLOCK_BYTES: usize = 4 << 10;

/// The most rows that are decoded from Parquet at once.
pub const BATCH_ROWS: usize = 8192;
/// An Arrow file's batch with more rows than this is cut up, so that all cores can work on it.
pub const MAX_BATCH_ROWS: usize = 1 << 16;
/// The most bytes in a batch of more than one row.
pub const BATCH_BYTES: usize = 16 << 20;
/// A small memory pool shrinks batches down to this size.
pub const MIN_BATCH_BYTES: usize = 32 << 10;
/// The most memory that the readers of one load reserve, however many cores there are.
pub const READ_BYTES: usize = 512 << 20;

/// The rows from which a delimiter and a header are chosen.
pub const SAMPLE_ROWS: usize = 200;
/// The most rows of titles that are passed over in search of a header.
pub const TITLE_ROWS: usize = 30;
/// The most notes that one load reports.
pub const NOTES: usize = 40;
/// The most characters of a value that a message quotes.
pub const QUOTED_CHARS: usize = 60;
/// The objects that are downloaded at once.
pub const DOWNLOADS: usize = 8;
/// The most bytes that one request asks a store for.
pub const RANGE_BYTES: u64 = 8 << 20;
/// Requests shrink on a slow link, down to this size.
pub const MIN_RANGE_BYTES: u64 = 64 << 10;
