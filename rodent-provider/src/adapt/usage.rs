//! What follows from a query's scan: it is recorded, and may set off work in the background.
//!
//! All of that happens when the scan begins to run, so one that is only explained leaves no trace.

use arrow::compute::SortOptions;
use datafusion::catalog::Session;
use datafusion::execution::SessionState;
use datafusion::logical_expr::Expr;
use datafusion::logical_expr::expr_rewriter::unnormalize_col;
use datafusion::physical_plan::ExecutionPlan;
use parking_lot::Mutex;
use rodent_format::table::Snapshot;

use super::background;
use crate::RodentTable;
use crate::columns::{ADDRESS, Columns};
use crate::expression::state_of;
use crate::maintain::{Converter, is_converting};
use crate::plugin::{Purpose, Settings, Switches};
use crate::scan::ScanExec;
use crate::workload::{Demand, Seen};

/// The rows that a top-k is taken to want. It does not tell the scan.
const TOP_ROWS: usize = 100;

pub struct Usage {
    table: RodentTable,
    seen: Mutex<Seen>,
    /// The half-life of the record, if one is kept.
    captured: Option<u64>,
    may_write: bool,
    /// The rate of lazy conversion, if the table is undergoing one.
    converting: Option<u64>,
    /// A copy takes longer than all the rest, so there is one only if a task may be started.
    state: Option<Box<SessionState>>,
}

impl Usage {
    /// `None` for a scan of an earlier version, and for one that finds rows to change.
    pub fn of(
        session: &dyn Session,
        table: &RodentTable,
        snapshot: &Snapshot,
        output: &Columns,
        filters: &[Expr],
    ) -> Option<Self> {
        let historical = table.is_fixed() && Purpose::of(session) == Purpose::Query;
        if historical || output.position(ADDRESS).is_some() {
            return None;
        }
        let (settings, switches) = (
            Settings::of(session),
            Switches::of(session.config_options()),
        );
        let (activity, may_write) = (
            &table.shared().activity,
            !settings.read_only && !table.shared().is_read_only(),
        );
        let converting =
            (may_write && is_converting(snapshot)).then_some(switches.lazy_bytes_per_second);
        let starts = converting.is_some_and(|rate| rate > 0 && activity.converter.is_idle())
            || (may_write && settings.adaptation.is_some() && activity.watch.is_due());
        let demand = Demand {
            output: output.ids().to_vec(),
            filters: filters.iter().cloned().map(unnormalize_col).collect(),
            ..Demand::default()
        };
        Some(Self {
            table: table.clone(),
            seen: Mutex::new(Seen {
                columns: table.columns().clone(),
                demand,
            }),
            captured: (settings.capture && switches.capture).then_some(switches.workload_half_life),
            may_write,
            converting,
            state: state_of(session)
                .ok()
                .filter(|_| starts)
                .cloned()
                .map(Box::new),
        })
    }

    /// Notes that the scan's rows are to be sorted by these of its output columns.
    pub fn wants_order(&self, keys: &[(usize, SortOptions)]) {
        let demand = &mut self.seen.lock().demand;
        demand.order = keys
            .iter()
            .map(|&(at, options)| (demand.output[at], options))
            .collect();
    }

    /// What the scan, in its final form, is asked for.
    pub fn seen(&self, exec: &ScanExec) -> Seen {
        let mut seen = self.seen.lock().clone();
        complete(&mut seen.demand, exec);
        seen
    }

    pub fn begin(&self, exec: &ScanExec) {
        let activity = &self.table.shared().activity;
        if let Some(half_life) = self.captured {
            let mut seen = self.seen.lock();
            complete(&mut seen.demand, exec);
            activity.recorder.record(
                self.table.known().table_id(),
                &seen,
                half_life,
                self.may_write,
            );
        }
        if let Some(rate) = self.converting {
            activity.converter.touch(&self.table, exec.tasks(), rate);
        }
        if let Some(state) = &self.state {
            if self.converting.is_some() {
                Converter::start(&self.table, state);
            }
            background::look(&self.table, state);
        }
    }
}

/// Adds what only the optimised plan shows.
fn complete(demand: &mut Demand, exec: &ScanExec) {
    demand.limit = exec.fetch().or(exec.feeds_top().then_some(TOP_ROWS));
    demand.summed = exec.is_summed();
}
