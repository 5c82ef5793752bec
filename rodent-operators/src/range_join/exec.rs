//! The range join as a DataFusion operator.

use std::fmt;
use std::sync::{Arc, OnceLock};

use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::common::{DataFusionError, Result, internal_datafusion_err};
use datafusion::execution::memory_pool::MemoryConsumer;
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_expr::expressions::{DynamicFilterPhysicalExpr, lit};
use datafusion::physical_plan::execution_plan::{apply_expression_roots, reset_plan_states};
use datafusion::physical_plan::metrics::{BaselineMetrics, ExecutionPlanMetricsSet, MetricsSet};
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::{
    DisplayAs, DisplayFormatType, ExecutionPlan, InputDistributionRequirements, PhysicalExpr,
    PlanProperties, replace_children_if_necessary,
};
use futures::future::{BoxFuture, Shared};
use futures::{FutureExt, StreamExt, TryStreamExt, stream};
use parking_lot::Mutex;

use super::build::Build;
use super::condition::Condition;
use super::output::{Matched, Output, Partition};
use super::pruning;
use crate::plan::{Expr, Plan, join_outputs, partitions};

pub struct RangeJoinExec {
    /// The nested loop join that this replaces, with the same inputs.
    nested: Plan,
    condition: Arc<Condition>,
    /// The filter that the probe side's scans have, if any do.
    filter: Option<Arc<DynamicFilterPhysicalExpr>>,
    prepared: OnceLock<Preparing>,
    matched: Arc<Mutex<Matched>>,
    metrics: ExecutionPlanMetricsSet,
}

/// The reading of the build side, which every partition awaits.
type Preparing = Shared<BoxFuture<'static, Result<Prepared, Arc<DataFusionError>>>>;

#[derive(Clone)]
enum Prepared {
    InMemory(Arc<Build>),
    /// The build side is too large, so the job goes back to DataFusion's join, which can spill.
    Nested(Plan),
}

impl RangeJoinExec {
    pub fn new(
        nested: Plan,
        condition: Arc<Condition>,
        filter: Option<Arc<DynamicFilterPhysicalExpr>>,
    ) -> Self {
        Self {
            nested,
            condition,
            filter,
            prepared: OnceLock::new(),
            matched: Arc::default(),
            metrics: ExecutionPlanMetricsSet::new(),
        }
    }

    fn prepare(&self, context: Arc<TaskContext>) -> impl Future<Output = Result<Prepared>> + use<> {
        let (nested, condition) = (Arc::clone(&self.nested), Arc::clone(&self.condition));
        let filter = self.filter.clone();
        let reservation = MemoryConsumer::new(self.name()).register(context.memory_pool());
        async move {
            let [left, right] = [0, 1].map(|at| Arc::clone(nested.children()[at]));
            let rows = left.execute(0, context)?;
            let Some(build) = Build::collect(rows, condition, reservation).await? else {
                let inputs = vec![reset_plan_states(left)?, right];
                return Ok(Prepared::Nested(replace_children_if_necessary(
                    nested, inputs,
                )?));
            };
            let build = Arc::new(build);
            if let Some(filter) = filter {
                let probe = filter.children().into_iter().cloned().collect();
                filter.update(pruning::filter(&build, probe)?)?;
                filter.mark_complete();
            }
            Ok(Prepared::InMemory(build))
        }
    }
}

impl ExecutionPlan for RangeJoinExec {
    fn name(&self) -> &str {
        "RodentRangeJoinExec"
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
        let nested = replace_children_if_necessary(Arc::clone(&self.nested), children)?;
        Ok(Arc::new(Self::new(
            nested,
            Arc::clone(&self.condition),
            self.filter.clone(),
        )))
    }

    /// A plan that is run again, as in a recursive query, may have other rows. It runs unfiltered.
    fn reset_state(self: Arc<Self>) -> Result<Plan> {
        if let Some(filter) = &self.filter {
            filter.update(lit(true))?;
        }
        let nested = Arc::clone(&self.nested).reset_state()?;
        Ok(Arc::new(Self::new(
            nested,
            Arc::clone(&self.condition),
            None,
        )))
    }

    fn dynamic_expressions_produced(&self) -> Vec<Expr> {
        self.filter
            .iter()
            .map(|filter| Arc::clone(filter) as Expr)
            .collect()
    }

    fn apply_expressions(
        &self,
        visit: &mut dyn FnMut(&Expr) -> Result<TreeNodeRecursion>,
    ) -> Result<TreeNodeRecursion> {
        let mut all = self.dynamic_expressions_produced();
        all.push(Arc::clone(&self.condition.expr));
        apply_expression_roots(all, visit)
    }

    fn execute(
        &self,
        partition: usize,
        context: Arc<TaskContext>,
    ) -> Result<SendableRecordBatchStream> {
        let (join_type, columns) = join_outputs(self.nested.as_ref())
            .ok_or_else(|| internal_datafusion_err!("a range join does not replace a join"))?;
        let probe = Arc::clone(self.children()[1]);
        let output = Output {
            join_type,
            schema: self.schema(),
            columns,
            partition,
            partitions: partitions(&probe),
            batch_rows: context.session_config().batch_size(),
            matched: Arc::clone(&self.matched),
            metrics: BaselineMetrics::new(&self.metrics, partition),
        };
        let prepare = || {
            self.prepare(Arc::clone(&context))
                .map(|done| done.map_err(Arc::new))
        };
        let prepared = self
            .prepared
            .get_or_init(|| prepare().boxed().shared())
            .clone();
        // The probe side starts only once its filter is set.
        let batches = async move {
            let build = match prepared.await.map_err(DataFusionError::Shared)? {
                Prepared::InMemory(build) => build,
                Prepared::Nested(nested) => return Ok(nested.execute(partition, context)?.boxed()),
            };
            let start = Partition::new(output, build, probe.execute(partition, context)?);
            let next = async |mut partition: Partition| {
                Ok(partition.next().await?.map(|batch| (batch, partition)))
            };
            Ok::<_, DataFusionError>(stream::try_unfold(start, next).boxed())
        };
        let batches = stream::once(batches).try_flatten();
        Ok(Box::pin(RecordBatchStreamAdapter::new(
            self.schema(),
            batches,
        )))
    }

    fn metrics(&self) -> Option<MetricsSet> {
        Some(self.metrics.clone_inner())
    }
}

impl DisplayAs for RangeJoinExec {
    fn fmt_as(&self, format: DisplayFormatType, f: &mut fmt::Formatter) -> fmt::Result {
        let (join_type, _) = join_outputs(self.nested.as_ref()).ok_or(fmt::Error)?;
        let filter = &self.condition.expr;
        match format {
            DisplayFormatType::TreeRender => write!(f, "join_type={join_type}\nfilter={filter}"),
            _ => write!(f, "{}: join_type={join_type}, filter={filter}", self.name()),
        }
    }
}

impl fmt::Debug for RangeJoinExec {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        self.fmt_as(DisplayFormatType::Default, f)
    }
}
