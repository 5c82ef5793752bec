//! A table as DataFusion's planner sees it.

use std::sync::Arc;

use arrow::datatypes::SchemaRef;
use datafusion::catalog::{Session, TableProvider};
use datafusion::common::tree_node::TreeNode;
use datafusion::common::{DFSchema, DFSchemaRef, Result, not_impl_err, plan_err};
use datafusion::logical_expr::dml::{InsertOp, MergeIntoClause};
use datafusion::logical_expr::{Expr, TableProviderFilterPushDown, TableType};
use datafusion::physical_expr::create_physical_expr;
use datafusion::physical_plan::ExecutionPlan;

use crate::adapt::Usage;
use crate::dml::{self, Action};
use crate::expression::state_of;
use crate::forward::forward;
use crate::scan::{Goal, ScanExec};
use crate::settings::Purpose;
use crate::table::RodentTable;

impl TableProvider for RodentTable {
    fn schema(&self) -> SchemaRef {
        Arc::clone(self.columns().schema())
    }

    fn table_type(&self) -> TableType {
        TableType::Base
    }

    fn get_column_default(&self, column: &str) -> Option<&Expr> {
        self.default_of(column)
    }

    fn supports_filters_pushdown(
        &self,
        filters: &[&Expr],
    ) -> Result<Vec<TableProviderFilterPushDown>> {
        Self::pushdown(filters)
    }

    forward! {
        scan<'a, 'b, 'c>(session: &'a dyn Session, projection: Option<&'b Vec<usize>>, filters: &'c [Expr], limit: Option<usize>)
            -> Result<Arc<dyn ExecutionPlan>> => RodentTable::plan_scan
    }

    forward! {
        insert_into<'a>(session: &'a dyn Session, input: Arc<dyn ExecutionPlan>, op: InsertOp)
            -> Result<Arc<dyn ExecutionPlan>> => RodentTable::plan_insert
    }

    forward! {
        truncate<'a>(session: &'a dyn Session)
            -> Result<Arc<dyn ExecutionPlan>> => RodentTable::plan_truncate
    }

    forward! {
        delete_from<'a>(session: &'a dyn Session, filters: Vec<Expr>)
            -> Result<Arc<dyn ExecutionPlan>> => RodentTable::refuse_delete
    }

    forward! {
        update<'a>(session: &'a dyn Session, assignments: Vec<(String, Expr)>, filters: Vec<Expr>)
            -> Result<Arc<dyn ExecutionPlan>> => RodentTable::refuse_update
    }

    forward! {
        merge_into<'a>(session: &'a dyn Session, source: Arc<dyn ExecutionPlan>, schema: DFSchemaRef, on: Expr, clauses: Vec<MergeIntoClause>)
            -> Result<Arc<dyn ExecutionPlan>> => RodentTable::refuse_merge
    }
}

impl RodentTable {
    async fn plan_scan(
        &self,
        session: &dyn Session,
        projection: Option<&Vec<usize>>,
        filters: &[Expr],
        limit: Option<usize>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let output = projection.map_or_else(
            || Ok(self.columns().clone()),
            |projection| self.columns().project(projection),
        )?;
        let schema = DFSchema::try_from(self.schema())?;
        let physical = |filter: &Expr| {
            let filter = datafusion::logical_expr::expr_rewriter::unnormalize_col(filter.clone());
            create_physical_expr(
                &filter,
                &schema,
                session.execution_props(),
                &Default::default(),
            )
        };
        let predicates = filters.iter().map(physical).collect::<Result<Vec<_>>>()?;
        let (scan, snapshot, computed) = self.prepare(session, output.clone(), &predicates).await?;
        for joined in self.joined() {
            if !joined.is_stored_in(&snapshot, &*joined.other.snapshot().await?) {
                return crate::rewrite::join_the_rest(
                    session, self, &snapshot, &output, filters, limit,
                )
                .await;
            }
        }
        let goal = match Purpose::of(session) {
            Purpose::Pricing => Goal::Priced,
            _ => Goal::Cheapest,
        };
        if let Some(usage) = Usage::of(session, self, &snapshot, &output) {
            scan.observe(filters, usage);
        }
        let plan = scan.plan(goal, snapshot, &computed, limit).await?;
        Ok(Arc::new(ScanExec::new(plan, limit, session.config())?))
    }

    async fn plan_insert(
        &self,
        session: &dyn Session,
        input: Arc<dyn ExecutionPlan>,
        op: InsertOp,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        self.writable(session)?;
        let action = match op {
            InsertOp::Append => Action::Insert(self.clone()),
            InsertOp::Overwrite => Action::Overwrite(self.clone(), self.snapshot().await?),
            InsertOp::Replace => {
                return not_impl_err!(
                    "a RodentStore table has no key to REPLACE by; use MERGE INTO"
                );
            }
        };
        dml::sink(state_of(session)?, action, input)
    }

    async fn plan_truncate(&self, session: &dyn Session) -> Result<Arc<dyn ExecutionPlan>> {
        self.writable(session)?;
        let nothing = Arc::new(datafusion::physical_plan::empty::EmptyExec::new(
            self.schema(),
        ));
        dml::sink(state_of(session)?, Action::Truncate(self.clone()), nothing)
    }

    async fn refuse_delete(&self, _: &dyn Session, _: Vec<Expr>) -> Result<Arc<dyn ExecutionPlan>> {
        needs_plugin("DELETE")
    }

    async fn refuse_update(
        &self,
        _: &dyn Session,
        _: Vec<(String, Expr)>,
        _: Vec<Expr>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        needs_plugin("UPDATE")
    }

    async fn refuse_merge(
        &self,
        _: &dyn Session,
        _: Arc<dyn ExecutionPlan>,
        _: DFSchemaRef,
        _: Expr,
        _: Vec<MergeIntoClause>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        needs_plugin("MERGE")
    }
}

/// With the plugin these statements are rewritten before they reach the provider.
fn needs_plugin(statement: &str) -> Result<Arc<dyn ExecutionPlan>> {
    plan_err!(
        "{statement} on a RodentStore table needs the plugin: call rodent_provider::install on the session. \
         Without it DataFusion passes on only part of the statement's condition, and other rows could be lost"
    )
}

impl RodentTable {
    /// Which filters a scan takes over. That is the same for every table.
    pub(crate) fn pushdown(filters: &[&Expr]) -> Result<Vec<TableProviderFilterPushDown>> {
        let needs_a_plan = |expr: &Expr| {
            use Expr::*;
            // Only an operator of DataFusion's can await such a function.
            let is_async = matches!(expr, ScalarFunction(call) if call.func.as_async().is_some());
            Ok(is_async
                || matches!(
                    expr,
                    Exists(_)
                        | InSubquery(_)
                        | ScalarSubquery(_)
                        | SetComparison(_)
                        | OuterReferenceColumn(..)
                ))
        };
        let support = |filter: &&Expr| match filter.is_volatile() || filter.exists(needs_a_plan)? {
            true => Ok(TableProviderFilterPushDown::Unsupported),
            false => Ok(TableProviderFilterPushDown::Exact),
        };
        filters.iter().map(support).collect()
    }
}
