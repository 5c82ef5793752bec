//! What the rewrites ask of a storage engine.

use std::fmt::Debug;
use std::sync::Arc;

use arrow::compute::SortOptions;
use datafusion::physical_plan::{ExecutionPlan, PhysicalExpr};

/// A storage engine's scans, as the rewrites see them.
///
/// The other methods are called only for a node that [`is_scan`](Self::is_scan) accepts, and any may
/// decline with `None`. Columns are positions in the scan's output. One scan may be asked for filters,
/// then for an order and then for dictionaries. Each result keeps what the scan had before, its limit
/// and its dynamic filters included.
pub trait Scans: Debug + Send + Sync {
    /// Whether `node` is one of the engine's scans, and the plan around it may be rewritten.
    fn is_scan(&self, node: &dyn ExecutionPlan) -> bool;

    /// About how many rows the table has before the scan's filter.
    fn table_rows(&self, scan: &dyn ExecutionPlan) -> Option<usize>;

    /// The same scan, with one more dynamic filter over its output. It may skip any row for which the
    /// filter is not true, and need not skip any.
    ///
    /// The filter has been traced to this scan by position and is sound, so it needs no further check.
    /// It should be judged on bounds with [`rodent_bounds::BoundedExpr`], and is cheap to test on rows.
    fn with_filter(
        &self,
        scan: &dyn ExecutionPlan,
        filter: Arc<dyn PhysicalExpr>,
    ) -> Option<Arc<dyn ExecutionPlan>>;

    /// The same scan, sorted by `order` within each partition and declaring so, with no value of the
    /// first `disjoint` of those columns in two partitions, if the stored order proves that.
    ///
    /// `may_merge` is set if the alternative is a sort. Otherwise it is only hashing, and the scan
    /// should decline if it would have to merge runs or read a dearer copy.
    fn sorted(
        &self,
        scan: &dyn ExecutionPlan,
        order: &[(usize, SortOptions)],
        disjoint: usize,
        may_merge: bool,
    ) -> Option<Arc<dyn ExecutionPlan>>;

    /// The same scan, with the same partitions and order, giving these string or binary columns as
    /// `Dictionary(UInt32, T)`.
    ///
    /// Values need not be distinct or all used, so plain data can have the keys `0..n`. A null may be
    /// in the keys or in the values. Batches that share one `Arc` of values are the quickest to group.
    fn with_dictionaries(
        &self,
        scan: &dyn ExecutionPlan,
        columns: &[usize],
    ) -> Option<Arc<dyn ExecutionPlan>>;
}

impl dyn Scans + '_ {
    /// Whether `plan` has one of the engine's scans, at any depth.
    #[recursive::recursive]
    pub(crate) fn is_under(&self, plan: &Arc<dyn ExecutionPlan>) -> bool {
        self.is_scan(plan.as_ref())
            || plan
                .children()
                .into_iter()
                .any(|input| self.is_under(input))
    }
}
