//! Ballista's scheduler and executor, with the plugin and the codecs installed.

pub mod executor;
mod mend;
pub mod scheduler;
mod stores;

use std::net::Ipv4Addr;
use std::sync::Arc;

use ballista_core::config::BALLISTA_CLIENT_IO_RETRY_WAIT_TIME_MS;
use ballista_core::error::BallistaError;
use ballista_core::extension::SessionConfigExt;
use ballista_core::{ConfigProducer, RuntimeProducer};
use datafusion::common::{DataFusionError, Result, config_err};
use datafusion::execution::runtime_env::RuntimeEnvBuilder;
use datafusion::prelude::{SessionConfig, SessionContext};
use rodent_provider::Plugin;
use rodent_provider::distributed::Tables;

pub use stores::{Service, Stores};

use crate::limits;

/// Where a process listens, and what others call it.
#[derive(Clone, Debug, clap::Args)]
pub struct Network {
    /// The address to listen on. There is no authentication, so keep to a network you trust
    #[arg(long, value_name = "IP", default_value_t = Ipv4Addr::LOCALHOST)]
    pub bind: Ipv4Addr,

    /// The name or address by which other machines reach this one [default: that of --bind]
    #[arg(long, value_name = "HOST")]
    pub advertise: Option<String>,
}

impl Network {
    fn host(&self) -> Result<String> {
        match &self.advertise {
            Some(host) => Ok(host.clone()),
            None if self.bind.is_unspecified() => config_err!(
                "other machines cannot reach this one as {}; give --advertise HOST too",
                self.bind
            ),
            None => Ok(self.bind.to_string()),
        }
    }
}

/// The configuration that every job starts from. All share one cache of tables.
fn configs(plugin: Plugin) -> Result<ConfigProducer> {
    let ctx = SessionContext::new_with_config(with_limits(SessionConfig::new_with_ballista()));
    plugin.install(&ctx)?;
    let config = ctx.copied_config();
    let config = config.with_extension(Arc::new(Tables::default()));
    Ok(Arc::new(move || config.clone()))
}

/// A runtime for each session. All share the connections to the stores.
fn runtimes(builder: RuntimeEnvBuilder) -> RuntimeProducer {
    let builder = builder.with_object_store_registry(Arc::new(Stores::default()));
    Arc::new(move |_| builder.clone().build_arc())
}

pub fn with_limits(config: SessionConfig) -> SessionConfig {
    let pause = limits::FETCH_PAUSE.as_millis() as u64;
    config
        .with_ballista_grpc_client_max_message_size(limits::MESSAGE_BYTES as usize)
        .set_u64(BALLISTA_CLIENT_IO_RETRY_WAIT_TIME_MS, pause)
}

fn lift(error: BallistaError) -> DataFusionError {
    DataFusionError::Execution(error.to_string())
}
