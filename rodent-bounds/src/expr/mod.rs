//! An expression compiled to a flat list of steps, each of which computes bounds from earlier ones.

mod compile;
mod step;

use std::fmt::{self, Debug};
use std::sync::Arc;

use arrow::datatypes::Schema;
use datafusion::physical_plan::PhysicalExpr;

use crate::bounds::Bounds;
use crate::extension::FunctionBounds;
use compile::Compiler;
use step::Program;

pub use compile::is_pure;

/// An expression that can be evaluated on bounds instead of rows. Cloning it is cheap.
///
/// The bounds hold for every row whose evaluation succeeds. A row that would raise an error may lie
/// outside them. A scalar subquery is read at each evaluation, and is unknown until it has run. A
/// dynamic filter is taken as it stands at construction.
#[derive(Clone)]
pub struct BoundedExpr(Arc<Program>);

impl BoundedExpr {
    /// Returns `None` if the columns' bounds can tell nothing about `expr`.
    pub fn new(expr: &Arc<dyn PhysicalExpr>, schema: &Schema) -> Option<Self> {
        Self::with_known(expr, schema, &|_| None)
    }

    /// As [`new`](Self::new), where the bounds of some sub-expressions are stored. For those, `known`
    /// returns the number under which [`evaluate`](Self::evaluate) is to ask for them, which must
    /// differ from the index of any column. What follows from their own columns is used as well.
    pub fn with_known(
        expr: &Arc<dyn PhysicalExpr>,
        schema: &Schema,
        known: &dyn Fn(&Arc<dyn PhysicalExpr>) -> Option<usize>,
    ) -> Option<Self> {
        Self::with_functions(expr, schema, known, &[])
    }

    /// As [`with_known`](Self::with_known), with rules for more functions.
    pub fn with_functions(
        expr: &Arc<dyn PhysicalExpr>,
        schema: &Schema,
        known: &dyn Fn(&Arc<dyn PhysicalExpr>) -> Option<usize>,
        functions: &[Arc<dyn FunctionBounds>],
    ) -> Option<Self> {
        let program = Compiler::new(schema, known, functions).finish(expr)?;
        Some(Self(Arc::new(program)))
    }

    /// The numbers of the columns and known sub-expressions whose bounds it asks for, in order.
    pub fn columns(&self) -> &[usize] {
        self.0.columns()
    }

    /// The expression's bounds in each of `zones` zones. `column` gives the bounds of one of
    /// [`columns`](Self::columns), or `None` if they are unknown. This never fails: whatever cannot be
    /// computed is unknown.
    pub fn evaluate(&self, zones: usize, column: &dyn Fn(usize) -> Option<Bounds>) -> Bounds {
        self.0.run(zones, column)
    }
}

impl Debug for BoundedExpr {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("BoundedExpr")
            .field("columns", &self.columns())
            .finish_non_exhaustive()
    }
}
