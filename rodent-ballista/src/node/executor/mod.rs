//! The executor process, which runs the tasks that the scheduler sends and serves their rows.
//!
//! Ballista's own `start_executor_process` opens the port for tasks with no way to add TLS or to
//! check a token. So this module puts the process together from Ballista's parts, and opens both
//! ports itself.

mod connections;
mod membership;
mod memory;
mod service;
mod task;

use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use arrow_flight::flight_service_server::FlightServiceServer;
use ballista_core::serde::protobuf::ExecutorRegistration;
use ballista_core::serde::protobuf::executor_grpc_server::ExecutorGrpcServer;
use ballista_executor::execution_engine::{DefaultExecutionEngine, ExecutionEngine};
use ballista_executor::executor::{Executor, TasksDrainedFuture};
use ballista_executor::executor_process::{ExecutorProcessConfig, structure_executor_metadata};
use ballista_executor::flight_service::BallistaFlightService;
use ballista_executor::metrics::LoggingMetricsCollector;
use ballista_executor::runtime_cache::DefaultSessionRuntimeCache;
use ballista_executor::terminate::sig_term;
use datafusion::common::{Result, exec_datafusion_err};
use datafusion::execution::runtime_env::RuntimeEnvBuilder;
use datafusion::prelude::SessionContext;
use rodent_provider::Plugin;
use tonic::service::Routes;

use super::{config_producer, runtime_producer};
use crate::limits;
use crate::network::{Address, Server, ServerOptions};
use connections::ConnectionPool;
use membership::Membership;
pub use memory::parse_size;
use service::TaskService;
use task::TaskRunner;

/// The start of the line that an executor prints once it has joined.
pub const READY: &str = "executor ready";

#[derive(Clone, Debug, clap::Args)]
pub struct Options {
    /// The scheduler to join
    #[arg(long, value_name = "HOST:PORT", default_value = "127.0.0.1", value_parser = Address::parse)]
    scheduler: Address,

    #[command(flatten)]
    network: ServerOptions,

    /// The port on which clients and other executors fetch rows [default: a free one]
    #[arg(long, default_value_t = 0, hide_default_value = true)]
    port: u16,

    /// The port on which the scheduler hands out tasks [default: a free one]
    #[arg(long, value_name = "PORT")]
    #[arg(default_value_t = 0, hide_default_value = true)]
    task_port: u16,

    /// How many partitions to run at once [default: one for each core]
    #[arg(long, value_name = "N")]
    cores: Option<NonZeroUsize>,

    /// The memory for sorts, joins and rendering, such as 8G [default: 70% of the machine's]
    #[arg(short, long, value_name = "SIZE", value_parser = parse_size)]
    memory_limit: Option<usize>,

    /// Where shuffles and spills go [default: the system's temporary folder]
    #[arg(long, value_name = "FOLDER")]
    work_dir: Option<PathBuf>,
}

impl Options {
    fn cores(&self) -> usize {
        let all = || std::thread::available_parallelism().ok();
        self.cores.or_else(all).map_or(1, NonZeroUsize::get)
    }
}

/// Joins the scheduler, waiting for it if need be, and runs tasks until it is told to stop.
pub async fn serve(options: &Options, plugin: Plugin) -> Result<()> {
    let server = options.network.load()?;
    let parent = options.work_dir.clone().unwrap_or_else(std::env::temp_dir);
    let folder = tempfile::TempDir::with_prefix_in("rodent-executor-", &parent)
        .map_err(|error| exec_datafusion_err!("{error}; give another --work-dir"))?;
    let row_listener = server.listen(options.port, "port").await?;
    let task_listener = server.listen(options.task_port, "port").await?;
    let port = row_listener.local_addr()?.port();
    let task_port = task_listener.local_addr()?.port();

    let registration = registration(&server, port, task_port, options.cores());
    let connections = Arc::new(ConnectionPool::default());
    let engine = Arc::new(DefaultExecutionEngine::with_client_pool(connections));
    let executor = new_executor(
        options,
        &server,
        plugin,
        folder.path(),
        registration,
        engine.clone(),
    )?;
    let membership = Membership::connect(&server.connector, &options.scheduler, &executor).await?;
    let runner = TaskRunner::new(Arc::clone(&executor), engine, membership.clone())?;
    let service = Arc::new(TaskService::new(Arc::clone(&executor), runner));

    let largest = limits::MESSAGE_BYTES as usize;
    let tasks = ExecutorGrpcServer::from_arc(Arc::clone(&service))
        .max_decoding_message_size(largest)
        .max_encoding_message_size(largest);
    let rows = FlightServiceServer::new(BallistaFlightService::new(executor.work_dir.clone()))
        .max_decoding_message_size(largest)
        .max_encoding_message_size(largest);
    let lifetime = async {
        membership.register().await?;
        println!("{READY} on {}:{port}", server.host);
        tokio::select! {
            lost = membership.send_heartbeats() => return Err(lost),
            () = service.stop_requested() => return Ok(()),
            signal = tokio::signal::ctrl_c() => signal?,
            signal = sig_term() => signal?,
        }
        membership.leave().await;
        TasksDrainedFuture(executor).await;
        Ok(())
    };
    tokio::select! {
        ended = server.serve(task_listener, Routes::new(tasks)) => ended,
        ended = server.serve(row_listener, Routes::new(rows)) => ended,
        ended = lifetime => ended,
    }
}

/// What the scheduler is told about this executor.
fn registration(server: &Server, port: u16, task_port: u16, cores: usize) -> ExecutorRegistration {
    let config = ExecutorProcessConfig {
        external_host: Some(server.host.clone()),
        port,
        grpc_port: task_port,
        ..ExecutorProcessConfig::default()
    };
    structure_executor_metadata(&Arc::new(config), cores as u32)
}

/// Ballista's record of the running tasks, and of the functions, settings and memory that they get.
fn new_executor(
    options: &Options,
    server: &Server,
    plugin: Plugin,
    work_dir: &Path,
    registration: ExecutorRegistration,
    engine: Arc<dyn ExecutionEngine>,
) -> Result<Arc<Executor>> {
    let runtimes = runtime_producer(RuntimeEnvBuilder::new().with_temp_file_path(work_dir));
    let pools = memory::pool_policy(options.memory_limit, options.cores())?;
    let cache = DefaultSessionRuntimeCache::new(runtimes.clone(), pools, limits::CACHED_SESSIONS);
    let executor = Executor::new(
        registration,
        &work_dir.display().to_string(),
        runtimes,
        config_producer(plugin, &server.connector)?,
        Arc::new((&SessionContext::new().state()).into()),
        Arc::new(LoggingMetricsCollector::default()),
        options.cores(),
        engine,
    );
    let executor = executor.with_session_runtime_cache(Some(Arc::new(cache)));
    Ok(Arc::new(executor))
}
