//! What follows from a query's scan: it is recorded, and may set off work in the background.
//!
//! All of that happens when the scan begins to run, so one that is only explained leaves no trace.

use datafusion::catalog::Session;
use datafusion::common::Result;
use datafusion::execution::SessionState;
use datafusion::prelude::SessionContext;
use rodent_format::table::Snapshot;

use super::background::{self, Adapting, Watch};
use crate::columns::{ADDRESS, Columns};
use crate::expression::state_of;
use crate::maintain::{Converter, is_converting};
use crate::scan::{ScanExec, ScanObserver};
use crate::settings::{Purpose, Settings, Switches};
use crate::store::SessionTables;
use crate::table::RodentTable;
use crate::workload::{CapturedScan, Recorder, ScanRequest};

pub struct Usage {
    table: RodentTable,

    /// The half-life of the record, if one is kept.
    captured: Option<u64>,
    may_write: bool,
    /// The rate of lazy conversion, if the table is undergoing one.
    converting: Option<u64>,
    /// For a background task to use. Copying it is slow, so it is `None` unless one may be started.
    state: Option<Box<SessionState>>,
}

impl Usage {
    /// `None` for a scan of an earlier version, and for one that finds rows to change.
    pub fn of(
        session: &dyn Session,
        table: &RodentTable,
        snapshot: &Snapshot,
        output: &Columns,
    ) -> Option<Self> {
        let historical = table.is_fixed() && Purpose::of(session) == Purpose::Query;
        if historical || output.position(ADDRESS).is_some() {
            return None;
        }
        let (settings, switches) = (
            Settings::of(session),
            Switches::of(session.config_options()),
        );
        let (store, may_write) = (table.store(), table.store().is_writable(session));
        let converting =
            (may_write && is_converting(snapshot)).then_some(switches.lazy_bytes_per_second);
        let starts = converting
            .is_some_and(|rate| rate > 0 && store.attachment::<Converter>().is_idle())
            || (may_write
                && Adapting::of(session).is_some()
                && store.attachment::<Watch>().is_due());
        Some(Self {
            table: table.clone(),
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
}

impl ScanObserver for Usage {
    fn begins(&self, exec: &ScanExec) {
        let store = self.table.store();
        if let Some((half_life, request)) = self
            .captured
            .and_then(|half_life| Some((half_life, ScanRequest::of(exec)?)))
        {
            let scan = CapturedScan {
                columns: exec.scan().filter().columns().clone(),
                request,
            };
            store.attachment::<Recorder>().record(
                self.table.known().table_id(),
                &scan,
                half_life,
                self.may_write,
            );
        }
        if let Some(rate) = self.converting {
            store
                .attachment::<Converter>()
                .touch(&self.table, exec.tasks(), rate);
        }
        if let Some(state) = &self.state {
            if self.converting.is_some() {
                Converter::start(&self.table, state);
            }
            background::look(&self.table, state);
        }
    }
}

/// Winds up a session's background work. Call it before a short-lived process exits.
///
/// It saves the scans captured since the last save. If a query has read segments that await lazy
/// conversion, it also converts one step's worth. Skipping it loses no rows and no finished step.
///
/// # Errors
/// If a conversion fails. The table is then as it was.
pub async fn finish(ctx: &SessionContext) -> Result<()> {
    let state = ctx.state();
    let tables = SessionTables::of(&state);
    for recorder in tables.all::<Recorder>() {
        recorder.save_or_warn().await;
    }
    for converter in tables.all::<Converter>() {
        converter.finish(&state).await?;
    }
    Ok(())
}
