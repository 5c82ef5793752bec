//! Rewriting the operators that Ballista 55 would run wrongly once it has cut a stage into tasks.

use std::sync::Arc;

use datafusion::arrow::array::{RecordBatch, RecordBatchOptions};
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{JoinType, Result, ScalarValue};
use datafusion::datasource::memory::MemorySourceConfig;
use datafusion::physical_plan::coalesce_partitions::CoalescePartitionsExec;
use datafusion::physical_plan::empty::EmptyExec;
use datafusion::physical_plan::joins::NestedLoopJoinExec;
use datafusion::physical_plan::limit::GlobalLimitExec;
use datafusion::physical_plan::placeholder_row::PlaceholderRowExec;
use datafusion::physical_plan::{
    ExecutionPlan, ExecutionPlanProperties, replace_children_if_necessary,
};

type Plan = Arc<dyn ExecutionPlan>;

pub fn apply_workarounds(plan: Plan) -> Result<Plan> {
    let rewritten = plan.transform_up(|node| {
        if node.is::<PlaceholderRowExec>() || node.is::<EmptyExec>() {
            return as_memory_table(&node).map(Transformed::yes);
        }
        match node.downcast_ref().is_some_and(needs_whole_right_side) {
            true => with_single_right_partition(node).map(Transformed::yes),
            false => Ok(Transformed::no(node)),
        }
    });
    Ok(with_single_final_task(rewritten?.data))
}

/// Makes the last stage a single task. When a task of the last stage is run again, Ballista gives
/// the client the rows of both attempts. That cannot happen to a single task, because the job ends
/// as soon as it succeeds.
fn with_single_final_task(plan: Plan) -> Plan {
    match plan.output_partitioning().partition_count() {
        0 | 1 => plan,
        _ => Arc::new(CoalescePartitionsExec::new(plan)),
    }
}

/// Replaces a placeholder row or an empty leaf with an in-memory table. Under a union, Ballista would
/// do that for some tasks only. The tasks would then report different metrics, and the job would
/// never end.
fn as_memory_table(leaf: &Plan) -> Result<Plan> {
    let (schema, mut batches) = (leaf.schema(), Vec::new());
    if leaf.is::<PlaceholderRowExec>() {
        // Nothing reads a placeholder's values.
        let fields = schema.fields().iter();
        let values = fields.map(|field| ScalarValue::new_default(field.data_type())?.to_array());
        batches.push(RecordBatch::try_new_with_options(
            Arc::clone(&schema),
            values.collect::<Result<_>>()?,
            &RecordBatchOptions::new().with_row_count(Some(1)),
        )?);
    }
    let partitions = vec![batches; leaf.output_partitioning().partition_count()];
    Ok(MemorySourceConfig::try_new_exec(&partitions, schema, None)?)
}

/// Whether a join ends by emitting the left rows that did, or did not, find a match. If it were cut
/// into tasks, each would decide that from its own part of the right rows, and rows would repeat.
fn needs_whole_right_side(join: &NestedLoopJoinExec) -> bool {
    use JoinType::*;
    join.right().output_partitioning().partition_count() > 1
        && !matches!(
            join.join_type(),
            Inner | Right | RightSemi | RightAnti | RightMark
        )
}

fn with_single_right_partition(join: Plan) -> Result<Plan> {
    let [left, right] = [0, 1].map(|side| Arc::clone(join.children()[side]));
    // Ballista optimises each stage again, and would remove the merge of the partitions. A limit
    // that drops no rows requires a single partition, and so keeps the merge in place.
    let right = GlobalLimitExec::new(Arc::new(CoalescePartitionsExec::new(right)), 0, None);
    replace_children_if_necessary(join, vec![left, Arc::new(right)])
}
