//! Why a load failed, with a kind that tells the caller what to do next.

use std::error::Error as StdError;
use std::fmt::Display;
use std::io;

use datafusion::error::DataFusionError;
pub use rodent_provider::ErrorKind;
use rodent_schema::Change;

use crate::quote::printable;

/// A result whose error is this crate's.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// A failed load. The message names the place, the cause and, if there is one, the cure.
#[derive(Debug, thiserror::Error)]
#[error("{message}")]
pub struct Error {
    pub(crate) kind: ErrorKind,
    pub(crate) message: String,
    /// The text was only assumed to be UTF-8 and is not, so a code page is worth trying.
    pub(crate) may_be_code_page: bool,
    /// The changes to the table that would let the rows in.
    pub(crate) cure: Vec<Change>,
}

impl Error {
    /// What the caller can do about it. A malformed or ambiguous file is [`ErrorKind::Invalid`].
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }

    pub(crate) fn new(message: impl Into<String>) -> Self {
        Self {
            kind: ErrorKind::Invalid,
            message: message.into(),
            may_be_code_page: false,
            cure: Vec::new(),
        }
    }

    pub(crate) fn at(place: impl Display, cause: impl Display) -> Self {
        Self::new(format!("{place}: {cause}"))
    }

    /// Names `changes`, if there are any, and the flag that makes them.
    pub(crate) fn cured_by(mut self, changes: Vec<Change>) -> Self {
        if !changes.is_empty() {
            let shown = changes
                .iter()
                .map(|change| format!("`{}`", printable(&change.to_string())));
            let shown = shown.collect::<Vec<_>>().join(", ");
            self.message += &format!("; --evolve changes the table to fit, with {shown}");
        }
        Self {
            cure: changes,
            ..self
        }
    }

    pub(crate) fn with_kind(self, kind: ErrorKind) -> Self {
        Self { kind, ..self }
    }
}

/// The kind of the first error in a chain of causes that has one.
fn kind_of(error: &(dyn StdError + 'static)) -> ErrorKind {
    let known = if let Some(error) = error.downcast_ref::<Error>() {
        Some(error.kind)
    } else if let Some(error) = error.downcast_ref::<io::Error>() {
        // A decompressor reports bad data as an I/O error too, but without a system code.
        error.raw_os_error().map(|_| match error.kind() {
            io::ErrorKind::NotFound => ErrorKind::NotFound,
            _ => ErrorKind::Storage,
        })
    } else if let Some(error) = error.downcast_ref::<object_store::Error>() {
        Some(match error {
            object_store::Error::NotFound { .. } => ErrorKind::NotFound,
            _ => ErrorKind::Storage,
        })
    } else {
        error.downcast_ref().and_then(rodent_provider::error_kind)
    };
    known.unwrap_or_else(|| error.source().map_or(ErrorKind::Invalid, kind_of))
}

impl From<DataFusionError> for Error {
    fn from(error: DataFusionError) -> Self {
        let message = match error.find_root() {
            // These already read as sentences, and DataFusion's prefix adds nothing.
            DataFusionError::External(cause) => cause.to_string(),
            DataFusionError::Plan(message) | DataFusionError::Execution(message) => message.clone(),
            _ => error.to_string(),
        };
        Self::new(message).with_kind(kind_of(&error))
    }
}

impl From<Error> for DataFusionError {
    fn from(error: Error) -> Self {
        Self::External(Box::new(error))
    }
}

/// Names the place at which an error happened, and keeps its kind.
pub trait At<T> {
    fn at(self, place: impl Display) -> Result<T>;
}

impl<T, E: StdError + 'static> At<T> for Result<T, E> {
    fn at(self, place: impl Display) -> Result<T> {
        self.map_err(|cause| Error::at(place, &cause).with_kind(kind_of(&cause)))
    }
}
