//! What a scan does when it finds that the other table has changed since the plan was made.

use std::sync::Arc;

use datafusion::catalog::Session;
use datafusion::common::{JoinType, Result};
use datafusion::datasource::provider_as_source;
use datafusion::logical_expr::expr_rewriter::unnormalize_col;
use datafusion::logical_expr::{Expr, LogicalPlanBuilder, ident, lit};
use datafusion::physical_plan::ExecutionPlan;

use crate::columns::Columns;
use crate::expression::state_of;
use crate::settings::Switches;
use crate::table::RodentTable;

/// A scan of `table` that computes its joined columns by joining.
pub async fn join_for_real(
    session: &dyn Session,
    table: &RodentTable,
    output: &Columns,
    filters: &[Expr],
    limit: Option<usize>,
) -> Result<Arc<dyn ExecutionPlan>> {
    let name = |columns: &Columns, id| {
        columns
            .schema()
            .field(columns.position(id).expect("a joined column is known"))
            .name()
            .clone()
    };
    let scan = |table: RodentTable| {
        LogicalPlanBuilder::scan("rodent", provider_as_source(Arc::new(table)), None)
    };
    let mut rows = scan(table.unjoined())?;
    for joined in table.joined() {
        let (ours, theirs) = (table.columns(), joined.other.columns());
        let matched = name(ours, joined.stored.matched());
        let key_name = |id| format!("{matched}_key_{id}");
        let keys = joined
            .stored
            .keys()
            .map(|(_, id)| ident(name(theirs, id)).alias(key_name(id)));
        let values = joined
            .columns
            .iter()
            .map(|&(id, stored)| ident(name(theirs, id)).alias(name(ours, stored)));
        let other = scan(joined.other.clone())?
            .project(keys.chain(values).chain([lit(true).alias(&matched)]))?
            .build()?;
        let on = joined
            .stored
            .keys()
            .map(|(our, their)| ident(name(ours, our)).eq(ident(key_name(their))));
        rows = rows.join_on(other, JoinType::Left, on)?;
    }
    for filter in filters {
        rows = rows.filter(unnormalize_col(filter.clone()))?;
    }
    let rows = rows
        .limit(0, limit)?
        .project(output.iter().map(|(_, field)| ident(field.name())))?
        .build()?;

    // The plan is already part of a statement, whose pins it must keep, and the physical rules are
    // yet to run on the whole.
    let mut state = state_of(session)?.clone();
    let options = state.config_mut().options_mut();
    let mut switches = Switches::of(options);
    switches.prejoin = false;
    switches.install(options);
    let coerced = datafusion::optimizer::Analyzer::new().execute_and_check(
        rows,
        state.config_options(),
        |_, _| {},
    )?;
    let optimized = state.optimizer().optimize(coerced, &state, |_, _| {})?;
    let unoptimized = datafusion::execution::SessionStateBuilder::new_from_existing(state)
        .with_physical_optimizer_rules(Vec::new())
        .build();
    unoptimized
        .query_planner()
        .create_physical_plan(&optimized, &unoptimized)
        .await
}
