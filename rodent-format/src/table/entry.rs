//! What a manifest says of each segment: enough to prune it without opening it.

use std::collections::BTreeMap;
use std::ops::Range;

use crate::zones::Zone;
use crate::{ColumnId, Result, error::ensure, limits};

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
    pub(super) rendering: u64,
    #[prost(message, repeated, tag = "7")]
    pub(super) columns: Vec<ColumnSummary>,
    /// Empty if no row is deleted.
    #[prost(string, tag = "8")]
    pub(super) deletes_file: String,
    #[prost(uint32, tag = "9")]
    pub(super) deleted_rows: u32,
}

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

    /// The id of the [`Rendering`] that wrote it.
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

    pub(super) fn zone(&self, id: ColumnId) -> Option<&Zone> {
        let at = self
            .columns
            .binary_search_by_key(&id, |column| column.id)
            .ok()?;
        Some(&self.columns[at].zone)
    }

    pub(super) fn files(&self) -> impl Iterator<Item = &String> {
        [&self.file, &self.deletes_file]
            .into_iter()
            .filter(|file| !file.is_empty())
    }

    /// Checks an entry that was read from a file or received from another process.
    ///
    /// # Errors
    /// If it contradicts itself or names a file outside the table's `data` folder.
    pub fn check(&self) -> Result<()> {
        let named = !self.file.is_empty()
            && self
                .files()
                .all(|file| super::draft::stamp_of(file).is_some());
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

/// How some segments were written: their layout, and what their derived columns hold.
#[derive(Clone, PartialEq, prost::Message)]
pub struct Rendering {
    #[prost(string, tag = "1")]
    pub(super) layout: String,
    #[prost(btree_map = "uint32, string", tag = "2")]
    computed: BTreeMap<ColumnId, String>,
    #[prost(message, repeated, tag = "3")]
    prejoins: Vec<Prejoined>,
    #[prost(btree_map = "uint32, string", tag = "4")]
    names: BTreeMap<ColumnId, String>,
}

impl Rendering {
    /// Describes segments written under `layout`, given what users call each derived column, the
    /// SQL of the computed ones over columns named by id, and the tables that were joined.
    pub fn new(
        layout: String,
        names: BTreeMap<ColumnId, String>,
        computed: BTreeMap<ColumnId, String>,
        prejoins: Vec<Prejoined>,
    ) -> Self {
        Self {
            layout,
            computed,
            prejoins,
            names,
        }
    }

    /// The layout's text.
    pub fn layout(&self) -> &str {
        &self.layout
    }

    /// What users call a derived column.
    pub fn name(&self, id: ColumnId) -> Option<&str> {
        self.names.get(&id).map(String::as_str)
    }

    /// The derived columns that a filter may be matched with, and their SQL.
    pub fn computed(&self) -> &BTreeMap<ColumnId, String> {
        &self.computed
    }

    /// The other tables whose columns are stored beside each row.
    pub fn prejoins(&self) -> &[Prejoined] {
        &self.prejoins
    }
}

/// Another table's columns, stored beside the rows that they join with.
#[derive(Clone, PartialEq, prost::Message)]
pub struct Prejoined {
    #[prost(fixed64, tag = "1")]
    content: u64,
    #[prost(uint32, repeated, tag = "2")]
    our_keys: Vec<ColumnId>,
    #[prost(uint32, repeated, tag = "3")]
    their_keys: Vec<ColumnId>,
    #[prost(btree_map = "uint32, uint32", tag = "4")]
    columns: BTreeMap<ColumnId, ColumnId>,
    #[prost(uint32, tag = "5")]
    matched: ColumnId,
}

impl Prejoined {
    /// Records a join on `keys`, ours then theirs, with a table whose
    /// [content id](super::Version::content) was `content`.
    pub fn new(
        content: u64,
        keys: Vec<(ColumnId, ColumnId)>,
        columns: BTreeMap<ColumnId, ColumnId>,
        matched: ColumnId,
    ) -> Self {
        let (our_keys, their_keys) = keys.into_iter().unzip();
        Self {
            content,
            our_keys,
            their_keys,
            columns,
            matched,
        }
    }

    /// The content id that the other table had.
    pub fn content(&self) -> u64 {
        self.content
    }

    /// The pairs of columns that were matched: ours, then theirs.
    pub fn keys(&self) -> impl Iterator<Item = (ColumnId, ColumnId)> {
        self.our_keys
            .iter()
            .copied()
            .zip(self.their_keys.iter().copied())
    }

    /// Our derived column that holds one of theirs.
    pub fn column(&self, theirs: ColumnId) -> Option<ColumnId> {
        self.columns.get(&theirs).copied()
    }

    /// Our derived boolean column that says whether a row found a match.
    pub fn matched(&self) -> ColumnId {
        self.matched
    }
}
