//! Giving a session the rules that must also act under plain `ctx.sql`.

use std::sync::Arc;

use datafusion::execution::{SessionState, SessionStateBuilder};
use datafusion::logical_expr::TableSource;
use datafusion::optimizer::AnalyzerRule;

use crate::assign::{self, ExactAssignment};
use crate::guards::{self, Literals, NullStructs, ShallowFilters, WideSums};

/// Installs exact assignment to the tables that `is_ours` picks, and guards against some faults of
/// DataFusion's. `run` needs them too. A second call does nothing.
///
/// The analyzer rules place themselves around DataFusion's type coercion, and so ahead of any rule
/// that is added with `add_analyzer_rule`, whether before or after this call. Statements that the
/// session has prepared must be prepared again.
pub fn install(state: &mut SessionState, is_ours: fn(&dyn TableSource) -> bool) {
    let assignment = Arc::new(ExactAssignment(is_ours));
    let mut analyzer = state.analyzer().rules.clone();
    if analyzer.iter().any(|rule| rule.name() == assignment.name()) {
        return;
    }
    let coercion = analyzer
        .iter()
        .position(|rule| rule.name() == "type_coercion");
    let after = coercion.map_or(0, |at| at + 1);
    analyzer.splice(
        after..after,
        [Arc::new(WideSums) as _, Arc::new(NullStructs) as _],
    );
    analyzer.splice(0..0, [assignment as _, Arc::new(Literals) as _]);

    let mut optimizer = state.optimizers().to_vec();
    let simplifier = optimizer
        .iter()
        .position(|rule| rule.name() == "simplify_expressions");
    optimizer.insert(simplifier.map_or(0, |at| at + 1), Arc::new(ShallowFilters));

    let physical = state.physical_optimizers().iter().cloned();
    let physical = physical.map(guards::ignoring_metadata).collect();
    guards::ignore_metadata_under_aggregates(state.config_mut().options_mut());

    // A state has no other way to take rules at a chosen place.
    let mut builder = SessionStateBuilder::new_from_existing(state.clone())
        .with_session_id(state.session_id().to_owned())
        .with_optimizer_rules(optimizer)
        .with_physical_optimizer_rules(physical);
    if let Some(existing) = builder.analyzer() {
        existing.rules = analyzer;
    }
    let functions = builder.scalar_functions().get_or_insert_default();
    functions.extend(assign::functions());
    *state = builder.build();
}
