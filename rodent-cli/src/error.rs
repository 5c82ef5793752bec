//! Why a command stopped.

use std::fmt::Display;

use datafusion::error::DataFusionError;

pub type Result<T, E = Error> = std::result::Result<T, E>;

#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// A finished message: the place, the cause and the cure.
    #[error("{0}")]
    Message(String),
    /// Kept apart so that the loader can try a code page instead.
    #[error("{0}")]
    NotUtf8(String),
    #[error("interrupted; each table holds all of a write or none of it")]
    Interrupted,
    #[error(transparent)]
    Io(#[from] std::io::Error),
}

impl Error {
    pub fn new(message: impl Into<String>) -> Self {
        Self::Message(message.into())
    }

    pub fn at(place: impl Display, cause: impl Display) -> Self {
        Self::Message(format!("{place}: {cause}"))
    }
}

impl From<DataFusionError> for Error {
    fn from(error: DataFusionError) -> Self {
        match error.find_root() {
            // These already read as sentences, and "External error:" adds nothing.
            DataFusionError::External(cause) => Self::new(cause.to_string()),
            _ => Self::new(error.to_string()),
        }
    }
}

impl From<Error> for DataFusionError {
    fn from(error: Error) -> Self {
        Self::External(Box::new(error))
    }
}

/// Names the place at which another library's error happened.
pub trait At<T> {
    fn at(self, place: impl Display) -> Result<T>;
}

impl<T, E: Display> At<T> for Result<T, E> {
    fn at(self, place: impl Display) -> Result<T> {
        self.map_err(|cause| Error::at(place, cause))
    }
}
