//! The spatial join as an operator of a physical plan.

use std::fmt;
use std::sync::{Arc, OnceLock};

use datafusion::common::tree_node::{TreeNode, TreeNodeRecursion};
use datafusion::common::{
    DataFusionError, JoinType, Result, ScalarValue, Statistics, internal_err,
};
use datafusion::config::ConfigOptions;
use datafusion::execution::memory_pool::MemoryConsumer;
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_expr::expressions::{Column, DynamicFilterPhysicalExpr, lit};
use datafusion::physical_plan::filter_pushdown::{
    ChildFilterDescription, ChildPushdownResult, FilterDescription, FilterPushdownPhase,
    FilterPushdownPropagation,
};
use datafusion::physical_plan::joins::NestedLoopJoinExec;
use datafusion::physical_plan::joins::utils::build_join_schema;
use datafusion::physical_plan::metrics::{BaselineMetrics, ExecutionPlanMetricsSet, MetricsSet};
use datafusion::physical_plan::projection::{
    EmbeddedProjection, ProjectionExec, try_embed_projection,
};
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::work_table::WorkTableExec;
use datafusion::physical_plan::{
    ChildStats, DisplayAs, DisplayFormatType, ExecutionPlan, ExecutionPlanProperties,
    InputDistributionRequirements, PlanProperties, StatisticsArgs, apply_expression_roots,
    execute_stream,
};
use futures::future::{BoxFuture, Shared};
use futures::{FutureExt, TryFutureExt, stream};

use super::Plan;
use super::build::BuildSide;
use super::condition::Condition;
use super::probe::{Output, Probe};
use crate::binary;
use crate::functions::{self, BOXES_MEET, Expr, Operation, recognize};

type Building =
    Shared<BoxFuture<'static, std::result::Result<Arc<BuildSide>, Arc<DataFusionError>>>>;

#[derive(Debug)]
pub struct SpatialJoinExec {
    /// The join that this one stands for. It is never run, but it holds the inputs, and the two have
    /// the same schema, properties and statistics.
    nested: NestedLoopJoinExec,
    condition: Arc<Condition>,
    /// Tells the probe side's scan where the build side's geometries are.
    dynamic_filter: Option<Arc<DynamicFilterPhysicalExpr>>,
    build: OnceLock<Building>,
    metrics: ExecutionPlanMetricsSet,
}

impl SpatialJoinExec {
    pub fn new(join: &NestedLoopJoinExec, condition: Condition) -> Result<Self> {
        Ok(Self {
            nested: with_projection(join, projection_of(join))?,
            condition: Arc::new(condition),
            dynamic_filter: None,
            build: OnceLock::new(),
            metrics: ExecutionPlanMetricsSet::new(),
        })
    }

    fn with_nested(&self, nested: NestedLoopJoinExec) -> Self {
        Self {
            nested,
            condition: Arc::clone(&self.condition),
            dynamic_filter: self.dynamic_filter.clone(),
            build: OnceLock::new(),
            metrics: ExecutionPlanMetricsSet::new(),
        }
    }

    /// Whether rows of the probe side that match nothing may be dropped, and a scan could tell which.
    fn can_prune(&self) -> bool {
        use JoinType::{Inner, Left, LeftAnti, LeftMark, LeftSemi, RightSemi};
        let key = &self.condition.probe;
        // A recursive query builds from other rows in each round, and a filter is settled only once.
        let is_rebuilt = self
            .nested
            .left()
            .exists(|node| Ok(node.is::<WorkTableExec>()))
            .unwrap_or(true);
        matches!(
            self.nested.join_type(),
            Inner | Left | LeftSemi | LeftAnti | LeftMark | RightSemi
        ) && self.condition.predicate.is_planar()
            && !is_rebuilt
            && (key.is::<Column>() || matches!(recognize(key), Some((Operation::Point, _))))
    }

