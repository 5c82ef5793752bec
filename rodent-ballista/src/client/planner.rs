//! Planning a statement on the client.

use std::sync::Arc;

use datafusion::catalog::Session;
use datafusion::common::{Result, plan_datafusion_err};
use datafusion::execution::context::QueryPlanner;
use datafusion::execution::{SessionState, SessionStateBuilder};
use datafusion::logical_expr::LogicalPlan;
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_planner::{DefaultPhysicalPlanner, PhysicalPlanner};
use rodent_provider::distributed::with_renderers;
use rodent_provider::forward;

use super::Cluster;
use super::remote::RemotePlanner;
use super::renderers::{ClusterRenderers, source_query};
use super::split::split;

/// Plans the parts of a statement that the cluster can run as jobs, and the rest as usual.
#[derive(Debug)]
pub struct ClusterPlanner {
    cluster: Arc<Cluster>,
    /// The planner that the session had before.
    local: Arc<dyn QueryPlanner + Send + Sync>,
}

impl ClusterPlanner {
    pub fn new(cluster: Arc<Cluster>, local: Arc<dyn QueryPlanner + Send + Sync>) -> Self {
        Self { cluster, local }
    }

    async fn plan(
        &self,
        plan: &LogicalPlan,
        session: &dyn Session,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let state = session.as_any().downcast_ref::<SessionState>().cloned();
        let state =
            state.ok_or_else(|| plan_datafusion_err!("a cluster's client needs a SessionState"))?;
        // Functions such as `rodent_scan_cost` plan queries of their own, and so does the scan of a
        // prejoin that is out of date. Those must stay here: they may read only a part of a table,
        // and the cluster would read all of it.
        let mut state = SessionStateBuilder::new_from_existing(state)
            .with_session_id(session.session_id().to_owned())
            .with_query_planner(Arc::clone(&self.local))
            .build();
        let Some(plan) = split(&self.cluster, plan).await? else {
            return self.local.create_physical_plan(plan, &state).await;
        };
        let renderers = ClusterRenderers::new(&self.cluster, source_query(&plan)?);
        with_renderers(state.config_mut(), Arc::new(renderers));
        // Rows may come sorted from the cluster without the client's optimizer knowing it, so it
        // must not spread them over partitions.
        let optimizer = &mut state.config_mut().options_mut().optimizer;
        optimizer.enable_round_robin_repartition = false;
        let remote = Arc::new(RemotePlanner(Arc::clone(&self.cluster)));
        DefaultPhysicalPlanner::with_extension_planners(vec![remote])
            .create_physical_plan(&plan, &state)
            .await
    }
}

impl QueryPlanner for ClusterPlanner {
    forward! {
        create_physical_plan<'a, 'b>(plan: &'a LogicalPlan, session: &'b dyn Session)
            -> Result<Arc<dyn ExecutionPlan>> => ClusterPlanner::plan
    }
}
