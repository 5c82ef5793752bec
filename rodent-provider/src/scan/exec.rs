//! The scan as a DataFusion operator.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::task::Poll;

use arrow::buffer::BooleanBuffer;
use arrow::compute::SortOptions;
use arrow::datatypes::SchemaRef;
use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::common::{Result, Statistics};
use datafusion::config::ConfigOptions;
use datafusion::execution::memory_pool::MemoryLimit;
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_expr::expressions::Column;
use datafusion::physical_expr::{EquivalenceProperties, PhysicalSortExpr};
use datafusion::physical_expr_common::physical_expr::snapshot_generation;
use datafusion::physical_plan::coop::cooperative;
use datafusion::physical_plan::execution_plan::{Boundedness, EmissionType, SchedulingType};
use datafusion::physical_plan::filter_pushdown::{
    ChildPushdownResult, FilterPushdownPhase, FilterPushdownPropagation, PushedDown,
};
use datafusion::physical_plan::metrics::{BaselineMetrics, MetricsSet};
use datafusion::physical_plan::statistics::StatisticsArgs;
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::{
    ExecutionPlan, Partitioning, PhysicalExpr, PlanProperties, SortOrderPushdownResult,
};
use datafusion::prelude::SessionConfig;
use futures::{StreamExt, TryStreamExt, stream};

use super::dynamic::DynamicFilters;
use super::explain::Summary;
use super::key_ranges::KeyRanges;
use super::partition::{self, PartitionTasks, TaskSequence};
use super::reader::keyed_schema;
use super::run::OpenRun;
use super::{Plan, ReadOptions, Scan, Task, statistics};
use crate::batch::Batches;
use crate::planner::Work;
use crate::{limits, merge};

/// Reads a RodentStore table. Each partition has a fixed share of the chunks.
///
/// It declares an order only when a sort is pushed down to it. DataFusion would take an order that
/// it had not asked for to hold for `-k` and `k + 1` too, which is wrong where they overflow.
#[derive(Clone)]
pub struct ScanExec {
    pub(super) scan: Arc<Scan>,
    /// The other paths, which a sort may prefer.
    pub(super) plan: Option<Arc<Plan>>,
    pub(super) shares: Arc<[PartitionTasks]>,
    /// The order of each partition, by position in the output.
    pub(super) order: Vec<(usize, SortOptions)>,
    pub(super) limit: Option<usize>,
    /// The dynamic filters that DataFusion has offered, and those of them that have been checked.
    pub(super) offered: Vec<Arc<dyn PhysicalExpr>>,
    pub(super) dynamic: Option<Arc<DynamicFilters>>,
    /// The first key of a top-k above it, over its output.
    pub(super) best_first: Option<PhysicalSortExpr>,
    /// If no two partitions share a value of the first key of `order`: the values that part them.
    pub(super) key_ranges: Option<Arc<KeyRanges>>,
    /// The positions of the output columns that it gives as dictionaries, ascending.
    pub(super) keyed: Arc<[usize]>,
    pub(super) summary: Summary,
    pub(super) statistics: Arc<Statistics>,
    pub(super) properties: Arc<PlanProperties>,
}

impl ScanExec {
    pub(crate) fn new(plan: Plan, limit: Option<usize>, config: &SessionConfig) -> Result<Self> {
        let tasks = plan.tasks();
        // A limit alone is met by the first rows, and those should be the table's first.
        let few =
            limit.is_some_and(|limit| limit <= limits::CHUNK_ROWS) && plan.scan.filter.is_empty();
        let chunks: usize = tasks.iter().map(|task| task.visits.len()).sum();
        // Handing work to another thread takes longer than a small scan does.
        let least = (config.options().optimizer.repartition_file_min_size as u64)
            .clamp(1, plan.scan.table.profile().partition_bytes());
        let worthwhile = 1 + tasks.iter().map(Task::weight).sum::<u64>() / least;
        let partitions = match few {
            true => 1,
            false => config
                .target_partitions()
                .min(chunks)
                .min(worthwhile as usize)
                .max(1),
        };
        let statistics = Arc::new(statistics::of(&plan, limit)?);
        let mut exec = Self::of_partitions(
            &plan.scan,
            partition::divide(vec![tasks], partitions),
            Vec::new(),
            statistics,
        );
        (exec.summary, exec.limit) = (Summary::of(&plan, &plan.cheapest()), limit);
        exec.plan = Some(Arc::new(plan));
        Ok(exec)
    }

    pub(super) fn of_partitions(
        scan: &Arc<Scan>,
        shares: Vec<PartitionTasks>,
        order: Vec<(usize, SortOptions)>,
        statistics: Arc<Statistics>,
    ) -> Self {
        Self {
            properties: properties(scan.output.schema(), &order, shares.len()),
            scan: Arc::clone(scan),
            plan: None,
            shares: shares.into(),
            order,
            limit: None,
            offered: Vec::new(),
            dynamic: None,
            best_first: None,
            key_ranges: None,
            keyed: Arc::default(),
            summary: Summary::default(),
            statistics,
        }
    }

