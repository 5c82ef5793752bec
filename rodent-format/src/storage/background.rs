//! Running requests to a remote store as tasks, so that none depends on its caller being polled.
//!
//! A future makes progress only while it is polled, but the store's timeout runs regardless. A
//! caller that reads ahead with `buffered`, and then spends minutes on the first result, would
//! leave the other requests half read until they fail. A task keeps going on its own.

use futures::FutureExt;
use object_store::Result;
use tokio::runtime::Handle;
use tokio::task::JoinSet;
use tracing::Instrument;

use super::Medium;

/// Runs `request` to its end, whether or not the returned future is polled in the meantime.
/// Dropping that future cancels the request. Only a remote store pays for a task.
pub(super) async fn run<T: Send + 'static>(
    medium: Medium,
    request: impl Future<Output = Result<T>> + Send + 'static,
) -> Result<T> {
    if medium != Medium::Remote || Handle::try_current().is_err() {
        return request.await;
    }
    // Most items of a listing are ready at once, since they arrive a page at a time.
    let mut request = request.boxed();
    if let Some(reply) = (&mut request).now_or_never() {
        return reply;
    }
    // Unlike a `JoinHandle`, a `JoinSet` aborts its tasks when it is dropped.
    let mut task = JoinSet::new();
    task.spawn(request.in_current_span());
    match task.join_next().await.expect("a task was spawned") {
        Err(error) if error.is_panic() => std::panic::resume_unwind(error.into_panic()),
        joined => joined?,
    }
}
