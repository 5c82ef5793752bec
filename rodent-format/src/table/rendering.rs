//! What a manifest records about how its segments were written: their layout and derived columns.

use std::collections::BTreeMap;

use arrow::datatypes::DataType;

use super::former_types::FormerTypes;
use crate::{ColumnId, Result};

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
    /// `None` unless a column's type has changed since.
    #[prost(message, optional, tag = "5")]
    former_types: Option<FormerTypes>,
    #[prost(string, tag = "6")]
    engine: String,
    #[prost(btree_map = "uint32, string", tag = "7")]
    computed_types: BTreeMap<ColumnId, String>,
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
            ..Self::default()
        }
    }

    /// Records what the SQL of the computed columns meant: the engine and version that evaluated
    /// it, and the type that each column came out as. A reader whose engine may compute other
    /// values can then tell that it must not match filters with them.
    pub fn with_meaning(mut self, engine: String, types: BTreeMap<ColumnId, String>) -> Self {
        (self.engine, self.computed_types) = (engine, types);
        self
    }

    /// The engine that evaluated its computed columns. Empty if that was not recorded.
    pub fn engine(&self) -> &str {
        &self.engine
    }

    /// The type that a computed column came out as, if that was recorded.
    pub fn computed_type(&self, id: ColumnId) -> Option<&str> {
        self.computed_types.get(&id).map(String::as_str)
    }

    /// The [stored type](super::Definition::stored_type) that a column or field had when these
    /// segments were written, if it has another now. Their values, bounds and Bloom filters are
    /// still of that type.
    pub fn former_type(&self, id: ColumnId) -> Option<&DataType> {
        self.former_types.as_ref()?.types().get(&id)
    }

    pub(super) fn has_former_types(&self) -> bool {
        self.former_types.is_some()
    }

    pub(super) fn edit_former_types(
        &mut self,
        edit: impl FnOnce(&mut BTreeMap<ColumnId, DataType>),
    ) {
        let before = self.former_types.as_ref().map(FormerTypes::types);
        let mut types = before.cloned().unwrap_or_default();
        edit(&mut types);
        if before != Some(&types) {
            self.former_types = (!types.is_empty()).then(|| FormerTypes::new(types));
        }
    }

    /// Checks one that was read from a file.
    pub(super) fn check(&self) -> Result<()> {
        self.former_types.iter().try_for_each(FormerTypes::check)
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
