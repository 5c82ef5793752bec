//! The DataFusion session that every command runs in.

mod paths;
mod profiling;
mod resources;
mod stores;

use std::sync::Arc;

use datafusion::execution::runtime_env::RuntimeEnvBuilder;
use datafusion::prelude::{SessionConfig, SessionContext};
use datafusion_cli::object_storage::instrumented::InstrumentedObjectStoreRegistry;
use rodent_provider::Plugin;

use self::profiling::ProfilingRegistry;
pub use self::resources::Resources;
pub use self::stores::{connect, connect_with, is_azure};
use crate::error::Result;

/// A session with the plugin installed, for a subcommand that writes.
pub fn start(resources: &Resources) -> Result<SessionContext> {
    start_with(
        resources.runtime(),
        SessionConfig::from_env()?,
        Arc::default(),
        Plugin::new(),
    )
}

pub fn start_read_only() -> Result<SessionContext> {
    let plugin = Plugin::new().with_read_only(true);
    start_with(
        RuntimeEnvBuilder::new(),
        SessionConfig::from_env()?,
        Arc::default(),
        plugin,
    )
}

/// A session in which a quoted path or URL, of a file or of a table, can stand for a table's name.
pub fn start_with(
    runtime: RuntimeEnvBuilder,
    config: SessionConfig,
    profiler: Arc<InstrumentedObjectStoreRegistry>,
    plugin: Plugin,
) -> Result<SessionContext> {
    let stores = Arc::new(ProfilingRegistry::new(profiler));
    let runtime = runtime.with_object_store_registry(stores).build_arc()?;
    let ctx = SessionContext::new_with_config_rt(config, runtime);
    // The plugin must come first: it cannot recognise the default schema once `paths` has wrapped it.
    plugin.install(&ctx)?;
    Ok(paths::enable(ctx))
}
