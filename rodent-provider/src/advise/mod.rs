//! The advisor: finding the layouts that would serve a workload best, without rendering any.
//!
//! ```text
//! demands -> questions about a sample -> search designs -> lower each to a plan -> price it
//! ```
//!
//! A candidate is layout text, lowered as the renderer would lower it, and priced by the scan's own
//! cost model. Only the chunks are imagined: the sample is ordered and cut as the table would be.

mod arrangement;
mod attribute;
mod copy;
mod design;
mod draw;
mod hints;
mod moves;
mod price;
mod question;
mod reach;
mod sample;
mod search;

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use datafusion::common::runtime::SpawnedTask;
use datafusion::common::{Result, plan_err};
use datafusion::execution::SessionState;
use datafusion::prelude::SessionContext;

use crate::cost::{Work, threads};
use crate::error::joined;
use crate::plugin::Switches;
use crate::table::Sizes;
use crate::workload::{Demand, class_of, demands_of_sql};
use crate::{RodentTable, limits};
use price::{Priced, Pricer};
use question::Question;
use sample::Sample;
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
        let demands = match sql {
            Some(sql) => demands_of_sql(state, &table, sql).await?,
            None => table.captured(state).await?,
        };
        if demands.is_empty() {
            return plan_err!(
                "no scan of {} has been captured; run some queries first, or give them as SQL",
                self.location()
            );
        }
        Advisor::new(state, table, demands).await?.advise().await
    }
}

/// A table at one version, and a workload with what each of its scans costs now.
pub(crate) struct Advisor<'a> {
    state: &'a SessionState,
    table: RodentTable,
    demands: Vec<(Demand, f64)>,
}

impl<'a> Advisor<'a> {
    pub async fn new(
        state: &'a SessionState,
        table: RodentTable,
        demands: Vec<Demand>,
    ) -> Result<Self> {
        let mut priced = Vec::new();
        for demand in representatives(demands) {
            let ms = demand.milliseconds(state, &table).await?;
            priced.push((demand, ms));
        }
        Ok(Self {
            state,
            table,
            demands: priced,
        })
    }

    /// How many scans the workload has.
    pub fn scans(&self) -> f64 {
        self.demands.iter().map(|(demand, _)| demand.weight).sum()
    }

    /// What they cost in all, which no layout can save more than.
    pub fn total_ms(&self) -> f64 {
        self.demands
            .iter()
            .map(|(demand, ms)| demand.weight * ms)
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
            return Ok(vec![self.stay(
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
            self.demands.iter().map(|(demand, _)| demand),
        )
        .await?;
        let mut questions = Vec::new();
        for (demand, ms) in &self.demands {
            questions.push(Question::new(self.state, &self.table, &sample, demand, *ms).await?);
        }
        let definition = self.table.known().definition();
        let mut pricer = Pricer::new(
            sample,
            questions,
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
        Ok(self.judge(current, own, found))
    }

    /// `current` is the cost by the table's metadata, and `own` that of its layout on the sample. A
    /// rival must beat both, so that an error of either estimate does not pass for a gain.
    fn judge(&self, mut current: f64, own: Option<Priced>, mut found: Vec<Found>) -> Vec<Advice> {
        let untidy = self.untidy();
        if let Some(own) = own.as_ref().filter(|own| own.prejoins && untidy.is_none()) {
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
        match own.filter(|own| own.ms < WORTHWHILE * current).zip(untidy) {
            Some((own, why)) => vec![advice(self.table.known().definition().layout(), &own, why)],
            None => vec![self.stay(
                current,
                "the current layout is good enough: none found saves 15%",
            )],
        }
    }

    /// What keeps the table from being as fast as its layout allows.
    fn untidy(&self) -> Option<&'static str> {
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
        match self.demands.iter().any(|(demand, _)| demand.prejoined) {
            true => "; but it undoes a prejoin, whose worth only a workload given as SQL shows",
            false => "",
        }
    }

    fn stay(&self, current: f64, reason: &str) -> Advice {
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
fn representatives(demands: Vec<Demand>) -> Vec<Demand> {
    let mut classes = BTreeMap::<u64, Vec<Demand>>::new();
    for demand in demands {
        classes.entry(class_of(&demand)).or_default().push(demand);
    }
    let weight = |class: &[Demand]| class.iter().map(|demand| demand.weight).sum::<f64>();
    let mut classes: Vec<_> = classes.into_values().collect();
    classes.sort_by(|a, b| weight(b).total_cmp(&weight(a)));
    classes.truncate(limits::ADVISED_SCANS);
    let each = (limits::ADVISED_SCANS / classes.len().max(1)).min(2 * limits::WORKLOAD_EXAMPLES);
    let groups = classes
        .iter()
        .flat_map(|class| class.chunks(class.len().div_ceil(each)));
    let heaviest = |group: &[Demand]| {
        let demand = group.iter().max_by(|a, b| a.weight.total_cmp(&b.weight))?;
        Some(Demand {
            weight: weight(group),
            ..demand.clone()
        })
    };
    groups.filter_map(heaviest).collect()
}
