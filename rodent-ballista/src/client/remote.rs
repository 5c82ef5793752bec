//! A part of a statement that the cluster runs, as a leaf of the client's plan.

use std::fmt;
use std::sync::Arc;
use std::task::{Poll, ready};

use ballista_core::execution_plans::{DistributedExplainAnalyzeExec, DistributedQueryExec};
use ballista_core::extension::SessionConfigExt;
use ballista_core::serde::protobuf::CancelJobParams;
use datafusion::arrow::array::{RecordBatch, RecordBatchOptions};
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::catalog::Session;
use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::common::{DFSchemaRef, Result};
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::logical_expr::physical_planning_context::PhysicalPlanningContext;
use datafusion::logical_expr::{
    Expr, LogicalPlan, UserDefinedLogicalNode, UserDefinedLogicalNodeCore,
};
use datafusion::physical_expr::EquivalenceProperties;
use datafusion::physical_plan::execution_plan::{Boundedness, EmissionType};
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::{
    DisplayAs, DisplayFormatType, ExecutionPlan, Partitioning, PhysicalExpr, PlanProperties,
};
use datafusion::physical_planner::{ExtensionPlanner, PhysicalPlanner};
use datafusion_proto::protobuf::LogicalPlanNode;
use futures::{StreamExt, stream};
use rodent_provider::forward;

use super::errors::simplify_error;
use super::{Cluster, settings};
use crate::codec::LogicalCodec;

/// A logical plan that is to be sent to the cluster. The client's optimizer cannot see into it.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Hash)]
pub struct Remote(LogicalPlan);

impl Remote {
    pub fn new(plan: LogicalPlan) -> Self {
        Self(plan)
    }

    pub fn plan(&self) -> &LogicalPlan {
        &self.0
    }
}

impl UserDefinedLogicalNodeCore for Remote {
    fn name(&self) -> &str {
        "Cluster"
    }

    fn inputs(&self) -> Vec<&LogicalPlan> {
        Vec::new()
    }

    fn schema(&self) -> &DFSchemaRef {
        self.0.schema()
    }

    fn expressions(&self) -> Vec<Expr> {
        Vec::new()
    }

    fn fmt_for_explain(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "Cluster: {}", self.0.display())
    }

    fn with_exprs_and_inputs(&self, _: Vec<Expr>, _: Vec<LogicalPlan>) -> Result<Self> {
        Ok(self.clone())
    }
}

/// Plans a [`Remote`] as a [`ClusterExec`].
pub struct RemotePlanner(pub Arc<Cluster>);

impl ExtensionPlanner for RemotePlanner {
    forward! {
        plan_extension<'a, 'b, 'c, 'd, 'e, 'f, 'g>(
            planner: &'a dyn PhysicalPlanner, node: &'b dyn UserDefinedLogicalNode,
            logical: &'c [&'d LogicalPlan], inputs: &'e [Arc<dyn ExecutionPlan>],
            session: &'f dyn Session, context: &'g PhysicalPlanningContext
        ) -> Result<Option<Arc<dyn ExecutionPlan>>> => RemotePlanner::plan
    }
}

impl RemotePlanner {
    async fn plan(
        &self,
        _: &dyn PhysicalPlanner,
        node: &dyn UserDefinedLogicalNode,
        _: &[&LogicalPlan],
        _: &[Arc<dyn ExecutionPlan>],
        _: &dyn Session,
        _: &PhysicalPlanningContext,
    ) -> Result<Option<Arc<dyn ExecutionPlan>>> {
        let remote = node.as_any().downcast_ref::<Remote>();
        Ok(remote.map(|Remote(plan)| Arc::new(ClusterExec::new(&self.0, plan.clone())) as _))
    }
}

/// Submits a job when its rows are first asked for.
#[derive(Debug)]
pub struct ClusterExec {
    cluster: Arc<Cluster>,
    plan: LogicalPlan,
    properties: Arc<PlanProperties>,
}

impl ClusterExec {
    pub fn new(cluster: &Arc<Cluster>, plan: LogicalPlan) -> Self {
        let properties = PlanProperties::new(
            EquivalenceProperties::new(Arc::clone(plan.schema().inner())),
            Partitioning::UnknownPartitioning(1),
            EmissionType::Incremental,
            Boundedness::Bounded,
        );
        Self {
            cluster: Arc::clone(cluster),
            plan,
            properties: Arc::new(properties),
        }
    }
}

