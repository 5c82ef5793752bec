//! A segment's entry in a manifest: where its footer lies, and enough about its values to prune it
//! without opening it. The writer produces the entry, and a reader needs it to open the file.

use std::ops::Range;

use crate::data_file::stamp_of;
use crate::zones::Zone;
use crate::{ColumnId, FIRST_DERIVED, FIRST_FIELD, Result, error::ensure, limits};

/// A segment as one version of a table has it: a file, less the rows deleted since it was written.
#[derive(Clone, PartialEq, prost::Message)]
pub struct Segment {
    #[prost(string, tag = "1")]
    file: String,
    #[prost(uint32, tag = "2")]
    rows: u32,
    #[prost(uint64, tag = "3")]
    bytes: u64,
    #[prost(uint64, tag = "4")]
    directory_offset: u64,
    #[prost(uint64, tag = "5")]
    footer_offset: u64,
    #[prost(uint64, tag = "6")]
    pub(crate) rendering: u64,
    #[prost(message, repeated, tag = "7")]
    pub(crate) columns: Vec<ColumnSummary>,
    /// Empty if no row is deleted.
    #[prost(string, tag = "8")]
    pub(crate) deletes_file: String,
    #[prost(uint32, tag = "9")]
    pub(crate) deleted_rows: u32,
}

/// One column's bounds and null count over the whole segment.
#[derive(Clone, PartialEq, prost::Message)]
pub(crate) struct ColumnSummary {
    #[prost(uint32, tag = "1")]
    pub id: ColumnId,
    #[prost(message, required, tag = "2")]
    pub zone: Zone,
}

impl Segment {
    pub(crate) fn new(
        file: String,
        rows: u32,
        bytes: u64,
        directories: Range<u64>,
        columns: Vec<ColumnSummary>,
    ) -> Self {
        let (directory_offset, footer_offset) = (directories.start, directories.end);
        Self {
            file,
            rows,
            bytes,
            directory_offset,
            footer_offset,
            columns,
            ..Self::default()
        }
    }

    /// Its file's name within the table's folder, which also identifies it.
    pub fn file(&self) -> &str {
        &self.file
    }

    /// Its file's size.
    pub fn bytes(&self) -> u64 {
        self.bytes
    }

    /// The rows in its file.
    pub fn stored_rows(&self) -> u32 {
        self.rows
    }

    /// How many of those are deleted.
    pub fn deleted_rows(&self) -> u32 {
        self.deleted_rows
    }

    /// How many of those are not.
    pub fn rows(&self) -> u32 {
        self.rows - self.deleted_rows
    }

    /// The id of the [`Rendering`](crate::table::Rendering) that wrote it.
    pub fn rendering(&self) -> u64 {
        self.rendering
    }

    /// Where its file's directories lie. Chunks come before them and the footer after.
    pub fn directories(&self) -> Range<u64> {
        self.directory_offset..self.footer_offset
    }

    /// Whether its file has this column. It lacks those added to the table later.
    pub fn holds(&self, id: ColumnId) -> bool {
        self.zone(id).is_some()
    }

    /// Whether its file has a column for any [field of a struct](crate::fields).
    pub fn is_split(&self) -> bool {
        let first = (self.columns).partition_point(|column| column.id < FIRST_FIELD);
        (self.columns.get(first)).is_some_and(|column| column.id < FIRST_DERIVED)
    }

    pub(crate) fn zone(&self, id: ColumnId) -> Option<&Zone> {
        let at = self
            .columns
            .binary_search_by_key(&id, |column| column.id)
            .ok()?;
        Some(&self.columns[at].zone)
    }

    pub(crate) fn files(&self) -> impl Iterator<Item = &String> {
        [&self.file, &self.deletes_file]
            .into_iter()
            .filter(|file| !file.is_empty())
    }

    /// Checks an entry that was read from a file or received from another process.
    ///
    /// # Errors
    /// If it contradicts itself or names a file outside the table's `data` folder.
    pub fn check(&self) -> Result<()> {
        let named = !self.file.is_empty() && self.files().all(|file| stamp_of(file).is_some());
        ensure(named, "a segment's file name is wrong")?;
        ensure(
            self.rows as usize <= limits::SEGMENT_ROWS,
            "a segment has too many rows",
        )?;
        ensure(self.deleted_rows < self.rows, "a segment has no rows")?;
        ensure(
            (self.deleted_rows == 0) == self.deletes_file.is_empty(),
            "a segment's deletes are wrong",
        )?;
        let ordered =
            self.directory_offset <= self.footer_offset && self.footer_offset < self.bytes;
        ensure(ordered, "a segment's offsets are wrong")?;
        ensure(
            self.columns
                .iter()
                .all(|column| column.zone.nulls <= self.rows),
            "a null count is wrong",
        )
    }
}
