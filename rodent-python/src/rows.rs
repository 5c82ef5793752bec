//! Rows on their way between Rust and pyarrow, through Arrow's C interface and so without a copy.

use std::sync::Arc;

use arrow::array::{RecordBatch, RecordBatchIterator, RecordBatchReader};
use arrow::datatypes::{Schema, SchemaRef};
use arrow::error::ArrowError;
use arrow::ffi::FFI_ArrowSchema;
use arrow_pyarrow::{FromPyArrow, IntoPyArrow, ToPyArrow};
use datafusion::common::{Result, exec_err};
use datafusion::physical_plan::SendableRecordBatchStream;
use datafusion::physical_plan::common::spawn_buffered;
use futures::stream::{self, BoxStream};
use futures::{StreamExt, TryStreamExt};
use parking_lot::Mutex;
use pyo3::prelude::*;

use crate::error::{exception, guarded};
use crate::runtime::{PerProcess, wait, without_panic};

/// How many batches each partition may have ready before they are asked for.
const READ_AHEAD: usize = 16;

/// A pyarrow object as Arrow's.
pub fn import<T: FromPyArrow>(object: &Bound<'_, PyAny>) -> PyResult<T> {
    guarded(|| T::from_pyarrow_bound(object))
}

pub fn export_schema<'py>(py: Python<'py>, schema: &Schema) -> PyResult<Bound<'py, PyAny>> {
    guarded(|| {
        // The C interface refuses some schemas, such as one with a NUL in a name.
        FFI_ArrowSchema::try_from(schema).map_err(exception)?;
        schema.to_pyarrow(py)
    })
}

/// A `pyarrow.RecordBatchReader` of batches that are in memory.
pub fn export(
    py: Python<'_>,
    (schema, batches): (SchemaRef, Vec<RecordBatch>),
) -> PyResult<Bound<'_, PyAny>> {
    export_reader(py, schema, batches.into_iter().map(Ok))
}

fn export_reader(
    py: Python<'_>,
    schema: SchemaRef,
    batches: impl Iterator<Item = Result<RecordBatch, ArrowError>> + Send + 'static,
) -> PyResult<Bound<'_, PyAny>> {
    guarded(|| {
        FFI_ArrowSchema::try_from(schema.as_ref()).map_err(exception)?;
        let reader: Box<dyn RecordBatchReader + Send> =
            Box::new(RecordBatchIterator::new(batches, schema));
        reader.into_pyarrow(py)
    })
}

type Batches = BoxStream<'static, Result<RecordBatch>>;

/// A query that is running. Dropping it stops the query.
#[pyclass(module = "rodentstore._native")]
pub struct Rows {
    schema: SchemaRef,
    /// The lock is never taken. It makes the stream `Sync`, as PyO3 requires.
    batches: PerProcess<Mutex<Batches>>,
}

impl Rows {
    /// Starts all the partitions on the current runtime. Their rows come one partition after another.
    pub fn start(schema: SchemaRef, partitions: Vec<SendableRecordBatchStream>) -> Self {
        let started: Vec<_> = (partitions.into_iter())
            .map(|partition| spawn_buffered(partition, READ_AHEAD))
            .collect();
        let batches = stream::iter(started).flatten().fuse().boxed();
        Self {
            schema,
            batches: PerProcess::new(Mutex::new(batches)),
        }
    }
}

#[pymethods]
impl Rows {
    fn schema<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyAny>> {
        export_schema(py, &self.schema)
    }

    /// A reader of the next `at_least` rows or more, or of all that are left, if any are.
    fn next<'py>(
        &mut self,
        py: Python<'py>,
        at_least: usize,
    ) -> PyResult<Option<Bound<'py, PyAny>>> {
        // A consumer written in C may never return to the interpreter, which would do this.
        py.check_signals()?;
        let batches = self.batches.get_mut()?.get_mut();
        let gather = async {
            let (mut gathered, mut rows) = (Vec::new(), 0);
            while rows < at_least
                && let Some(batch) = batches.try_next().await?
            {
                rows += batch.num_rows();
                gathered.push(batch);
            }
            Ok(gathered)
        };
        let gathered = wait(py, gather, || Ok(()))?;
        (!gathered.is_empty())
            .then(|| export(py, (Arc::clone(&self.schema), gathered)))
            .transpose()
    }

    /// Hands the rest to a reader that never needs the GIL, and so suits another engine's threads.
    fn detach_reader<'py>(&mut self, py: Python<'py>) -> PyResult<Bound<'py, PyAny>> {
        let rest = std::mem::replace(self.batches.get_mut()?.get_mut(), stream::empty().boxed());
        let mut rest = PerProcess::new(rest);
        let next = move || {
            let next = match rest.if_ours_mut() {
                Some(rest) => futures::executor::block_on(without_panic(rest.try_next())),
                None => exec_err!("{}", PerProcess::<()>::FORKED),
            };
            // Arrow would abort the process on a message that is no C string.
            next.map_err(|error| {
                ArrowError::ExternalError(error.to_string().replace('\0', "\\0").into())
            })
            .transpose()
        };
        export_reader(py, Arc::clone(&self.schema), std::iter::from_fn(next))
    }
}
