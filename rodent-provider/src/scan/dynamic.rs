//! Filters that are known only while the query runs. They only ever save work: the operator that
//! made one discards the same rows itself.
//!
//! A scalar subquery's value and a join's keys are settled before the scan gives its first row, so
//! the scan is planned again with them. They then prune segments, ask Bloom filters and indexes, and
//! choose a mirror, as any other filter does. A top-k's filter keeps tightening, and is consulted
//! before each window.

use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::datatypes::Schema;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{DataFusionError, Result};
use datafusion::logical_expr::ColumnarValue;
use datafusion::physical_expr::expressions::{DynamicFilterTracking, lit};
use datafusion::physical_expr::scalar_subquery::ScalarSubqueryExpr;
use datafusion::physical_expr::simplifier::PhysicalExprSimplifier;
use datafusion::physical_expr_common::physical_expr::{
    snapshot_generation, snapshot_physical_expr,
};
use datafusion::physical_plan::PhysicalExpr;
use parking_lot::Mutex;
use tokio::sync::OnceCell;

use super::partition::{self, PartitionTasks};
use super::{Goal, Plan, Scan};
use crate::columns::Columns;
use crate::predicate::Filter;

type Expr = Arc<dyn PhysicalExpr>;

/// With no more chunks than this, planning again would take longer than it could save.
const FEW_CHUNKS: usize = 4;

pub struct DynamicFilters {
    pub exprs: Vec<Expr>,
    /// The scan's output, which the expressions are over.
    columns: Columns,
    latest: Mutex<Option<(u64, Arc<Filter>)>>,
    /// The first partition to run plans again for all of them.
    replanned: OnceCell<Result<Option<Arc<Replanned>>, Arc<DataFusionError>>>,
}

/// A scan that has taken in the filters that were settled when it began.
pub struct Replanned {
    pub scan: Arc<Scan>,
    pub shares: Vec<PartitionTasks>,
    /// The filters that may still change.
    pub unsettled: Option<Arc<DynamicFilters>>,
}

pub fn has_subquery(expr: &Expr) -> bool {
    expr.exists(|expr| Ok(expr.is::<ScalarSubqueryExpr>()))
        .unwrap_or(false)
}

impl DynamicFilters {
    pub fn of(exprs: Vec<Expr>, columns: &Columns) -> Option<Arc<Self>> {
        (!exprs.is_empty()).then(|| {
            Arc::new(Self {
                exprs,
                columns: columns.clone(),
                latest: Mutex::new(None),
                replanned: OnceCell::new(),
            })
        })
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
        let exprs = self.exprs.iter().filter_map(|expr| self.snapshot(expr));
        let filter = Arc::new(Filter::new(&[], &exprs.collect::<Vec<_>>(), &self.columns)?);
        *latest = Some((generation, Arc::clone(&filter)));
        Ok(filter)
    }

    /// A filter with constants for what it has learnt so far. `None` if a subquery has yet to run.
    fn snapshot(&self, expr: &Expr) -> Option<Expr> {
        let expr = snapshot_physical_expr(Arc::clone(expr)).ok()?;
        if !has_subquery(&expr) {
            return Some(expr);
        }
        let nothing = RecordBatch::new_empty(Arc::new(Schema::empty()));
        let filled = expr.transform_up(|expr| {
            Ok(
                match expr
                    .is::<ScalarSubqueryExpr>()
                    .then(|| expr.evaluate(&nothing))
                    .transpose()?
                {
                    Some(ColumnarValue::Scalar(value)) => Transformed::yes(lit(value)),
                    _ => Transformed::no(expr),
                },
            )
        });
        PhysicalExprSimplifier::new(self.columns.schema())
            .simplify(filled.ok()?.data)
            .ok()
    }

    /// `plan` made again, in so many `partitions`, if any of the filters is settled.
    pub async fn replan(&self, plan: &Plan, partitions: usize) -> Result<Option<Arc<Replanned>>> {
        let make = || async { self.plan_again(plan, partitions).await.map_err(Arc::new) };
        self.replanned
            .get_or_init(make)
            .await
            .clone()
            .map_err(DataFusionError::Shared)
    }

    async fn plan_again(&self, plan: &Plan, partitions: usize) -> Result<Option<Arc<Replanned>>> {
        let is_settled = |expr: &Expr| DynamicFilterTracking::classify(expr).watcher().is_none();
        let (settled, unsettled): (Vec<_>, Vec<_>) =
            self.exprs.iter().cloned().partition(is_settled);
        let chunks = |plan: &Plan| {
            plan.cheapest()
                .iter()
                .map(|path| path.chunks.read)
                .sum::<usize>()
        };
        if settled.is_empty() || chunks(plan) <= FEW_CHUNKS {
            return Ok(None);
        }
        let hints: Vec<_> = settled
            .iter()
            .filter_map(|expr| self.snapshot(expr))
            .collect();
        let scan = plan.scan.with_hints(&self.columns, &hints)?;
        let again = scan
            .plan(
                Goal::Cheapest,
                Arc::clone(&plan.snapshot),
                &plan.computed,
                None,
            )
            .await?;
        scan.metrics
            .chunks_skipped
            .add(chunks(plan).saturating_sub(chunks(&again)));
        Ok(Some(Arc::new(Replanned {
            shares: partition::divide(vec![again.tasks()], partitions),
            unsettled: Self::of(unsettled, &self.columns),
            scan,
        })))
    }
}
