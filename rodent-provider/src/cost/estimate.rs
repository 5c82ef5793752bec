//! The cost of a query, from the plan that would run it.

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

use super::{Profile, Work};
use crate::plugin::Purpose;
use crate::scan::ScanExec;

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
        Ok(price_plan(state, &plan, true))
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

/// The cost of a plan from [`plan_query`]. It `asks` for the newest version unless one is fixed.
pub fn price_plan(state: &SessionState, plan: &Arc<dyn ExecutionPlan>, asks: bool) -> Cost {
    let mut scans = Vec::new();
    walk(plan, &mut scans);
    let profile = scans
        .first()
        .map_or(Profile::MEMORY, |(profile, _)| *profile);
    let start = Cost {
        requests: 0.0,
        ..Cost::of(&profile, &Work::statement(asks), 1)
    };
    let each = scans
        .iter()
        .map(|(profile, work)| Cost::of(profile, work, threads(state)));
    each.fold(start, Cost::plus)
}

/// Collects each scan's work, with that of the operators above it, and returns the rows that `node`
/// gives of them.
#[recursive::recursive]
fn walk(node: &Arc<dyn ExecutionPlan>, scans: &mut Vec<(Profile, Work)>) -> f64 {
    if let Some(scan) = node.downcast_ref::<ScanExec>() {
        let (work, rows) = scan.estimate();
        scans.push((scan.scan().table().profile(), work));
        return rows;
    }
    let inputs: Vec<_> = node
        .children()
        .into_iter()
        .map(|child| walk(child, scans))
        .collect();
    let (all, most) = (
        inputs.iter().sum(),
        inputs.iter().copied().fold(0.0, f64::max),
    );
    if let (Some(aggregate), Some((_, work))) =
        (node.downcast_ref::<AggregateExec>(), scans.last_mut())
    {
        work.aggregate(
            all,
            aggregate.group_expr().expr().len(),
            aggregate.aggr_expr().len(),
        );
        return 0.0;
    }
    match scans.last_mut() {
        Some((_, work)) if node.is::<SortExec>() && node.fetch().is_some() => work.top(all),
        Some((_, work)) if node.is::<SortExec>() => work.sort(all),
        Some((_, work)) if node.is::<SortPreservingMergeExec>() && node.fetch().is_none() => {
            work.merge(all)
        }
        Some((_, work)) if node.is::<HashJoinExec>() => work.join(all),
        _ => {}
    }
    node.fetch().map_or(most, |limit| most.min(limit as f64))
}
