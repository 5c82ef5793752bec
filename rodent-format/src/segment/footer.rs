//! A segment's footer and directories as they are stored: Protocol Buffers messages.

use std::ops::Range;

use bytes::Bytes;

use crate::envelope::Magic;
use crate::error::ensure;
use crate::{ColumnId, Result};

pub(super) const MAGIC: Magic = *b"RDSG";
/// After the footer come its length, as a `u32`, and [`MAGIC`].
pub(super) const TRAILER_BYTES: usize = 8;

#[derive(Clone, PartialEq, prost::Message)]
pub(super) struct Footer {
    #[prost(string, repeated, tag = "1")]
    pub features: Vec<String>,
    /// The types of all stored columns, as fields named by column id.
    #[prost(bytes = "vec", tag = "2")]
    pub schema: Vec<u8>,
    #[prost(message, repeated, tag = "3")]
    pub mirrors: Vec<Mirror>,
    /// The file's own name, so that a file put in another's place is noticed.
    #[prost(string, tag = "4")]
    pub file: String,
}

/// Why a mirror is stored.
#[derive(Clone, Copy, Debug, PartialEq, Eq, prost::Enumeration)]
#[non_exhaustive]
pub enum MirrorKind {
    /// It is the table's data, or a copy of some of it.
    Data = 0,
    /// It holds keys in sorted order.
    BTree = 1,
    /// It holds points in Hilbert order.
    RTree = 2,
}

#[derive(Clone, PartialEq, prost::Message)]
pub(super) struct Mirror {
    #[prost(enumeration = "MirrorKind", tag = "1")]
    pub kind: i32,
    #[prost(string, tag = "2")]
    pub text: String,
    #[prost(message, repeated, tag = "3")]
    pub runs: Vec<Run>,
}

#[derive(Clone, PartialEq, prost::Message)]
pub(super) struct Run {
    #[prost(uint32, tag = "1")]
    pub partition: u32,
    #[prost(uint32, tag = "2")]
    pub chunks: u32,
    #[prost(bytes = "bytes", tag = "3")]
    pub chunk_rows: Bytes,
    /// The ordinal of each chunk's first and last cell. Empty unless the run has cells.
    #[prost(bytes = "bytes", tag = "4")]
    pub first_cells: Bytes,
    #[prost(bytes = "bytes", tag = "5")]
    pub last_cells: Bytes,
    #[prost(message, repeated, tag = "6")]
    pub order: Vec<SortKey>,
    #[prost(message, repeated, tag = "7")]
    pub groups: Vec<Group>,
    #[prost(message, optional, tag = "8")]
    pub array: Option<Array>,
    /// The columns whose values decide a row's cell.
    #[prost(uint32, repeated, tag = "9")]
    pub grid: Vec<ColumnId>,
}

/// One key of the order that a run's rows are in.
#[derive(Clone, Copy, PartialEq, Eq, prost::Message)]
pub struct SortKey {
    #[prost(uint32, tag = "1")]
    column: ColumnId,
    #[prost(bool, tag = "2")]
    descending: bool,
    #[prost(bool, tag = "3")]
    nulls_first: bool,
}

impl SortKey {
    /// Orders by `column` as `options` say.
    pub fn new(column: ColumnId, options: arrow::compute::SortOptions) -> Self {
        Self {
            column,
            descending: options.descending,
            nulls_first: options.nulls_first,
        }
    }

    /// The column.
    pub fn column(&self) -> ColumnId {
        self.column
    }

    /// Its direction and where its nulls go.
    pub fn options(&self) -> arrow::compute::SortOptions {
        arrow::compute::SortOptions::new(self.descending, self.nulls_first)
    }
}

#[derive(Clone, PartialEq, prost::Message)]
pub(super) struct Group {
    /// 0 for columns, 1 for rows, 2 for PAX.
    #[prost(uint32, tag = "1")]
    pub orientation: u32,
    /// Rows in a PAX block; 0 makes each chunk a block.
    #[prost(uint64, tag = "2")]
    pub block_rows: u64,
    #[prost(message, repeated, tag = "3")]
    pub columns: Vec<Column>,
}

#[derive(Clone, PartialEq, prost::Message)]
pub(super) struct Column {
    #[prost(uint32, tag = "1")]
    pub id: ColumnId,
    #[prost(uint64, tag = "2")]
    pub directory_offset: u64,
    #[prost(uint64, tag = "3")]
    pub directory_bytes: u64,
    #[prost(bool, tag = "4")]
    pub bloom: bool,
}

#[derive(Clone, PartialEq, prost::Message)]
pub(super) struct Array {
    /// The dimensions, which have directories but no chunks.
    #[prost(message, repeated, tag = "1")]
    pub axes: Vec<Column>,
    #[prost(uint64, repeated, tag = "2")]
    pub tile: Vec<u64>,
    /// 0 for row-major, 1 for Z-order, 2 for Hilbert.
    #[prost(uint32, tag = "3")]
    pub curve: u32,
}

/// One column's directory. Fields 1 to 7, 12 and 13 are encoded arrays with an entry for each chunk.
#[derive(Clone, PartialEq, prost::Message)]
pub(super) struct StoredDirectory {
    #[prost(bytes = "bytes", tag = "1")]
    pub offsets: Bytes,
    #[prost(bytes = "bytes", tag = "2")]
    pub lengths: Bytes,
    #[prost(bytes = "bytes", tag = "3")]
    pub shapes: Bytes,
    #[prost(bytes = "bytes", tag = "4")]
    pub nulls: Bytes,
    #[prost(bytes = "bytes", tag = "5")]
    pub min: Bytes,
    #[prost(bytes = "bytes", tag = "6")]
    pub max: Bytes,
    #[prost(bytes = "bytes", tag = "7")]
    pub sums: Bytes,
    /// What the column's chunks share, such as a dictionary.
    #[prost(bytes = "bytes", tag = "8")]
    pub shared: Bytes,
    #[prost(bytes = "bytes", tag = "9")]
    pub axis: Bytes,
    #[prost(uint32, tag = "10")]
    pub axis_values: u32,
    #[prost(message, repeated, tag = "11")]
    pub blooms: Vec<Band>,
    /// What each chunk takes once decoded. Empty if the type alone tells that.
    #[prost(bytes = "bytes", tag = "12")]
    pub memory: Bytes,
    /// Zero for a chunk that is not paged. Empty if none is.
    #[prost(bytes = "bytes", tag = "13")]
    pub page_counts: Bytes,
    /// Encoded arrays with an entry for each page, chunk by chunk.
    #[prost(bytes = "bytes", tag = "14")]
    pub page_rows: Bytes,
    #[prost(bytes = "bytes", tag = "15")]
    pub page_lengths: Bytes,
    /// An estimate of the column's distinct values, or zero if there is none.
    #[prost(uint64, tag = "16")]
    pub distinct_values: u64,
}

/// The Bloom filters of some consecutive chunks.
#[derive(Clone, Copy, PartialEq, prost::Message)]
pub(super) struct Band {
    #[prost(uint64, tag = "1")]
    pub offset: u64,
    #[prost(uint32, tag = "2")]
    pub chunks: u32,
    #[prost(uint32, tag = "3")]
    pub blocks: u32,
}

/// The `bytes` from `offset`, checked to end by `limit`.
pub(super) fn checked_range(offset: u64, bytes: u64, limit: u64) -> Result<Range<u64>> {
    let end = offset.saturating_add(bytes);
    ensure(end <= limit, "it points past its own end")?;
    Ok(offset..end)
}
