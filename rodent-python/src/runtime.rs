//! Where the work is done: on the threads of one runtime, while the caller waits without the GIL.
//!
//! The caller wakes now and then to run Python's signal handlers, which is how Ctrl-C cancels. No
//! other thread ever calls Python.

use std::panic::AssertUnwindSafe;
use std::pin::{Pin, pin};
use std::sync::{Arc, Mutex, PoisonError};
use std::task::{Context, Poll, Wake, Waker};
use std::thread::{self, Thread};
use std::time::{Duration, Instant};

use datafusion::common::Result;
use datafusion::error::DataFusionError;
use futures::FutureExt;
use pyo3::prelude::*;
use tokio::runtime::{Builder, Handle, Runtime};
use tokio::task::JoinHandle;

use crate::error::{UnsupportedError, exception, of_panic};

/// How often a waiting caller looks for signals.
const TICK: Duration = Duration::from_millis(50);
/// How long cancelled work gets to stop and remove its files before the caller goes on.
const CLEAN_UP_TIME: Duration = Duration::from_secs(2);

/// This process's runtime. A forked child has none of its parent's threads, so it starts its own.
pub fn handle(_: Python<'_>) -> PyResult<Handle> {
    // Only a thread with the GIL locks this, and only such a thread forks, so no child finds it locked.
    static RUNTIME: Mutex<Option<PerProcess<Runtime>>> = Mutex::new(None);

    let mut slot = RUNTIME.lock().unwrap_or_else(PoisonError::into_inner);
    if let Some(runtime) = slot.as_ref().and_then(PerProcess::if_ours) {
        return Ok(runtime.handle().clone());
    }
    let runtime = Builder::new_multi_thread()
        .thread_name("rodentstore")
        .thread_stack_size(rodent_cli::STACK_BYTES)
        .enable_all()
        .build()?;
    let handle = runtime.handle().clone();
    *slot = Some(PerProcess::new(runtime));
    Ok(handle)
}

/// Runs `work` to its end, unless a signal's handler raises.
pub fn run<T: Send + 'static>(
    py: Python<'_>,
    work: impl Future<Output = Result<T>> + Send + 'static,
) -> PyResult<T> {
    Job::start(py, work)?.finish(py, || Ok(()))
}

/// Work on the runtime. Dropping it cancels the work.
pub struct Job<T>(JoinHandle<Result<T>>);

impl<T: Send + 'static> Job<T> {
    pub fn start(
        py: Python<'_>,
        work: impl Future<Output = Result<T>> + Send + 'static,
    ) -> PyResult<Self> {
        Ok(Self(handle(py)?.spawn(Box::pin(work))))
    }

    /// Waits for the outcome, calling `on_tick` now and then. If that raises, the work is cancelled.
    pub fn finish(mut self, py: Python<'_>, on_tick: impl FnMut() -> PyResult<()>) -> PyResult<T> {
        let ended = (&mut self.0).map(|ended| {
            ended.unwrap_or_else(|error| match error.try_into_panic() {
                Ok(panic) => Err(of_panic(panic)),
                Err(error) => Err(DataFusionError::ExecutionJoin(Box::new(error))),
            })
        });
        let outcome = wait(py, ended, on_tick);
        if !self.0.is_finished() {
            self.cancel(py);
        }
        outcome
    }

    /// Stops the work, and waits a little for it to let go of its files.
    pub fn cancel(mut self, py: Python<'_>) {
        self.0.abort();
        py.detach(|| drop(poll_for(Pin::new(&mut self.0), CLEAN_UP_TIME)));
    }
}

impl<T> Drop for Job<T> {
    fn drop(&mut self) {
        self.0.abort();
    }
}

/// Waits for a future that does no work itself, such as a channel's, unless a signal's handler or
/// `on_tick` raises.
pub fn wait<T: Send>(
    py: Python<'_>,
    future: impl Future<Output = Result<T>> + Send,
    mut on_tick: impl FnMut() -> PyResult<()>,
) -> PyResult<T> {
    let mut future = pin!(without_panic(future));
    loop {
        if let Poll::Ready(outcome) = py.detach(|| poll_for(future.as_mut(), TICK)) {
            return outcome.map_err(exception);
        }
        py.check_signals()?;
        on_tick()?;
    }
}

/// `future`, with an error in place of any panic.
pub async fn without_panic<T>(future: impl Future<Output = Result<T>>) -> Result<T> {
    let outcome = AssertUnwindSafe(future).catch_unwind().await;
    outcome.unwrap_or_else(|panic| Err(of_panic(panic)))
}

/// Polls on this thread for at most `time`. Tokio's timer would not do: it stands still while all
/// of the runtime's threads are busy.
fn poll_for<F: Future>(mut future: Pin<&mut F>, time: Duration) -> Poll<F::Output> {
    struct Unpark(Thread);
    impl Wake for Unpark {
        fn wake(self: Arc<Self>) {
            self.0.unpark();
        }
    }

    let waker = Waker::from(Arc::new(Unpark(thread::current())));
    let deadline = Instant::now() + time;
    loop {
        let polled = future.as_mut().poll(&mut Context::from_waker(&waker));
        match deadline.checked_duration_since(Instant::now()) {
            Some(left) if polled.is_pending() => thread::park_timeout(left),
            _ => return polled,
        }
    }
}

/// A value that a forked child must neither use nor drop, since it may wait for threads, locks and
/// connections that only the parent has.
pub struct PerProcess<T> {
    value: Option<T>,
    process: u32,
}

impl<T> PerProcess<T> {
    pub const FORKED: &str = "this was made before the process forked, and cannot be used in the \
                              child; connect again, or start the read or write again, in the child";

    pub fn new(value: T) -> Self {
        Self {
            value: Some(value),
            process: std::process::id(),
        }
    }

    pub fn get(&self) -> PyResult<&T> {
        self.if_ours()
            .ok_or_else(|| UnsupportedError::new_err(Self::FORKED))
    }

    pub fn get_mut(&mut self) -> PyResult<&mut T> {
        self.if_ours_mut()
            .ok_or_else(|| UnsupportedError::new_err(Self::FORKED))
    }

    pub fn if_ours(&self) -> Option<&T> {
        let is_ours = self.process == std::process::id();
        self.value.as_ref().filter(|_| is_ours)
    }

    pub fn if_ours_mut(&mut self) -> Option<&mut T> {
        let is_ours = self.process == std::process::id();
        self.value.as_mut().filter(|_| is_ours)
    }
}

impl<T> Drop for PerProcess<T> {
    fn drop(&mut self) {
        if self.if_ours().is_none() {
            std::mem::forget(self.value.take());
        }
    }
}
