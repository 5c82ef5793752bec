//! The join as a DataFusion operator.

use std::fmt;
use std::sync::{Arc, OnceLock};

use arrow::compute::concat_batches;
use arrow::datatypes::Schema;
use datafusion::common::stats::Precision;
use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::common::{DataFusionError, JoinSide, JoinType, Result, Statistics, resources_err};
use datafusion::execution::memory_pool::MemoryConsumer;
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_expr::EquivalenceProperties;
use datafusion::physical_expr::expressions::{DynamicFilterPhysicalExpr, lit};
use datafusion::physical_plan::execution_plan::{apply_expression_roots, reset_plan_states};
use datafusion::physical_plan::joins::utils::ColumnIndex;
use datafusion::physical_plan::metrics::{BaselineMetrics, ExecutionPlanMetricsSet, MetricsSet};
use datafusion::physical_plan::spill::get_record_batch_memory_size;
use datafusion::physical_plan::statistics::StatisticsArgs;
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::{
    DisplayAs, DisplayFormatType, Distribution, ExecutionPlan, InputDistributionRequirements,
    Partitioning, PhysicalExpr, PlanProperties, replace_children_if_necessary,
};
use futures::future::{BoxFuture, Shared};
use futures::{FutureExt, StreamExt, TryStreamExt, stream};
use parking_lot::Mutex;

use super::method::{BuildSide, Method};
use super::output::{Matched, Output, Partition};
use crate::arrays::dictionary_of;
use crate::plan::{Expr, Plan, join_outputs, partitions, with_partitions};

pub struct PairJoinExec {
    join: Join,
    prepared: OnceLock<Preparing>,
    matched: Arc<Mutex<Matched>>,
    metrics: ExecutionPlanMetricsSet,
}

/// All that is settled by planning.
#[derive(Clone)]
struct Join {
    method: Arc<dyn Method>,
    inputs: [Plan; 2],
    join_type: JoinType,
    columns: Vec<ColumnIndex>,
    /// The filter that the probe side's scans have, if any do.
    filter: Option<Arc<DynamicFilterPhysicalExpr>>,
    estimated_rows: Option<usize>,
    properties: Arc<PlanProperties>,
}

/// The reading of the build side, which every partition awaits.
type Preparing = Shared<BoxFuture<'static, Result<Prepared, Arc<DataFusionError>>>>;

#[derive(Clone)]
enum Prepared {
    InMemory(Arc<dyn BuildSide>),
    /// The build side is too large, so the job goes back to DataFusion's join.
    Fallback(Plan),
}

impl PairJoinExec {
    /// In place of a hash or nested loop join that gives no mark. The probe input may have
    /// dictionaries where that join's had plain columns.
    pub fn replacing(
        node: &Plan,
        method: Arc<dyn Method>,
        inputs: [Plan; 2],
        filter: Option<Arc<DynamicFilterPhysicalExpr>>,
        estimated_rows: Option<usize>,
    ) -> Option<Plan> {
        let (join_type, columns) = join_outputs(node.as_ref())?;
        let join = Join {
            method,
            inputs,
            join_type,
            columns,
            filter,
            estimated_rows,
            properties: Arc::clone(node.properties()),
        };
        (!matches!(join_type, JoinType::LeftMark | JoinType::RightMark)).then(|| join.into_plan())
    }

    /// Where an output column comes from, if it may be given as a dictionary.
    pub fn dictionary_source(&self, at: usize) -> Option<&ColumnIndex> {
        let (join, origin) = (&self.join, &self.join.columns[at]);
        let is_free = origin.side == JoinSide::Left
            || join.method.ignores_probe_column(origin.index)
            || join.inputs[1].schema().field(origin.index).data_type()
                != self.schema().field(at).data_type();
        (is_free && join.method.fallback().is_none()).then_some(origin)
    }

    /// The same join giving some columns as dictionaries. Those of the build side have a key for each
    /// build row. Those of the probe side must be dictionaries in `probe`.
    pub fn with_dictionaries(&self, columns: &[usize], probe: Plan) -> Plan {
        let (mut join, schema) = (self.join.clone(), self.schema());
        let fields = schema.fields().iter().enumerate().map(|(at, field)| {
            let field = field.as_ref().clone();
            match columns.contains(&at) {
                true => field
                    .clone()
                    .with_data_type(dictionary_of(field.data_type())),
                false => field,
            }
        });
        let schema = Schema::new_with_metadata(Vec::from_iter(fields), schema.metadata().clone());
        join.properties = Arc::new(PlanProperties::new(
            EquivalenceProperties::new(Arc::new(schema)),
            Partitioning::UnknownPartitioning(partitions(&probe)),
            join.properties.emission_type,
            join.properties.boundedness,
        ));
        join.inputs[1] = probe;
        join.into_plan()
    }
}

impl Join {
    fn into_plan(self) -> Plan {
        Arc::new(PairJoinExec {
            join: self,
            prepared: OnceLock::new(),
            matched: Arc::default(),
            metrics: ExecutionPlanMetricsSet::new(),
        })
    }

