//! The advisor: finding the layouts that would serve a workload best, without rendering any.
//!
//! | step | module | what it does |
//! |---|---|---|
//! | 1 | `sample`, `computed` | Reads a sample of the table's rows, and sizes each column. |
//! | 2 | `scans` | Tries the workload's filters on the sample. |
//! | 3 | `hints`, `moves`, `search` | Proposes designs, and improves on the best by small changes. |
//! | 4 | `arrangement`, `simulated` | Orders and cuts the sample as a design would the table. |
//! | 5 | `selection`, `price` | Has the [read planner](crate::planner) price each scan on that. |
//!
//! A design is written as layout text and lowered as the renderer would lower it, so what is priced
//! is what would be stored. Only the chunks are simulated.

mod arrangement;
mod attribute;
mod computed;
mod design;
mod hints;
mod moves;
mod price;
mod sample;
mod sampling;
mod scans;
mod search;
mod selection;
mod simulated;

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use datafusion::common::runtime::SpawnedTask;
use datafusion::common::{Result, plan_err};
use datafusion::execution::SessionState;
use datafusion::prelude::SessionContext;

use crate::cost::threads;
use crate::error::joined;
use crate::limits;
use crate::planner::Work;
use crate::settings::Switches;
use crate::store::Sizes;
use crate::table::RodentTable;
use crate::workload::{ScanRequest, class_of, requests_of_sql};
use price::{Priced, Pricer};
use sample::Sample;
use scans::SampledScan;
use search::Found;

/// A layout must cost less than this share of the current one's cost to be worth advising.
const WORTHWHILE: f64 = 0.85;

/// A layout, and what it is predicted to cost.
#[derive(Clone, Debug)]
pub struct Advice {
    layout: String,
    cost_ms: f64,
    current_cost_ms: f64,
    bytes: u64,
    reason: String,
    rewrite_ms: f64,
}

impl Advice {
    /// The layout, as text for [`RodentTable::reorganize`].
    pub fn layout(&self) -> &str {
        &self.layout
    }

    /// The milliseconds that the workload's average scan would take.
    pub fn cost_ms(&self) -> f64 {
        self.cost_ms
    }

    /// The same for the table as it is.
    pub fn current_cost_ms(&self) -> f64 {
        self.current_cost_ms
    }

    /// The size that the table would have.
    pub fn bytes(&self) -> u64 {
        self.bytes
    }

    /// Why, in one line.
    pub fn reason(&self) -> &str {
        &self.reason
    }

    /// The milliseconds that moving the table to the layout would take, or 0 if it is to stay as is.
    pub fn rewrite_ms(&self) -> f64 {
        self.rewrite_ms
    }
}

impl RodentTable {
    /// Up to five layouts for a workload, best first, or the table's own if that is good enough.
    ///
    /// The workload is the captured one, or `sql`: queries separated by `;`, each counting once
    /// unless it has a comment such as `-- weight: 20`. They are planned and not run.
    ///
    /// # Errors
    /// If there is no workload, a query is not valid, or the table cannot be read.
    pub async fn advise(&self, ctx: &SessionContext, sql: Option<&str>) -> Result<Vec<Advice>> {
        self.advise_in(&ctx.state(), sql).await
    }

    pub(crate) async fn advise_in(
        &self,
        state: &SessionState,
        sql: Option<&str>,
    ) -> Result<Vec<Advice>> {
        let table = self.fixed().await?;
        let requests = match sql {
            Some(sql) => requests_of_sql(state, &table, sql).await?,
            None => table.captured(state).await?,
        };
        if requests.is_empty() {
            return plan_err!(
                "no scan of {} has been captured; run some queries first, or give them as SQL",
                self.location()
            );
        }
        Advisor::new(state, table, requests).await?.advise().await
    }
}

/// A table at one version, and a workload with what each of its scans costs now.
pub(crate) struct Advisor<'a> {
    state: &'a SessionState,
    table: RodentTable,
    requests: Vec<(ScanRequest, f64)>,
}

impl<'a> Advisor<'a> {
    pub async fn new(
        state: &'a SessionState,
        table: RodentTable,
        requests: Vec<ScanRequest>,
    ) -> Result<Self> {
        let (table, mut priced) = (table.with_fields(), Vec::new());
        for request in representatives(requests) {
            let ms = request.milliseconds(state, &table).await?;
            priced.push((request, ms));
        }
        Ok(Self {
            state,
            table,
            requests: priced,
        })
    }

    /// How many scans the workload has.
    pub fn scans(&self) -> f64 {
        self.requests
            .iter()
            .map(|(request, _)| request.weight)
            .sum()
    }

    /// What they cost in all, which no layout can save more than.
    pub fn total_ms(&self) -> f64 {
        self.requests
            .iter()
            .map(|(request, ms)| request.weight * ms)
            .sum()
    }

    /// What the cheapest of rewrites costs.
    pub fn least_rewrite_ms(&self) -> f64 {
        let (version, columns) = (
            self.table.known().version(),
            self.table.columns().ids().len(),
        );
        let work = Work::render(
            version.rows() as f64,
            columns,
            false,
            version.bytes() as f64,
        );
        self.table.profile().elapsed(&work, threads(self.state))
    }

