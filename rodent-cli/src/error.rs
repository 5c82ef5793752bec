//! Why a command stopped.

use std::fmt::Display;

use datafusion::error::DataFusionError;

use crate::limits;

pub type Result<T, E = Error> = std::result::Result<T, E>;

#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// A finished message: the place, the cause and the cure.
    #[error("{0}")]
    Message(String),
    #[error("interrupted; each table holds all of a write or none of it")]
    Interrupted,
    #[error(transparent)]
    Load(#[from] rodent_load::Error),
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

    /// The failure of a statement in the shell, which keeps DataFusion's own wording.
    pub fn of_statement(error: DataFusionError) -> Self {
        match error.find_root() {
            DataFusionError::External(_) => error.into(),
            _ => Self::new(shortened(error.to_string())),
        }
    }
}

impl From<DataFusionError> for Error {
    fn from(error: DataFusionError) -> Self {
        Self::new(shortened(plain_message(&error)))
    }
}

/// The start and the end of a long message, which is where its cause is.
fn shortened(mut message: String) -> String {
    if message.len() > limits::MESSAGE_BYTES {
        let kept = limits::MESSAGE_BYTES / 2;
        let end = message.floor_char_boundary(message.len() - kept);
        message.replace_range(message.floor_char_boundary(kept)..end, " ... ");
    }
    message
}

/// The message without the prefixes, such as "Error during planning:", that each of DataFusion's
/// layers puts before it.
fn plain_message(error: &DataFusionError) -> String {
    use DataFusionError as E;
    match (error, error.find_root()) {
        (_, E::External(cause)) => cause.to_string(),
        (E::Context(place, cause), _) => format!("{place}: {}", plain_message(cause)),
        (_, E::Plan(message) | E::Execution(message) | E::Configuration(message)) => {
            message.clone()
        }
        (_, E::SchemaError(cause, _)) => cause.to_string(),
        (_, E::SQL(cause, _)) => cause.to_string().replacen("sql parser error: ", "", 1),
        _ => error.to_string(),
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
