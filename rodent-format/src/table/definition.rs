//! What a table is, apart from its rows: its columns, its layout and its options.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::sync::Arc;

use arrow::datatypes::{DataType, Field, FieldRef, Schema, SchemaRef};
use rodent_schema::Path;

use crate::error::ensure;
use crate::fields::{FieldTree, Matching, StoredFields};
use crate::schema::{decode_schema, encode_schema};
use crate::{ColumnId, Error, ErrorKind, FIRST_FIELD, Result};

/// A table's columns, the layout for new rows, and options.
#[derive(Clone, Debug, PartialEq)]
pub struct Definition {
    schema: SchemaRef,
    ids: Vec<ColumnId>,
    next_id: ColumnId,
    fields: Arc<FieldTree>,
    next_field_id: ColumnId,
    layout: String,
    options: BTreeMap<String, String>,
}

#[derive(Clone, PartialEq, prost::Message)]
pub(super) struct StoredDefinition {
    #[prost(bytes = "vec", tag = "1")]
    schema: Vec<u8>,
    #[prost(uint32, repeated, tag = "2")]
    ids: Vec<ColumnId>,
    #[prost(uint32, tag = "3")]
    next_id: ColumnId,
    #[prost(string, tag = "4")]
    pub layout: String,
    #[prost(btree_map = "string, string", tag = "5")]
    options: BTreeMap<String, String>,
    /// `None` if no field has had an id, or the writer did not know of such ids.
    #[prost(message, optional, tag = "6")]
    fields: Option<StoredFields>,
}

impl Definition {
    /// A new table's definition.
    ///
    /// # Errors
    /// If two columns have one name, or a column's type cannot be stored.
    pub fn new(schema: SchemaRef, layout: String) -> Result<Self> {
        schema
            .fields()
            .iter()
            .try_for_each(|field| storable(field))?;
        let next_id = schema.fields().len() as ColumnId;
        Self::with_new_field_ids(schema, (0..next_id).collect(), next_id)?
            .with_layout(layout)
            .with_distinct_names()
    }

    /// A definition whose fields are numbered in order. It has no layout or options yet.
    fn with_new_field_ids(
        schema: SchemaRef,
        ids: Vec<ColumnId>,
        next_id: ColumnId,
    ) -> Result<Self> {
        let empty = Self {
            schema: Arc::new(Schema::empty()),
            ids: Vec::new(),
            next_id,
            fields: Arc::default(),
            next_field_id: FIRST_FIELD,
            layout: String::new(),
            options: BTreeMap::new(),
        };
        empty.with_schema(schema, ids, Matching::ByName)
    }

    /// The columns.
    pub fn schema(&self) -> &SchemaRef {
        &self.schema
    }

    /// Each column's id.
    pub fn ids(&self) -> &[ColumnId] {
        &self.ids
    }

    /// The top-level column with this id.
    pub fn field(&self, id: ColumnId) -> Option<&Field> {
        Some(self.schema.field(self.ids.binary_search(&id).ok()?))
    }

    /// The columns that are split, with their fields.
    pub fn fields(&self) -> &Arc<FieldTree> {
        &self.fields
    }

    /// The type in which new segments store the column or field with this id. For a struct that is
    /// split, that is the type of its presence.
    pub fn stored_type(&self, id: ColumnId) -> Option<&DataType> {
        match self.fields.node(id) {
            Some(node) => Some(node.stored_type()),
            None => self.field(id).map(Field::data_type),
        }
    }

    /// Every column and field, with its [stored type](Self::stored_type).
    pub(super) fn stored_types(&self) -> impl Iterator<Item = (ColumnId, &DataType)> {
        let fields = self.fields.nodes().filter(|node| node.parent().is_some());
        let ids = self.ids.iter().copied().chain(fields.map(|node| node.id()));
        ids.filter_map(|id| Some((id, self.stored_type(id)?)))
    }

    /// What messages call a column or field.
    pub(super) fn name(&self, id: ColumnId) -> Option<String> {
        match self.fields.node(id) {
            Some(node) => Some(node.path().join(".")),
            None => self.field(id).map(|field| field.name().clone()),
        }
    }

    /// Whether this id was given to a column or field that is no longer there.
    pub(super) fn has_dropped(&self, id: ColumnId) -> bool {
        let given_out = id < self.next_id || (FIRST_FIELD..self.next_field_id).contains(&id);
        given_out && self.stored_type(id).is_none()
    }

    /// Makes sure that no id that `other` has given out is given out again, as after a restore.
    pub(super) fn skip_ids_of(&mut self, other: &Self) {
        self.next_id = self.next_id.max(other.next_id);
        self.next_field_id = self.next_field_id.max(other.next_field_id);
    }

