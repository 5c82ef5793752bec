//! What a table is, apart from its rows: its columns, its layout and its options.

use std::collections::{BTreeMap, HashSet};
use std::sync::Arc;

use arrow::datatypes::{Field, Schema, SchemaRef};

use crate::error::ensure;
use crate::schema::{decode_schema, encode_schema};
use crate::{ColumnId, Error, ErrorKind, FIRST_DERIVED, Result};

/// A table's columns, the layout for new rows, and options.
#[derive(Clone, Debug, PartialEq)]
pub struct Definition {
    schema: SchemaRef,
    ids: Vec<ColumnId>,
    pub(super) next_id: ColumnId,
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
        let (ids, options) = ((0..next_id).collect(), BTreeMap::new());
        Self {
            schema,
            ids,
            next_id,
            layout,
            options,
        }
        .with_distinct_names()
    }

    /// The columns.
    pub fn schema(&self) -> &SchemaRef {
        &self.schema
    }

    /// Each column's id.
    pub fn ids(&self) -> &[ColumnId] {
        &self.ids
    }

    /// The column with this id.
    pub fn field(&self, id: ColumnId) -> Option<&Field> {
        Some(
            self.schema
                .field(self.ids.iter().position(|&other| other == id)?),
        )
    }

    /// The layout that new rows are rendered under.
    pub fn layout(&self) -> &str {
        &self.layout
    }

    /// An option's value. The format gives options no meaning.
    pub fn option(&self, key: &str) -> Option<&str> {
        self.options.get(key).map(String::as_str)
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
        self.ids.push(self.next_id);
        self.next_id += 1;
        self.edit_fields(|fields| fields.push(field))
            .with_distinct_names()
    }

    /// Renames the column at `index`.
    ///
    /// # Errors
    /// If the name is taken.
    pub fn with_name(self, index: usize, name: &str) -> Result<Self> {
        self.edit_fields(|fields| fields[index].set_name(name))
            .with_distinct_names()
    }

    /// Drops the column at `index`.
    pub fn without_column(mut self, index: usize) -> Self {
        self.ids.remove(index);
        self.edit_fields(|fields| drop(fields.remove(index)))
    }

    /// Whether both have the same columns, by name, type and id.
    pub fn has_columns_of(&self, other: &Self) -> bool {
        self.ids == other.ids
            && (Arc::ptr_eq(&self.schema, &other.schema) || self.schema == other.schema)
    }

    fn edit_fields(mut self, edit: impl FnOnce(&mut Vec<Field>)) -> Self {
        let mut fields = self
            .schema
            .fields()
            .iter()
            .map(|field| Field::clone(field))
            .collect();
        edit(&mut fields);
        self.schema = Arc::new(Schema::new_with_metadata(
            fields,
            self.schema.metadata().clone(),
        ));
        self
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
        let Self {
            schema,
            ids,
            next_id,
            layout,
            options,
        } = self.clone();
        StoredDefinition {
            schema: encode_schema(&schema),
            ids,
            next_id,
            layout,
            options,
        }
    }

    pub(super) fn load(stored: StoredDefinition) -> Result<Self> {
        let StoredDefinition {
            schema,
            ids,
            next_id,
            layout,
            options,
        } = stored;
        let schema = Arc::new(decode_schema(&schema)?);
        let known = next_id < FIRST_DERIVED
            && ids.is_sorted_by(|a, b| a < b)
            && ids.iter().all(|&id| id < next_id);
        ensure(
            known && ids.len() == schema.fields().len(),
            "its column ids are wrong",
        )?;
        Ok(Self {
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
