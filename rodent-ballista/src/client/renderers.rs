//! Rendering the session's writes on the executors.
//!
//! A statement that writes is planned as in a single process, with the cluster's rows as its input.
//! When the time comes to render those rows, the write asks [`ClusterRenderers`] to do it instead,
//! and then commits the segments that the executors made.

use std::sync::Arc;

use datafusion::arrow::array::AsArray;
use datafusion::common::{Result, internal_err};
use datafusion::datasource::source_as_provider;
use datafusion::execution::SessionState;
use datafusion::logical_expr::{Expr, Extension, LogicalPlan, LogicalPlanBuilder, WriteOp};
use datafusion::physical_plan::collect;
use futures::FutureExt;
use futures::future::{self, BoxFuture};
use rodent_provider::RodentTable;
use rodent_provider::distributed::{RenderJob, Renderers, Rows};

use super::Cluster;
use super::remote::{ClusterExec, Remote};
use crate::render::{Render, Source};

pub struct ClusterRenderers {
    cluster: Arc<Cluster>,
    /// The query whose rows the current statement writes, if the cluster can run all of it.
    query: Option<Arc<LogicalPlan>>,
}

impl ClusterRenderers {
    pub fn new(cluster: &Arc<Cluster>, query: Option<LogicalPlan>) -> Self {
        Self {
            cluster: Arc::clone(cluster),
            query: query.map(Arc::new),
        }
    }
}

impl Renderers for ClusterRenderers {
    fn reach(&self, location: &str) -> bool {
        self.cluster.can_access(location)
    }

    fn have_query(&self) -> bool {
        self.query.is_some()
    }

    fn render(
        &self,
        state: &SessionState,
        job: RenderJob,
        rows: Rows,
    ) -> BoxFuture<'static, Result<Vec<Vec<u8>>>> {
        let source = match (rows, &self.query) {
            (Rows::Stored(shares), _) => Source::Stored(shares.into()),
            (Rows::Query, Some(query)) => Source::Query(Arc::clone(query)),
            (Rows::Query, None) => {
                return future::ready(internal_err!("there is no query to render")).boxed();
            }
        };
        let node = Arc::new(Render::new(job, source));
        let job = ClusterExec::new(&self.cluster, LogicalPlan::Extension(Extension { node }));
        let batches = collect(Arc::new(job), state.task_ctx());
        Box::pin(async move {
            let batches = batches.await?;
            let columns = batches.iter().map(|rows| rows.column(0).as_binary::<i64>());
            Ok(columns.flatten().flatten().map(<[u8]>::to_vec).collect())
        })
    }
}

/// The query whose rows a `COPY` or an `INSERT` writes, if the cluster runs all of it. Its columns
/// have the names of the columns that they go to.
pub fn source_query(statement: &LogicalPlan) -> Result<Option<LogicalPlan>> {
    let remote = |plan: &LogicalPlan| match plan {
        LogicalPlan::Extension(Extension { node }) => {
            Some(node.as_any().downcast_ref::<Remote>()?.plan().clone())
        }
        _ => None,
    };
    match statement {
        LogicalPlan::Analyze(analyze) => source_query(&analyze.input),
        LogicalPlan::Copy(copy) => Ok(remote(&copy.input)),
        LogicalPlan::Dml(insert) if matches!(insert.op, WriteOp::Insert(_)) => {
            let is_rodent =
                source_as_provider(&insert.target).is_ok_and(|to| to.is::<RodentTable>());
            let Some(query) = remote(&insert.input).filter(|_| is_rodent) else {
                return Ok(None);
            };
            let (given, target) = (query.schema().columns(), insert.target.schema());
            let columns = given.into_iter().zip(target.fields());
            let named = columns.map(|(column, field)| Expr::Column(column).alias(field.name()));
            let named = LogicalPlanBuilder::from(query).project(named)?;
            named.build().map(Some)
        }
        _ => Ok(None),
    }
}
