//! The two kinds of server in a cluster: Ballista's scheduler and executor, with RodentStore's
//! plugin and plan codecs installed.

pub mod executor;
pub mod scheduler;
mod stores;
mod workarounds;

use std::sync::Arc;

use ballista_core::config::BALLISTA_CLIENT_IO_RETRY_WAIT_TIME_MS;
use ballista_core::extension::SessionConfigExt;
use ballista_core::{ConfigProducer, RuntimeProducer};
use datafusion::common::Result;
use datafusion::execution::runtime_env::RuntimeEnvBuilder;
use datafusion::prelude::{SessionConfig, SessionContext};
use rodent_provider::Plugin;
use rodent_provider::distributed::Tables;

pub use stores::{StoreKind, Stores};

use crate::limits;
use crate::network::Connector;

/// Makes the configuration that every job starts from. All jobs share one cache of tables.
fn config_producer(plugin: Plugin, connector: &Connector) -> Result<ConfigProducer> {
    let ctx = SessionContext::new_with_config(with_limits(SessionConfig::new_with_ballista()));
    plugin.install(&ctx)?;
    let config = connector.configure(ctx.copied_config());
    let config = config.with_extension(Arc::new(Tables::default()));
    Ok(Arc::new(move || config.clone()))
}

/// Makes a runtime for each session. All sessions share the connections to the stores.
fn runtime_producer(builder: RuntimeEnvBuilder) -> RuntimeProducer {
    let builder = builder.with_object_store_registry(Arc::new(Stores::default()));
    Arc::new(move |_| builder.clone().build_arc())
}

/// Sets the largest message, and the pause between attempts to fetch rows.
pub fn with_limits(config: SessionConfig) -> SessionConfig {
    let pause = limits::RETRY_PAUSE.as_millis() as u64;
    config
        .with_ballista_grpc_client_max_message_size(limits::MESSAGE_BYTES as usize)
        .set_u64(BALLISTA_CLIENT_IO_RETRY_WAIT_TIME_MS, pause)
}