    /// The same scan reading other `shares`, each of which is in `order`.
    pub(super) fn with_shares(
        &self,
        shares: Vec<PartitionTasks>,
        order: &[(usize, SortOptions)],
    ) -> Self {
        Self {
            properties: properties(&self.schema(), order, shares.len()),
            shares: shares.into(),
            order: order.to_vec(),
            ..self.clone()
        }
    }

    /// The same scan, giving the columns at these positions as dictionaries.
    pub(super) fn with_keyed(&self, columns: &[usize]) -> Self {
        let keyed: BTreeSet<_> = self.keyed.iter().chain(columns).copied().collect();
        let keyed: Arc<[_]> = keyed.into_iter().collect();
        let schema = keyed_schema(self.scan.output.schema(), &keyed);
        Self {
            properties: properties(&schema, &self.order, self.shares.len()),
            keyed,
            ..self.clone()
        }
    }

    /// The same scan with more dynamic filters, which are known to be sound.
    pub(super) fn with_filters(
        &self,
        more: impl IntoIterator<Item = Arc<dyn PhysicalExpr>>,
    ) -> Self {
        let own = self
            .dynamic
            .iter()
            .flat_map(|dynamic| dynamic.exprs.clone());
        let more = more
            .into_iter()
            .filter(|_| self.scan.switches.dynamic_filters && self.limit.is_none());
        Self {
            dynamic: DynamicFilters::of(own.chain(more).collect(), &self.scan.output),
            ..self.clone()
        }
    }

    /// The plan, if the scan reads all of its tasks and may yet take other paths.
    pub(super) fn open_plan(&self) -> Option<&Arc<Plan>> {
        self.plan
            .as_ref()
            .filter(|_| self.limit.is_none() && !self.summary.summed)
    }

    /// The scans in `plan`, from left to right.
    pub(crate) fn all_in(plan: &Arc<dyn ExecutionPlan>) -> Vec<&Self> {
        let (mut scans, mut unvisited) = (Vec::new(), vec![plan]);
        while let Some(node) = unvisited.pop() {
            scans.extend(node.downcast_ref::<Self>());
            unvisited.extend(node.children().into_iter().rev());
        }
        scans
    }

    pub(crate) fn tasks(&self) -> impl Iterator<Item = &Task> {
        self.shares.iter().flatten().flatten()
    }

    /// About how much memory its rows take.
    pub(crate) fn expected_bytes(&self) -> Option<usize> {
        self.statistics.total_byte_size.get_value().copied()
    }

    pub(crate) fn is_summed(&self) -> bool {
        self.summary.summed
    }

    /// Whether a top-k above it tells it which rows can no longer matter.
    pub(crate) fn feeds_top(&self) -> bool {
        self.best_first.is_some() && self.dynamic.is_some()
    }

    pub(crate) fn scan(&self) -> &Arc<Scan> {
        &self.scan
    }

    /// The work of running it, and the rows that it should give.
    pub(crate) async fn estimate(&self) -> Result<(Work, f64)> {
        let Summary { lookups, rows, .. } = self.summary;
        let work = self
            .scan
            .price(&Vec::from_iter(self.tasks().cloned()))
            .await?
            .after(&lookups);
        Ok(self.limit.map_or((work, rows), |limit| {
            (work.stopped(limit, rows), rows.min(limit as f64))
        }))
    }

    /// The paths, and the sequences of their tasks, that give the rows in `order`, if any do.
    pub(super) fn ordered(
        &self,
        order: &[(usize, SortOptions)],
    ) -> Option<(Summary, Vec<TaskSequence>)> {
        let plan = self
            .open_plan()
            .filter(|_| self.scan.switches.stored_orders)?;
        let keys = order
            .iter()
            .map(|&(at, options)| (self.scan.output.ids()[at], options));
        let keys: Vec<_> = keys
            .filter(|(id, _)| !self.scan.filter.fixes(*id))
            .collect();
        let paths = partition::ordered_paths(&plan.paths, &keys, &self.scan.table.profile())?;
        Some((
            Summary::of(plan, &paths),
            partition::ordered_sequences(&paths, &keys)?,
        ))
    }

