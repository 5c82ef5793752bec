//! The codecs' limits. Writers refuse to pass them, and they bound what a reader allocates.

use super::error::{CodecError, Result};

/// Rows in a chunk.
pub const MAX_ROWS: usize = 1 << 24;
/// Values in one child of a nested column's chunk, such as the items of all its lists.
pub const MAX_VALUES: usize = 1 << 27;
/// Bytes of strings in a chunk, of a row-major chunk, and of a decompressed block.
pub const MAX_BYTES: usize = i32::MAX as usize;
/// Levels of nesting in a column's type.
pub const MAX_TYPE_DEPTH: usize = 32;
/// Levels in a chunk's tree of codecs: two for each level of the type, and a cascade at the leaf.
pub const MAX_TREE_DEPTH: usize = 2 * MAX_TYPE_DEPTH + 16;
/// Values in a shared dictionary.
pub const MAX_SHARED_VALUES: usize = 8192;
/// Bytes of the values in a shared dictionary.
pub const MAX_SHARED_BYTES: usize = 128 << 10;
/// Rows of a sample that training looks at.
pub const MAX_SAMPLE_ROWS: usize = 1 << 16;
/// Bytes in the name of an application's codec.
pub const MAX_NAME_BYTES: usize = 64;
/// Shared dictionaries whose answers one [`Test`](super::Test) remembers.
pub const MAX_CACHED_VERDICTS: usize = 256;

/// Refuses a chunk that has more than `limit` of `what`.
pub(super) fn check(count: usize, limit: usize, what: &str) -> Result<()> {
    if count <= limit {
        return Ok(());
    }
    Err(CodecError::Limit(format!(
        "a chunk has {count} {what}, and the limit is {limit}; put fewer rows in a chunk"
    )))
}