    /// The layout that new rows are rendered under.
    pub fn layout(&self) -> &str {
        &self.layout
    }

    /// An option's value. The format gives options no meaning.
    pub fn option(&self, key: &str) -> Option<&str> {
        self.options.get(key).map(String::as_str)
    }

    /// Every option and its value, in order of key.
    pub fn options(&self) -> impl Iterator<Item = (&str, &str)> {
        (self.options.iter()).map(|(key, value)| (key.as_str(), value.as_str()))
    }

    /// Replaces the layout.
    pub fn with_layout(mut self, layout: String) -> Self {
        self.layout = layout;
        self
    }

    /// Sets an option, or removes it.
    pub fn with_option(mut self, key: &str, value: Option<String>) -> Self {
        match value {
            Some(value) => self.options.insert(key.to_owned(), value),
            None => self.options.remove(key),
        };
        self
    }

    /// Adds a last column, with an id that no column has had.
    ///
    /// # Errors
    /// If its name is taken, or its type cannot be stored.
    pub fn with_column(mut self, field: Field) -> Result<Self> {
        storable(&field)?;
        let ids = [&self.ids[..], &[self.next_id]].concat();
        self.next_id += 1;
        self.edit_columns(ids, |columns| columns.push(Arc::new(field)))?
            .with_distinct_names()
    }

    /// Renames the column at `index`.
    ///
    /// # Errors
    /// If the name is taken.
    pub fn with_name(self, index: usize, name: &str) -> Result<Self> {
        let renamed = Arc::new(self.schema.field(index).clone().with_name(name));
        let ids = self.ids.clone();
        self.edit_columns(ids, |columns| columns[index] = renamed)?
            .with_distinct_names()
    }

    /// Replaces the metadata of the column at `index`, as to declare it a geometry.
    pub fn with_field_metadata(self, index: usize, metadata: HashMap<String, String>) -> Self {
        let column = Arc::new(self.schema.field(index).clone().with_metadata(metadata));
        let ids = self.ids.clone();
        self.edit_columns(ids, |columns| columns[index] = column)
            .expect("metadata takes no new id")
    }

    /// Drops the column at `index`.
    pub fn without_column(self, index: usize) -> Self {
        let mut ids = self.ids.clone();
        ids.remove(index);
        self.edit_columns(ids, |columns| drop(columns.remove(index)))
            .expect("dropping a column takes no new id")
    }

    /// Changes a column, or a field at any depth, in a way that needs no segment to be rewritten.
    ///
    /// # Errors
    /// If the change does not [apply](rodent_schema::Change::apply), or makes a type that cannot be
    /// stored. Also if it drops or renames a field of a struct that is not split, such as the value
    /// of a map: those fields have no ids, so stored values are matched with them by name.
    pub fn with_change(self, change: &rodent_schema::Change) -> Result<Self> {
        use rodent_schema::Change::{Add, Drop, Rename};

        let (schema, names) = (change.apply(&self.schema)?, change.path().names());
        let index = self.schema.fields().find(&names[0]).map(|(index, _)| index);
        let (index, matching) = match (change, index) {
            (Add { .. }, None) => {
                let added = schema.field(self.ids.len()).clone();
                return self.with_column(added);
            }
            (Drop { .. }, Some(index)) if names.len() == 1 => {
                return Ok(self.without_column(index));
            }
            (Drop { .. }, Some(index)) => (self.check_has_id(index, change)?, Matching::ByName),
            (Rename { .. }, Some(index)) => {
                (self.check_has_id(index, change)?, Matching::ByPosition)
            }
            (_, index) => (index.expect("the change applied"), Matching::ByName),
        };
        storable(schema.field(index))?;
        let ids = self.ids.clone();
        self.with_schema(Arc::new(schema), ids, matching)
    }

    /// Renames a column or a field.
    ///
    /// # Errors
    /// As [`with_change`](Self::with_change).
    pub fn with_path_renamed(self, path: &Path, name: &str) -> Result<Self> {
        let (path, to) = (path.clone(), name.to_owned());
        self.with_change(&rodent_schema::Change::Rename { path, to })
    }

    /// Drops a column or a field.
    ///
    /// # Errors
    /// As [`with_change`](Self::with_change).
    pub fn without_path(self, path: &Path) -> Result<Self> {
        self.with_change(&rodent_schema::Change::Drop { path: path.clone() })
    }

    /// Whether both have the same columns and fields, by name, type and id.
    pub fn has_columns_of(&self, other: &Self) -> bool {
        self.ids == other.ids
            && (Arc::ptr_eq(&self.schema, &other.schema) || self.schema == other.schema)
            && (Arc::ptr_eq(&self.fields, &other.fields) || self.fields == other.fields)
    }