    /// The chunks that the directory can answer for, as far as `choose` agrees, and the scan of the
    /// others. See [`Plan::split_whole`].
    pub(super) fn split_whole(
        &self,
        choose: impl FnMut(&OpenRun, BooleanBuffer) -> Result<BooleanBuffer>,
    ) -> Option<(Vec<Task>, Self)> {
        let (whole, rest) = self.open_plan()?.split_whole(choose).ok()?;
        let weight: u64 = rest.iter().map(Task::weight).sum();
        let worthwhile = 1 + weight / self.scan.table.profile().partition_bytes();
        let partitions = self.shares.len().min(worthwhile as usize);
        let mut exec = self.with_shares(partition::divide(vec![rest], partitions), &[]);
        exec.statistics = Arc::new(Statistics::clone(&self.statistics).to_inexact());
        exec.summary.summed = true;
        Some((whole, exec))
    }

    fn reading(&self, context: &TaskContext) -> ReadOptions {
        let stitch_bytes = match context.memory_pool().memory_limit() {
            MemoryLimit::Finite(limit) => limit / 4,
            _ => 1 << 30,
        };
        ReadOptions {
            dynamic: self.dynamic.clone(),
            may_stop_early: self.limit.is_some() || self.feeds_top(),
            // An order that is declared must be kept.
            best_first: self.best_first.clone().filter(|_| self.order.is_empty()),
            plan: self.plan.clone(),
            keyed: Arc::clone(&self.keyed),
            pool: Some(Arc::clone(context.memory_pool())),
            stitch_bytes: stitch_bytes / self.shares.len(),
        }
    }

    /// One partition's rows. If the filters that are settled by now allow it, it plans again first.
    async fn read(self, partition: usize, context: Arc<TaskContext>) -> Result<Batches> {
        let mut reading = self.reading(&context);
        let replanned = match (&self.dynamic, self.open_plan()) {
            (Some(dynamic), Some(plan)) if self.order.is_empty() => {
                dynamic.replan(plan, self.shares.len()).await?
            }
            _ => None,
        };
        let (scan, share) = match &replanned {
            Some(again) => {
                reading.dynamic = again.unsettled.clone();
                (&again.scan, &again.shares[partition])
            }
            None => (&self.scan, &self.shares[partition]),
        };
        let read = |sequence: &TaskSequence| {
            let rows = reading.read(scan, sequence.clone(), scan.output.clone());
            match &self.key_ranges {
                Some(ranges) => ranges.trim(partition, rows),
                None => rows,
            }
        };
        let mut batch_rows = context
            .session_config()
            .batch_size()
            .min(self.limit.unwrap_or(usize::MAX));
        // A merge would otherwise gather thousands of large values in one batch.
        for task in share.iter().flatten().filter(|_| share.len() > 1) {
            let rows = limits::CHUNK_BYTES as u64 * u64::from(task.segment.stored_rows())
                / task.segment.bytes();
            batch_rows = batch_rows.min(rows as usize);
        }
        let (sequences, pool) = (share.iter().map(read).collect(), context.memory_pool());
        merge::merge(
            &self.schema(),
            &self.order,
            sequences,
            batch_rows.max(1),
            Some(pool),
        )
    }
}

fn properties(
    schema: &SchemaRef,
    order: &[(usize, SortOptions)],
    partitions: usize,
) -> Arc<PlanProperties> {
    let properties = PlanProperties::new(
        EquivalenceProperties::new_with_orderings(
            Arc::clone(schema),
            merge::ordering(schema, order),
        ),
        Partitioning::UnknownPartitioning(partitions),
        EmissionType::Incremental,
        Boundedness::Bounded,
    );
    Arc::new(properties.with_scheduling_type(SchedulingType::Cooperative))
}

/// Ends `batches` after `limit` rows, and times the work of producing them.
fn limited(mut batches: Batches, limit: Option<usize>, metrics: BaselineMetrics) -> Batches {
    let mut left = limit.unwrap_or(usize::MAX);
    let poll = move |context: &mut std::task::Context<'_>| {
        if left == 0 {
            batches = stream::empty().boxed();
        }
        let _timer = metrics.elapsed_compute().timer();
        let next = batches.poll_next_unpin(context).map_ok(|rows| {
            if rows.num_rows() > left {
                rows.slice(0, left)
            } else {
                rows
            }
        });
        if let Poll::Ready(Some(Ok(rows))) = &next {
            left -= rows.num_rows();
        }
        metrics.record_poll(next)
    };
    stream::poll_fn(poll).boxed()
}

impl ExecutionPlan for ScanExec {
    fn name(&self) -> &str {
        "RodentScanExec"
    }

    fn properties(&self) -> &Arc<PlanProperties> {
        &self.properties
    }

    fn children(&self) -> Vec<&Arc<dyn ExecutionPlan>> {
        Vec::new()
    }

    fn with_new_children(
        self: Arc<Self>,
        _: Vec<Arc<dyn ExecutionPlan>>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        Ok(self)
    }

