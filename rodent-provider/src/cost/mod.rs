//! The cost of a query, from the plan that would run it.
//!
//! The query is planned as usual, but from metadata alone. The [read planner](crate::planner) counts
//! the work of each scan, and this adds that of the sorts, joins and aggregates above them.

mod calibrate;

use std::sync::Arc;

use datafusion::catalog::Session;
use datafusion::common::Result;
use datafusion::execution::SessionState;
use datafusion::logical_expr::LogicalPlan;
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_plan::aggregates::AggregateExec;
use datafusion::physical_plan::joins::HashJoinExec;
use datafusion::physical_plan::sorts::sort::SortExec;
use datafusion::physical_plan::sorts::sort_preserving_merge::SortPreservingMergeExec;
use datafusion::prelude::{SQLOptions, SessionContext};

use crate::planner::{Profile, Work};
use crate::scan::ScanExec;
use crate::settings::Purpose;

/// What a read is expected to take, once the table's metadata is cached.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Cost {
    ms: f64,
    bytes: f64,
    requests: f64,
}

impl Cost {
    /// The cost of a query: of planning it, of its scans of RodentStore tables, and of sorting,
    /// joining and aggregating their rows. Only metadata is read.
    ///
    /// # Errors
    /// If `sql` is not a valid query, or metadata cannot be read.
    pub async fn of_sql(ctx: &SessionContext, sql: &str) -> Result<Self> {
        Self::of_sql_in(&ctx.state(), sql).await
    }

    /// Milliseconds from start to finish.
    pub fn milliseconds(&self) -> f64 {
        self.ms
    }

    /// The bytes that are read.
    pub fn bytes(&self) -> u64 {
        self.bytes.round() as u64
    }

    /// The requests that are made for them.
    pub fn requests(&self) -> u64 {
        self.requests.round() as u64
    }

    pub(crate) async fn of_sql_in(state: &SessionState, sql: &str) -> Result<Self> {
        let plan = plan_query(state, &state.create_logical_plan(sql).await?).await?;
        price_plan(state, &plan, true).await
    }

    pub(crate) fn of(profile: &Profile, work: &Work, threads: usize) -> Self {
        Self {
            ms: profile.elapsed(work, threads),
            bytes: work.bytes,
            requests: work.requests,
        }
    }

    pub(crate) fn plus(self, other: Self) -> Self {
        Self {
            ms: self.ms + other.ms,
            bytes: self.bytes + other.bytes,
            requests: self.requests + other.requests,
        }
    }
}

/// How many of a scan's partitions can compute at once.
pub fn threads(session: &dyn Session) -> usize {
    let cores = std::thread::available_parallelism().map_or(1, usize::from);
    session.config().target_partitions().min(cores)
}

/// A query's physical plan, with its scans priced. It must not be run.
pub async fn plan_query(
    state: &SessionState,
    query: &LogicalPlan,
) -> Result<Arc<dyn ExecutionPlan>> {
    // Some providers carry out DML while it is planned.
    let only_queries = SQLOptions::new()
        .with_allow_ddl(false)
        .with_allow_dml(false)
        .with_allow_statements(false);
    only_queries
        .verify_plan(query)
        .map_err(|error| error.context("only a query can be priced"))?;
    let mut state = state.clone();
    Purpose::Pricing.mark(&mut state);
    state.create_physical_plan(query).await
}

/// The cost of a plan from [`plan_query`]. Unless its version is fixed, a query `lists_versions` first.
pub async fn price_plan(
    state: &SessionState,
    plan: &Arc<dyn ExecutionPlan>,
    lists_versions: bool,
) -> Result<Cost> {
    let mut scans = Vec::new();
    for scan in ScanExec::all_in(plan) {
        let (work, rows) = scan.estimate().await?;
        scans.push(PricedScan {
            profile: scan.scan().table().profile(),
            work,
            rows,
        });
    }
    add_operators(plan, &mut scans, &mut 0);
    let profile = scans.first().map_or(Profile::MEMORY, |scan| scan.profile);
    let start = Cost {
        requests: 0.0,
        ..Cost::of(&profile, &Work::statement(lists_versions), 1)
    };
    let each = scans
        .iter()
        .map(|scan| Cost::of(&scan.profile, &scan.work, threads(state)));
    Ok(each.fold(start, Cost::plus))
}

struct PricedScan {
    profile: Profile,
    work: Work,
    rows: f64,
}

/// Adds the work of each operator under `node` to the last scan before it, and returns the rows that
/// `node` gives. `passed` counts the scans that have been met, from left to right.
#[recursive::recursive]
fn add_operators(
    node: &Arc<dyn ExecutionPlan>,
    scans: &mut [PricedScan],
    passed: &mut usize,
) -> f64 {
    if node.is::<ScanExec>() {
        *passed += 1;
        return scans[*passed - 1].rows;
    }
    let inputs: Vec<_> = node
        .children()
        .into_iter()
        .map(|child| add_operators(child, scans, passed))
        .collect();
    let (all, most) = (
        inputs.iter().sum(),
        inputs.iter().copied().fold(0.0, f64::max),
    );
    let Some(PricedScan { work, .. }) = scans[..*passed].last_mut() else {
        return 0.0;
    };
    if let Some(aggregate) = node.downcast_ref::<AggregateExec>() {
        work.aggregate(
            all,
            aggregate.group_expr().expr().len(),
            aggregate.aggr_expr().len(),
        );
        return 0.0;
    }
    match node.fetch() {
        Some(_) if node.is::<SortExec>() => work.top_k(all),
        None if node.is::<SortExec>() => work.sort(all),
        None if node.is::<SortPreservingMergeExec>() => work.merge(all),
        _ if node.is::<HashJoinExec>() => work.join(all),
        _ => {}
    }
    node.fetch().map_or(most, |limit| most.min(limit as f64))
}
