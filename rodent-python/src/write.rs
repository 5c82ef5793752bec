//! A write to which Python hands its batches one at a time.
//!
//! Python pushes, so its iterator runs on the caller's thread, as a database cursor requires, and
//! what the iterator raises reaches the caller unchanged.

use std::sync::Arc;

use arrow::array::RecordBatch;
use datafusion::common::exec_err;
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use futures::{FutureExt, StreamExt, stream};
use pyo3::prelude::*;
use rodent_provider::RodentTable;
use tokio::sync::mpsc::{Sender, channel};

use crate::error::InvalidError;
use crate::rows::import;
use crate::runtime::{Job, PerProcess, wait};
use crate::session::{Session, table_options};

#[pyclass(module = "rodentstore._native")]
pub struct Writer(PerProcess<Option<Running>>);

struct Running {
    job: Job<u64>,
    /// `None` marks the end. A channel that merely closes must not commit the rows so far.
    batches: Sender<Option<RecordBatch>>,
}

impl Writer {
    /// Returns false if the write has ended, which before the last batch means that it failed.
    fn send(&self, py: Python<'_>, batch: Option<RecordBatch>) -> PyResult<bool> {
        let Some(running) = self.0.get()? else {
            return Ok(false);
        };
        py.check_signals()?;
        let sent = running.batches.send(batch).map(|sent| Ok(sent.is_ok()));
        wait(py, sent, || Ok(()))
    }
}

#[pymethods]
impl Writer {
    #[new]
    fn start(
        py: Python<'_>,
        session: &Session,
        location: String,
        schema: Bound<'_, PyAny>,
        options: Vec<(String, String)>,
    ) -> PyResult<Self> {
        let (session, options) = (session.get()?, table_options(options)?);
        let (batches, receiver) = channel(1);
        let rows = stream::try_unfold(receiver, |mut receiver| async {
            match receiver.recv().await {
                Some(batch) => Ok(Option::map(batch, |batch| (batch, receiver))),
                None => exec_err!("the write was abandoned"),
            }
        });
        let rows = RecordBatchStreamAdapter::new(Arc::new(import(&schema)?), rows.fuse());
        let job = Job::start(py, async move {
            session.connect(&location).await?;
            RodentTable::write(session.context(), &location, Box::pin(rows), &options).await
        })?;
        Ok(Self(PerProcess::new(Some(Running { job, batches }))))
    }

    /// Returns false if the write has failed. `commit` then raises the error.
    fn push(&self, batch: Bound<'_, PyAny>) -> PyResult<bool> {
        self.send(batch.py(), Some(import(&batch)?))
    }

    /// Returns the number of rows.
    fn commit(&mut self, py: Python<'_>) -> PyResult<u64> {
        self.send(py, None)?;
        match self.0.get_mut()?.take() {
            Some(running) => running.job.finish(py, || Ok(())),
            None => Err(InvalidError::new_err("the write has ended already")),
        }
    }

    /// Cancels the write, unless it has ended.
    fn close(&mut self, py: Python<'_>) {
        if let Some(running) = self.0.if_ours_mut().and_then(Option::take) {
            running.job.cancel(py);
        }
    }
}
