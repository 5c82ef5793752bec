//! Teaching the interval arithmetic about functions that DataFusion does not have.

use std::fmt::{self, Debug};
use std::sync::Arc;

use arrow::buffer::BooleanBuffer;
use arrow::datatypes::Schema;
use datafusion::physical_plan::PhysicalExpr;

use crate::bounds::Bounds;

/// A source of bounds for some functions, to pass to
/// [`BoundedExpr::with_functions`](crate::BoundedExpr::with_functions).
pub trait FunctionBounds: Send + Sync + Debug {
    /// How to bound `expr`, if it is one of these functions. It is asked about every sub-expression
    /// but columns and literals, including the inputs that it returns itself.
    fn recognize(&self, expr: &Arc<dyn PhysicalExpr>, schema: &Schema) -> Option<Recognized>;
}

type Combine = dyn Fn(&[Bounds]) -> Option<Bounds> + Send + Sync;

/// The expressions whose bounds give those of a recognized function, and how they do.
#[derive(Clone)]
pub struct Recognized {
    pub(crate) inputs: Vec<Arc<dyn PhysicalExpr>>,
    pub(crate) combine: Arc<Combine>,
}

impl Recognized {
    /// `combine` is given the bounds of `inputs`, in order, and returns the function's, or `None` if
    /// it can tell nothing. The inputs need not occur in the function: one for a geometry may ask for
    /// `st_xmin(g)`, whose bounds a table stores.
    pub fn new(
        inputs: Vec<Arc<dyn PhysicalExpr>>,
        combine: impl Fn(&[Bounds]) -> Option<Bounds> + Send + Sync + 'static,
    ) -> Self {
        Self {
            inputs,
            combine: Arc::new(combine),
        }
    }

    /// A predicate that is true only of rows for which `condition` is true too, as two shapes
    /// intersect only if their boxes do.
    pub fn implying(condition: Arc<dyn PhysicalExpr>) -> Self {
        Self::new(vec![condition], |inputs| {
            let condition = inputs.first()?;
            let all = BooleanBuffer::new_set(condition.zones());
            Some(Bounds::boolean(condition.may_be_true(), all.clone(), all))
        })
    }
}

impl Debug for Recognized {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Recognized")
            .field("inputs", &self.inputs)
            .finish_non_exhaustive()
    }
}
