//! Carrying out a [`Change`] on a schema or on one column.

use std::sync::Arc;

use arrow::datatypes::{DataType, Field, FieldRef, Fields, Schema};

use crate::change::Change;
use crate::error::{Error, ErrorKind, Result};
use crate::types::{contents, retyped, with_contents};
use crate::widening::widened;

impl Change {
    /// `schema` after this change. Everything else, metadata included, stays as it was.
    ///
    /// # Errors
    /// If the path names no field, a name would be used twice, the last field of a struct or table
    /// would be dropped, or a new type does not [widen](crate::widens) the old.
    pub fn apply(&self, schema: &Schema) -> Result<Schema> {
        let fields = self.edit_fields(schema.fields(), self.path().names())?;
        Ok(Schema::new_with_metadata(fields, schema.metadata().clone()))
    }

    /// `column`, with which the path starts, after this change.
    ///
    /// # Errors
    /// As [`apply`](Self::apply), and if the change adds or drops a whole column.
    pub fn apply_to_field(&self, column: &Field) -> Result<Field> {
        match &self.edit_fields(&vec![column.clone()].into(), self.path().names())?[..] {
            [column] => Ok(column.as_ref().clone()),
            _ => {
                Err(invalid(format!("`{self}` is no change to this column")).within(column.name()))
            }
        }
    }

    fn edit_fields(&self, fields: &Fields, names: &[String]) -> Result<Fields> {
        let Some((name, rest)) = names.split_first() else {
            return Err(invalid("the change names no column"));
        };
        let taken = |name| Error::new(ErrorKind::DuplicateField, "it already exists").within(name);
        let mut edited = fields.to_vec();
        match (self, fields.find(name)) {
            (Self::Add { field, .. }, None) if rest.is_empty() => {
                edited.push(Arc::new(
                    field.as_ref().clone().with_name(name).with_nullable(true),
                ));
            }
            (_, None) => {
                return Err(
                    Error::new(ErrorKind::UnknownField, "the table has no such column")
                        .within(name),
                );
            }
            (_, Some((at, field))) if !rest.is_empty() => {
                let data_type = self.edit_within(field.data_type(), rest);
                edited[at] = retyped(field, data_type.map_err(|error| error.within(name))?);
            }
            (Self::Add { .. }, Some(_)) => return Err(taken(name)),
            (Self::Drop { .. }, Some(_)) if fields.len() == 1 => {
                return Err(invalid("it cannot be dropped, for it is the only one").within(name));
            }
            (Self::Drop { .. }, Some((at, _))) => drop(edited.remove(at)),
            (Self::Rename { to, .. }, Some(_)) if to != name && fields.find(to).is_some() => {
                return Err(taken(to));
            }
            (Self::Rename { to, .. }, Some((at, field))) => {
                edited[at] = Arc::new(field.as_ref().clone().with_name(to));
            }
            (Self::DropNotNull { .. }, Some((at, field))) => {
                edited[at] = Arc::new(field.as_ref().clone().with_nullable(true));
            }
            (Self::Widen { to, .. }, Some((at, field))) => edited[at] = widen_field(field, to)?,
        }
        Ok(edited.into())
    }

    fn edit_within(&self, data_type: &DataType, names: &[String]) -> Result<DataType> {
        match (data_type, contents(data_type)) {
            (DataType::Struct(fields), _) => Ok(DataType::Struct(self.edit_fields(fields, names)?)),
            (_, Some(inner)) => Ok(with_contents(data_type, self.edit_within(inner, names)?)),
            _ => Err(invalid(format!(
                "it holds {data_type}, which has no fields"
            ))),
        }
    }
}

fn widen_field(field: &Field, to: &DataType) -> Result<FieldRef> {
    let from = field.data_type();
    let Some(data_type) = widened(from, to) else {
        let cause =
            format!("its type cannot change from {from} to {to}, which is not a lossless widening");
        return Err(invalid(cause).within(field.name()));
    };
    // A field of type `Null` holds nulls even if it is declared NOT NULL.
    let nullable = field.is_nullable() || from.is_null();
    Ok(Arc::new(
        field
            .clone()
            .with_data_type(data_type)
            .with_nullable(nullable),
    ))
}

fn invalid(cause: impl Into<String>) -> Error {
    Error::new(ErrorKind::InvalidChange, cause)
}
