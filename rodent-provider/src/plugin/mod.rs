//! Installing RodentStore in a session.

mod copy;
mod factory;
mod rules;

use std::sync::Arc;

use datafusion::common::Result;
use datafusion::prelude::SessionContext;
use rodent_format::Environment;
use rodent_format::codec::Codec;

use crate::adapt::{Adaptation, Adapting};
use crate::catalog::watch_schema;
use crate::error::Lift;
use crate::settings::{Settings, Switches};
use crate::store::{SessionCache, SessionTables};
use crate::{functions, geometry};

/// Installs RodentStore in a session: `STORED AS RODENT` for `COPY` and `CREATE EXTERNAL TABLE`,
/// `DELETE`, `UPDATE` and `MERGE`, and the `rodent_*` table functions. [`Plugin`] has options.
///
/// # Errors
/// None today; see [`Plugin::install`].
pub fn install(ctx: &SessionContext) -> Result<()> {
    Plugin::new().install(ctx)
}

/// The plugin, to be configured and then installed.
///
/// ```
/// # use datafusion::prelude::SessionContext;
/// # #[tokio::main] async fn main() -> datafusion::error::Result<()> {
/// let ctx = SessionContext::new();
/// rodent_provider::Plugin::new().with_read_only(true).install(&ctx)?;
/// let refused = ctx.sql("CREATE EXTERNAL TABLE t (a INT) STORED AS RODENT LOCATION 't'").await;
/// assert!(refused.unwrap_err().to_string().contains("read-only"));
/// # Ok(()) }
/// ```
#[derive(Clone, Debug, Default)]
pub struct Plugin {
    settings: Settings,
    adaptation: Option<Adaptation>,
    codecs: Vec<Arc<dyn Codec>>,
}

impl Plugin {
    /// The plugin as [`install`] installs it.
    pub fn new() -> Self {
        Self::default()
    }

    /// Makes every statement and function that would write to a RodentStore table fail. DataFusion's
    /// `SQLOptions` cannot do that alone, since it does not see that a table function writes.
    pub fn with_read_only(mut self, read_only: bool) -> Self {
        self.settings.read_only = read_only;
        self
    }

    /// Whether scans are recorded for the advisor. Their filters hold users' values, and are saved in
    /// the table's folder. Once this is off, `SET rodent.capture` cannot turn it on.
    pub fn with_capture(mut self, capture: bool) -> Self {
        self.settings.capture = capture;
        self
    }

    /// Makes the tables that the session queries [adapt](crate::RodentTable::adapt) by themselves.
    pub fn with_adaptation(mut self, adaptation: Adaptation) -> Self {
        self.adaptation = Some(adaptation);
        self
    }

    /// Lets layouts name `codec` in `compress[...]`. Whoever reads such a table needs it too.
    pub fn with_codec(mut self, codec: Arc<dyn Codec>) -> Self {
        self.codecs.push(codec);
        self
    }

    /// Replaces the system's clock and random source, as a simulation does.
    pub fn with_environment(mut self, environment: Arc<dyn Environment>) -> Self {
        self.settings.environment = environment;
        self
    }

    /// Installs it. Installing again replaces the options, for tables opened from then on.
    ///
    /// Statements that the session has prepared must be prepared again.
    ///
    /// # Errors
    /// If two codecs have one name.
    pub fn install(mut self, ctx: &SessionContext) -> Result<()> {
        self.codecs
            .into_iter()
            .try_for_each(|codec| self.settings.codecs.register(codec))
            .lift()?;
        let state = ctx.state_ref();
        let mut state = state.write();
        let config = state.config_mut();
        let first_time = config.get_extension::<Settings>().is_none();
        config.set_extension(Arc::new(self.settings));
        config.set_extension(Arc::new(Adapting(self.adaptation)));
        if !first_time {
            return Ok(());
        }
        config.set_extension(Arc::new(SessionTables::default()));
        config.set_extension(Arc::new(SessionCache::default()));
        Switches::default().install(config.options_mut());

        state.register_table_options_extension(factory::SqlOptions);
        state.register_file_format(Arc::new(copy::RodentFormat::default()), true)?;
        state
            .table_factories_mut()
            .insert("RODENT".to_owned(), Arc::new(factory::Factory));
        functions::register(&mut state);
        geometry::register(&mut state);

        let defaults = &state.config_options().catalog;
        if let Some(catalog) = state.catalog_list().catalog(&defaults.default_catalog) {
            watch_schema(&*catalog, &defaults.default_schema);
        }

        rules::install(&mut state);
        Ok(())
    }
}