    fn start_build(&self, context: Arc<TaskContext>) -> Building {
        let (left, right) = (
            Arc::clone(self.nested.left()),
            Arc::clone(self.nested.right()),
        );
        let (condition, filter) = (Arc::clone(&self.condition), self.dynamic_filter.clone());
        let build = async move {
            let memory = MemoryConsumer::new("SpatialJoinExec").register(context.memory_pool());
            let config = Arc::clone(context.session_config().options());
            let probes = right.output_partitioning().partition_count();
            let input = execute_stream(left, context)?;
            let build = BuildSide::collect(input, &condition, probes, memory).await?;

            if let Some(filter) = filter {
                filter.update(match build.outline(condition.predicate) {
                    Some(boxes) => {
                        let boxes = lit(ScalarValue::Binary(Some(binary::write(&boxes)?)));
                        let arguments = vec![Arc::clone(&condition.probe), boxes];
                        functions::call(BOXES_MEET, arguments, &right.schema(), &config)?
                    }
                    None => lit(true),
                })?;
                filter.mark_complete();
            }
            Ok(Arc::new(build))
        };
        build.map_err(Arc::new).boxed().shared()
    }

    fn output(&self, context: &TaskContext) -> Output {
        let (left, right) = (self.nested.left().schema(), self.nested.right().schema());
        let (_, mut origins) = build_join_schema(&left, &right, self.nested.join_type());
        if let Some(projection) = self.nested.projection() {
            origins = projection.iter().map(|&at| origins[at].clone()).collect();
        }
        Output {
            join_type: *self.nested.join_type(),
            schema: self.schema(),
            origins,
            batch_rows: context.session_config().batch_size().max(1),
        }
    }
}

fn projection_of(join: &NestedLoopJoinExec) -> Option<Vec<usize>> {
    join.projection().as_deref().map(<[usize]>::to_vec)
}

impl ExecutionPlan for SpatialJoinExec {
    fn name(&self) -> &str {
        "SpatialJoinExec"
    }

    fn properties(&self) -> &Arc<PlanProperties> {
        self.nested.properties()
    }

    fn children(&self) -> Vec<&Plan> {
        self.nested.children()
    }

    fn input_distribution_requirements(&self) -> InputDistributionRequirements {
        self.nested.input_distribution_requirements()
    }

    fn with_new_children(self: Arc<Self>, children: Vec<Plan>) -> Result<Plan> {
        let Ok([left, right]) = <[Plan; 2]>::try_from(children) else {
            return internal_err!("a spatial join has two inputs");
        };
        let (filter, join_type) = (self.nested.filter().cloned(), self.nested.join_type());
        let nested = NestedLoopJoinExec::try_new(
            left,
            right,
            filter,
            join_type,
            projection_of(&self.nested),
        )?;
        Ok(Arc::new(self.with_nested(nested)))
    }

    fn apply_expressions(
        &self,
        visit: &mut dyn FnMut(&Expr) -> Result<TreeNodeRecursion>,
    ) -> Result<TreeNodeRecursion> {
        let Condition {
            build,
            probe,
            residual,
            ..
        } = &*self.condition;
        let residual = residual.iter().map(|rest| rest.expression());
        let own = [build, probe].into_iter().chain(residual).cloned();
        apply_expression_roots(own.chain(self.dynamic_expressions_produced()), visit)
    }

    fn dynamic_expressions_produced(&self) -> Vec<Expr> {
        self.dynamic_filter
            .iter()
            .map(|filter| Arc::clone(filter) as Expr)
            .collect()
    }

    fn gather_filters_for_pushdown(
        &self,
        phase: FilterPushdownPhase,
        from_above: Vec<Expr>,
        config: &ConfigOptions,
    ) -> Result<FilterDescription> {
        let mut right = ChildFilterDescription::all_unsupported(&from_above);
        if phase == FilterPushdownPhase::Post
            && config.optimizer.enable_join_dynamic_filter_pushdown
            && self.dynamic_filter.is_none()
            && self.can_prune()
        {
            let keys = vec![Arc::clone(&self.condition.probe)];
            right =
                right.with_self_filter(Arc::new(DynamicFilterPhysicalExpr::new(keys, lit(true))));
        }
        let left = ChildFilterDescription::all_unsupported(&from_above);
        Ok(FilterDescription::new().with_child(left).with_child(right))
    }

