//! What a scan does when the other table has changed since some of its segments were written.
//!
//! It is then a union of up to three parts. The stored columns still serve the rows whose keys have
//! not changed. The other rows are joined for real, as are whole segments of which nothing can be told.

use std::collections::{BTreeSet, HashSet};
use std::sync::Arc;

use datafusion::catalog::Session;
use datafusion::common::{JoinType, Result, ScalarValue};
use datafusion::datasource::provider_as_source;
use datafusion::logical_expr::expr_rewriter::unnormalize_col;
use datafusion::logical_expr::{Expr, LogicalPlan, LogicalPlanBuilder, ident, lit};
use datafusion::physical_plan::ExecutionPlan;
use rodent_format::ColumnId;
use rodent_format::table::{Prejoined, Snapshot};

use super::changes::changed_keys;
use crate::columns::Columns;
use crate::expression::state_of;
use crate::settings::Switches;
use crate::table::{Joined, RodentTable};

/// A scan of `table` at `version` that computes those of its joined columns that are out of date.
pub async fn join_the_rest(
    session: &dyn Session,
    table: &RodentTable,
    version: &Arc<Snapshot>,
    output: &Columns,
    filters: &[Expr],
    limit: Option<usize>,
) -> Result<Arc<dyn ExecutionPlan>> {
    let mut stale = Vec::new();
    for joined in table.joined() {
        let now = joined.other.snapshot().await?;
        if !joined.is_stored_in(version, &now) {
            stale.push((
                Joined {
                    other: joined.other.pinned_at(&now),
                    ..Joined::clone(joined)
                },
                now,
            ));
        }
    }
    let mut usable: BTreeSet<_> = version.renderings().keys().copied().collect();
    let mut is_changed = None::<Expr>;
    for (joined, now) in &stale {
        let keys = changes_since_stored(joined, version, now, &mut usable).await;
        if let Some((ours, _)) = joined.stored.keys().next().filter(|_| !keys.is_empty()) {
            let key = ident(
                version
                    .definition()
                    .field(ours)
                    .map_or("", |field| field.name()),
            );
            let among = key
                .clone()
                .is_not_null()
                .and(key.in_list(keys.into_iter().map(lit).collect(), false));
            is_changed = Some(is_changed.into_iter().fold(among, Expr::or));
        }
    }
    let table = table
        .pinned_at(version)
        .checking(stale.into_iter().map(|(joined, _)| joined));
    let others: BTreeSet<_> = version
        .renderings()
        .keys()
        .filter(|id| !usable.contains(id))
        .copied()
        .collect();

    let mut parts = Vec::new();
    if !usable.is_empty() {
        let stored = scan(table.only(&usable).checking([]))?;
        match is_changed {
            None => parts.push(stored),
            Some(is_changed) => {
                parts.push(stored.filter(!is_changed.clone())?);
                parts.push(join(&table.only(&usable))?.filter(is_changed)?);
            }
        }
    }
    if !others.is_empty() || parts.is_empty() {
        parts.push(join(&table.only(&others))?);
    }
    let finish = |rows: LogicalPlanBuilder| {
        let rows = filters
            .iter()
            .cloned()
            .map(unnormalize_col)
            .try_fold(rows, LogicalPlanBuilder::filter)?;
        rows.project(output.iter().map(|(_, field)| ident(field.name())))
    };
    let mut rows = finish(parts.remove(0))?;
    for part in parts {
        rows = rows.union(finish(part)?.build()?)?;
    }
    plan(session, rows.limit(0, limit)?.build()?).await
}

/// The values of the first key whose rows have changed since the `usable` renderings stored them.
/// A rendering for which that cannot be told is removed from those.
async fn changes_since_stored(
    joined: &Joined,
    ours: &Snapshot,
    theirs: &Arc<Snapshot>,
    usable: &mut BTreeSet<u64>,
) -> HashSet<ScalarValue> {
    let mut all = HashSet::new();
    for (id, rendering) in ours.renderings() {
        let stored = rendering
            .prejoins()
            .iter()
            .find(|stored| joined.is_laid_out_as(stored));
        let since = stored
            .map(Prejoined::content)
            .zip(joined.stored.keys().next());
        // A key that is computed has no name to filter by.
        let changed = match since.filter(|(_, (key, _))| ours.definition().field(*key).is_some()) {
            Some((then, (_, key))) => changed_keys(joined.other.store(), key, then, theirs).await,
            None => None,
        };
        match changed {
            Some(keys) => all.extend(keys.iter().cloned()),
            None => _ = usable.remove(id),
        }
    }
    all
}

fn scan(table: RodentTable) -> Result<LogicalPlanBuilder> {
    LogicalPlanBuilder::scan("rodent", provider_as_source(Arc::new(table)), None)
}

/// The rows of `table`, with its joined columns computed by joining.
fn join(table: &RodentTable) -> Result<LogicalPlanBuilder> {
    let name = |columns: &Columns, id: ColumnId| {
        columns
            .schema()
            .field(columns.position(id).expect("a joined column is known"))
            .name()
            .clone()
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
    Ok(rows)
}

async fn plan(session: &dyn Session, rows: LogicalPlan) -> Result<Arc<dyn ExecutionPlan>> {
    // The plan is already part of a statement, whose pins it must keep, and the physical rules are
    // yet to run on the whole.
    let mut state = state_of(session)?.clone();
    let options = state.config_mut().options_mut();
    // A merge join cannot even be built before the rules have partitioned its inputs.
    options.optimizer.prefer_hash_join = true;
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