    async fn prepare(self, context: Arc<TaskContext>) -> Result<Prepared> {
        let [left, right] = self.inputs;
        let reservation = MemoryConsumer::new(self.method.name()).register(context.memory_pool());
        let (mut input, mut batches, mut rows) = (left.execute(0, context)?, Vec::new(), 0);
        while let Some(batch) = input.try_next().await? {
            rows += batch.num_rows();
            let fits = match rows < u32::MAX as usize {
                true => reservation.try_grow(get_record_batch_memory_size(&batch)),
                false => resources_err!("a join's build side has more than {} rows", u32::MAX),
            };
            if let (Err(_), Some(fallback)) = (&fits, self.method.fallback()) {
                let inputs = vec![reset_plan_states(left)?, right];
                let fallback = Arc::clone(fallback).reset_state()?;
                return replace_children_if_necessary(fallback, inputs).map(Prepared::Fallback);
            }
            fits?;
            batches.push(batch);
        }
        let rows = concat_batches(&left.schema(), &batches)?;
        drop(batches);
        let build = self.method.index(rows, reservation)?;
        if let Some(filter) = self.filter {
            let arguments = filter.children().into_iter().cloned().collect();
            filter.update(Arc::clone(&build).filter(arguments)?)?;
            filter.mark_complete();
        }
        Ok(Prepared::InMemory(build))
    }
}

impl ExecutionPlan for PairJoinExec {
    fn name(&self) -> &str {
        self.join.method.name()
    }

    fn properties(&self) -> &Arc<PlanProperties> {
        &self.join.properties
    }

    fn children(&self) -> Vec<&Plan> {
        self.join.inputs.iter().collect()
    }

    fn input_distribution_requirements(&self) -> InputDistributionRequirements {
        let needs = vec![
            Distribution::SinglePartition,
            Distribution::UnspecifiedDistribution,
        ];
        InputDistributionRequirements::new(needs)
    }

    fn with_new_children(self: Arc<Self>, children: Vec<Plan>) -> Result<Plan> {
        let join = Join {
            inputs: [0, 1].map(|at| Arc::clone(&children[at])),
            properties: with_partitions(&self.join.properties, partitions(&children[1])),
            ..self.join.clone()
        };
        Ok(join.into_plan())
    }

    /// A plan that is run again, as in a recursive query, may have other rows. It runs unfiltered.
    fn reset_state(self: Arc<Self>) -> Result<Plan> {
        let mut join = self.join.clone();
        if let Some(filter) = join.filter.take() {
            filter.update(lit(true))?;
        }
        Ok(join.into_plan())
    }

    fn dynamic_expressions_produced(&self) -> Vec<Expr> {
        self.join
            .filter
            .iter()
            .map(|filter| Arc::clone(filter) as Expr)
            .collect()
    }

    fn apply_expressions(
        &self,
        visit: &mut dyn FnMut(&Expr) -> Result<TreeNodeRecursion>,
    ) -> Result<TreeNodeRecursion> {
        let all = [
            self.join.method.expressions(),
            self.dynamic_expressions_produced(),
        ];
        apply_expression_roots(all.concat(), visit)
    }

    fn statistics_from_inputs(
        &self,
        _: &[Arc<Statistics>],
        _: &StatisticsArgs,
    ) -> Result<Arc<Statistics>> {
        let rows = self
            .join
            .estimated_rows
            .map_or(Precision::Absent, Precision::Inexact);
        Ok(Arc::new(
            Statistics::new_unknown(&self.schema()).with_num_rows(rows),
        ))
    }

    fn execute(
        &self,
        partition: usize,
        context: Arc<TaskContext>,
    ) -> Result<SendableRecordBatchStream> {
        let probe = Arc::clone(&self.join.inputs[1]);
        let output = Output {
            join_type: self.join.join_type,
            schema: self.schema(),
            columns: self.join.columns.clone(),
            partition,
            partitions: partitions(&probe),
            batch_rows: context.session_config().batch_size(),
            matched: Arc::clone(&self.matched),
            metrics: BaselineMetrics::new(&self.metrics, partition),
        };
        let prepare = || {
            self.join
                .clone()
                .prepare(Arc::clone(&context))
                .map(|done| done.map_err(Arc::new))
        };
        let prepared = self
            .prepared
            .get_or_init(|| prepare().boxed().shared())
            .clone();
        // The probe side starts only once its filters are set.
        let batches = async move {
            use JoinType::{Full, Right, RightAnti};
            let build = match prepared.await.map_err(DataFusionError::Shared)? {
                Prepared::InMemory(build) => build,
                Prepared::Fallback(join) => return Ok(join.execute(partition, context)?.boxed()),
            };
            if build.rows().num_rows() == 0 && !matches!(output.join_type, Full | Right | RightAnti)
            {
                return Ok(stream::empty().boxed());
            }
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

impl DisplayAs for PairJoinExec {
    fn fmt_as(&self, format: DisplayFormatType, f: &mut fmt::Formatter) -> fmt::Result {
        let Join {
            join_type, method, ..
        } = &self.join;
        match format {
            DisplayFormatType::TreeRender => write!(f, "join_type={join_type}\n{method}"),
            _ => write!(f, "{}: join_type={join_type}, {method}", self.name()),
        }
    }
}

impl fmt::Debug for PairJoinExec {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        self.fmt_as(DisplayFormatType::Default, f)
    }
}
