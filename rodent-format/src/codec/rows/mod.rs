//! Row-major chunks: the values of a row lie together, uncompressed.
//!
//! Rows come in blocks of [`BLOCK_ROWS`], each with its own checksum, so a single row can be read
//! and trusted without the rest of its chunk: find its block with [`block_range`], fetch those
//! bytes, and give them to [`decode_picked`].

mod read;
mod shape;
#[cfg(test)]
mod tests;
mod write;

pub use read::{decode, decode_picked};
pub use shape::{Shape, block_range, head_len};
pub use write::encode;

/// Rows in each block but the last.
pub const BLOCK_ROWS: usize = 64;