    pub async fn advise(&self) -> Result<Vec<Advice>> {
        if self.table.known().version().rows() == 0 {
            return Ok(vec![self.keep_layout(
                self.total_ms() / self.scans(),
                "the table has no rows to judge by",
            )]);
        }
        let switches = Switches::of(self.state.config_options());
        if switches.storage_budget.is_nan() || switches.storage_budget < 1.0 {
            return plan_err!(
                "`rodent.storage_budget` counts copies of the table, so it must be 1 or more, not {}",
                switches.storage_budget
            );
        }
        let sample = Sample::draw(
            self.state,
            &self.table,
            self.requests.iter().map(|(request, _)| request),
        )
        .await?;
        let mut scans = Vec::new();
        for (request, ms) in &self.requests {
            scans.push(SampledScan::new(self.state, &self.table, &sample, request, *ms).await?);
        }
        let definition = self.table.known().definition();
        let mut pricer = Pricer::new(
            sample,
            scans,
            Sizes::of(definition),
            self.table.profile(),
            threads(self.state),
        );
        let (layout, time) = (
            definition.layout().to_owned(),
            Duration::from_millis(switches.advice_ms),
        );
        let searching = SpawnedTask::spawn_blocking(move || {
            let (began, own) = (Instant::now(), pricer.price(&layout));
            let found = search::search(&mut pricer, switches.storage_budget, &|| {
                began.elapsed() > time
            });
            (pricer.current_ms(), own, found)
        });
        let (current, own, found) = joined(searching).await?;
        Ok(self.conclude(current, own, found))
    }

    /// `current` is the cost by the table's metadata, and `own` that of its layout on the sample. A
    /// rival must beat both, so that an error of either estimate does not pass for a gain.
    fn conclude(
        &self,
        mut current: f64,
        own: Option<Priced>,
        mut found: Vec<Found>,
    ) -> Vec<Advice> {
        let needs_rewrite = self.needs_rewrite();
        if let Some(own) = own
            .as_ref()
            .filter(|own| own.prejoins && needs_rewrite.is_none())
        {
            current = own.ms;
        }
        let bar = WORTHWHILE * own.as_ref().map_or(current, |own| own.ms.min(current));
        found.retain(|found| found.priced.ms < bar);
        let advice = |layout: &str, priced: &Priced, why: &str| Advice {
            layout: layout.to_owned(),
            cost_ms: priced.ms,
            current_cost_ms: current,
            bytes: priced.bytes as u64,
            reason: format!(
                "{:.1} times faster: {why}{}",
                current / priced.ms,
                self.caveat()
            ),
            rewrite_ms: priced.rewrite_ms,
        };
        if !found.is_empty() {
            return found
                .iter()
                .map(|found| advice(&found.layout, &found.priced, &found.reason))
                .collect();
        }
        match own
            .filter(|own| own.ms < WORTHWHILE * current)
            .zip(needs_rewrite)
        {
            Some((own, why)) => vec![advice(self.table.known().definition().layout(), &own, why)],
            None => vec![self.keep_layout(
                current,
                "the current layout is good enough: none found saves 15%",
            )],
        }
    }

    /// What keeps the table from being as fast as its layout allows.
    fn needs_rewrite(&self) -> Option<&'static str> {
        let (snapshot, version) = (self.table.known(), self.table.known().version());
        let most_rows = Sizes::of(snapshot.definition()).segment_rows() as u64;
        let needed = version
            .rows()
            .div_ceil(most_rows)
            .max(version.bytes().div_ceil(limits::SEGMENT_BYTES));
        if snapshot
            .renderings()
            .values()
            .any(|rendering| rendering.layout() != snapshot.definition().layout())
        {
            Some("the table's own layout, which some segments do not have yet")
        } else {
            (version.segments() > 2 * needed)
                .then_some("the table's own layout, with its small segments merged")
        }
    }

    fn caveat(&self) -> &'static str {
        match self.requests.iter().any(|(request, _)| request.prejoined) {
            true => "; but it undoes a prejoin, whose worth only a workload given as SQL shows",
            false => "",
        }
    }

    fn keep_layout(&self, current: f64, reason: &str) -> Advice {
        Advice {
            layout: self.table.known().definition().layout().to_owned(),
            cost_ms: current,
            current_cost_ms: current,
            bytes: self.table.known().version().bytes(),
            reason: reason.to_owned(),
            rewrite_ms: 0.0,
        }
    }
}

/// A few scans of each class, which between them have its weight.
fn representatives(requests: Vec<ScanRequest>) -> Vec<ScanRequest> {
    let mut classes = BTreeMap::<u64, Vec<ScanRequest>>::new();
    for request in requests {
        classes.entry(class_of(&request)).or_default().push(request);
    }
    let weight = |class: &[ScanRequest]| class.iter().map(|request| request.weight).sum::<f64>();
    let mut classes: Vec<_> = classes.into_values().collect();
    classes.sort_by(|a, b| weight(b).total_cmp(&weight(a)));
    classes.truncate(limits::ADVISED_SCANS);
    let each = (limits::ADVISED_SCANS / classes.len().max(1)).min(2 * limits::WORKLOAD_EXAMPLES);
    let groups = classes
        .iter()
        .flat_map(|class| class.chunks(class.len().div_ceil(each)));
    let heaviest = |group: &[ScanRequest]| {
        let request = group.iter().max_by(|a, b| a.weight.total_cmp(&b.weight))?;
        Some(ScanRequest {
            weight: weight(group),
            ..request.clone()
        })
    };
    groups.filter_map(heaviest).collect()
}
