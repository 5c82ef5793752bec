//! The scan as an operator whose partitions can run in different processes.

use std::fmt;
use std::sync::Arc;

use arrow::array::{AsArray, LargeBinaryArray, RecordBatch};
use arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::common::{Result, Statistics, internal_datafusion_err, internal_err};
use datafusion::datasource::memory::MemorySourceConfig;
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_expr::PhysicalSortExpr;
use datafusion::physical_plan::metrics::{MetricValue, MetricsSet};
use datafusion::physical_plan::statistics::StatisticsArgs;
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::{
    DisplayAs, DisplayFormatType, ExecutionPlan, ExecutionPlanProperties, Partitioning,
    PhysicalExpr, PlanProperties, SortOrderPushdownResult, common,
};
use futures::{StreamExt, TryStreamExt, stream};

use crate::batch::compact;
use crate::scan::ScanExec;

/// Reads the shares of a table that its input gives it, one for each partition.
///
/// The input is an in-memory table. A scheduler knows how to cut one of those down to the
/// partitions of a task, so an executor is sent its own shares and no others.
///
/// It takes no dynamic filters, since those live in the memory of one process.
#[derive(Clone, Debug)]
pub struct SharedScanExec {
    /// On the scheduler, the whole plan. On an executor, all but its shares.
    scan: ScanExec,
    shares: Arc<dyn ExecutionPlan>,
    properties: Arc<PlanProperties>,
}

impl SharedScanExec {
    pub(super) fn new(scan: ScanExec) -> Result<Self> {
        let shares = Self::source(scan.sent_shares())?;
        Ok(Self::over(scan, shares))
    }

    /// An operator with one partition for each of `shares`, in which that is the only value.
    ///
    /// # Errors
    /// None today; DataFusion's constructors can fail.
    pub fn source(shares: impl IntoIterator<Item = Vec<u8>>) -> Result<Arc<dyn ExecutionPlan>> {
        let field = Field::new("share", DataType::LargeBinary, false);
        let schema = Arc::new(Schema::new(vec![field]));
        let partition = |share: Vec<u8>| {
            let column = Arc::new(LargeBinaryArray::from_vec(vec![&share]));
            Ok(vec![RecordBatch::try_new(schema.clone(), vec![column])?])
        };
        let partitions = shares.into_iter().map(partition);
        let partitions = partitions.collect::<Result<Vec<_>>>()?;
        Ok(MemorySourceConfig::try_new_exec(&partitions, schema, None)?)
    }

    /// The share in one partition of a [`source`](Self::source).
    pub(super) async fn share(partition: SendableRecordBatchStream) -> Result<Vec<u8>> {
        match &common::collect(partition).await?[..] {
            [batch] if batch.num_rows() == 1 => {
                Ok(batch.column(0).as_binary::<i64>().value(0).to_vec())
            }
            _ => internal_err!("a partition must have exactly one share"),
        }
    }

    fn over(scan: ScanExec, shares: Arc<dyn ExecutionPlan>) -> Self {
        let partitions = shares.output_partitioning().partition_count();
        let properties = PlanProperties::clone(scan.properties())
            .with_partitioning(Partitioning::UnknownPartitioning(partitions));
        Self {
            scan,
            shares,
            properties: Arc::new(properties),
        }
    }

    /// Its predicates and the columns that they are over, for the engine to encode.
    pub fn predicates(&self) -> (&[Arc<dyn PhysicalExpr>], &SchemaRef) {
        self.scan.predicates()
    }

    /// All of it but its [predicates](Self::predicates) and its input.
    pub fn encode(&self) -> Vec<u8> {
        self.scan.header()
    }

