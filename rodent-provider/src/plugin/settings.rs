//! What the plugin keeps in a session's configuration.

use std::any::Any;
use std::sync::Arc;

use datafusion::catalog::Session;
use datafusion::common::{Result, extensions_options};
use datafusion::config::{ConfigEntry, ConfigExtension, ConfigOptions, ExtensionOptions};
use rodent_format::codec::Registry;
use rodent_format::{Environment, System};

use crate::TableOptions;

/// What the application chose when it installed the plugin. SQL cannot change it.
#[derive(Clone, Debug)]
pub struct Settings {
    pub read_only: bool,
    pub codecs: Registry,
    pub environment: Arc<dyn Environment>,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            read_only: false,
            codecs: Registry::default(),
            environment: Arc::new(System),
        }
    }
}

impl Settings {
    pub fn of(session: &dyn Session) -> Arc<Self> {
        session.config().get_extension().unwrap_or_default()
    }
}

extensions_options! {
    /// The fast paths, for `SET rodent.<name> = false`. None of them changes an answer.
    pub struct Switches {
        /// Skip segments and chunks by their bounds, Bloom filters and indexes.
        pub pruning: bool, default = true
        /// Evaluate filters on encoded values.
        pub encoded_filters: bool, default = true
        /// Read other columns only for chunks in which the filter leaves rows.
        pub late_reads: bool, default = true
        /// Use the filters that joins and top-k build as they run.
        pub dynamic_filters: bool, default = true
        /// Serve ORDER BY from a stored order.
        pub stored_orders: bool, default = true
        /// Answer count, sum, avg, min and max from the directory for chunks that match whole.
        pub directory_aggregates: bool, default = true
        /// Answer joins from prejoined columns.
        pub prejoin: bool, default = true
    }
}

impl ConfigExtension for Switches {
    const PREFIX: &'static str = "rodent";
}

impl Switches {
    pub fn of(config: &ConfigOptions) -> Self {
        config.extensions.get().cloned().unwrap_or_default()
    }
}

/// Lets `OPTIONS ('rodent.…' …)` past datafusion-cli, which checks keys against these extensions.
#[derive(Clone, Debug)]
pub struct SqlOptions;

impl ConfigExtension for SqlOptions {
    const PREFIX: &'static str = "rodent";
}

impl ExtensionOptions for SqlOptions {
    fn as_any(&self) -> &dyn Any {
        self
    }

    fn as_any_mut(&mut self) -> &mut dyn Any {
        self
    }

    fn cloned(&self) -> Box<dyn ExtensionOptions> {
        Box::new(Self)
    }

    fn set(&mut self, key: &str, value: &str) -> Result<()> {
        TableOptions::new().set(key, value)
    }

    fn entries(&self) -> Vec<ConfigEntry> {
        Vec::new()
    }
}
