//! Answering `count`, `sum`, `avg`, `min` and `max` from the directory, for chunks that match whole.
//!
//! An ungrouped aggregate of plain columns, straight over a scan, becomes one operator. Its input
//! is the same scan less those chunks. DataFusion's own accumulators take both the directory's
//! statistics and the remaining rows, so the result has their types and their arithmetic.

use std::fmt;
use std::sync::Arc;

use arrow::array::{ArrayRef, Int64Array, RecordBatch, UInt32Array, UInt64Array};
use arrow::compute::{cast, take};
use arrow::datatypes::{DataType, SchemaRef};
use datafusion::common::Result;
use datafusion::common::runtime::SpawnedTask;
use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::config::ConfigOptions;
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::functions_aggregate::average::Avg;
use datafusion::functions_aggregate::count::Count;
use datafusion::functions_aggregate::min_max::{Max, Min};
use datafusion::functions_aggregate::sum::Sum;
use datafusion::logical_expr::Accumulator;
use datafusion::physical_expr::EquivalenceProperties;
use datafusion::physical_expr::aggregate::AggregateFunctionExpr;
use datafusion::physical_expr::expressions::{CastExpr, Column, Literal};
use datafusion::physical_optimizer::PhysicalOptimizerRule;
use datafusion::physical_plan::aggregates::{AggregateExec, AggregateMode};
use datafusion::physical_plan::execution_plan::{Boundedness, EmissionType};
use datafusion::physical_plan::projection::ProjectionExec;
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::{
    DisplayAs, DisplayFormatType, ExecutionPlan, ExecutionPlanProperties, Partitioning,
    PhysicalExpr, PlanProperties, replace_children_if_necessary,
};
use futures::TryStreamExt;
use rodent_format::ColumnId;
use rodent_format::segment::Run;

use super::{Scan, ScanExec, Task};
use crate::columns::Columns;
use crate::error::joined;

/// What an aggregate takes from the directory.
#[derive(Clone, Copy, Debug)]
pub enum Statistic {
    Rows,
    Count(ColumnId),
    Sum(ColumnId),
    Mean(ColumnId),
    Min(ColumnId),
    Max(ColumnId),
}

impl Statistic {
    pub fn of(aggregate: &AggregateFunctionExpr, columns: &Columns) -> Option<Self> {
        let (function, [argument]) = (aggregate.fun().inner(), &aggregate.expressions()[..]) else {
            return None;
        };
        if aggregate.is_distinct() || !aggregate.order_bys().is_empty() {
            return None;
        }
        if let Some(literal) = argument.downcast_ref::<Literal>() {
            return (function.is::<Count>() && !literal.value().is_null()).then_some(Self::Rows);
        }
        let widened = argument.downcast_ref::<CastExpr>();
        let at = widened
            .map_or(argument, CastExpr::expr)
            .downcast_ref::<Column>()?
            .index();
        let (id, stored) = (columns.ids()[at], columns.schema().field(at).data_type());
        let given = widened.map_or(stored, CastExpr::cast_type);
        // The directory's sum of a chunk of wider decimals may have wrapped.
        let may_wrap = matches!(stored, DataType::Decimal128(34.., _));
        let sums_as_given =
            rodent_format::segment::sum_type(stored).as_ref() == Some(given) && !may_wrap;
        // The sum of a chunk of integers this narrow has not wrapped, and is exact as a float.
        let narrow = stored.is_integer() && stored.primitive_width() <= Some(4);
        match widened {
            _ if function.is::<Sum>() && sums_as_given => Some(Self::Sum(id)),
            _ if function.is::<Avg>()
                && *given == DataType::Float64
                && (sums_as_given || narrow) =>
            {
                Some(Self::Mean(id))
            }
            None if function.is::<Count>() => Some(Self::Count(id)),
            // A string's bounds may have been shortened.
            None if function.is::<Min>() && stored.is_primitive() => Some(Self::Min(id)),
            None if function.is::<Max>() && stored.is_primitive() => Some(Self::Max(id)),
            _ => None,
        }
    }

    /// Gives `accumulator` this statistic for some `chunks` of a run.
    fn add(self, accumulator: &mut dyn Accumulator, run: &Run, chunks: &UInt32Array) -> Result<()> {
        let rows = chunks
            .values()
            .iter()
            .map(|&chunk| u64::from(run.chunk_rows()[chunk as usize]));
        let count = |count: u64| -> ArrayRef { Arc::new(Int64Array::from(vec![count as i64])) };
        let (Self::Count(id) | Self::Sum(id) | Self::Mean(id) | Self::Min(id) | Self::Max(id)) =
            self
        else {
            return accumulator.merge_batch(&[count(rows.sum())]);
        };
        // A column that was added later is null throughout.
        let Some(directory) = run.column(id).map(|column| column.directory()) else {
            return Ok(());
        };
        let values = rows
            .zip(chunks.values())
            .map(|(rows, &chunk)| rows - u64::from(directory.zones().nulls()[chunk as usize]));
        let (min, max) = directory.zones().bounds().unzip();
        let of_chunks = |statistics: Option<&ArrayRef>| {
            take(
                statistics.expect("the column's type has this statistic"),
                chunks,
                None,
            )
        };
        match self {
            Self::Sum(_) => accumulator.update_batch(&[of_chunks(directory.sums())?]),
            Self::Min(_) => accumulator.update_batch(&[of_chunks(min)?]),
            Self::Max(_) => accumulator.update_batch(&[of_chunks(max)?]),
            Self::Mean(_) => {
                let sums = cast(&of_chunks(directory.sums())?, &DataType::Float64)?;
                accumulator.merge_batch(&[Arc::new(UInt64Array::from_iter_values(values)), sums])
            }
            Self::Rows | Self::Count(_) => accumulator.merge_batch(&[count(values.sum())]),
        }
    }
}

