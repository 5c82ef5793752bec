//! What a manifest records about how its segments were written: their layout and derived columns.

use std::collections::BTreeMap;

use crate::ColumnId;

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
