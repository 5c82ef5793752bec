//! Turning a panic in a geometry library into an error.

use std::panic::{AssertUnwindSafe, catch_unwind};

use datafusion::common::{Result, exec_datafusion_err};

/// Runs an algorithm that assumes a valid geometry, and may panic on another. `goal` completes the
/// words "cannot ...".
pub fn guarded<T>(goal: &str, algorithm: impl FnOnce() -> T) -> Result<T> {
    catch_unwind(AssertUnwindSafe(algorithm)).map_err(|_| {
        exec_datafusion_err!(
            "cannot {goal}: a geometry is not valid or has an empty part; \
             leave out the rows for which ST_IsValid is false"
        )
    })
}
