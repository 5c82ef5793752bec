//! Workloads: what queries ask of a table, captured from real scans or read from SQL.
//!
//! ```text
//! a scan begins -> Log, in memory -> a file in workload/, later -> ScanRequests, for the advisor
//! ```

mod log;
mod observe;
mod recorder;
mod sql;
mod stored;

use std::collections::HashMap;
use std::sync::Arc;

use arrow::compute::SortOptions;
use datafusion::common::Result;
use datafusion::common::TableReference;
use datafusion::datasource::provider_as_source;
use datafusion::execution::SessionState;
use datafusion::logical_expr::utils::conjunction;
use datafusion::logical_expr::{Expr, LogicalPlanBuilder, ident};
use datafusion::physical_plan::{ExecutionPlan, PhysicalExpr};
use rodent_format::ColumnId;

pub use observe::ObserveUses;
pub use recorder::Recorder;
pub use sql::{JoinRequest, requests_of_sql};
pub use stored::{CapturedScan, class_of, to_sql};

use crate::columns::Columns;
use crate::cost::{plan_query, price_plan, threads};
use crate::expression;
use crate::limits;
use crate::planner::Work;
use crate::scan::JoinUse;
use crate::scan::{Goal, Plan, ScanExec};
use crate::table::RodentTable;

/// The rows that a top-k is taken to want. It does not tell the scan.
const TOP_ROWS: usize = 100;

/// What one scan asks of a table.
#[derive(Clone, Debug, Default)]
pub struct ScanRequest {
    /// How often it runs.
    pub weight: f64,
    pub output: Vec<ColumnId>,
    /// Over the table's columns, unqualified.
    pub filters: Vec<Expr>,
    pub order: Vec<(ColumnId, SortOptions)>,
    pub limit: Option<usize>,
    /// Whether only an aggregate is wanted, which the directory has for chunks that pass whole.
    pub summed: bool,
    /// The columns that its rows are then grouped by.
    pub groups: Vec<ColumnId>,
    /// The tables that its rows are then joined with.
    pub joins: Vec<JoinRequest>,
    /// The same as a running scan knows them, which is without their names.
    pub observed_joins: Vec<JoinUse>,
    /// Whether it also read prejoined columns, which are left out here.
    pub prejoined: bool,
}

impl ScanRequest {
    /// What a scan in an optimised plan is asked for, if it is a query's.
    pub fn of(exec: &ScanExec) -> Option<Self> {
        let query = exec.scan().query()?;
        let uses = query.uses.lock().clone();
        Some(Self {
            output: exec.scan().output().ids().to_vec(),
            filters: query.filters.clone(),
            order: uses.order,
            groups: uses.groups,
            observed_joins: uses.joins,
            limit: exec.fetch().or(exec.feeds_top().then_some(TOP_ROWS)),
            summed: exec.is_summed(),
            ..Self::default()
        })
    }

    /// Its filters, over `columns`, which include the fields of the table's structs.
    pub fn predicates(
        &self,
        state: &SessionState,
        columns: &Columns,
    ) -> Result<Vec<Arc<dyn PhysicalExpr>>> {
        let physical = |filter: &Expr| {
            columns
                .clone()
                .resolve_fields(&expression::physical(state, filter.clone(), columns)?)
        };
        self.filters.iter().map(physical).collect()
    }

    /// The milliseconds that it takes on `table` as it is stored, any sort included.
    pub async fn milliseconds(&self, state: &SessionState, table: &RodentTable) -> Result<f64> {
        if self.order.is_empty() && self.limit.is_none() {
            let (work, profile) = (
                self.price(state, table).await?.work(self.summed).await?,
                table.profile(),
            );
            return Ok(profile.milliseconds(&Work::statement(true))
                + profile.elapsed(&work, threads(state)));
        }
        let table = table.with_fields();
        let column = |id: &ColumnId| {
            Some(ident(
                table
                    .columns()
                    .schema()
                    .field(table.columns().position(*id)?)
                    .name(),
            ))
        };
        let key = |(id, options): &(ColumnId, SortOptions)| {
            Some(column(id)?.sort(!options.descending, options.nulls_first))
        };
        let mut query =
            LogicalPlanBuilder::scan("t", provider_as_source(Arc::new(table.clone())), None)?;
        if let Some(filter) = conjunction(self.filters.iter().cloned()) {
            query = query.filter(filter)?;
        }
        if !self.order.is_empty() {
            query = query.sort(self.order.iter().map_while(key))?;
        }
        let output = table
            .columns()
            .ids()
            .iter()
            .filter(|id| self.output.contains(id));
        let query = query
            .limit(0, self.limit)?
            .project(output.filter_map(column))?
            .build()?;
        Ok(price_plan(state, &plan_query(state, &query).await?, true)
            .await?
            .milliseconds())
    }

    /// How `table` would be read for it, from metadata alone.
    pub async fn price(&self, state: &SessionState, table: &RodentTable) -> Result<Plan> {
        let table = table.with_fields();
        let output = table.columns().retain(|id| self.output.contains(&id));
        let predicates = self.predicates(state, table.columns())?;
        let (scan, snapshot, computed) = table.prepare(state, output, &predicates).await?;
        scan.plan(Goal::Priced, snapshot, &computed, None).await
    }
}

impl RodentTable {
    /// The scans that this process and earlier ones have captured, commonest first.
    pub(crate) async fn captured(&self, state: &SessionState) -> Result<Vec<ScanRequest>> {
        let half_life = crate::settings::Switches::of(state.config_options()).workload_half_life;
        let log = self
            .store()
            .attachment::<Recorder>()
            .read(self.known().table_id(), half_life)
            .await?;
        let (columns, mut requests) = (self.columns().with_all_fields(), Vec::new());
        let mut others = HashMap::new();
        for (weight, scan) in log.weighted() {
            let mut request = scan.request(state, &columns, weight);
            for join in scan.joins() {
                if !others.contains_key(join.location()) {
                    others.insert(join.location(), table_at(state, join.location()).await);
                }
                let other = others[join.location()].clone();
                request
                    .joins
                    .extend(other.map(|(name, other)| join.request(state, name, other)));
            }
            requests.push(request);
        }
        requests.sort_by(|a, b| b.weight.total_cmp(&a.weight));
        Ok(requests)
    }

    /// Forgets the captured workload, in this session and in the table's folder.
    ///
    /// # Errors
    /// If the table is read-only, or the store fails.
    pub async fn forget_workload(&self, ctx: &datafusion::prelude::SessionContext) -> Result<()> {
        self.writable(&ctx.state())?
            .attachment::<Recorder>()
            .forget()
            .await
            .map(drop)
    }
}

/// The table at `location` and its name, if the session's default schema has it. A layout can prejoin
/// a table only by name.
async fn table_at(state: &SessionState, location: &str) -> Option<(TableReference, RodentTable)> {
    let schema = state.schema_for_ref(TableReference::bare("")).ok()?;
    let mut names = schema.table_names();
    // A table is mostly named after its folder.
    names.sort_by_key(|name| !location.ends_with(name.as_str()));
    for name in names.into_iter().take(limits::SEARCHED_TABLES) {
        if let Ok(Some(provider)) = schema.table(&name).await
            && let Some(table) = provider
                .downcast_ref::<RodentTable>()
                .filter(|table| table.location() == location)
        {
            return Some((TableReference::bare(name), table.clone()));
        }
    }
    None
}
