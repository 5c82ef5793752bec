//! What a way of finding pairs must provide.

use std::fmt::{Debug, Display};
use std::sync::Arc;

use arrow::array::RecordBatch;
use datafusion::common::Result;
use datafusion::execution::memory_pool::MemoryReservation;
use datafusion::physical_expr::expressions::lit;

use crate::plan::{Expr, Plan};

/// A join's condition, as planned. It displays as that condition.
pub trait Method: Debug + Display + Send + Sync {
    fn name(&self) -> &'static str;

    fn expressions(&self) -> Vec<Expr>;

    /// DataFusion's join, if it can spill a build side that does not fit in memory.
    fn fallback(&self) -> Option<&Plan>;

    /// Whether the probe input may give this column as a dictionary instead.
    fn ignores_probe_column(&self, at: usize) -> bool;

    /// `reservation` already covers the rows.
    fn index(
        self: Arc<Self>,
        rows: RecordBatch,
        reservation: MemoryReservation,
    ) -> Result<Arc<dyn BuildSide>>;
}

/// The build side's rows, ready to be searched by every partition.
pub trait BuildSide: Send + Sync {
    fn rows(&self) -> &RecordBatch;

    fn prober(self: Arc<Self>) -> Box<dyn Prober>;

    /// What a dynamic filter with these arguments is to become.
    fn filter(self: Arc<Self>, _arguments: Vec<Expr>) -> Result<Expr> {
        Ok(lit(true))
    }
}

/// One partition's search.
pub trait Prober: Send {
    /// Begins on a batch that is not empty. Build rows that `is_wanted` rejects may be left out.
    fn start(&mut self, batch: &RecordBatch, is_wanted: &dyn Fn(u32) -> bool) -> Result<()>;

    /// The batch's next pairs, not many more than `enough`, or `None` when it has no more.
    fn next_pairs(&mut self, enough: usize) -> Result<Option<Pairs>>;
}

/// Pairs of a build row and a probe row.
#[derive(Default)]
pub struct Pairs {
    pub build: Vec<u32>,
    pub probe: Vec<u32>,
}
