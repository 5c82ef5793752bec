//! The plugin's rewrites, and their places among DataFusion's.

use std::sync::Arc;

use datafusion::execution::{SessionState, SessionStateBuilder};

use crate::functions::RunOnce;
use crate::geometry;
use crate::rewrite::{self, BuildOnSmallerSide, Prejoin, Statements, StructFields};
use crate::scan::{CheckDynamicFilters, DirectoryAggregates, DirectoryGroups, ScanRewrites};
use crate::table::table_of;
use crate::workload::ObserveUses;

pub fn install(state: &mut SessionState) {
    rodent_sql::install(state, |source| table_of(source).is_some());
    state.add_analyzer_rule(Arc::new(RunOnce));
    state.add_analyzer_rule(Arc::new(Statements));

    let own = state.physical_optimizers().iter().cloned();
    let mut rules: Vec<_> = own.map(rewrite::guard_offsets).collect();
    if let Some(at) = rules
        .iter()
        .position(|rule| rule.name() == "join_selection")
    {
        rules.splice(at + 1..at + 1, geometry::join_rule());
        rules.insert(at, Arc::new(BuildOnSmallerSide));
    }
    rules.insert(0, Arc::new(DirectoryGroups));
    rules.insert(0, Arc::new(DirectoryAggregates));
    rules.insert(0, Arc::new(ObserveUses));
    rules.push(Arc::new(CheckDynamicFilters));

    // A state has no other way to take a physical rule.
    *state = SessionStateBuilder::new_from_existing(state.clone())
        .with_session_id(state.session_id().to_owned())
        .with_optimizer_rule(Arc::new(Prejoin))
        .with_optimizer_rule(Arc::new(StructFields))
        .with_physical_optimizer_rules(rodent_operators::install(rules, Arc::new(ScanRewrites)))
        .build();
}
