//! `rodentstore._native`: the calls that the Python package makes. Its interface, with types, is in
//! `python/rodentstore/_native.pyi`, and whatever is only a convenience is written in Python.

mod error;
mod ffi;
mod load;
mod query;
mod rows;
mod runtime;
mod session;
mod table;
mod write;

use pyo3::prelude::*;

// Elsewhere, a second mimalloc beside pyarrow's has not been tried.
#[cfg(all(feature = "mimalloc", target_os = "linux"))]
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

#[pymodule]
mod _native {
    use std::ffi::OsString;

    use pyo3::prelude::*;

    #[pymodule_export]
    use crate::{
        load::load, query::Query, rows::Rows, session::Session, table::Table, write::Writer,
    };

    #[pymodule_export]
    const VERSION: &str = env!("CARGO_PKG_VERSION");

    /// Runs the `rodent` command, and returns its exit status.
    #[pyfunction]
    fn run(py: Python<'_>, args: Vec<OsString>) -> u8 {
        py.detach(|| rodent_cli::run(args))
    }

    /// The metadata of a serialised schema, in order and with its repeated keys, which the `dict`
    /// that pyarrow gives has lost.
    #[pyfunction]
    fn metadata_pairs(message: &[u8]) -> Vec<(String, String)> {
        // A message begins with a marker and its length.
        let message = arrow::ipc::root_as_message(message.get(8..).unwrap_or_default()).ok();
        let pairs = message.and_then(|message| message.header_as_schema()?.custom_metadata());
        let owned = |text: Option<&str>| text.unwrap_or_default().to_owned();
        (pairs.into_iter().flatten())
            .map(|pair| (owned(pair.key()), owned(pair.value())))
            .collect()
    }
}
