//! Carrying the lower crates' errors through DataFusion's, with their kinds intact.

use std::fmt::Display;

use datafusion::common::exec_datafusion_err;
use datafusion::common::runtime::SpawnedTask;
use datafusion::error::{DataFusionError, Result};
use rodent_format::{Error, ErrorKind};

/// What a caller can do about an error, if it came from a RodentStore table's storage.
///
/// ```
/// # use datafusion::prelude::SessionContext;
/// use rodent_provider::{ErrorKind, RodentTable, error_kind};
/// # #[tokio::main] async fn main() {
/// let error = RodentTable::open(&SessionContext::new(), "no/such/table").await.unwrap_err();
/// assert_eq!(error_kind(&error), Some(ErrorKind::NotFound));
/// # }
/// ```
pub fn error_kind(error: &DataFusionError) -> Option<ErrorKind> {
    match error.find_root() {
        DataFusionError::External(error) => error.downcast_ref::<Error>().map(Error::kind),
        _ => None,
    }
}

pub(crate) fn failure(kind: ErrorKind, message: impl Display) -> DataFusionError {
    DataFusionError::External(Box::new(Error::new(kind, message)))
}

/// Turns a lower crate's result into DataFusion's.
pub(crate) trait Lift<T> {
    fn lift(self) -> Result<T>;
}

impl<T> Lift<T> for Result<T, Error> {
    fn lift(self) -> Result<T> {
        self.map_err(|error| DataFusionError::External(Box::new(error)))
    }
}

impl<T> Lift<T> for Result<T, rodent_format::codec::CodecError> {
    fn lift(self) -> Result<T> {
        self.map_err(Error::from).lift()
    }
}

impl<T> Lift<T> for Result<T, rodent_algebra::Error> {
    fn lift(self) -> Result<T> {
        self.map_err(|error| DataFusionError::Plan(error.to_string()))
    }
}

/// What a task returns. A panic in it goes on here.
pub(crate) async fn joined<T: 'static>(task: SpawnedTask<T>) -> Result<T> {
    let ended = task.join_unwind().await;
    ended.map_err(|error| DataFusionError::ExecutionJoin(Box::new(error)))
}

/// "; did you mean `x`?" for the candidate nearest to `name`, or else a list of them.
pub(crate) fn suggest<'a>(name: &str, candidates: impl IntoIterator<Item = &'a str>) -> String {
    let candidates: Vec<_> = candidates.into_iter().collect();
    let distance =
        |other: &str| strsim::damerau_levenshtein(&name.to_lowercase(), &other.to_lowercase());
    match candidates.iter().min_by_key(|other| distance(other)) {
        Some(nearest) if distance(nearest) <= 1 + name.len() / 4 => {
            format!("; did you mean `{nearest}`?")
        }
        Some(_) => format!("; there are `{}`", candidates.join("`, `")),
        None => String::new(),
    }
}

/// Parses a message from another process of a cluster.
pub(crate) fn decode<M: prost::Message + Default>(bytes: &[u8]) -> Result<M> {
    M::decode(bytes).map_err(garbled)
}

pub(crate) fn garbled(cause: impl Display) -> DataFusionError {
    exec_datafusion_err!(
        "cannot read what another process sent: {cause}; run one release of RodentStore everywhere"
    )
}