    /// Returns `index`, if the path of a drop or rename leads to one id within that column.
    fn check_has_id(&self, index: usize, change: &rodent_schema::Change) -> Result<usize> {
        let (path, column) = (change.path(), self.ids[index]);
        let named = self.fields.subtree(column);
        let cause = match named.filter(|node| node.path() == path.names()).count() {
            _ if path.names().len() == 1 => return Ok(index),
            1 => return Ok(index),
            // A rename takes the first, which is how to tell them apart.
            2.. if matches!(change, rodent_schema::Change::Rename { .. }) => return Ok(index),
            2.. => "several fields have that name; rename one first",
            0 => {
                "only fields that lie in structs and ordinary lists can be dropped or renamed; \
                 copy the values to a new column instead"
            }
        };
        let message = format!("cannot `{change}`: {cause}");
        Err(Error::new(ErrorKind::Invalid, message))
    }

    fn edit_columns(
        self,
        ids: Vec<ColumnId>,
        edit: impl FnOnce(&mut Vec<FieldRef>),
    ) -> Result<Self> {
        let mut columns = self.schema.fields().to_vec();
        edit(&mut columns);
        let schema = Schema::new_with_metadata(columns, self.schema.metadata().clone());
        self.with_schema(Arc::new(schema), ids, Matching::ByName)
    }

    /// Replaces the columns, and gives ids to the fields that are new.
    fn with_schema(
        mut self,
        schema: SchemaRef,
        ids: Vec<ColumnId>,
        matching: Matching,
    ) -> Result<Self> {
        let fields = self.fields.after_change(
            (&ids, schema.fields()),
            |column| self.ids.binary_search(&column).is_err(),
            matching,
            &mut self.next_field_id,
        )?;
        (self.schema, self.ids, self.fields) = (schema, ids, Arc::new(fields));
        Ok(self)
    }

    fn with_distinct_names(self) -> Result<Self> {
        let mut names = HashSet::new();
        match self
            .schema
            .fields()
            .iter()
            .find(|field| !names.insert(field.name().clone()))
        {
            None => Ok(self),
            Some(twice) => {
                let message = format!("two columns would be named `{}`; rename one", twice.name());
                Err(Error::new(ErrorKind::Invalid, message))
            }
        }
    }

    /// It as bytes, for another process.
    pub fn to_bytes(&self) -> Vec<u8> {
        prost::Message::encode_to_vec(&self.store())
    }

    /// The definition that [`to_bytes`](Self::to_bytes) was called on.
    ///
    /// # Errors
    /// If `bytes` are anything else.
    pub fn from_bytes(bytes: &[u8]) -> Result<Self> {
        Self::load(prost::Message::decode(bytes)?)
    }

    pub(super) fn store(&self) -> StoredDefinition {
        let has_had_fields = self.next_field_id > FIRST_FIELD;
        StoredDefinition {
            schema: encode_schema(&self.schema),
            ids: self.ids.clone(),
            next_id: self.next_id,
            layout: self.layout.clone(),
            options: self.options.clone(),
            fields: has_had_fields.then(|| self.fields.store(self.next_field_id)),
        }
    }

    pub(super) fn load(stored: StoredDefinition) -> Result<Self> {
        let StoredDefinition {
            schema,
            ids,
            next_id,
            layout,
            options,
            fields,
        } = stored;
        let schema = Arc::new(decode_schema(&schema)?);
        let known = next_id < FIRST_FIELD
            && ids.is_sorted_by(|a, b| a < b)
            && ids.iter().all(|&id| id < next_id);
        ensure(
            known && ids.len() == schema.fields().len(),
            "its column ids are wrong",
        )?;
        let Some(fields) = fields else {
            // No segment has a column for a field, so any numbering serves that all readers share.
            return Ok(Self {
                layout,
                options,
                ..Self::with_new_field_ids(schema, ids, next_id)?
            });
        };
        Ok(Self {
            fields: Arc::new(FieldTree::load(&ids, schema.fields(), &fields)?),
            next_field_id: fields.next_id,
            schema,
            ids,
            next_id,
            layout,
            options,
        })
    }
}

/// Refuses a column that a manifest would not give back, which would make the table unreadable.
fn storable(field: &Field) -> Result<()> {
    let schema = Schema::new(vec![field.clone()]);
    if decode_schema(&encode_schema(&schema)).is_ok_and(|read| read == schema) {
        return Ok(());
    }
    let (name, data_type) = (field.name(), field.data_type());
    let message = format!("column `{name}` is {data_type}, which cannot be stored; cast it");
    Err(Error::new(ErrorKind::Invalid, message))
}
