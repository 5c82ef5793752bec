//! Errors, each with a kind that tells the caller what to do next.

use std::fmt::Display;

use arrow::error::ArrowError;

use crate::codec::CodecError;

/// A result whose error is this crate's.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// What a caller can do about an [`Error`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ErrorKind {
    /// The request is wrong or passes a limit. Change it.
    Invalid,
    /// There is no such table, version or file.
    NotFound,
    /// Another commit got in the way and nothing was changed. Run the statement again.
    Conflict,
    /// A file fails its checksum or makes no sense. Restore an earlier version or a backup.
    Damaged,
    /// The table or the store needs something that this release or this process lacks.
    Unsupported,
    /// The store failed or denied access, and nothing was changed. The message says which.
    Storage,
    /// The store failed during a commit, which may have landed. Read the history to find out.
    OutcomeUnknown,
}

/// A failure to read or change a table.
#[derive(Debug, thiserror::Error)]
#[error("{message}")]
pub struct Error {
    kind: ErrorKind,
    message: String,
    refusal: Option<Refusal>,
}

/// A store's answer that it will not carry out a request, so that asking again is of no use.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Refusal {
    /// The request had no effect.
    Certain,
    /// The store's client had tried the request before, and that attempt may have had an effect.
    AfterRetries,
}

impl Error {
    /// Creates an error whose message names the place, the cause and, if there is one, the cure.
    pub fn new(kind: ErrorKind, message: impl Display) -> Self {
        let message = message.to_string();
        Self {
            kind,
            message,
            refusal: None,
        }
    }

    /// What the caller can do about it.
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }

    pub(crate) fn with_refusal(self, refusal: Option<Refusal>) -> Self {
        Self { refusal, ..self }
    }

    pub(crate) fn refusal(&self) -> Option<Refusal> {
        self.refusal
    }

    /// Whether the store failed or refused, which says nothing about the table.
    pub(crate) fn is_store_failure(&self) -> bool {
        self.kind == ErrorKind::Storage || self.refusal.is_some()
    }

    pub(crate) fn damaged(cause: impl Display) -> Self {
        Self::new(ErrorKind::Damaged, cause)
    }

    pub(crate) fn conflict(cause: impl Display) -> Self {
        let cure = "nothing was changed, so run the statement again";
        Self::new(ErrorKind::Conflict, format!("conflict: {cause}; {cure}"))
    }

    /// Names the file whose bytes gave this error.
    pub(crate) fn in_file(self, file: impl Display) -> Self {
        match self.kind {
            ErrorKind::Unsupported => Self::new(self.kind, format!("cannot read {file}: {self}")),
            _ => Self::damaged(format!("{file} is damaged: {self}")),
        }
    }
}

impl From<CodecError> for Error {
    fn from(error: CodecError) -> Self {
        let kind = match error {
            CodecError::Damaged(_) => ErrorKind::Damaged,
            CodecError::Unknown(_) => ErrorKind::Unsupported,
            _ => ErrorKind::Invalid,
        };
        Self::new(kind, error)
    }
}

impl From<ArrowError> for Error {
    fn from(error: ArrowError) -> Self {
        Self::new(ErrorKind::Invalid, error)
    }
}

impl From<rodent_schema::Error> for Error {
    fn from(error: rodent_schema::Error) -> Self {
        Self::new(ErrorKind::Invalid, error)
    }
}

impl From<prost::DecodeError> for Error {
    fn from(error: prost::DecodeError) -> Self {
        Self::damaged(error)
    }
}

/// Returns a `Damaged` error unless something read from a file holds.
pub(crate) fn ensure(holds: bool, otherwise: &str) -> Result<()> {
    if holds {
        Ok(())
    } else {
        Err(Error::damaged(otherwise))
    }
}