    fn handle_child_pushdown_result(
        &self,
        _: FilterPushdownPhase,
        pushed: ChildPushdownResult,
        _: &ConfigOptions,
    ) -> Result<FilterPushdownPropagation<Plan>> {
        let own = pushed
            .self_filters
            .get(1)
            .and_then(|filters| filters.first());
        let own = own.and_then(|own| Arc::downcast(Arc::clone(&own.predicate) as _).ok());
        let result = FilterPushdownPropagation::all_unsupported(pushed);
        if own.is_none() {
            return Ok(result);
        }
        let mut join = EmbeddedProjection::with_projection(self, projection_of(&self.nested))?;
        join.dynamic_filter = own;
        Ok(result.with_updated_node(Arc::new(join)))
    }

    fn try_swapping_with_projection(&self, projection: &ProjectionExec) -> Result<Option<Plan>> {
        match self.nested.contains_projection() {
            true => Ok(None),
            false => try_embed_projection(projection, self),
        }
    }

    fn execute(
        &self,
        partition: usize,
        context: Arc<TaskContext>,
    ) -> Result<SendableRecordBatchStream> {
        let build = self
            .build
            .get_or_init(|| self.start_build(Arc::clone(&context)))
            .clone();
        let (right, condition) = (Arc::clone(self.nested.right()), Arc::clone(&self.condition));
        let (output, metrics) = (
            self.output(&context),
            BaselineMetrics::new(&self.metrics, partition),
        );
        let batches = async move {
            let build = build.await.map_err(DataFusionError::Shared)?;
            // The probe side starts only now, so that it reads nothing that the filter rules out.
            let probe = Probe::new(
                build,
                condition,
                output,
                right.execute(partition, context)?,
                metrics,
            );
            Ok(stream::try_unfold(probe, |mut probe| async move {
                Ok(probe.next().await?.map(|batch| (batch, probe)))
            }))
        };
        Ok(Box::pin(RecordBatchStreamAdapter::new(
            self.schema(),
            batches.try_flatten_stream(),
        )))
    }

    fn metrics(&self) -> Option<MetricsSet> {
        Some(self.metrics.clone_inner())
    }

    fn child_stats_requests(&self, partition: Option<usize>) -> Vec<ChildStats> {
        self.nested.child_stats_requests(partition)
    }

    fn statistics_from_inputs(
        &self,
        inputs: &[Arc<Statistics>],
        args: &StatisticsArgs,
    ) -> Result<Arc<Statistics>> {
        self.nested.statistics_from_inputs(inputs, args)
    }
}

impl EmbeddedProjection for SpatialJoinExec {
    fn with_projection(&self, projection: Option<Vec<usize>>) -> Result<Self> {
        Ok(self.with_nested(with_projection(&self.nested, projection)?))
    }
}

/// A copy of `join` that gives these of the columns which it would give with no projection.
fn with_projection(
    join: &NestedLoopJoinExec,
    projection: Option<Vec<usize>>,
) -> Result<NestedLoopJoinExec> {
    let (left, right) = (Arc::clone(join.left()), Arc::clone(join.right()));
    NestedLoopJoinExec::try_new(
        left,
        right,
        join.filter().cloned(),
        join.join_type(),
        projection,
    )
}

impl DisplayAs for SpatialJoinExec {
    fn fmt_as(&self, format: DisplayFormatType, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (join_type, condition) = (self.nested.join_type(), &self.condition);
        if format == DisplayFormatType::TreeRender {
            return writeln!(f, "join_type={join_type}\n{condition}");
        }
        write!(f, "SpatialJoinExec: join_type={join_type}, {condition}")?;
        self.nested
            .projection()
            .iter()
            .try_for_each(|columns| write!(f, ", projection={columns:?}"))
    }
}
