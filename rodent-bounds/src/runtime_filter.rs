//! A predicate that carries its own rule for bounds, such as the keys of a join's build side.

use std::fmt::{self, Debug, Display};
use std::hash::{Hash, Hasher};
use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::buffer::BooleanBuffer;
use arrow::datatypes::{DataType, Schema};
use datafusion::common::Result;
use datafusion::physical_plan::{ColumnarValue, PhysicalExpr};

use crate::bounds::Bounds;
use crate::call::Expr;
use crate::extension::Recognized;

/// A test that lets through every row that its maker needs, and perhaps others. Its verdicts on rows
/// and on zones may therefore differ, and it must not be negated.
pub trait RuntimeFilter: Debug + Display + Send + Sync {
    /// Which rows of `batch` may be needed, as booleans that are not null.
    fn test_rows(&self, arguments: &[Expr], batch: &RecordBatch) -> Result<ColumnarValue>;

    /// Which zones may have a row that is needed, given the bounds of the arguments.
    fn test_zones(&self, arguments: &[Bounds]) -> Option<BooleanBuffer>;

    /// Whether [`test_rows`](Self::test_rows) can rule out any row. If not, it need not be called.
    fn rules_out_rows(&self) -> bool;
}

/// A [`RuntimeFilter`] as an expression, which [`BoundedExpr`](crate::BoundedExpr) understands.
#[derive(Clone, Debug)]
pub struct RuntimeFilterExpr {
    filter: Arc<dyn RuntimeFilter>,
    arguments: Vec<Expr>,
}

impl RuntimeFilterExpr {
    /// The filter, applied to `arguments`.
    pub fn new(filter: Arc<dyn RuntimeFilter>, arguments: Vec<Expr>) -> Self {
        Self { filter, arguments }
    }

    pub(crate) fn recognized(&self) -> Recognized {
        let filter = Arc::clone(&self.filter);
        Recognized::new(self.arguments.clone(), move |arguments| {
            let possible = filter.test_zones(arguments)?;
            let may_be_false = match filter.rules_out_rows() {
                true => BooleanBuffer::new_set(possible.len()),
                false => !&possible,
            };
            let never = BooleanBuffer::new_unset(possible.len());
            Some(Bounds::boolean(possible, may_be_false, never))
        })
    }
}

impl PartialEq for RuntimeFilterExpr {
    fn eq(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.filter, &other.filter) && self.arguments == other.arguments
    }
}

impl Eq for RuntimeFilterExpr {}

impl Hash for RuntimeFilterExpr {
    fn hash<H: Hasher>(&self, state: &mut H) {
        Arc::as_ptr(&self.filter).cast::<()>().hash(state);
    }
}

impl Display for RuntimeFilterExpr {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for argument in &self.arguments {
            write!(f, "{argument} ")?;
        }
        write!(f, "{}", self.filter)
    }
}

impl PhysicalExpr for RuntimeFilterExpr {
    fn data_type(&self, _: &Schema) -> Result<DataType> {
        Ok(DataType::Boolean)
    }

    fn nullable(&self, _: &Schema) -> Result<bool> {
        Ok(false)
    }

    fn evaluate(&self, batch: &RecordBatch) -> Result<ColumnarValue> {
        self.filter.test_rows(&self.arguments, batch)
    }

    fn children(&self) -> Vec<&Expr> {
        self.arguments.iter().collect()
    }

    fn with_new_children(self: Arc<Self>, arguments: Vec<Expr>) -> Result<Expr> {
        Ok(Arc::new(Self::new(Arc::clone(&self.filter), arguments)))
    }

    fn fmt_sql(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        Display::fmt(self, f)
    }
}
