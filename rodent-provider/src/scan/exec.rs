//! The scan as a DataFusion operator.

use std::sync::Arc;
use std::task::Poll;

use arrow::compute::SortOptions;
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
use futures::{StreamExt, stream};
use rodent_format::ColumnId;

use super::dynamic::DynamicFilters;
use super::explain::Summary;
use super::partition::{self, PartitionTasks, TaskSequence};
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
    offered: Vec<Arc<dyn PhysicalExpr>>,
    pub(super) dynamic: Option<Arc<DynamicFilters>>,
    best_first: Option<(ColumnId, SortOptions)>,
    pub(super) summary: Summary,
    statistics: Arc<Statistics>,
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
        let schema = scan.output.schema();
        let equivalences = EquivalenceProperties::new_with_orderings(
            Arc::clone(schema),
            merge::ordering(schema, &order),
        );
        let partitioning = Partitioning::UnknownPartitioning(shares.len());
        let properties = PlanProperties::new(
            equivalences,
            partitioning,
            EmissionType::Incremental,
            Boundedness::Bounded,
        );
        Self {
            scan: Arc::clone(scan),
            plan: None,
            shares: shares.into(),
            order,
            limit: None,
            offered: Vec::new(),
            dynamic: None,
            best_first: None,
            summary: Summary::default(),
            statistics,
            properties: Arc::new(properties.with_scheduling_type(SchedulingType::Cooperative)),
        }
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

    /// The same scan using the offered filters that are proven, if there are any.
    pub(super) fn with_proven_filters(
        &self,
        is_proven: impl Fn(&Arc<dyn PhysicalExpr>) -> bool,
    ) -> Option<Self> {
        let proven: Vec<_> = self
            .offered
            .iter()
            .filter(|&filter| is_proven(filter))
            .cloned()
            .collect();
        (!proven.is_empty()).then(|| Self {
            dynamic: Some(Arc::new(DynamicFilters::new(
                proven,
                self.scan.output.clone(),
            ))),
            ..self.clone()
        })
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

    /// The same scan, with each partition in `order`, if the table is stored in a way that has it.
    fn in_order(&self, plan: &Arc<Plan>, order: &[(usize, SortOptions)]) -> Option<Self> {
        let keys = order
            .iter()
            .map(|&(at, options)| (self.scan.output.ids()[at], options));
        let keys: Vec<_> = keys
            .filter(|(id, _)| !self.scan.filter.fixes(*id))
            .collect();
        let paths = partition::ordered_paths(&plan.paths, &keys, &self.scan.table.profile())?;
        let shares = partition::divide(
            partition::ordered_sequences(&paths, &keys)?,
            self.shares.len(),
        );
        let exec = Self::of_partitions(
            &self.scan,
            shares,
            order.to_vec(),
            Arc::clone(&self.statistics),
        );
        Some(Self {
            plan: Some(Arc::clone(plan)),
            summary: Summary::of(plan, &paths),
            ..exec
        })
    }

    /// The chunks whose rows all pass, and the scan of the others, for a consumer that gains nothing
    /// from partitions but speed.
    pub(super) fn split_whole(&self) -> Option<(Vec<Task>, Self)> {
        let plan = self.plan.as_ref().filter(|_| self.limit.is_none())?;
        let (whole, rest) = plan.split_whole();
        let weight: u64 = rest.iter().map(Task::weight).sum();
        let partitions = self
            .shares
            .len()
            .min(1 + (weight / self.scan.table.profile().partition_bytes()) as usize);
        let statistics = Arc::new(Statistics::clone(&self.statistics).to_inexact());
        let exec = Self::of_partitions(
            &self.scan,
            partition::divide(vec![rest], partitions),
            Vec::new(),
            statistics,
        );
        Some((
            whole,
            Self {
                plan: self.plan.clone(),
                summary: Summary {
                    summed: true,
                    ..self.summary.clone()
                },
                ..exec
            },
        ))
    }

    pub(super) fn reading(&self, context: &TaskContext) -> ReadOptions {
        let mut reading = ReadOptions {
            dynamic: self.dynamic.clone(),
            best_first: self.best_first,
            ..ReadOptions::default()
        };
        reading.may_stop_early =
            self.limit.is_some() || (self.best_first.is_some() && self.dynamic.is_some());
        reading.stitch_bytes = match context.memory_pool().memory_limit() {
            MemoryLimit::Finite(limit) => limit / 4,
            _ => 1 << 30,
        } / self.shares.len();
        reading
    }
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
        let (scan, reading) = (&self.scan, self.reading(&context));
        if let Some(query) = scan.query().filter(|_| partition == 0) {
            query.observer.begins(self);
        }
        let read =
            |sequence: &TaskSequence| reading.read(scan, sequence.clone(), scan.output.clone());
        let sequences = self.shares[partition].iter().map(read).collect();
        let batch_rows = context
            .session_config()
            .batch_size()
            .min(self.limit.unwrap_or(usize::MAX))
            .max(1);
        let merged = merge::merge(scan.output.schema(), &self.order, sequences, batch_rows)?;
        let batches = limited(
            merged,
            self.limit,
            BaselineMetrics::new(&scan.metrics.partitions, partition),
        );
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
            *query.order.lock() = keys.iter().map(key).collect();
        }
        let free =
            self.limit.is_none() && self.order.is_empty() && self.scan.switches.stored_orders;
        let (Some(plan), Some(&(first, options))) =
            (self.plan.as_ref().filter(|_| free), keys.first())
        else {
            return Ok(SortOrderPushdownResult::Unsupported);
        };
        Ok(
            match self
                .in_order(plan, &keys)
                .filter(|_| keys.len() == order.len())
            {
                Some(ordered) => SortOrderPushdownResult::Exact {
                    inner: Arc::new(ordered),
                },
                None => {
                    let best_first = Some((self.scan.output.ids()[first], options));
                    SortOrderPushdownResult::Inexact {
                        inner: Arc::new(Self {
                            best_first,
                            ..self.clone()
                        }),
                    }
                }
            },
        )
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
