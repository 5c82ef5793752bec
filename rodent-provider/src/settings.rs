//! What the plugin keeps in a session's configuration.

use std::any::Any;
use std::sync::Arc;
use std::time::Duration;

use datafusion::catalog::Session;
use datafusion::common::{Result, extensions_options, plan_datafusion_err, plan_err};
use datafusion::config::{ConfigEntry, ConfigExtension, ConfigOptions, ExtensionOptions};
use datafusion::execution::SessionState;
use rodent_format::codec::Registry;
use rodent_format::{Environment, System};

/// What the application chose when it installed the plugin. SQL cannot change it.
#[derive(Clone, Debug)]
pub struct Settings {
    pub read_only: bool,
    pub codecs: Registry,
    pub environment: Arc<dyn Environment>,
    pub capture: bool,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            read_only: false,
            codecs: Registry::default(),
            environment: Arc::new(System),
            capture: true,
        }
    }
}

impl Settings {
    pub fn of(session: &dyn Session) -> Arc<Self> {
        session.config().get_extension().unwrap_or_default()
    }
}

/// Marks a session whose scans and writes a cluster carries out.
pub struct OnCluster;

/// What a copy of a session's state plans scans for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Purpose {
    Query,
    /// A reader's, whose table is fixed at a version only so that its calls agree.
    Reader,
    /// To be priced from metadata, and never run.
    Pricing,
}

impl Purpose {
    pub fn of(session: &dyn Session) -> Self {
        session
            .config()
            .get_extension::<Self>()
            .map_or(Self::Query, |purpose| *purpose)
    }

    pub fn mark(self, state: &mut SessionState) {
        state.config_mut().set_extension(Arc::new(self));
    }
}

extensions_options! {
    /// The fast paths and the means of adapting, for `SET rodent.<name>`. Only `max_staleness`
    /// can change an answer.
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
        /// Group, join and compute windows with operators that use dictionaries and stored orders.
        pub operators: bool, default = true
        /// How long a query may go on using the newest version that it has seen, such as `30s`.
        pub max_staleness: String, default = "0s".to_owned()
        /// The most memory for a cache of remote tables' data, such as `1G`.
        pub cache_memory: String, default = "0".to_owned()
        /// A local folder for that cache, which outlives the process.
        pub cache_dir: String, default = String::new()
        /// The most that is kept in that folder.
        pub cache_disk: String, default = "1G".to_owned()
        /// Record the filters, columns and orders of scans, for the advisor.
        pub capture: bool, default = true
        /// The seconds after which a recorded scan counts half as much.
        pub workload_half_life: u64, default = 24 * 60 * 60
        /// The bytes of old segments that lazy reorganisation converts in a second. 0 stops it.
        pub lazy_bytes_per_second: u64, default = 64 << 20
        /// The most that an advised layout may take, as a multiple of one plain copy of the table.
        pub storage_budget: f64, default = 2.0
        /// The milliseconds after which the advisor stops searching.
        pub advice_ms: u64, default = 2000
        /// How many more times the recorded workload is expected to run, to repay a rewrite.
        pub adapt_horizon: f64, default = 4.0
    }
}

impl Switches {
    pub fn of(config: &ConfigOptions) -> Self {
        let named = config.extensions.get::<Named>();
        named.map(|named| named.0.clone()).unwrap_or_default()
    }

    pub fn install(self, config: &mut ConfigOptions) {
        config.extensions.insert(Named(self));
    }

    pub fn max_staleness(&self) -> Result<Duration> {
        humantime::parse_duration(&self.max_staleness).map_err(|_| {
            let given = &self.max_staleness;
            plan_datafusion_err!(
                "`rodent.max_staleness` must be a time such as '30s', not '{given}'"
            )
        })
    }

    /// The bytes of the cache in memory and on disk.
    pub fn cache_bytes(&self) -> Result<(u64, u64)> {
        Ok((
            parse_size("rodent.cache_memory", &self.cache_memory)?,
            parse_size("rodent.cache_disk", &self.cache_disk)?,
        ))
    }
}

/// Reads a number of bytes, such as `4096`, `512M` or `1.5GB`, that was given for `name`.
pub fn parse_size(name: &str, text: &str) -> Result<u64> {
    let upper = text.trim().to_uppercase();
    let number = upper.trim_end_matches(|letter: char| letter.is_ascii_alphabetic());
    let unit = upper[number.len()..]
        .trim_end_matches("IB")
        .trim_end_matches('B');
    let power = ["", "K", "M", "G", "T"]
        .iter()
        .position(|&known| known == unit);
    match (number.trim().parse::<f64>(), power) {
        (Ok(number), Some(power)) if number >= 0.0 => {
            Ok((number * 1024f64.powi(power as i32)) as u64)
        }
        _ => plan_err!("`{name}` must be a size such as '512M' or '2G', not '{text}'"),
    }
}

/// Lists the switches under their full names, which `SHOW` needs and DataFusion's macro omits.
#[derive(Clone, Debug)]
struct Named(Switches);

impl ConfigExtension for Named {
    const PREFIX: &'static str = "rodent";
}

impl ExtensionOptions for Named {
    fn as_any(&self) -> &dyn Any {
        self
    }

    fn as_any_mut(&mut self) -> &mut dyn Any {
        self
    }

    fn cloned(&self) -> Box<dyn ExtensionOptions> {
        Box::new(self.clone())
    }

    fn set(&mut self, key: &str, value: &str) -> Result<()> {
        let mut changed = self.0.clone();
        ExtensionOptions::set(&mut changed, key, value)?;
        changed.max_staleness().and(changed.cache_bytes())?;
        self.0 = changed;
        Ok(())
    }

    fn entries(&self) -> Vec<ConfigEntry> {
        let name = |entry: ConfigEntry| ConfigEntry {
            key: format!("{}.{}", Self::PREFIX, entry.key),
            ..entry
        };
        self.0.entries().into_iter().map(name).collect()
    }
}
