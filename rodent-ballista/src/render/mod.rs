//! Rendering as a Ballista job. Each task writes segment files, and its result is a receipt that
//! lists them. A task commits nothing, so Ballista may run it again as freely as any other.

mod exec;

use std::cmp::Ordering;
use std::fmt;
use std::hash::{Hash, Hasher};
use std::sync::{Arc, LazyLock};

use datafusion::arrow::datatypes::{DataType, Field, Schema};
use datafusion::catalog::Session;
use datafusion::common::{DFSchema, DFSchemaRef, Result};
use datafusion::logical_expr::physical_planning_context::PhysicalPlanningContext;
use datafusion::logical_expr::{
    Expr, LogicalPlan, UserDefinedLogicalNode, UserDefinedLogicalNodeCore,
};
use datafusion::physical_plan::statistics::{StatisticsArgs, StatisticsContext};
use datafusion::physical_plan::{ExecutionPlan, ExecutionPlanProperties};
use datafusion::physical_planner::{ExtensionPlanner, PhysicalPlanner};
use rodent_provider::distributed::{RenderJob, SharedScanExec};
use rodent_provider::forward;

pub use exec::{Input, RenderExec};

static RECEIPT_SCHEMA: LazyLock<DFSchemaRef> = LazyLock::new(|| {
    let schema = Schema::new(vec![Field::new("receipt", DataType::LargeBinary, false)]);
    Arc::new(DFSchema::try_from(schema).expect("a single field has a unique name"))
});

/// The logical node that renders rows for a table.
#[derive(Clone, Debug)]
pub struct Render {
    job: Arc<RenderJob>,
    source: Source,
}

/// Where the rows come from.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Hash)]
pub enum Source {
    /// The query of an `INSERT` or a `COPY`.
    Query(Arc<LogicalPlan>),
    /// The table's own segments, as one encoded list for each task.
    Stored(Arc<[Vec<u8>]>),
}

impl Render {
    pub fn new(job: RenderJob, source: Source) -> Self {
        let job = Arc::new(job);
        Self { job, source }
    }

    pub fn job(&self) -> &RenderJob {
        &self.job
    }

    pub fn source(&self) -> &Source {
        &self.source
    }

    fn comparison_key(&self) -> (Vec<u8>, &Source) {
        (self.job.encode(), &self.source)
    }
}

impl PartialEq for Render {
    fn eq(&self, other: &Self) -> bool {
        self.comparison_key() == other.comparison_key()
    }
}

impl Eq for Render {}

impl PartialOrd for Render {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        self.comparison_key().partial_cmp(&other.comparison_key())
    }
}

impl Hash for Render {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.comparison_key().hash(state);
    }
}

impl UserDefinedLogicalNodeCore for Render {
    fn name(&self) -> &str {
        "RodentRender"
    }

    fn inputs(&self) -> Vec<&LogicalPlan> {
        match &self.source {
            Source::Query(query) => vec![query],
            Source::Stored(_) => Vec::new(),
        }
    }

    fn schema(&self) -> &DFSchemaRef {
        &RECEIPT_SCHEMA
    }

    fn expressions(&self) -> Vec<Expr> {
        Vec::new()
    }

    fn fmt_for_explain(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "RodentRender: {}", self.job.location())
    }

    fn with_exprs_and_inputs(&self, _: Vec<Expr>, mut inputs: Vec<LogicalPlan>) -> Result<Self> {
        let mut render = self.clone();
        if let Some(query) = inputs.pop() {
            render.source = Source::Query(Arc::new(query));
        }
        Ok(render)
    }
}

/// Plans a [`Render`], on the scheduler.
pub struct RenderPlanner;

impl ExtensionPlanner for RenderPlanner {
    forward! {
        plan_extension<'a, 'b, 'c, 'd, 'e, 'f, 'g>(
            planner: &'a dyn PhysicalPlanner, node: &'b dyn UserDefinedLogicalNode,
            logical: &'c [&'d LogicalPlan], inputs: &'e [Arc<dyn ExecutionPlan>],
            session: &'f dyn Session, context: &'g PhysicalPlanningContext
        ) -> Result<Option<Arc<dyn ExecutionPlan>>> => RenderPlanner::plan
    }
}

impl RenderPlanner {
    async fn plan(
        &self,
        _: &dyn PhysicalPlanner,
        node: &dyn UserDefinedLogicalNode,
        _: &[&LogicalPlan],
        inputs: &[Arc<dyn ExecutionPlan>],
        _: &dyn Session,
        _: &PhysicalPlanningContext,
    ) -> Result<Option<Arc<dyn ExecutionPlan>>> {
        let Some(Render { job, source }) = node.as_any().downcast_ref() else {
            return Ok(None);
        };
        let (input, child) = match source {
            Source::Stored(shares) => (Input::Stored, SharedScanExec::source(shares.to_vec())?),
            Source::Query(_) => (choose_input(&inputs[0], job)?, Arc::clone(&inputs[0])),
        };
        Ok(Some(Arc::new(RenderExec::new(job.clone(), input, child))))
    }
}

/// Decides whether one task renders all of `rows`. Sorted rows go to one task, because a layout keeps
/// the order in which rows arrive. So do rows that fit in one segment, because several tasks would
/// make several small segments of them.
fn choose_input(rows: &Arc<dyn ExecutionPlan>, job: &RenderJob) -> Result<Input> {
    let statistics = StatisticsContext::new().compute(&**rows, &StatisticsArgs::new())?;
    let estimate = statistics.num_rows.get_value();
    let fits_one_segment = estimate.is_some_and(|&rows| rows <= job.segment_rows());
    Ok(match rows.output_ordering() {
        None if !fits_one_segment => Input::Partitioned,
        order => Input::SinglePartition(order.cloned()),
    })
}
