//! A change to a schema that rewrites no data, and its text. `edit` carries one out.

use std::fmt;
use std::sync::Arc;

use arrow::datatypes::{DataType, Field, FieldRef};

use crate::path::Path;
use crate::sql::{identifier, sql_type};
use crate::types::widen_dictionary_keys;

/// A change to a column or to a field inside one. It prints as `rodent_alter` takes it.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Change {
    /// Adds a nullable field after the others. It is null in the rows that exist.
    Add {
        /// Ends in the new field's name.
        path: Path,
        /// Gives the new field its type and metadata.
        field: FieldRef,
    },
    /// Gives a field a type that [`widens`](crate::widens) its own.
    Widen {
        /// The field.
        path: Path,
        /// The field's whole type: `BIGINT[]` to widen the items of an `INT[]`.
        to: DataType,
    },
    /// Lets a field hold nulls.
    DropNotNull {
        /// The field.
        path: Path,
    },
    /// Removes a field.
    Drop {
        /// The field.
        path: Path,
    },
    /// Gives a field another name, in the same place.
    Rename {
        /// The field.
        path: Path,
        /// Its new name.
        to: String,
    },
}

impl Change {
    /// Adds a field with no metadata at `path`, which ends in its name.
    pub fn add(path: Path, data_type: DataType) -> Self {
        let name = path.names().last().cloned().unwrap_or_default();
        let field = Arc::new(Field::new(name, data_type, true));
        Self::Add { path, field }
    }

    /// Adds a field that can hold the values of `incoming`, a field of the struct at `parent`.
    pub(crate) fn make_room_for(parent: &Path, incoming: &Field) -> Self {
        let data_type = widen_dictionary_keys(incoming.data_type());
        Self::Add {
            path: parent.child(incoming.name()),
            field: Arc::new(
                incoming
                    .clone()
                    .with_data_type(data_type)
                    .with_nullable(true),
            ),
        }
    }

    /// The field that is changed or added.
    pub fn path(&self) -> &Path {
        let (Self::Add { path, .. }
        | Self::Widen { path, .. }
        | Self::DropNotNull { path }
        | Self::Drop { path }
        | Self::Rename { path, .. }) = self;
        path
    }

    pub(crate) fn prepend(&mut self, name: &str) {
        let (Self::Add { path, .. }
        | Self::Widen { path, .. }
        | Self::DropNotNull { path }
        | Self::Drop { path }
        | Self::Rename { path, .. }) = self;
        path.prepend(name);
    }
}

impl fmt::Display for Change {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Add { path, field } => {
                write!(f, "ADD COLUMN {path} {}", sql_type(field.data_type()))
            }
            Self::Widen { path, to } => write!(f, "ALTER COLUMN {path} TYPE {}", sql_type(to)),
            Self::DropNotNull { path } => write!(f, "ALTER COLUMN {path} DROP NOT NULL"),
            Self::Drop { path } => write!(f, "DROP COLUMN {path}"),
            Self::Rename { path, to } => write!(f, "RENAME COLUMN {path} TO {}", identifier(to)),
        }
    }
}
