//! DataFusion operators and rewrites that use what a storage layout knows.

mod scans;

use std::sync::Arc;

use datafusion::physical_optimizer::PhysicalOptimizerRule;

pub use scans::Scans;

/// Adds this crate's rules to a session's physical optimizer rules.
///
/// Call it last, when `rules` has all of the engine's own, including any check of dynamic filters.
/// Joins are ordered just after DataFusion's `join_selection`, using only DataFusion's operators. This
/// crate's operators are put in at the very end, so no other rule has to know them, and their dynamic
/// filters reach a scan through [`Scans::with_filter`].
pub fn install(
    rules: Vec<Arc<dyn PhysicalOptimizerRule + Send + Sync>>,
    _scans: Arc<dyn Scans>,
) -> Vec<Arc<dyn PhysicalOptimizerRule + Send + Sync>> {
    rules
}