/// The scan that an aggregate reads, straight or through a projection that only renames its columns,
/// as one of a struct's fields does.
pub struct Source<'a> {
    pub exec: &'a ScanExec,
    /// The columns as the aggregate sees them.
    pub columns: Columns,
    renaming: Option<&'a Arc<dyn ExecutionPlan>>,
}

impl<'a> Source<'a> {
    /// `None` if the aggregate has another input, or may not use the directory.
    pub fn of(aggregate: &'a AggregateExec) -> Option<Self> {
        let input = aggregate.input();
        let projection = input.downcast_ref::<ProjectionExec>();
        let exec = projection
            .map_or(input, ProjectionExec::input)
            .downcast_ref::<ScanExec>()
            .filter(|exec| exec.scan.switches.directory_aggregates)?;
        let mut columns = exec.scan.output.clone();
        if let Some(projection) = projection {
            let named = projection.expr().iter();
            let positions = named.map(|named| Some(named.expr.downcast_ref::<Column>()?.index()));
            columns = columns
                .project(&positions.collect::<Option<Vec<_>>>()?)
                .ok()?;
        }
        let renaming = projection.map(|_| input);
        Some(Self {
            exec,
            columns,
            renaming,
        })
    }

    /// The aggregate's input, with `scan` in place of the whole scan.
    pub fn with_scan(&self, scan: ScanExec) -> Option<Arc<dyn ExecutionPlan>> {
        let scan = Arc::new(scan) as _;
        match self.renaming {
            Some(renaming) => replace_children_if_necessary(Arc::clone(renaming), vec![scan]).ok(),
            None => Some(scan),
        }
    }
}

/// The physical optimizer rule. It runs first, while the two halves of an aggregate are adjacent.
#[derive(Debug)]
pub struct DirectoryAggregates;

impl PhysicalOptimizerRule for DirectoryAggregates {
    fn name(&self) -> &str {
        "rodent_directory_aggregates"
    }

    fn schema_check(&self) -> bool {
        true
    }

    fn optimize(
        &self,
        plan: Arc<dyn ExecutionPlan>,
        _: &ConfigOptions,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let replace = |node: Arc<dyn ExecutionPlan>| {
            Ok(
                AggregateScanExec::replacing(&node).map_or(Transformed::no(node), |exec| {
                    Transformed::yes(Arc::new(exec) as _)
                }),
            )
        };
        Ok(plan.transform_down(replace)?.data)
    }
}

#[derive(Clone)]
struct AggregateScanExec {
    aggregates: Arc<[(Arc<AggregateFunctionExpr>, Statistic)]>,
    scan: Arc<Scan>,
    /// The chunks that match whole.
    whole: Arc<[Task]>,
    /// The scan of the others.
    input: Arc<dyn ExecutionPlan>,
    properties: Arc<PlanProperties>,
}

type Accumulators = Vec<Box<dyn Accumulator>>;

impl AggregateScanExec {
    fn replacing(node: &Arc<dyn ExecutionPlan>) -> Option<Self> {
        let last = node
            .downcast_ref::<AggregateExec>()
            .filter(|last| *last.mode() == AggregateMode::Final)?;
        let first = last
            .input()
            .downcast_ref::<AggregateExec>()
            .filter(|first| *first.mode() == AggregateMode::Partial)?;
        let source = Source::of(first)?;
        if !first.group_expr().is_true_no_grouping()
            || first.filter_expr().iter().any(Option::is_some)
        {
            return None;
        }
        let statistic = |aggregate: &Arc<AggregateFunctionExpr>| {
            Some((
                Arc::clone(aggregate),
                Statistic::of(aggregate, &source.columns)?,
            ))
        };
        let aggregates = first
            .aggr_expr()
            .iter()
            .map(statistic)
            .collect::<Option<_>>()?;
        let (whole, rest) = source.exec.split_whole(|_, whole| Ok(whole))?;
        let equivalences = EquivalenceProperties::new(node.schema());
        let properties = PlanProperties::new(
            equivalences,
            Partitioning::UnknownPartitioning(1),
            EmissionType::Final,
            Boundedness::Bounded,
        );
        Some(Self {
            aggregates,
            scan: Arc::clone(&source.exec.scan),
            whole: whole.into(),
            input: source.with_scan(rest)?,
            properties: Arc::new(properties),
        })
    }

