//! Rust's errors and panics as the exceptions of `rodentstore.errors`.

use std::any::Any;
use std::panic::{AssertUnwindSafe, catch_unwind};

use datafusion::error::DataFusionError;
use pyo3::import_exception;
use pyo3::prelude::*;
use rodent_provider::ErrorKind;

import_exception!(rodentstore.errors, RodentError);
import_exception!(rodentstore.errors, InvalidError);
import_exception!(rodentstore.errors, NotFoundError);
import_exception!(rodentstore.errors, ConflictError);
import_exception!(rodentstore.errors, DamagedError);
import_exception!(rodentstore.errors, UnsupportedError);
import_exception!(rodentstore.errors, StorageError);
import_exception!(rodentstore.errors, OutcomeUnknownError);
import_exception!(rodentstore.errors, InternalError);

/// The exception for an error's kind.
pub fn exception(error: impl Into<DataFusionError>) -> PyErr {
    let error = error.into();
    match error.find_root() {
        DataFusionError::Internal(_) | DataFusionError::ExecutionJoin(_) => {
            return InternalError::new_err(error.to_string());
        }
        DataFusionError::NotImplemented(_) => return UnsupportedError::new_err(error.to_string()),
        _ => {}
    }
    // The loader's error finds the kind of any cause, be it a table's, a store's or a file's.
    let error = rodent_load::Error::from(error);
    let message = error.to_string();
    match error.kind() {
        ErrorKind::Invalid => InvalidError::new_err(message),
        ErrorKind::NotFound => NotFoundError::new_err(message),
        ErrorKind::Conflict => ConflictError::new_err(message),
        ErrorKind::Damaged => DamagedError::new_err(message),
        ErrorKind::Unsupported => UnsupportedError::new_err(message),
        ErrorKind::Storage => StorageError::new_err(message),
        ErrorKind::OutcomeUnknown => OutcomeUnknownError::new_err(message),
        _ => RodentError::new_err(message),
    }
}

/// A panic as an ordinary error.
pub fn of_panic(panic: Box<dyn Any + Send>) -> DataFusionError {
    let text = panic.downcast_ref::<String>().map(String::as_str);
    let text = text.or(panic.downcast_ref::<&str>().copied());
    DataFusionError::Internal(format!("a panic: {}", text.unwrap_or("no message")))
}

/// Runs `work` on this thread. PyO3 would raise its panic past every `except Exception`.
pub fn guarded<T>(work: impl FnOnce() -> PyResult<T>) -> PyResult<T> {
    catch_unwind(AssertUnwindSafe(work)).unwrap_or_else(|panic| Err(exception(of_panic(panic))))
}
