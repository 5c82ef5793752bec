//! What went wrong in a run. One failing query must not cost the figures of the others.

use std::panic::AssertUnwindSafe;
use std::sync::Arc;

use datafusion::common::{Result, exec_err};
use futures::FutureExt;
use parking_lot::Mutex;

#[derive(Clone, Default)]
pub struct Failures(Arc<Mutex<Log>>);

#[derive(Default)]
struct Log {
    messages: Vec<String>,
    printed: usize,
}

impl Failures {
    /// What `work` gives. If it fails or panics, that is noted under `name`.
    pub async fn attempt<T>(&self, name: &str, work: impl Future<Output = Result<T>>) -> Option<T> {
        let cause = match AssertUnwindSafe(work).catch_unwind().await {
            Ok(Ok(done)) => return Some(done),
            Ok(Err(error)) => error.strip_backtrace(),
            Err(_) => "it panicked".to_owned(),
        };
        let cause = cause.split_whitespace().collect::<Vec<_>>().join(" ");
        self.0.lock().messages.push(format!("{name}: {cause}"));
        None
    }

    /// Lists the failures since this was last called. They wait so as not to break a table.
    pub fn print_new(&self) {
        let log = &mut *self.0.lock();
        for message in &log.messages[log.printed..] {
            println!("- FAILED {message}");
        }
        log.printed = log.messages.len();
    }

    /// An error if anything has failed.
    pub fn outcome(&self) -> Result<()> {
        match self.0.lock().messages.len() {
            0 => Ok(()),
            count => exec_err!("{count} failed; see the lines marked FAILED"),
        }
    }
}
