//! What `EXPLAIN ANALYZE` reports of a scan.

use std::ops::AddAssign;
use std::sync::Arc;

use datafusion::physical_plan::metrics::{
    Count, ExecutionPlanMetricsSet, Metric, MetricType, MetricValue, MetricsSet,
};
use rodent_format::storage::Reads;

/// Counted while a scan is planned and run.
#[derive(Default)]
pub struct Metrics {
    /// Metadata and indexes included.
    pub reads: Reads,
    pub chunks_read: Count,
    /// Chunks that were planned, and then ruled out by a join's or a top-k's filter.
    pub chunks_skipped: Count,
    /// Chunks whose part in an aggregate came from the directory.
    pub chunks_summarized: Count,
    /// Each partition's rows and time.
    pub partitions: ExecutionPlanMetricsSet,
}

/// How many segments, cells or chunks a plan reads and how many it has ruled out.
#[derive(Clone, Copy, Debug, Default)]
pub struct Pruning {
    pub read: usize,
    pub pruned: usize,
}

impl Pruning {
    pub fn of(read: usize, total: usize) -> Self {
        Self {
            read,
            pruned: total.saturating_sub(read),
        }
    }
}

impl AddAssign for Pruning {
    fn add_assign(&mut self, other: Self) {
        (self.read, self.pruned) = (self.read + other.read, self.pruned + other.pruned);
    }
}

impl Metrics {
    pub fn report(&self, segments: Pruning, cells: Pruning, chunks: Pruning) -> MetricsSet {
        let mut set = self.partitions.clone_inner();
        for (name, value) in [
            ("bytes_read", self.reads.bytes() as usize),
            ("requests", self.reads.requests() as usize),
            ("segments_read", segments.read),
            ("segments_pruned", segments.pruned),
            ("cells_read", cells.read),
            ("cells_pruned", cells.pruned),
            ("chunks_read", self.chunks_read.value()),
            ("chunks_summarized", self.chunks_summarized.value()),
            ("chunks_pruned", chunks.pruned + self.chunks_skipped.value()),
        ] {
            let count = Count::new();
            count.add(value);
            let metric = Metric::new(
                MetricValue::Count {
                    name: name.into(),
                    count,
                },
                None,
            );
            set.push(Arc::new(metric.with_type(MetricType::Summary)));
        }
        set
    }
}
