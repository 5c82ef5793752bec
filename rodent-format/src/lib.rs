//! RodentStore's codecs, segment files, manifests and commits. It knows no SQL and no layouts.
//!
//! Applications use [`rodent-provider`](https://docs.rs/rodent-provider), which is built on this
//! crate. From the bottom up:
//!
//! - [`codec`] turns one chunk of one column into bytes and back.
//! - [`storage`] reads and writes a table's files, durably, on any `object_store`.
//! - [`segment`] arranges chunks in an immutable file with a directory of their bounds.
//! - [`fields`] splits struct columns into a column for each field, and puts them together again.
//! - [`table`] lists segments in numbered versions and commits new ones atomically.
//!
//! `docs/format.md` in the repository describes the bytes.

pub mod codec;
mod data_file;
mod envelope;
mod environment;
mod error;
pub mod fields;
pub mod limits;
mod schema;
pub mod segment;
pub mod storage;
pub mod table;
#[cfg(test)]
mod tests;
mod value;
mod zones;

pub use environment::{Environment, System};
pub use error::{Error, ErrorKind, Result};
pub use zones::Zones;

/// A column's identity, which survives renames and is never reused.
pub type ColumnId = u32;

/// The first id of the fields of struct columns. The ids of top-level columns are below it.
pub const FIRST_FIELD: ColumnId = 1 << 30;
/// The first id of the columns that a layout derives. These ids are local to that layout.
pub const FIRST_DERIVED: ColumnId = 1 << 31;
/// A row's cell number in an array, as `UInt64`.
pub const CELL: ColumnId = u32::MAX - 1;
/// A row's position in its segment's primary mirror, as `UInt32`.
pub const ROW_ID: ColumnId = u32::MAX;
