//! The DataFusion node for any operator that turns each partition's batches into other batches.

use std::collections::VecDeque;
use std::fmt::{self, Debug, Display};
use std::sync::Arc;

use arrow::array::RecordBatch;
use datafusion::common::Result;
use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_expr::OrderingRequirements;
use datafusion::physical_plan::execution_plan::apply_expression_roots;
use datafusion::physical_plan::metrics::{BaselineMetrics, ExecutionPlanMetricsSet, MetricsSet};
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::{
    DisplayAs, DisplayFormatType, ExecutionPlan, InputDistributionRequirements, PlanProperties,
};
use futures::{TryStreamExt, stream};

use crate::plan::{Expr, Plan, partitions, with_partitions};

/// What an operator is, apart from its input. It displays as its arguments.
pub trait Operator: Debug + Display + Send + Sync {
    fn name(&self) -> &'static str;

    fn expressions(&self) -> Vec<Expr>;

    fn start(self: Arc<Self>, context: &TaskContext) -> Result<Box<dyn Processor>>;
}

/// An operator at work on one partition. Both methods append their results to `output`.
pub trait Processor: Send {
    /// Takes a batch that is not empty.
    fn push(&mut self, batch: RecordBatch, output: &mut VecDeque<RecordBatch>) -> Result<()>;

    fn finish(&mut self, output: &mut VecDeque<RecordBatch>) -> Result<()>;
}

/// An [`Operator`] in the place of one of DataFusion's, whose promises and needs it takes over.
#[derive(Clone, Debug)]
pub struct OperatorExec {
    operator: Arc<dyn Operator>,
    input: Plan,
    properties: Arc<PlanProperties>,
    distribution: InputDistributionRequirements,
    ordering: Vec<Option<OrderingRequirements>>,
    maintains_order: Vec<bool>,
    metrics: ExecutionPlanMetricsSet,
}

impl OperatorExec {
    pub fn replacing(node: &dyn ExecutionPlan, operator: Arc<dyn Operator>, input: Plan) -> Plan {
        Arc::new(Self {
            operator,
            input,
            properties: Arc::clone(node.properties()),
            distribution: node.input_distribution_requirements(),
            ordering: node.required_input_ordering(),
            maintains_order: node.maintains_input_order(),
            metrics: ExecutionPlanMetricsSet::new(),
        })
    }
}

impl ExecutionPlan for OperatorExec {
    fn name(&self) -> &str {
        self.operator.name()
    }

    fn properties(&self) -> &Arc<PlanProperties> {
        &self.properties
    }

    fn children(&self) -> Vec<&Plan> {
        vec![&self.input]
    }

    fn input_distribution_requirements(&self) -> InputDistributionRequirements {
        self.distribution.clone()
    }

    fn required_input_ordering(&self) -> Vec<Option<OrderingRequirements>> {
        self.ordering.clone()
    }

    fn maintains_input_order(&self) -> Vec<bool> {
        self.maintains_order.clone()
    }

    fn with_new_children(self: Arc<Self>, mut children: Vec<Plan>) -> Result<Plan> {
        Ok(Arc::new(Self {
            properties: with_partitions(&self.properties, partitions(&children[0])),
            input: children.swap_remove(0),
            metrics: ExecutionPlanMetricsSet::new(),
            ..Self::clone(&self)
        }))
    }

    fn apply_expressions(
        &self,
        visit: &mut dyn FnMut(&Expr) -> Result<TreeNodeRecursion>,
    ) -> Result<TreeNodeRecursion> {
        apply_expression_roots(self.operator.expressions(), visit)
    }

    fn execute(
        &self,
        partition: usize,
        context: Arc<TaskContext>,
    ) -> Result<SendableRecordBatchStream> {
        let processor = Arc::clone(&self.operator).start(&context)?;
        let input = self.input.execute(partition, context)?;
        let metrics = BaselineMetrics::new(&self.metrics, partition);
        let batches = process(input, processor, metrics);
        Ok(Box::pin(RecordBatchStreamAdapter::new(
            self.schema(),
            batches,
        )))
    }

    fn metrics(&self) -> Option<MetricsSet> {
        Some(self.metrics.clone_inner())
    }
}

impl DisplayAs for OperatorExec {
    fn fmt_as(&self, format: DisplayFormatType, f: &mut fmt::Formatter) -> fmt::Result {
        match format {
            DisplayFormatType::TreeRender => write!(f, "{}", self.operator),
            _ => write!(f, "{}: {}", self.name(), self.operator),
        }
    }
}

/// The batches that `processor` makes of `input`.
fn process(
    input: SendableRecordBatchStream,
    processor: Box<dyn Processor>,
    metrics: BaselineMetrics,
) -> impl futures::Stream<Item = Result<RecordBatch>> + Send {
    let start = (Some(input), processor, VecDeque::new(), metrics);
    stream::try_unfold(
        start,
        |(mut input, mut processor, mut ready, metrics)| async {
            while ready.is_empty() {
                let Some(batches) = &mut input else {
                    return Ok(None);
                };
                let next = batches.try_next().await?;
                let _timer = metrics.elapsed_compute().timer();
                match next {
                    Some(batch) if batch.num_rows() == 0 => {}
                    Some(batch) => processor.push(batch, &mut ready)?,
                    None => {
                        input = None;
                        processor.finish(&mut ready)?;
                    }
                }
            }
            let batch = ready.pop_front();
            metrics.record_output(batch.as_ref().map_or(0, RecordBatch::num_rows));
            Ok(batch.map(|batch| (batch, (input, processor, ready, metrics))))
        },
    )
}

/// Items joined by commas, for a plan's text.
pub fn listed<T: Display>(items: impl IntoIterator<Item = T>) -> String {
    let items: Vec<_> = items.into_iter().map(|item| item.to_string()).collect();
    items.join(", ")
}
