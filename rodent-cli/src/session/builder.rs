//! The settings of a [`Session`], and putting one together.

use std::sync::Arc;

use datafusion::common::Result;
use datafusion::execution::object_store::ObjectStoreRegistry;
use datafusion::execution::runtime_env::RuntimeEnvBuilder;
use datafusion::prelude::{SessionConfig, SessionContext};
use datafusion_cli::object_storage::instrumented::InstrumentedObjectStoreRegistry;
use rodent_provider::{Plugin, StoreRegistry};

use super::profiling::ProfilingRegistry;
use super::storage_options::StorageOptions;
use super::{Session, paths};

/// The settings of a [`Session`].
#[derive(Default)]
#[must_use]
pub struct SessionBuilder {
    config: SessionConfig,
    runtime: RuntimeEnvBuilder,
    plugin: Plugin,
    storage_options: Vec<(String, String)>,
    profiler: Option<Arc<InstrumentedObjectStoreRegistry>>,
}

impl SessionBuilder {
    /// Starts from the `DATAFUSION_*` variables, as the shell does.
    ///
    /// # Errors
    /// If a variable's value is invalid.
    pub fn from_env() -> Result<Self> {
        Ok(Self::default().with_config(SessionConfig::from_env()?))
    }

    /// DataFusion's options. `information_schema` is always turned on, since `SHOW TABLES` needs it.
    pub fn with_config(mut self, config: SessionConfig) -> Self {
        self.config = config;
        self
    }

    /// The memory pool and the space for spilling. Its object store registry is replaced.
    pub fn with_runtime(mut self, runtime: RuntimeEnvBuilder) -> Self {
        self.runtime = runtime;
        self
    }

    /// RodentStore's options, such as read-only.
    pub fn with_plugin(mut self, plugin: Plugin) -> Self {
        self.plugin = plugin;
        self
    }

    /// Settings for every object store that the session connects to. They override the environment.
    ///
    /// A key, in any letter case, is one of the `object_store` crate's, such as `aws_access_key_id`,
    /// `endpoint` or `azure_storage_account_key`, or one of SQL's, such as `aws.region`.
    pub fn with_storage_options(
        mut self,
        options: impl IntoIterator<Item = (impl Into<String>, impl Into<String>)>,
    ) -> Self {
        let options = options.into_iter();
        self.storage_options
            .extend(options.map(|(key, value)| (key.into(), value.into())));
        self
    }

    pub(crate) fn with_profiler(mut self, profiler: Arc<InstrumentedObjectStoreRegistry>) -> Self {
        self.profiler = Some(profiler);
        self
    }

    /// Makes the session. It contacts no store.
    ///
    /// # Errors
    /// If no store knows one of the storage options, or the plugin cannot be installed.
    pub fn build(self) -> Result<Session> {
        let stores: Arc<dyn ObjectStoreRegistry> = match self.profiler {
            Some(profiler) => Arc::new(ProfilingRegistry::new(profiler)),
            None => Arc::new(StoreRegistry::new()),
        };
        let runtime = self.runtime.with_object_store_registry(stores);
        let options = Arc::new(StorageOptions::new(self.storage_options)?);
        let config = self.config.with_information_schema(true);
        let ctx = SessionContext::new_with_config_rt(
            config.with_extension(options),
            runtime.build_arc()?,
        );
        // The plugin must come first: it cannot recognise the default schema once `paths` has wrapped it.
        self.plugin.install(&ctx)?;
        Ok(Session {
            catalogs: Arc::clone(ctx.state().catalog_list()),
            ctx: paths::enable(ctx),
        })
    }
}
