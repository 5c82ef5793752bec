//! The names of tables and columns: reading them as the session does, and quoting text.

use std::fmt;

use datafusion::common::{Result, TableReference};
use datafusion::execution::SessionState;
use datafusion::sql::planner::{IdentNormalizer, object_name_to_table_reference};
use sqlparser::ast::{Ident, ObjectName};

/// A table as a statement gives it.
#[derive(Clone, Debug)]
pub enum TableName {
    /// A name in the session's catalog.
    Registered(TableReference),
    /// A path or a URL, which is written in single quotes.
    Location(String),
}

impl TableName {
    pub fn of(state: &SessionState, name: &ObjectName) -> Result<Self> {
        if let [part] = &name.0[..]
            && let Some(ident) = part.as_ident()
            && ident.quote_style == Some('\'')
        {
            return Ok(Self::Location(ident.value.clone()));
        }
        reference(state, name).map(Self::Registered)
    }
}

/// Prints the table as the table functions take it.
impl fmt::Display for TableName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Registered(name) => f.write_str(&name.to_quoted_string()),
            Self::Location(location) => f.write_str(location),
        }
    }
}

pub fn reference(state: &SessionState, name: &ObjectName) -> Result<TableReference> {
    object_name_to_table_reference(name.clone(), folds_case(state))
}

/// The name that `ident` stands for: in lower case unless it is quoted.
pub fn normalize(state: &SessionState, ident: Ident) -> String {
    IdentNormalizer::new(folds_case(state)).normalize(ident)
}

fn folds_case(state: &SessionState) -> bool {
    state.config_options().sql_parser.enable_ident_normalization
}

/// An identifier that stands for exactly `name`.
pub fn exact(name: &str) -> Ident {
    Ident::with_quote('"', name)
}

/// `text` as a string literal. sqlparser's own printing leaves a doubled quote as it is.
pub fn quoted(text: &str) -> String {
    format!("'{}'", text.replace('\'', "''"))
}
