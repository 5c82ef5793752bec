//! Starting a scan of a table: choosing its version, and planning that version's stored expressions.

use std::collections::HashMap;
use std::sync::Arc;

use arrow::datatypes::Field;
use datafusion::catalog::Session;
use datafusion::common::Result;
use datafusion::config::ConfigOptions;
use datafusion::physical_plan::PhysicalExpr;
use parking_lot::Mutex;
use rodent_format::storage::Storage;
use rodent_format::table::{Definition, Rendering, Snapshot};

use super::RodentTable;
use crate::columns::Columns;
use crate::expression::{self, state_of};
use crate::geometry;
use crate::predicate::StoredExpression;
use crate::scan::{Scan, StoredExpressions};
use crate::settings::Switches;
use crate::store::Attachment;

/// The planned expressions of each rendering, by its id.
#[derive(Default)]
struct ExpressionCache(Mutex<HashMap<u64, Arc<Planned>>>);

/// Expressions, and the columns and settings that they were planned with.
struct Planned {
    definition: Definition,
    columns: Columns,
    config: Arc<ConfigOptions>,
    expressions: Vec<StoredExpression>,
}

impl Attachment for ExpressionCache {
    fn new(_: &Storage) -> Self {
        Self::default()
    }
}

impl RodentTable {
    /// A scan, the version that it should read, and the expressions that that version stores.
    pub(crate) async fn prepare(
        &self,
        session: &dyn Session,
        output: Columns,
        predicates: &[Arc<dyn PhysicalExpr>],
    ) -> Result<(Arc<Scan>, Arc<Snapshot>, StoredExpressions)> {
        let switches = Switches::of(session.config_options());
        let max_staleness = self.store.follow(session, &switches)?;
        let scan = Scan::new(&self.store, &self.columns, output, predicates, switches)?;
        if let Some(renderings) = &self.renderings {
            scan.keep_to(renderings);
        }
        let snapshot = self.snapshot_within(max_staleness).await?;
        self.check_columns(&snapshot, scan.ids())?;
        let renderings = snapshot.renderings().iter();
        let computing = renderings.filter(|(_, rendering)| !rendering.computed().is_empty());
        let mut stored = StoredExpressions::new();
        for (&id, rendering) in computing {
            let planned = self.stored_expressions(session, id, rendering);
            let moved = |expression: &StoredExpression| {
                expression.moved(&planned.columns, scan.filter().columns())
            };
            stored.insert(id, planned.expressions.iter().filter_map(moved).collect());
        }
        let all_store_some = stored.len() == snapshot.renderings().len();
        let scan = if all_store_some {
            with_box_hints(scan, &stored)?
        } else {
            scan
        };
        Ok((scan, snapshot, stored))
    }

    /// Those of a rendering's expressions that this session would compute as their writer did. The
    /// others, such as one that calls a function that the session lacks, are not pruned by.
    fn stored_expressions(
        &self,
        session: &dyn Session,
        id: u64,
        rendering: &Rendering,
    ) -> Arc<Planned> {
        let (definition, config) = (self.known.definition(), session.config().options());
        let cache = self.store.attachment::<ExpressionCache>();
        if let Some(known) = cache.0.lock().get(&id)
            && known.definition.has_columns_of(definition)
            && Arc::ptr_eq(&known.config, config)
        {
            return Arc::clone(known);
        }
        let columns = Columns::of(definition).with_all_fields();
        let plan = |(&id, sql): (_, &String)| {
            let planned = expression::plan(state_of(session).ok()?, sql, &columns).ok()?;
            let expr = columns.clone().resolve_fields(&planned.expr).ok()?;
            let data_type = expr.data_type(columns.schema()).ok()?;
            let is_same =
                planned.repeatable && expression::means_the_same(rendering, id, &expr, &columns);
            is_same.then_some(StoredExpression {
                id,
                data_type,
                expr,
            })
        };
        let planned = Arc::new(Planned {
            expressions: rendering.computed().iter().filter_map(plan).collect(),
            definition: definition.clone(),
            config: Arc::clone(config),
            columns,
        });
        cache.0.lock().insert(id, Arc::clone(&planned));
        planned
    }
}

/// `scan`, testing the stored boxes of geometries before it reads any. The id of such a column has a
/// meaning only within a rendering, so all of the version's must agree on it.
fn with_box_hints(scan: Arc<Scan>, stored: &StoredExpressions) -> Result<Arc<Scan>> {
    let (mut columns, mut hints) = (scan.filter().columns().clone(), Vec::new());
    let schema = Arc::clone(columns.schema());
    let conditions = scan
        .filter()
        .conjuncts()
        .iter()
        .filter(|_| !stored.is_empty());
    for comparison in
        conditions.flat_map(|conjunct| geometry::box_filter(&conjunct.source, &schema))
    {
        let [side, limit] = comparison.children()[..] else {
            continue;
        };
        let mut each = stored
            .values()
            .map(|all| all.iter().find(|stored| stored.is(side)));
        if let Some(Some(first)) = each.next()
            && each.all(|other| other.is_some_and(|other| other.id == first.id))
        {
            let field = Arc::new(Field::new(
                first.expr.to_string(),
                first.data_type.clone(),
                true,
            ));
            columns = columns.with([(first.id, &field)]);
            let children = vec![
                columns.column(first.id).expect("it was just added"),
                Arc::clone(limit),
            ];
            hints.push(Arc::clone(&comparison).with_new_children(children)?);
        }
    }
    if hints.is_empty() {
        Ok(scan)
    } else {
        scan.with_hints(&columns, &hints)
    }
}
