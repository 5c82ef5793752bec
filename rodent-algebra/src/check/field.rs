//! Follows names into structs, so that a field is checked as a column is.

use std::collections::VecDeque;

use arrow::datatypes::{DataType, Fields};

use crate::error::{Error, Result, listing, nearest};
use crate::syntax::{Kind, Literal, Name, Term, quote, quote_path};
use crate::types::value_type;

/// A column, or something inside one, whose type is known from the schema.
pub(super) struct Origin<'a> {
    /// The column's name and then those of the fields on the way. Lists and maps add no name.
    pub path: Vec<String>,
    pub data_type: &'a DataType,
}

impl<'a> Origin<'a> {
    pub fn is_struct(&self) -> bool {
        matches!(value_type(self.data_type), DataType::Struct(_))
    }

    pub fn name(&self) -> &str {
        &self.path[self.path.len() - 1]
    }

    /// The field that `name` means.
    pub fn field(mut self, name: &Name) -> Result<Self> {
        let DataType::Struct(fields) = value_type(self.data_type) else {
            let message = format!("a value of type {} has no field `{name}`", self.data_type);
            return Err(name.span.error(message));
        };
        let Some(field) = name.find(fields.iter().map(|it| (it.name().as_str(), it))) else {
            return Err(self.unknown(name, fields.iter().map(|it| it.name().as_str())));
        };
        self.path.push(field.name().clone());
        self.data_type = field.data_type();
        Ok(self)
    }

    /// What a subscript picks: a struct's field, a list's element or a map's value.
    pub fn subscript(self, index: &Term) -> Option<Self> {
        use DataType::*;
        let item = match value_type(self.data_type) {
            Struct(_) => return self.field(&subscript_name(index)?).ok(),
            List(item) | LargeList(item) | FixedSizeList(item, _) => item,
            ListView(item) | LargeListView(item) => item,
            Map(entries, _) => match entries.data_type() {
                Struct(key_and_value) => key_and_value.get(1)?,
                _ => return None,
            },
            _ => return None,
        };
        let data_type = item.data_type();
        Some(Self { data_type, ..self })
    }

    fn unknown<'n>(&self, name: &Name, known: impl Iterator<Item = &'n str> + Clone) -> Error {
        let cure = match nearest(&name.text, known.clone()) {
            Some(similar) => format!("did you mean `{}`?", quote(similar)),
            None => format!("its fields are {}", listing(known.map(quote))),
        };
        let message = format!("`{}` has no field `{name}`; {cure}", quote_path(&self.path));
        name.span.error(message)
    }
}

/// The field that a subscript such as `['city']` names.
pub(super) fn subscript_name(index: &Term) -> Option<Name> {
    let Kind::Literal(Literal::Text(text)) = &index.kind else {
        return None;
    };
    Some(Name {
        span: index.span,
        ..Name::quoted(text)
    })
}

/// The path of a field that `written` may have been meant for. That is a field with a similar
/// path or, if only one name was written, a field of that name.
pub(super) fn similar_field(columns: &Fields, written: &[Name]) -> Option<String> {
    let mut candidates = Vec::new();
    let mut queue: VecDeque<_> = columns.iter().map(|it| (quote(it.name()), it)).collect();
    while let Some((path, parent)) = queue.pop_front() {
        let DataType::Struct(fields) = value_type(parent.data_type()) else {
            continue;
        };
        for field in fields {
            let path = format!("{path}.{}", quote(field.name()));
            if matches!(written, [name] if name.is(field.name()) || name.resembles(field.name())) {
                return Some(path);
            }
            candidates.push(path.clone());
            queue.push_back((path, field));
        }
    }
    // A path in quotes, as in `"ship.city"`, is one name, and is compared as it was written.
    let names: Vec<_> = written.iter().map(|name| name.text.as_str()).collect();
    let text = Some(names.join(".")).filter(|text| text.contains('.'))?;
    nearest(&text, candidates.iter().map(String::as_str)).map(String::from)
}
