//! The operator that renders each partition of its input into segment files, and outputs a receipt
//! that lists them.

use std::fmt;
use std::sync::Arc;

use datafusion::arrow::array::{LargeBinaryArray, RecordBatch};
use datafusion::common::Result;
use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_expr::{EquivalenceProperties, LexOrdering, OrderingRequirements};
use datafusion::physical_plan::execution_plan::{Boundedness, EmissionType};
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::{
    DisplayAs, DisplayFormatType, Distribution, ExecutionPlan, ExecutionPlanProperties,
    InputDistributionRequirements, Partitioning, PhysicalExpr, PlanProperties,
};
use futures::stream;
use rodent_provider::distributed::RenderJob;

use super::RECEIPT_SCHEMA;

/// What a render's input holds.
#[derive(Clone, Debug)]
pub enum Input {
    /// Rows, in any partitions.
    Partitioned,
    /// Rows in one partition, in this order.
    SinglePartition(Option<LexOrdering>),
    /// For each partition, the segments whose rows it renders again.
    Stored,
}

#[derive(Debug)]
pub struct RenderExec {
    job: Arc<RenderJob>,
    input: Input,
    child: Arc<dyn ExecutionPlan>,
    properties: Arc<PlanProperties>,
}

impl RenderExec {
    pub fn new(job: Arc<RenderJob>, input: Input, child: Arc<dyn ExecutionPlan>) -> Self {
        let properties = PlanProperties::new(
            EquivalenceProperties::new(Arc::clone(RECEIPT_SCHEMA.inner())),
            Partitioning::UnknownPartitioning(child.output_partitioning().partition_count()),
            EmissionType::Final,
            Boundedness::Bounded,
        );
        Self {
            job,
            input,
            child,
            properties: Arc::new(properties),
        }
    }

    pub fn job(&self) -> &RenderJob {
        &self.job
    }

    pub fn input(&self) -> &Input {
        &self.input
    }
}

impl ExecutionPlan for RenderExec {
    fn name(&self) -> &str {
        "RodentRenderExec"
    }

    fn properties(&self) -> &Arc<PlanProperties> {
        &self.properties
    }

    fn children(&self) -> Vec<&Arc<dyn ExecutionPlan>> {
        vec![&self.child]
    }

    fn input_distribution_requirements(&self) -> InputDistributionRequirements {
        InputDistributionRequirements::new(vec![match self.input {
            Input::SinglePartition(_) => Distribution::SinglePartition,
            _ => Distribution::UnspecifiedDistribution,
        }])
    }

    fn required_input_ordering(&self) -> Vec<Option<OrderingRequirements>> {
        match &self.input {
            Input::SinglePartition(order) => vec![order.clone().map(Into::into)],
            _ => vec![None],
        }
    }

    fn benefits_from_input_partitioning(&self) -> Vec<bool> {
        vec![false]
    }

    fn with_new_children(
        self: Arc<Self>,
        mut children: Vec<Arc<dyn ExecutionPlan>>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let (job, input) = (Arc::clone(&self.job), self.input.clone());
        Ok(Arc::new(Self::new(job, input, children.remove(0))))
    }

    fn apply_expressions(
        &self,
        _: &mut dyn FnMut(&Arc<dyn PhysicalExpr>) -> Result<TreeNodeRecursion>,
    ) -> Result<TreeNodeRecursion> {
        Ok(TreeNodeRecursion::Continue)
    }

    fn execute(
        &self,
        partition: usize,
        context: Arc<TaskContext>,
    ) -> Result<SendableRecordBatchStream> {
        let rows = self.child.execute(partition, Arc::clone(&context))?;
        // Columns are matched with the table's by name. A stream's names may differ from its plan's,
        // so give it those of the plan.
        let rows = Box::pin(RecordBatchStreamAdapter::new(self.child.schema(), rows));
        let (job, input, schema) = (Arc::clone(&self.job), self.input.clone(), self.schema());
        let receipt = async move {
            let receipt = match input {
                Input::Stored => job.render_stored(rows, &context).await?,
                _ => job.render(rows, &context).await?,
            };
            let column = Arc::new(LargeBinaryArray::from_vec(vec![&receipt]));
            Ok(RecordBatch::try_new(schema, vec![column])?)
        };
        let receipts = RecordBatchStreamAdapter::new(self.schema(), stream::once(receipt));
        Ok(Box::pin(receipts))
    }
}

impl DisplayAs for RenderExec {
    fn fmt_as(&self, _: DisplayFormatType, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{}: {}", self.name(), self.job.location())
    }
}
