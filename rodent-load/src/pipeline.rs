//! Runs blocking work on all cores, in order, with a bounded amount in flight.

use futures::{Stream, StreamExt, TryStreamExt, stream};

use crate::error::{At, Result};

/// A piece of parsing that needs no other piece.
pub type Job<T> = Box<dyn FnOnce() -> Result<T> + Send>;

/// Reads a file from start to end, cutting it into jobs.
pub type Jobs<T> = Box<dyn Iterator<Item = Result<Job<T>>> + Send>;

pub fn cores() -> usize {
    std::thread::available_parallelism().map_or(1, usize::from)
}

pub async fn blocking<T: Send + 'static>(
    work: impl FnOnce() -> Result<T> + Send + 'static,
) -> Result<T> {
    // A reader that panics on a damaged file must fail the load, not end its stream early.
    tokio::task::spawn_blocking(work)
        .await
        .at("a reader failed")?
}

/// The jobs' results. Dropping the stream stops the reading.
pub fn run<T: Send + 'static>(jobs: Jobs<T>) -> impl Stream<Item = Result<T>> + Send {
    let next =
        |mut jobs: Jobs<T>| blocking(move || Ok(jobs.next().transpose()?.map(|job| (job, jobs))));
    stream::try_unfold(jobs, next)
        .map(|job: Result<Job<T>>| async move { blocking(job?).await })
        .buffered(cores() + 1)
        .into_stream()
}
