//! An executor, which runs tasks.

use std::net::Ipv4Addr;
use std::num::NonZeroUsize;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use ballista_executor::executor_process::{ExecutorProcessConfig, start_executor_process};
use datafusion::common::{Result, exec_datafusion_err};
use datafusion::execution::runtime_env::RuntimeEnvBuilder;
use datafusion::prelude::SessionContext;
use rodent_provider::Plugin;
use tokio::net::TcpSocket;

use super::{Network, configs, lift, runtimes};
use crate::client::Address;
use crate::codec::{LogicalCodec, PhysicalCodec};
use crate::limits;

/// How the line begins that an executor prints once it has joined.
pub const READY: &str = "executor ready";

#[derive(Clone, Debug, clap::Args)]
pub struct Options {
    /// The scheduler to join
    #[arg(long, value_name = "HOST:PORT", default_value = "127.0.0.1", value_parser = Address::parse)]
    scheduler: Address,

    #[command(flatten)]
    network: Network,

    /// The port on which clients and other executors fetch rows [default: a free one]
    #[arg(long, default_value_t = 0, hide_default_value = true)]
    port: u16,

    /// The port on which the scheduler hands out tasks [default: a free one]
    #[arg(
        long,
        value_name = "PORT",
        default_value_t = 0,
        hide_default_value = true
    )]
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

pub fn parse_size(text: &str) -> Result<usize> {
    SessionContext::parse_capacity_limit("--memory-limit", &text.to_uppercase())
}

/// Joins the scheduler, waiting for it if need be, and runs tasks until it is told to stop.
pub async fn serve(options: &Options, plugin: Plugin) -> Result<()> {
    let (host, bind) = (options.network.host()?, options.network.bind);
    let parent = options.work_dir.clone().unwrap_or_else(std::env::temp_dir);
    let folder = tempfile::TempDir::with_prefix_in("rodent-executor-", &parent)
        .map_err(|error| exec_datafusion_err!("{error}; give another --work-dir"))?;
    let sockets = [
        reserve(bind, options.port)?,
        reserve(bind, options.task_port)?,
    ];
    let (port, grpc_port) = (
        sockets[0].local_addr()?.port(),
        sockets[1].local_addr()?.port(),
    );
    // Only Linux lets Ballista listen on a port while it is reserved.
    let _reserved = Some(sockets).filter(|_| cfg!(target_os = "linux"));
    let runtime = RuntimeEnvBuilder::new().with_temp_file_path(folder.path());
    let config = ExecutorProcessConfig {
        bind_host: bind.to_string(),
        external_host: Some(host.clone()),
        port,
        grpc_port,
        scheduler_host: options.scheduler.host.clone(),
        scheduler_port: options.scheduler.port,
        scheduler_connect_timeout_seconds: u16::MAX,
        vcores: options.cores.map_or(0, usize::from),
        memory_pool_size: options.memory_limit.map(|bytes| bytes as u64),
        work_dir: Some(folder.path().display().to_string()),
        executor_heartbeat_interval_seconds: limits::HEARTBEAT_SECONDS,
        grpc_max_decoding_message_size: limits::MESSAGE_BYTES,
        grpc_max_encoding_message_size: limits::MESSAGE_BYTES,
        override_function_registry: Some(Arc::new((&SessionContext::new().state()).into())),
        override_config_producer: Some(configs(plugin)?),
        override_runtime_producer: Some(runtimes(runtime)),
        override_logical_codec: Some(Arc::new(LogicalCodec::default())),
        override_physical_codec: Some(Arc::new(PhysicalCodec::default())),
        ..ExecutorProcessConfig::default()
    };
    let health = config.health.clone();
    let announce = async {
        while !health.is_ready() {
            tokio::time::sleep(Duration::from_millis(10)).await;
        }
        println!("{READY} on {host}:{port}");
        std::future::pending().await
    };
    tokio::select! {
        stopped = start_executor_process(Arc::new(config)) => stopped.map_err(lift),
        never = announce => never,
    }
}

/// A socket that keeps `port`, or a free one for 0, from being given to anything else. Ballista must
/// know its ports well before it binds them.
fn reserve(bind: Ipv4Addr, port: u16) -> Result<TcpSocket> {
    let socket = TcpSocket::new_v4()?;
    socket.set_reuseaddr(cfg!(unix))?;
    socket.bind((bind, port).into()).map_err(|error| {
        exec_datafusion_err!("cannot listen on {bind}:{port}: {error}; give another port or --bind")
    })?;
    Ok(socket)
}
