//! One operation of `ALTER TABLE`, and its text.

pub mod parse;

use std::fmt;

use rodent_schema::{Change, Path, identifier};

use crate::names::quoted;
use crate::types::ColumnType;

/// One operation of `ALTER TABLE` or `rodent_alter`. It prints as it is parsed.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Alteration {
    /// A change to a column, or to a field inside one.
    Column {
        /// The change. A column added as `GEOMETRY` has GeoArrow's metadata on its field.
        change: Change,
        /// `IF NOT EXISTS` was given with `ADD`, or `IF EXISTS` with `DROP`.
        conditional: bool,
    },
    /// `ALTER COLUMN c TYPE GEOMETRY`: the column's bytes are WKB.
    DeclareGeometry {
        /// The column.
        path: Path,
        /// `EPSG:4326` for `GEOMETRY(4326)`, or the text of `GEOMETRY('...')`.
        crs: Option<String>,
    },
    /// `SET (key = 'value', ...)`. Keys are in lower case, without the prefix `rodent.`.
    SetOptions(Vec<(String, String)>),
    /// `ADD INDEX`, and so `CREATE INDEX`.
    AddIndex {
        /// Its name, if it was given one.
        name: Option<String>,
        /// A B-tree unless `USING` says otherwise.
        kind: IndexKind,
        /// Its keys.
        columns: Vec<Path>,
        /// `IF NOT EXISTS` was given.
        if_not_exists: bool,
    },
    /// `DROP INDEX`.
    DropIndex {
        /// Which index.
        index: IndexRef,
        /// `IF EXISTS` was given.
        if_exists: bool,
    },
}

/// The word after `USING`. It prints as that word.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum IndexKind {
    /// `btree`
    BTree,
    /// `rtree`
    RTree,
    /// `bloom`
    Bloom,
}

/// How `DROP INDEX` picks an index.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum IndexRef {
    /// By its name.
    Name(String),
    /// By its keys.
    Columns(Vec<Path>),
}

impl fmt::Display for IndexKind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::BTree => "btree",
            Self::RTree => "rtree",
            Self::Bloom => "bloom",
        })
    }
}

impl fmt::Display for Alteration {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let if_absent = |given: &bool| if *given { "IF NOT EXISTS " } else { "" };
        let if_present = |given: &bool| if *given { "IF EXISTS " } else { "" };
        match self {
            Self::Column {
                change,
                conditional,
            } => match change {
                Change::Add { path, field } => {
                    let column_type = ColumnType::of(field).to_sql();
                    write!(
                        f,
                        "ADD COLUMN {}{path} {column_type}",
                        if_absent(conditional)
                    )
                }
                Change::Drop { path } => write!(f, "DROP COLUMN {}{path}", if_present(conditional)),
                other => other.fmt(f),
            },
            Self::DeclareGeometry { path, crs } => {
                let geometry = ColumnType::Geometry { crs: crs.clone() };
                write!(f, "ALTER COLUMN {path} TYPE {}", geometry.to_sql())
            }
            Self::SetOptions(options) => write!(f, "SET ({})", options_to_sql(options)),
            Self::AddIndex {
                name,
                kind,
                columns,
                if_not_exists,
            } => {
                write!(f, "ADD INDEX {}", if_absent(if_not_exists))?;
                if let Some(name) = name {
                    write!(f, "{} ", identifier(name))?;
                }
                write!(f, "USING {kind} ({})", listed(columns))
            }
            Self::DropIndex { index, if_exists } => {
                write!(f, "DROP INDEX {}", if_present(if_exists))?;
                match index {
                    IndexRef::Name(name) => f.write_str(&identifier(name)),
                    IndexRef::Columns(columns) => write!(f, "({})", listed(columns)),
                }
            }
        }
    }
}

/// The items, with commas between them.
pub fn listed(items: impl IntoIterator<Item = impl ToString>) -> String {
    let items: Vec<_> = items.into_iter().map(|item| item.to_string()).collect();
    items.join(", ")
}

pub fn options_to_sql(options: &[(String, String)]) -> String {
    let option =
        |(key, value): &(String, String)| format!("{} = {}", identifier(key), quoted(value));
    listed(options.iter().map(option))
}