    async fn accumulate(self, partition: usize, context: Arc<TaskContext>) -> Result<Accumulators> {
        let mut accumulators = self
            .aggregates
            .iter()
            .map(|(aggregate, _)| aggregate.create_accumulator())
            .collect::<Result<Accumulators>>()?;
        let arguments: Vec<_> = self
            .aggregates
            .iter()
            .map(|(aggregate, _)| aggregate.expressions().remove(0))
            .collect();
        let mut batches = self.input.execute(partition, context)?;
        while let Some(rows) = batches.try_next().await? {
            for ((accumulator, argument), (_, statistic)) in accumulators
                .iter_mut()
                .zip(&arguments)
                .zip(&*self.aggregates)
            {
                match statistic {
                    Statistic::Rows => accumulator
                        .merge_batch(&[Arc::new(Int64Array::from(vec![rows.num_rows() as i64]))])?,
                    _ => accumulator.update_batch(&[argument
                        .evaluate(&rows)?
                        .into_array(rows.num_rows())?])?,
                }
            }
        }
        Ok(accumulators)
    }

    async fn run(self, schema: SchemaRef, context: Arc<TaskContext>) -> Result<RecordBatch> {
        let spawn = |partition| {
            SpawnedTask::spawn(self.clone().accumulate(partition, Arc::clone(&context)))
        };
        let others: Vec<_> = (1..self.input.output_partitioning().partition_count())
            .map(spawn)
            .collect();
        let mut totals = self.clone().accumulate(0, Arc::clone(&context)).await?;
        for task in self.whole.iter() {
            let open = task.open(&self.scan).await?;
            open.load(self.scan.output.ids()).await?;
            let run = open.run();
            let chunks = UInt32Array::from_iter_values(task.visits.iter().map(|visit| visit.chunk));
            totals
                .iter_mut()
                .zip(&*self.aggregates)
                .try_for_each(|(total, (_, statistic))| {
                    statistic.add(&mut **total, run, &chunks)
                })?;
            self.scan.metrics.chunks_summarized.add(chunks.len());
        }
        for other in others {
            let partial = joined(other).await??;
            for (total, mut partial) in totals.iter_mut().zip(partial) {
                total.merge_batch(
                    &partial
                        .state()?
                        .iter()
                        .map(|value| value.to_array())
                        .collect::<Result<Vec<_>>>()?,
                )?;
            }
        }
        let values = totals
            .iter_mut()
            .map(|total| total.evaluate()?.to_array())
            .collect::<Result<_>>()?;
        crate::batch::batch(&schema, values, 1)
    }
}

impl ExecutionPlan for AggregateScanExec {
    fn name(&self) -> &str {
        "RodentAggregateExec"
    }

    fn properties(&self) -> &Arc<PlanProperties> {
        &self.properties
    }

    fn children(&self) -> Vec<&Arc<dyn ExecutionPlan>> {
        vec![&self.input]
    }

    fn benefits_from_input_partitioning(&self) -> Vec<bool> {
        vec![false]
    }

    fn with_new_children(
        self: Arc<Self>,
        mut children: Vec<Arc<dyn ExecutionPlan>>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        Ok(Arc::new(Self {
            input: children.remove(0),
            ..Self::clone(&self)
        }))
    }

    fn apply_expressions(
        &self,
        _: &mut dyn FnMut(&Arc<dyn PhysicalExpr>) -> Result<TreeNodeRecursion>,
    ) -> Result<TreeNodeRecursion> {
        Ok(TreeNodeRecursion::Continue)
    }

    fn execute(&self, _: usize, context: Arc<TaskContext>) -> Result<SendableRecordBatchStream> {
        let result = futures::stream::once(self.clone().run(self.schema(), context));
        Ok(Box::pin(RecordBatchStreamAdapter::new(
            self.schema(),
            result,
        )))
    }
}

impl DisplayAs for AggregateScanExec {
    fn fmt_as(&self, format: DisplayFormatType, f: &mut fmt::Formatter) -> fmt::Result {
        let names: Vec<_> = self
            .aggregates
            .iter()
            .map(|(aggregate, _)| aggregate.name())
            .collect();
        let (names, chunks) = (
            names.join(", "),
            self.whole
                .iter()
                .map(|task| task.visits.len())
                .sum::<usize>(),
        );
        match format {
            DisplayFormatType::TreeRender => {
                write!(f, "aggr={names}\nchunks_from_directory={chunks}")
            }
            _ => write!(
                f,
                "{}: aggr=[{names}], chunks_from_directory={chunks}",
                self.name()
            ),
        }
    }
}

impl fmt::Debug for AggregateScanExec {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        self.fmt_as(DisplayFormatType::Default, f)
    }
}
