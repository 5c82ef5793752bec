//! Merging sorted streams, for the renderer's sort and for scans that serve a stored order.

use std::sync::Arc;

use arrow::compute::SortOptions;
use arrow::datatypes::SchemaRef;
use datafusion::common::Result;
use datafusion::execution::memory_pool::{MemoryConsumer, MemoryPool, UnboundedMemoryPool};
use datafusion::physical_expr::expressions::Column;
use datafusion::physical_expr::{LexOrdering, PhysicalSortExpr};
use datafusion::physical_plan::metrics::{BaselineMetrics, ExecutionPlanMetricsSet};
use datafusion::physical_plan::sorts::streaming_merge::StreamingMergeBuilder;
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use futures::StreamExt;

use crate::batch::Batches;

/// The order of `schema`'s columns at the given positions, if there are any.
pub fn ordering(schema: &SchemaRef, keys: &[(usize, SortOptions)]) -> Option<LexOrdering> {
    let column = |at: usize| Arc::new(Column::new(schema.field(at).name(), at));
    LexOrdering::new(
        keys.iter()
            .map(|&(at, options)| PhysicalSortExpr::new(column(at), options)),
    )
}

/// Merges `streams`, each sorted by `keys`. Ties go to the earlier stream, so a sort stays stable.
///
/// Its batches are counted in `pool`, unless the caller has reserved room for them itself.
pub fn merge(
    schema: &SchemaRef,
    keys: &[(usize, SortOptions)],
    streams: Vec<Batches>,
    batch_rows: usize,
    pool: Option<&Arc<dyn MemoryPool>>,
) -> Result<Batches> {
    let Some(ordering) = ordering(schema, keys).filter(|_| streams.len() > 1) else {
        return Ok(futures::stream::iter(streams).flatten().boxed());
    };
    let adapt = |stream| Box::pin(RecordBatchStreamAdapter::new(Arc::clone(schema), stream)) as _;
    let unaccounted: Arc<dyn MemoryPool> = Arc::new(UnboundedMemoryPool::default());
    let merged = StreamingMergeBuilder::new()
        .with_streams(streams.into_iter().map(adapt).collect())
        .with_schema(Arc::clone(schema))
        .with_expressions(&ordering)
        .with_metrics(BaselineMetrics::new(&ExecutionPlanMetricsSet::new(), 0))
        .with_batch_size(batch_rows)
        .with_reservation(
            MemoryConsumer::new("RodentStore merge").register(pool.unwrap_or(&unaccounted)),
        )
        .with_round_robin_tie_breaker(false);
    Ok(merged.build()?.boxed())
}