impl ExecutionPlan for ClusterExec {
    fn name(&self) -> &str {
        "ClusterExec"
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
        _: &mut dyn FnMut(&Arc<dyn PhysicalExpr>) -> Result<TreeNodeRecursion>,
    ) -> Result<TreeNodeRecursion> {
        Ok(TreeNodeRecursion::Continue)
    }

    fn execute(&self, _: usize, context: Arc<TaskContext>) -> Result<SendableRecordBatchStream> {
        let (scheduler, schema) = (self.cluster.scheduler_url(), self.schema());
        let (plan, verbose) = match &self.plan {
            LogicalPlan::Analyze(analyze) => (&*analyze.input, Some(analyze.verbose)),
            plan => (plan, None),
        };
        let query = Arc::new(DistributedQueryExec::with_extension(
            scheduler.clone(),
            context.session_config().ballista_config(),
            plan.clone(),
            Arc::new(LogicalCodec::default()),
            context.session_id(),
        ));
        let mut job = CancelOnDrop {
            cluster: Arc::clone(&self.cluster),
            unfinished: Some(Arc::clone(&query)),
        };
        let context = settings::job_context(&context, &self.cluster.connector);
        let rows = match verbose {
            Some(verbose) => {
                DistributedExplainAnalyzeExec::new(query, scheduler, self.schema(), verbose)
                    .execute(0, context)?
            }
            None => query.execute(0, context)?,
        };
        let mut rows =
            rows.map(move |rows| cast_to_schema(&rows.map_err(simplify_error)?, &schema));
        let rows = stream::poll_fn(move |waker| {
            let next = ready!(rows.poll_next_unpin(waker));
            job.disarm();
            Poll::Ready(next)
        });
        Ok(Box::pin(RecordBatchStreamAdapter::new(self.schema(), rows)))
    }
}

/// Casts `rows` to the plan's schema. They can come back with dictionaries unpacked, or with
/// fields that are stricter than the plan's.
fn cast_to_schema(rows: &RecordBatch, schema: &SchemaRef) -> Result<RecordBatch> {
    let columns = rows.columns().iter().zip(schema.fields());
    let columns = columns.map(|(column, field)| cast(column, field.data_type()));
    Ok(RecordBatch::try_new_with_options(
        Arc::clone(schema),
        columns.collect::<Result<_, _>>()?,
        &RecordBatchOptions::new().with_row_count(Some(rows.num_rows())),
    )?)
}

/// Cancels a job whose stream is dropped early. Rows arrive only after the job has ended, so there
/// is nothing to cancel once the first have come.
struct CancelOnDrop {
    cluster: Arc<Cluster>,
    unfinished: Option<Arc<DistributedQueryExec<LogicalPlanNode>>>,
}

impl CancelOnDrop {
    fn disarm(&mut self) {
        self.unfinished = None;
    }
}

impl Drop for CancelOnDrop {
    fn drop(&mut self) {
        let id = self.unfinished.as_ref().and_then(|query| query.job_id());
        let (Some(id), Ok(runtime)) = (id, tokio::runtime::Handle::try_current()) else {
            return;
        };
        let cluster = Arc::clone(&self.cluster);
        // A errors here is harmless: the job runs to its end, but only the client could commit it.
        runtime.spawn(async move {
            let mut scheduler = cluster.connector.scheduler(&cluster.scheduler).await.ok()?;
            let job = CancelJobParams { job_id: id.into() };
            scheduler.cancel_job(job).await.ok()
        });
    }
}

impl DisplayAs for ClusterExec {
    fn fmt_as(&self, format: DisplayFormatType, f: &mut fmt::Formatter) -> fmt::Result {
        let plan = self.plan.display_indent().to_string();
        let plan = plan.lines().map(str::trim).collect::<Vec<_>>().join("; ");
        let scheduler = self.cluster.scheduler_url();
        match format {
            DisplayFormatType::TreeRender => write!(f, "scheduler={scheduler}"),
            _ => write!(f, "ClusterExec: scheduler={scheduler}, plan=[{plan}]"),
        }
    }
}