    fn apply_expressions(
        &self,
        visit: &mut dyn FnMut(&Arc<dyn PhysicalExpr>) -> Result<TreeNodeRecursion>,
    ) -> Result<TreeNodeRecursion> {
        let fixed = self
            .scan
            .filter
            .conjuncts()
            .iter()
            .map(|conjunct| &conjunct.source);
        for expr in fixed.chain(self.dynamic.iter().flat_map(|dynamic| &dynamic.exprs)) {
            if visit(expr)? == TreeNodeRecursion::Stop {
                return Ok(TreeNodeRecursion::Stop);
            }
        }
        Ok(TreeNodeRecursion::Continue)
    }

    /// A plan that is run again, as in a recursive query, must not keep the last run's filters.
    fn reset_state(self: Arc<Self>) -> Result<Arc<dyn ExecutionPlan>> {
        Ok(Arc::new(Self {
            offered: Vec::new(),
            dynamic: None,
            ..Self::clone(&self)
        }))
    }

    fn execute(
        &self,
        partition: usize,
        context: Arc<TaskContext>,
    ) -> Result<SendableRecordBatchStream> {
        if let Some(query) = self.scan.query().filter(|_| partition == 0) {
            query.observer.begins(self);
        }
        let rows = stream::once(self.clone().read(partition, context)).try_flatten();
        let metrics = BaselineMetrics::new(&self.scan.metrics.partitions, partition);
        let batches = limited(rows.boxed(), self.limit, metrics);
        Ok(Box::pin(cooperative(RecordBatchStreamAdapter::new(
            self.schema(),
            batches,
        ))))
    }

    fn metrics(&self) -> Option<MetricsSet> {
        Some(self.scan.metrics.report(
            self.summary.segments,
            self.summary.cells,
            self.summary.chunks,
        ))
    }

    fn statistics_from_inputs(
        &self,
        _: &[Arc<Statistics>],
        args: &StatisticsArgs,
    ) -> Result<Arc<Statistics>> {
        if args.partition().is_none() || self.shares.len() == 1 {
            return Ok(Arc::clone(&self.statistics));
        }
        let mut share = Statistics::clone(&self.statistics).to_inexact();
        share.num_rows = share.num_rows.map(|rows| rows.div_ceil(self.shares.len()));
        share.total_byte_size = share.total_byte_size.map(|bytes| bytes / self.shares.len());
        Ok(Arc::new(share))
    }

    fn fetch(&self) -> Option<usize> {
        self.limit
    }

    fn with_fetch(&self, limit: Option<usize>) -> Option<Arc<dyn ExecutionPlan>> {
        let limit = limit.into_iter().chain(self.limit).min();
        let statistics = Arc::new(Statistics::clone(&self.statistics).to_inexact());
        Some(Arc::new(Self {
            limit,
            statistics,
            offered: Vec::new(),
            dynamic: None,
            ..self.clone()
        }))
    }

    fn try_pushdown_sort(
        &self,
        order: &[PhysicalSortExpr],
    ) -> Result<SortOrderPushdownResult<Arc<dyn ExecutionPlan>>> {
        let key = |key: &PhysicalSortExpr| {
            Some((key.expr.downcast_ref::<Column>()?.index(), key.options))
        };
        let keys: Vec<_> = order.iter().map_while(key).collect();
        if let Some(query) = self.scan.query() {
            let key = |&(at, options): &(usize, _)| (self.scan.output.ids()[at], options);
            query.uses.lock().order = keys.iter().map(key).collect();
        }
        let may_reorder = self.order.is_empty() && keys.len() == order.len();
        let Some((summary, sequences)) = may_reorder.then(|| self.ordered(&keys)).flatten() else {
            return Ok(SortOrderPushdownResult::Unsupported);
        };
        let ordered = self.with_shares(partition::divide(sequences, self.shares.len()), &keys);
        let inner = Arc::new(Self { summary, ..ordered });
        Ok(SortOrderPushdownResult::Exact { inner })
    }

    fn handle_child_pushdown_result(
        &self,
        phase: FilterPushdownPhase,
        offered: ChildPushdownResult,
        _: &ConfigOptions,
    ) -> Result<FilterPushdownPropagation<Arc<dyn ExecutionPlan>>> {
        let declined = FilterPushdownPropagation::with_parent_pushdown_result(vec![
            PushedDown::No;
            offered
                .parent_filters
                .len()
        ]);
        let mut exprs: Vec<_> = offered
            .parent_filters
            .into_iter()
            .map(|offer| offer.filter)
            .filter(|expr| snapshot_generation(expr) != 0)
            .collect();
        if phase != FilterPushdownPhase::Post
            || exprs.is_empty()
            || self.limit.is_some()
            || !self.scan.switches.dynamic_filters
        {
            return Ok(declined);
        }
        exprs.extend(self.offered.iter().cloned());
        Ok(declined.with_updated_node(Arc::new(Self {
            offered: exprs,
            ..self.clone()
        })))
    }
}
