//! The evaluator's settings, and the budget that bounds its work.

use std::cell::Cell;
use std::fmt;
use std::sync::Arc;

use arrow::array::ArrayRef;

use crate::error::{Error, Result};
use crate::limits;

type Functions = dyn Fn(&str, &[ArrayRef]) -> Result<ArrayRef, String> + Send + Sync;

/// Settings for [`Layout::evaluate`](crate::Layout::evaluate) and
/// [`Layout::stored_order`](crate::Layout::stored_order).
#[derive(Clone)]
pub struct EvalOptions {
    pub(super) cell_rows: usize,
    steps: usize,
    pub(super) functions: Option<Arc<Functions>>,
}

impl Default for EvalOptions {
    fn default() -> Self {
        Self {
            cell_rows: 4,
            steps: limits::EVALUATION_STEPS,
            functions: None,
        }
    }
}

impl EvalOptions {
    /// Sets the rows that a quantile grid aims to put in a cell. The default, 4, suits a preview.
    pub fn with_cell_rows(self, cell_rows: usize) -> Self {
        Self { cell_rows, ..self }
    }

    /// Sets the limit on steps, in place of [`limits::EVALUATION_STEPS`].
    pub fn with_step_limit(self, steps: usize) -> Self {
        Self { steps, ..self }
    }

    /// Supplies the scalar functions that the evaluator lacks.
    ///
    /// The callback gets a function's name and one-row arrays, and returns a one-row array.
    /// Integers come as `Int64`, strings as `Utf8`, and NULL as the `Null` type.
    pub fn with_functions(
        self,
        functions: impl Fn(&str, &[ArrayRef]) -> Result<ArrayRef, String> + Send + Sync + 'static,
    ) -> Self {
        Self {
            functions: Some(Arc::new(functions)),
            ..self
        }
    }
}

impl AsRef<EvalOptions> for EvalOptions {
    fn as_ref(&self) -> &EvalOptions {
        self
    }
}

impl fmt::Debug for EvalOptions {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("EvalOptions")
            .field("cell_rows", &self.cell_rows)
            .field("steps", &self.steps)
            .finish_non_exhaustive()
    }
}

/// One evaluation's options and the steps that it has taken.
pub(super) struct Budget<'a> {
    pub options: &'a EvalOptions,
    spent: Cell<usize>,
}

impl<'a> Budget<'a> {
    pub fn new(options: &'a EvalOptions) -> Self {
        Self {
            options,
            spent: Cell::new(0),
        }
    }

    pub fn spend(&self, steps: usize) -> Result<()> {
        self.spent.set(self.spent.get().saturating_add(steps));
        self.allow(self.spent.get())
    }

    /// Checks the size of a value. Values share their parts, so one can outgrow the steps spent.
    pub fn allow(&self, size: usize) -> Result<()> {
        if size > self.options.steps {
            return Err(Error::new(format!(
                "evaluating the layout takes more than {} steps; use fewer rows or fewer generators",
                self.options.steps
            )));
        }
        Ok(())
    }
}
