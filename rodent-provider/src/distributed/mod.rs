//! What a distributed engine needs in order to read and write tables. `rodent-ballista` is built on
//! this; applications have no use for it.
//!
//! | step | where | with |
//! |---|---|---|
//! | choose a version | client | [`PinnedTable`] |
//! | prune, and share out the chunks | scheduler | [`SharedScanExec`] |
//! | read a share | executors | [`SharedScanExec`] |
//! | render segments | executors | [`RenderJob`] |
//! | commit them | client | [`Renderers`] |
//!
//! What is sent names a table by its URL, and each process finds the store and the credentials in
//! its own runtime. The bytes are for processes of the same release, and are not for keeping.

mod delegate;
mod job;
mod pinned;
mod scan;

use std::sync::Arc;

use datafusion::common::Result;
use datafusion::config::ConfigOptions;
use datafusion::execution::{SessionState, SessionStateBuilder, TaskContext};
use datafusion::physical_optimizer::PhysicalOptimizerRule;
use datafusion::physical_optimizer::optimizer::PhysicalOptimizer;

pub use delegate::{Renderers, Rows, with_renderers};
pub use job::RenderJob;
pub use pinned::PinnedTable;
pub use scan::SharedScanExec;

use crate::error::{decode, garbled};
use crate::limits;
use crate::settings::Switches;
use crate::store::TableStore;

/// DataFusion's physical rules, guarded as they are in a session with the plugin, for a scheduler.
pub fn physical_rules() -> Vec<Arc<dyn PhysicalOptimizerRule + Send + Sync>> {
    let rules = PhysicalOptimizer::new().rules.into_iter();
    rules.map(crate::rewrite::guard_offsets).collect()
}

/// Gives `to` the `rodent.*` settings of `from`.
pub fn copy_settings(from: &ConfigOptions, to: &mut ConfigOptions) {
    Switches::of(from).install(to);
}

/// The tables that a scheduler or an executor has used lately, with their cached metadata. Make
/// one such a process's `SessionConfig` extension, or each plan will read that metadata anew.
pub struct Tables(quick_cache::sync::Cache<String, Arc<TableStore>>);

impl Default for Tables {
    fn default() -> Self {
        Self(quick_cache::sync::Cache::new(limits::CACHED_TABLES))
    }
}

impl Tables {
    fn at(context: &TaskContext, location: &str) -> Result<Arc<TableStore>> {
        let open = || TableStore::at(&plain_session(context), location);
        match context.session_config().get_extension::<Self>() {
            Some(tables) => tables.0.get_or_insert_with(location, open),
            None => open(),
        }
    }
}

/// A session as an executor has it: with DataFusion's own functions, and no table names.
fn plain_session(context: &TaskContext) -> SessionState {
    SessionStateBuilder::new_with_default_features()
        .with_config(context.session_config().clone())
        .with_runtime_env(context.runtime_env())
        .build()
}
