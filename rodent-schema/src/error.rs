//! Why values or a change were refused: the place, the cause and the cure.

use std::fmt;

use arrow::datatypes::DataType;
use arrow::error::ArrowError;

use crate::change::Change;
use crate::path::Path;

/// The result of this crate's functions.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// What went wrong, for a caller that words its own message.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ErrorKind {
    /// The table has no field of this name.
    UnknownField,
    /// The rows lack a field that is NOT NULL.
    MissingField,
    /// Two fields have one name.
    DuplicateField,
    /// A null was given for a field that is NOT NULL.
    Null,
    /// The types convert, but a value does not.
    Value,
    /// The types do not convert.
    Type,
    /// The schema cannot take the change.
    InvalidChange,
}

/// A refusal. It prints its place and cause, and leaves the [cure](Self::cure) to the caller, who
/// knows which flag or option applies it.
#[derive(Clone, Debug)]
pub struct Error(Box<Details>);

#[derive(Clone, Debug)]
struct Details {
    kind: ErrorKind,
    path: Path,
    row: Option<usize>,
    cause: String,
    cure: Option<Change>,
}

impl Error {
    /// What went wrong.
    pub fn kind(&self) -> ErrorKind {
        self.0.kind
    }

    /// The column or field at fault.
    pub fn path(&self) -> &Path {
        &self.0.path
    }

    /// The first row at fault, counted from 0 in the array or batch that was given.
    pub fn row(&self) -> Option<usize> {
        self.0.row
    }

    /// The message without the column's name.
    pub fn cause(&self) -> &str {
        &self.0.cause
    }

    /// The change to the table that would remove this fault, if there is one.
    pub fn cure(&self) -> Option<&Change> {
        self.0.cure.as_ref()
    }

    /// An error with an empty path. Each field that it passes on its way out adds its own name.
    pub(crate) fn new(kind: ErrorKind, cause: impl Into<String>) -> Self {
        Self(Box::new(Details {
            kind,
            path: Path::default(),
            row: None,
            cause: cause.into(),
            cure: None,
        }))
    }

    pub(crate) fn types(from: &DataType, to: &DataType) -> Self {
        Self::new(
            ErrorKind::Type,
            format!("its type is {to}, which cannot hold {from}"),
        )
    }

    /// A failure of one of Arrow's kernels, such as more bytes than 32-bit offsets can address.
    pub(crate) fn arrow(error: ArrowError) -> Self {
        Self::new(ErrorKind::Value, error.to_string())
    }

    pub(crate) fn at_row(mut self, row: usize) -> Self {
        self.0.row = Some(row);
        self
    }

    /// Turns a position in a child array into one in its parent.
    pub(crate) fn map_row(mut self, parent_row: impl FnOnce(usize) -> usize) -> Self {
        self.0.row = self.0.row.map(parent_row);
        self
    }

    pub(crate) fn with_cure(mut self, cure: Option<Change>) -> Self {
        self.0.cure = cure;
        self
    }

    /// Whether the fault is in the value at hand, and not in a named field inside it.
    pub(crate) fn is_here(&self) -> bool {
        self.0.path.names().is_empty()
    }

    pub(crate) fn within(mut self, name: &str) -> Self {
        self.0.path.prepend(name);
        if let Some(cure) = &mut self.0.cure {
            cure.prepend(name);
        }
        self
    }

    /// A path cannot lead into a map's keys, so a fault there is the map's own.
    pub(crate) fn within_keys(mut self) -> Self {
        let place = match std::mem::take(&mut self.0.path) {
            path if path.names().is_empty() => String::new(),
            path => format!(", at `{path}`"),
        };
        self.0.cause = format!("in the map's keys{place}: {}", self.0.cause);
        self.with_cure(None)
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match (self.kind(), self.path()) {
            _ if self.is_here() => f.write_str(self.cause()),
            (ErrorKind::Null, path) if self.cause() == NULL_IN_FIELD => {
                write!(f, "column `{path}` is NOT NULL, and a row has NULL for it")
            }
            (_, path) => write!(f, "column `{path}`: {}", self.cause()),
        }
    }
}

/// The cause when a named field, and not an item of a list, holds a forbidden null.
pub const NULL_IN_FIELD: &str = "the value is null, and the table's column is NOT NULL";

impl std::error::Error for Error {}
