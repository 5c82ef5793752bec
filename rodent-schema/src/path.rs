//! The name of a column, or of a field inside one.

use std::fmt;

use arrow::datatypes::{DataType, FieldRef, Fields, Schema};

use crate::sql::identifier;
use crate::types::contents;

/// A column's name, then the names of the struct fields that lead into it.
///
/// Lists and the values of maps are passed through, so `members.name` is also the field `name` of a
/// list of structs. It prints as SQL, with quotes where they are needed.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Path(Vec<String>);

impl Path {
    /// The path of these names, outermost first.
    pub fn new(names: impl IntoIterator<Item = impl Into<String>>) -> Self {
        Self(names.into_iter().map(Into::into).collect())
    }

    /// The path of a whole column. A dot in `name` is part of the name.
    pub fn column(name: impl Into<String>) -> Self {
        Self(vec![name.into()])
    }

    /// The path of a field of this one.
    pub fn child(&self, name: impl Into<String>) -> Self {
        Self(self.0.iter().cloned().chain([name.into()]).collect())
    }

    /// The names, outermost first.
    pub fn names(&self) -> &[String] {
        &self.0
    }

    /// The field that this names in `schema`, if there is one.
    pub fn find<'a>(&self, schema: &'a Schema) -> Option<&'a FieldRef> {
        let (column, rest) = self.0.split_first()?;
        let (_, column) = schema.fields().find(column)?;
        rest.iter().try_fold(column, |field, name| {
            Some(fields_within(field.data_type())?.find(name)?.1)
        })
    }

    pub(crate) fn prepend(&mut self, name: &str) {
        self.0.insert(0, name.to_owned());
    }
}

fn fields_within(data_type: &DataType) -> Option<&Fields> {
    match data_type {
        DataType::Struct(fields) => Some(fields),
        other => fields_within(contents(other)?),
    }
}

impl fmt::Display for Path {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let names: Vec<_> = self.0.iter().map(|name| identifier(name)).collect();
        f.write_str(&names.join("."))
    }
}