    /// The operator that was [encoded](Self::encode), over some of its shares. This reads nothing.
    ///
    /// # Errors
    /// If `bytes` are anything else, or `context` has no store for the table.
    pub fn decode(
        bytes: &[u8],
        (predicates, schema): (&[Arc<dyn PhysicalExpr>], SchemaRef),
        shares: Arc<dyn ExecutionPlan>,
        context: &TaskContext,
    ) -> Result<Self> {
        let scan = ScanExec::from_header(bytes, predicates, schema, |location| {
            super::Tables::at(context, location)
        })?;
        Ok(Self::over(scan, shares))
    }
}

fn as_scan(plan: &Arc<dyn ExecutionPlan>) -> Result<ScanExec> {
    let scan = plan.downcast_ref::<ScanExec>().cloned();
    scan.ok_or_else(|| internal_datafusion_err!("a scan became {}", plan.name()))
}

impl ExecutionPlan for SharedScanExec {
    fn name(&self) -> &str {
        self.scan.name()
    }

    fn properties(&self) -> &Arc<PlanProperties> {
        &self.properties
    }

    fn children(&self) -> Vec<&Arc<dyn ExecutionPlan>> {
        vec![&self.shares]
    }

    fn benefits_from_input_partitioning(&self) -> Vec<bool> {
        vec![false]
    }

    fn with_new_children(
        self: Arc<Self>,
        mut children: Vec<Arc<dyn ExecutionPlan>>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        Ok(Arc::new(Self::over(self.scan.clone(), children.remove(0))))
    }

    fn apply_expressions(
        &self,
        visit: &mut dyn FnMut(&Arc<dyn PhysicalExpr>) -> Result<TreeNodeRecursion>,
    ) -> Result<TreeNodeRecursion> {
        self.scan.apply_expressions(visit)
    }

    fn execute(
        &self,
        partition: usize,
        context: Arc<TaskContext>,
    ) -> Result<SendableRecordBatchStream> {
        let share = self.shares.execute(partition, Arc::clone(&context))?;
        let place = (partition, self.properties.partitioning.partition_count());
        let scan = self.scan.clone();
        let rows = async move { scan.execute_share(&Self::share(share).await?, place, context) };
        // Sending a string view sends all of its buffer, with the strings that the filter dropped.
        let rows = stream::once(rows).try_flatten().map(|rows| compact(rows?));
        Ok(Box::pin(RecordBatchStreamAdapter::new(self.schema(), rows)))
    }

    /// An executor does not know what the scheduler has pruned, and leaves those counts out.
    fn metrics(&self) -> Option<MetricsSet> {
        let mut known = MetricsSet::new();
        for metric in self.scan.metrics()?.iter() {
            if !matches!(metric.value(), MetricValue::Count { count, .. } if count.value() == 0) {
                known.push(Arc::clone(metric));
            }
        }
        Some(known)
    }

    fn statistics_from_inputs(
        &self,
        _: &[Arc<Statistics>],
        args: &StatisticsArgs,
    ) -> Result<Arc<Statistics>> {
        self.scan.statistics_from_inputs(&[], args)
    }

    fn fetch(&self) -> Option<usize> {
        self.scan.fetch()
    }

    fn with_fetch(&self, limit: Option<usize>) -> Option<Arc<dyn ExecutionPlan>> {
        let scan = as_scan(&self.scan.with_fetch(limit)?).ok()?;
        Some(Arc::new(Self::over(scan, Arc::clone(&self.shares))))
    }

    fn try_pushdown_sort(
        &self,
        order: &[PhysicalSortExpr],
    ) -> Result<SortOrderPushdownResult<Arc<dyn ExecutionPlan>>> {
        Ok(match self.scan.try_pushdown_sort(order)? {
            SortOrderPushdownResult::Exact { inner } => SortOrderPushdownResult::Exact {
                inner: Arc::new(Self::new(as_scan(&inner)?)?),
            },
            _ => SortOrderPushdownResult::Unsupported,
        })
    }
}

impl DisplayAs for SharedScanExec {
    fn fmt_as(&self, format: DisplayFormatType, f: &mut fmt::Formatter) -> fmt::Result {
        self.scan.fmt_as(format, f)
    }
}
