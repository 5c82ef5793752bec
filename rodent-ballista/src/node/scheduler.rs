//! The scheduler, which plans jobs. It reads tables' metadata and never writes.

use std::sync::Arc;

use ballista_core::error::BallistaError;
use ballista_core::optimizer::ballista_default_optimizer_rules;
use ballista_core::serde::protobuf::scheduler_grpc_server::SchedulerGrpcServer;
use ballista_scheduler::SessionBuilder;
use ballista_scheduler::cluster::BallistaCluster;
use ballista_scheduler::config::{SchedulerConfig, TaskDistributionPolicy};
use ballista_scheduler::scheduler_process::{create_scheduler, start_grpc_service_with_listener};
use ballista_scheduler::scheduler_server::SchedulerServer;
use datafusion::catalog::Session;
use datafusion::common::{DataFusionError, Result};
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
use tonic::service::Routes;

use super::workarounds::apply_workarounds;
use super::{config_producer, runtime_producer};
use crate::codec::{LogicalCodec, PhysicalCodec};
use crate::limits;
use crate::network::{Address, Server, ServerOptions};
use crate::render::RenderPlanner;

#[derive(Clone, Debug, clap::Args)]
#[group(id = "scheduler-options")]
pub struct Options {
    #[command(flatten)]
    pub network: ServerOptions,

    /// The port for clients and executors; 0 takes a free one
    #[arg(long, default_value_t = limits::SCHEDULER_PORT)]
    port: u16,

    /// How long an executor may be silent before its work is given to others
    #[arg(long, value_name = "SECONDS", default_value_t = limits::EXECUTOR_TIMEOUT_SECONDS)]
    #[arg(value_parser = clap::value_parser!(u64).range(2 * limits::HEARTBEAT_SECONDS..=86_400))]
    executor_timeout: u64,
}

/// Starts listening. Returns the address, and the future that serves it.
pub async fn start(
    options: &Options,
    server: Server,
    plugin: Plugin,
) -> Result<(Address, impl Future<Output = Result<()>> + use<>)> {
    let listener = server.listen(options.port, "--port").await?;
    let (host, bound) = (server.host.clone(), listener.local_addr()?);
    let (port, connector) = (bound.port(), &server.connector);
    let config = SchedulerConfig {
        external_host: host.clone(),
        bind_host: bound.ip().to_string(),
        bind_port: port,
        // Spread tasks over all executors, instead of filling one first. A scan is limited by
        // its link to the store, and each machine has a link of its own.
        task_distribution: TaskDistributionPolicy::RoundRobin,
        executor_timeout_seconds: options.executor_timeout,
        no_executors_grace_period_seconds: options.executor_timeout,
        expire_dead_executor_interval_seconds: limits::HEARTBEAT_SECONDS,
        grpc_server_max_decoding_message_size: limits::MESSAGE_BYTES,
        grpc_server_max_encoding_message_size: limits::MESSAGE_BYTES,
        grpc_client_max_message_size: limits::MESSAGE_BYTES,
        override_config_producer: Some(config_producer(plugin.with_read_only(true), connector)?),
        override_create_grpc_client_endpoint: Some(connector.endpoint_override()),
        override_session_builder: Some(session_builder()),
        override_logical_codec: Some(Arc::new(LogicalCodec::default())),
        override_physical_codec: Some(Arc::new(PhysicalCodec::default())),
        ..SchedulerConfig::default()
    };
    let cluster = BallistaCluster::new_from_config(&config).await;
    let scheduler = create_scheduler(cluster.map_err(from_ballista)?, config.into());
    let scheduler = scheduler.await.map_err(from_ballista)?;
    Ok((Address { host, port }, serve(server, listener, scheduler)))
}

async fn serve(
    server: Server,
    listener: TcpListener,
    scheduler: SchedulerServer<LogicalPlanNode, PhysicalPlanNode>,
) -> Result<()> {
    // Ballista's own server also answers `/healthz` and `/readyz` over HTTP. It can neither check a
    // token nor use TLS, so a secured scheduler serves the gRPC service alone.
    if server.is_open() {
        let serving = start_grpc_service_with_listener(listener, scheduler);
        return serving.await.map_err(from_ballista);
    }
    let service = SchedulerGrpcServer::new(scheduler)
        .max_decoding_message_size(limits::MESSAGE_BYTES as usize)
        .max_encoding_message_size(limits::MESSAGE_BYTES as usize);
    server.serve(listener, Routes::new(service)).await
}

fn from_ballista(error: BallistaError) -> DataFusionError {
    DataFusionError::Execution(error.to_string())
}

/// Makes the session in which a job is planned. It has none of the plugin's logical rules, because
/// the client has applied those already.
fn session_builder() -> SessionBuilder {
    let runtimes = runtime_producer(RuntimeEnvBuilder::new());
    Arc::new(move |config| {
        Ok(SessionStateBuilder::new_with_default_features()
            .with_runtime_env(runtimes(&config)?)
            .with_config(config)
            .with_optimizer_rules(ballista_default_optimizer_rules())
            .with_physical_optimizer_rules(physical_rules())
            .with_query_planner(Arc::new(JobPlanner))
            .build())
    })
}

/// DataFusion's planner, extended to plan rendering and to avoid Ballista's known faults.
#[derive(Debug)]
struct JobPlanner;

impl QueryPlanner for JobPlanner {
    forward! {
        create_physical_plan<'a, 'b>(plan: &'a LogicalPlan, session: &'b dyn Session)
            -> Result<Arc<dyn ExecutionPlan>> => JobPlanner::plan
    }
}

impl JobPlanner {
    async fn plan(
        &self,
        plan: &LogicalPlan,
        session: &dyn Session,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let planner =
            DefaultPhysicalPlanner::with_extension_planners(vec![Arc::new(RenderPlanner)]);
        apply_workarounds(planner.create_physical_plan(plan, session).await?)
    }
}
