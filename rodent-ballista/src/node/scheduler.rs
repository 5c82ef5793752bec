//! The scheduler, which plans jobs. It reads tables' metadata and never writes.

use std::sync::Arc;

use ballista_core::optimizer::ballista_default_optimizer_rules;
use ballista_scheduler::SessionBuilder;
use ballista_scheduler::cluster::BallistaCluster;
use ballista_scheduler::config::{SchedulerConfig, TaskDistributionPolicy};
use ballista_scheduler::scheduler_process::{create_scheduler, start_grpc_service_with_listener};
use datafusion::catalog::Session;
use datafusion::common::{Result, exec_datafusion_err};
use datafusion::execution::SessionStateBuilder;
use datafusion::execution::context::QueryPlanner;
use datafusion::execution::runtime_env::RuntimeEnvBuilder;
use datafusion::logical_expr::LogicalPlan;
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_planner::{DefaultPhysicalPlanner, PhysicalPlanner};
use datafusion_proto::protobuf::{LogicalPlanNode, PhysicalPlanNode};
use rodent_provider::Plugin;
use rodent_provider::distributed::physical_rules;
use rodent_provider::forward;
use tokio::net::TcpListener;

use super::mend::mend;
use super::{Network, configs, lift, runtimes};
use crate::client::Address;
use crate::codec::{LogicalCodec, PhysicalCodec};
use crate::limits;
use crate::render::RenderPlanner;

#[derive(Clone, Debug, clap::Args)]
#[group(id = "scheduler-options")]
pub struct Options {
    #[command(flatten)]
    pub network: Network,

    /// The port for clients and executors; 0 takes a free one
    #[arg(long, default_value_t = limits::SCHEDULER_PORT)]
    port: u16,

    /// How long an executor may be silent before its work is given to others
    #[arg(long, value_name = "SECONDS", default_value_t = limits::EXECUTOR_TIMEOUT_SECONDS)]
    #[arg(value_parser = clap::value_parser!(u64).range(2 * limits::HEARTBEAT_SECONDS..=86_400))]
    executor_timeout: u64,
}

/// Starts listening, and returns where, with the future that serves.
pub async fn start(
    options: &Options,
    plugin: Plugin,
) -> Result<(Address, impl Future<Output = Result<()>> + use<>)> {
    let (host, bind, port) = (options.network.host()?, options.network.bind, options.port);
    let listener = TcpListener::bind((bind, port)).await.map_err(|error| {
        exec_datafusion_err!(
            "cannot listen on {bind}:{port}: {error}; give another --port or --bind"
        )
    })?;
    let port = listener.local_addr()?.port();
    let config = SchedulerConfig {
        external_host: host.clone(),
        bind_host: bind.to_string(),
        bind_port: port,
        // A scan waits for its store, and each machine has a connection of its own to that.
        task_distribution: TaskDistributionPolicy::RoundRobin,
        executor_timeout_seconds: options.executor_timeout,
        no_executors_grace_period_seconds: options.executor_timeout,
        expire_dead_executor_interval_seconds: limits::HEARTBEAT_SECONDS,
        grpc_server_max_decoding_message_size: limits::MESSAGE_BYTES,
        grpc_server_max_encoding_message_size: limits::MESSAGE_BYTES,
        grpc_client_max_message_size: limits::MESSAGE_BYTES,
        override_config_producer: Some(configs(plugin.with_read_only(true))?),
        override_session_builder: Some(sessions()),
        override_logical_codec: Some(Arc::new(LogicalCodec::default())),
        override_physical_codec: Some(Arc::new(PhysicalCodec::default())),
        ..SchedulerConfig::default()
    };
    let cluster = BallistaCluster::new_from_config(&config).await;
    let scheduler = create_scheduler::<LogicalPlanNode, PhysicalPlanNode>(
        cluster.map_err(lift)?,
        config.into(),
    );
    let serving = start_grpc_service_with_listener(listener, scheduler.await.map_err(lift)?);
    Ok((Address { host, port }, async {
        serving.await.map_err(lift)
    }))
}

/// The plugin's rules have done their work on the client, so these sessions have none of them.
fn sessions() -> SessionBuilder {
    let runtimes = runtimes(RuntimeEnvBuilder::new());
    Arc::new(move |config| {
        Ok(SessionStateBuilder::new_with_default_features()
            .with_runtime_env(runtimes(&config)?)
            .with_config(config)
            .with_optimizer_rules(ballista_default_optimizer_rules())
            .with_physical_optimizer_rules(physical_rules())
            .with_query_planner(Arc::new(Planner))
            .build())
    })
}

#[derive(Debug)]
struct Planner;

impl QueryPlanner for Planner {
    forward! {
        create_physical_plan<'a, 'b>(plan: &'a LogicalPlan, session: &'b dyn Session)
            -> Result<Arc<dyn ExecutionPlan>> => Planner::plan
    }
}

impl Planner {
    async fn plan(
        &self,
        plan: &LogicalPlan,
        session: &dyn Session,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let planner =
            DefaultPhysicalPlanner::with_extension_planners(vec![Arc::new(RenderPlanner)]);
        mend(planner.create_physical_plan(plan, session).await?)
    }
}
