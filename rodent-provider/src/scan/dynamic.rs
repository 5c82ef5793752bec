//! Filters that a join or a top-k tightens while the scan runs. They only ever save work: the
//! operator that made one discards the same rows itself.

use std::sync::Arc;

use datafusion::common::Result;
use datafusion::physical_expr_common::physical_expr::{
    snapshot_generation, snapshot_physical_expr,
};
use datafusion::physical_plan::PhysicalExpr;
use parking_lot::Mutex;

use crate::columns::Columns;
use crate::predicate::Filter;

pub struct DynamicFilters {
    pub exprs: Vec<Arc<dyn PhysicalExpr>>,
    /// The scan's output, which the expressions are over.
    columns: Columns,
    latest: Mutex<Option<(u64, Arc<Filter>)>>,
}

impl DynamicFilters {
    pub fn new(exprs: Vec<Arc<dyn PhysicalExpr>>, columns: Columns) -> Self {
        Self {
            exprs,
            columns,
            latest: Mutex::new(None),
        }
    }

    /// The filters as they stand now.
    pub fn current(&self) -> Result<Arc<Filter>> {
        let generation = self
            .exprs
            .iter()
            .map(snapshot_generation)
            .fold(0, u64::wrapping_add);
        let mut latest = self.latest.lock();
        if let Some((_, filter)) = latest.as_ref().filter(|(known, _)| *known == generation) {
            return Ok(Arc::clone(filter));
        }
        let exprs = self
            .exprs
            .iter()
            .cloned()
            .map(snapshot_physical_expr)
            .collect::<Result<Vec<_>>>()?;
        let filter = Arc::new(Filter::new(&exprs, &self.columns)?);
        *latest = Some((generation, Arc::clone(&filter)));
        Ok(filter)
    }
}
