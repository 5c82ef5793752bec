//! Starting a scan of a table: choosing its version, and planning that version's stored expressions.

use std::collections::HashMap;
use std::sync::Arc;

use arrow::datatypes::SchemaRef;
use datafusion::catalog::Session;
use datafusion::common::Result;
use datafusion::config::ConfigOptions;
use datafusion::physical_plan::PhysicalExpr;
use parking_lot::Mutex;
use rodent_format::storage::Storage;
use rodent_format::table::{Rendering, Snapshot};

use super::RodentTable;
use crate::columns::Columns;
use crate::expression::{self, state_of};
use crate::predicate::StoredExpression;
use crate::scan::{Scan, StoredExpressions};
use crate::settings::Switches;
use crate::store::Attachment;

/// The planned expressions of each rendering, by its id.
#[derive(Default)]
struct ExpressionCache(Mutex<HashMap<u64, Planned>>);

/// Expressions, and the schema and settings that they were planned with.
struct Planned {
    schema: SchemaRef,
    config: Arc<ConfigOptions>,
    expressions: Arc<[StoredExpression]>,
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
        let scan = Scan::new(&self.store, &self.columns, output, predicates, switches)?;
        let snapshot = self.snapshot_with(scan.ids()).await?;
        let stored = snapshot
            .renderings()
            .iter()
            .filter(|(_, rendering)| !rendering.computed().is_empty() && !predicates.is_empty())
            .map(|(&id, rendering)| (id, self.stored_expressions(session, id, rendering)))
            .collect();
        Ok((scan, snapshot, stored))
    }

    /// Those of a rendering's expressions that this session would compute as their writer did. The
    /// others, such as one that calls a function that the session lacks, are not pruned by.
    fn stored_expressions(
        &self,
        session: &dyn Session,
        id: u64,
        rendering: &Rendering,
    ) -> Arc<[StoredExpression]> {
        let (schema, config) = (self.known.definition().schema(), session.config().options());
        let cache = self.store.attachment::<ExpressionCache>();
        if let Some(known) = cache.0.lock().get(&id)
            && known.schema == *schema
            && Arc::ptr_eq(&known.config, config)
        {
            return Arc::clone(&known.expressions);
        }
        let columns = Columns::of(self.known.definition());
        let plan = |(&id, sql): (_, &String)| {
            let planned = expression::plan(state_of(session).ok()?, sql, &columns).ok()?;
            planned.repeatable.then_some(StoredExpression {
                id,
                data_type: planned.expr.data_type(schema).ok()?,
                expr: planned.expr,
            })
        };
        let expressions: Arc<[_]> = rendering.computed().iter().filter_map(plan).collect();
        let planned = Planned {
            schema: Arc::clone(schema),
            config: Arc::clone(config),
            expressions: Arc::clone(&expressions),
        };
        cache.0.lock().insert(id, planned);
        expressions
    }
}
