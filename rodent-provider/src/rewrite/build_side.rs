//! Building a hash join on its smaller side, when one side is files without statistics.
//!
//! DataFusion knows nothing of a CSV or JSON file's size, and then builds on whichever side was written
//! first. `DELETE FROM t WHERE id IN (SELECT id FROM 'ids.csv')` would hold all of `t` in memory, and
//! could not prune it by the file's keys. The sizes of the files are enough to decide.

use std::sync::Arc;

use datafusion::common::Result;
use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::config::ConfigOptions;
use datafusion::datasource::physical_plan::FileScanConfig;
use datafusion::datasource::source::DataSourceExec;
use datafusion::physical_optimizer::PhysicalOptimizerRule;
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_plan::joins::{HashJoinExec, PartitionMode};

use crate::scan::ScanExec;

type Plan = Arc<dyn ExecutionPlan>;

/// Must run before DataFusion chooses how to carry out joins.
#[derive(Debug)]
pub struct BuildOnSmallerSide;

impl PhysicalOptimizerRule for BuildOnSmallerSide {
    fn name(&self) -> &str {
        "rodent_build_on_smaller_side"
    }

    fn optimize(&self, plan: Plan, config: &ConfigOptions) -> Result<Plan> {
        let choose = |node: Plan| {
            let join = node.downcast_ref::<HashJoinExec>();
            let Some(join) =
                join.filter(|join| join.join_type().supports_swap() && !join.null_aware)
            else {
                return Ok(Transformed::no(node));
            };
            let (left, right) = (Size::of(join.left())?, Size::of(join.right())?);
            let is_in_doubt = (left.has_table && right.lacks_statistics)
                || (right.has_table && left.lacks_statistics);
            let (Some(left), Some(right), true) = (left.bytes, right.bytes, is_in_doubt) else {
                return Ok(Transformed::no(node));
            };
            let mode = match left.min(right) < config.optimizer.hash_join_single_partition_threshold
            {
                true => PartitionMode::CollectLeft,
                false => *join.partition_mode(),
            };
            Ok(Transformed::yes(match right < left {
                true => join.swap_inputs(mode)?,
                false => join.builder().with_partition_mode(mode).build_exec()?,
            }))
        };
        Ok(plan.transform_up(choose)?.data)
    }

    fn schema_check(&self) -> bool {
        true
    }
}

/// What lies at the leaves of one side.
struct Size {
    /// Their bytes, if all are known.
    bytes: Option<usize>,
    has_table: bool,
    lacks_statistics: bool,
}

impl Size {
    fn of(side: &Plan) -> Result<Self> {
        let mut size = Self {
            bytes: Some(0),
            has_table: false,
            lacks_statistics: false,
        };
        side.apply(|node| {
            let source = node
                .downcast_ref::<DataSourceExec>()
                .map(DataSourceExec::data_source);
            let bytes = if let Some(scan) = node.downcast_ref::<ScanExec>() {
                size.has_table = true;
                scan.expected_bytes()
            } else if let Some(files) =
                source.and_then(|source| source.downcast_ref::<FileScanConfig>())
            {
                size.lacks_statistics |= files.statistics().num_rows.get_value().is_none();
                let files = files.file_groups.iter().flat_map(|group| group.iter());
                Some(files.map(|file| file.object_meta.size as usize).sum())
            } else {
                // A join can give more than its inputs have, and another source is of unknown size.
                (node.children().len() == 1).then_some(0)
            };
            size.bytes = size
                .bytes
                .zip(bytes)
                .map(|(before, more)| before.saturating_add(more));
            Ok(TreeNodeRecursion::Continue)
        })?;
        Ok(size)
    }
}
