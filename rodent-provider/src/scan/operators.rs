//! What the rewrites of `rodent-operators` may ask of a scan.

use std::sync::Arc;

use arrow::compute::SortOptions;
use datafusion::physical_plan::{ExecutionPlan, PhysicalExpr};
use rodent_operators::Scans;

use super::key_ranges::KeyRanges;
use super::{ScanExec, partition};

type Plan = Arc<dyn ExecutionPlan>;

#[derive(Debug)]
pub struct ScanRewrites;

impl Scans for ScanRewrites {
    fn is_scan(&self, node: &dyn ExecutionPlan) -> bool {
        let scan = node.downcast_ref::<ScanExec>().map(|exec| &exec.scan);
        scan.is_some_and(|scan| scan.switches.operators && !scan.table.is_on_cluster())
    }

    fn table_rows(&self, scan: &dyn ExecutionPlan) -> Option<usize> {
        let plan = scan.downcast_ref::<ScanExec>()?.plan.as_ref()?;
        Some(plan.snapshot.version().rows() as usize)
    }

    fn with_filter(&self, scan: &dyn ExecutionPlan, filter: Arc<dyn PhysicalExpr>) -> Option<Plan> {
        Some(Arc::new(
            scan.downcast_ref::<ScanExec>()?.with_filters([filter]),
        ))
    }

    fn sorted(
        &self,
        scan: &dyn ExecutionPlan,
        order: &[(usize, SortOptions)],
        disjoint: usize,
        may_merge: bool,
    ) -> Option<Plan> {
        let exec = scan
            .downcast_ref::<ScanExec>()
            .filter(|exec| exec.key_ranges.is_none() && exec.keyed.is_empty())?;
        let (summary, sequences) = exec.ordered(order)?;
        let is_free = sequences.len() <= 1 && summary.mirrors == exec.summary.mirrors;
        if !may_merge && !is_free {
            return None;
        }
        let (key_ranges, shares) = match (exec.shares.len(), disjoint) {
            (partitions @ 1, _) | (partitions, 0) => {
                (None, partition::divide(sequences, partitions))
            }
            (partitions, _) => {
                let (ranges, shares) =
                    KeyRanges::divide(&exec.scan, order.first()?.0, &sequences, partitions)?;
                (Some(Arc::new(ranges)), shares)
            }
        };
        Some(Arc::new(ScanExec {
            summary,
            key_ranges,
            ..exec.with_shares(shares, order)
        }))
    }

    fn with_dictionaries(&self, scan: &dyn ExecutionPlan, columns: &[usize]) -> Option<Plan> {
        // A merge would have to unite the dictionaries of its inputs.
        let exec = scan.downcast_ref::<ScanExec>()?;
        let merges = exec.shares.iter().any(|sequences| sequences.len() > 1);
        (!merges).then(|| Arc::new(exec.with_keyed(columns)) as _)
    }
}
