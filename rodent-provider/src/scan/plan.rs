//! Planning a scan over a version: pruning its segments, and routing each of the rest.

use std::collections::{BTreeSet, HashMap};
use std::sync::Arc;

use datafusion::common::Result;
use futures::{StreamExt, TryStreamExt, stream};
use roaring::RoaringBitmap;
use rodent_format::FIRST_DERIVED;
use rodent_format::table::{Segment, Snapshot};

use super::filter::{Rule, Subject, Verdicts};
use super::metrics::Pruning;
use super::route::{Goal, Route, Router};
use super::{Computed, Reading, Scan, Task};
use crate::columns::Batches;
use crate::cost::Work;
use crate::error::Lift;
use crate::limits;

/// The expressions that each rendering stores, by the rendering's id.
pub type ComputedBy = HashMap<u64, Arc<[Computed]>>;

/// A segment to be read, with its position in its version and, if not all are, the rows wanted.
pub type Wanted = (u32, Arc<Segment>, Option<Arc<RoaringBitmap>>);

/// Every row of a version.
pub fn all(snapshot: &Snapshot) -> Vec<Wanted> {
    snapshot
        .segments()
        .zip(0..)
        .map(|(segment, ordinal)| (ordinal, Arc::clone(segment), None))
        .collect()
}

/// How a scan will read one version.
pub struct Plan {
    pub(super) scan: Arc<Scan>,
    pub(super) snapshot: Arc<Snapshot>,
    /// For each segment that is read, the routes that could be taken, cheapest first.
    pub(super) routes: Vec<Vec<Route>>,
    pub(super) segments: Pruning,
    pub(super) layouts: BTreeSet<String>,
}

impl Scan {
    /// Plans to read `snapshot`. With a `limit`, it may leave out rows past that many.
    pub async fn plan(
        self: &Arc<Self>,
        snapshot: Arc<Snapshot>,
        computed: &ComputedBy,
        limit: Option<usize>,
    ) -> Result<Plan> {
        self.plan_for(Goal::Cheapest, snapshot, computed, limit)
            .await
    }

    /// As [`plan`](Self::plan), with the work of every route counted.
    pub async fn price(
        self: &Arc<Self>,
        snapshot: Arc<Snapshot>,
        computed: &ComputedBy,
        limit: Option<usize>,
    ) -> Result<Plan> {
        self.plan_for(Goal::Priced, snapshot, computed, limit).await
    }

    async fn plan_for(
        self: &Arc<Self>,
        goal: Goal,
        snapshot: Arc<Snapshot>,
        computed: &ComputedBy,
        limit: Option<usize>,
    ) -> Result<Plan> {
        let rules_for = |id| {
            self.filter
                .rules(computed.get(id).map_or(&[], |computed| computed))
        };
        let rules: HashMap<_, _> = snapshot
            .renderings()
            .keys()
            .map(|id| (*id, rules_for(id)))
            .collect();
        let mut wanted = self.prune(&snapshot, &rules)?;
        if let Some(limit) = limit.filter(|_| self.filter.is_empty()) {
            let mut before = 0;
            wanted.retain(|(_, segment, _)| {
                before += segment.rows() as usize;
                before - (segment.rows() as usize) < limit
            });
        }
        let renderings: BTreeSet<_> = wanted
            .iter()
            .map(|(_, segment, _)| segment.rendering())
            .collect();
        let mut layouts: BTreeSet<_> = renderings
            .iter()
            .map(|id| snapshot.renderings()[id].layout().to_owned())
            .collect();
        if layouts.is_empty() {
            layouts.insert(snapshot.definition().layout().to_owned());
        }
        let segments = Pruning {
            read: wanted.len(),
            pruned: (snapshot.version().segments() as usize).saturating_sub(wanted.len()),
        };

        let routing: Vec<_> = wanted
            .into_iter()
            .map(|wanted| self.route(&rules[&wanted.1.rendering()], goal, wanted))
            .collect();
        let routes = stream::iter(routing)
            .buffered(limits::CONCURRENT_SEGMENTS)
            .try_collect()
            .await?;
        Ok(Plan {
            scan: Arc::clone(self),
            snapshot,
            routes,
            segments,
            layouts,
        })
    }

    /// The segments that their entries' bounds do not rule out. None is opened.
    fn prune(&self, snapshot: &Snapshot, rules: &HashMap<u64, Vec<Rule>>) -> Result<Vec<Wanted>> {
        let (mut wanted, mut ordinal) = (Vec::new(), 0);
        for list in snapshot.lists() {
            let mut possible = HashMap::new();
            for &rendering in list.renderings() {
                let zones = |subject: &Subject| {
                    let stored = subject.id < FIRST_DERIVED
                        || snapshot.renderings()[&rendering].name(subject.id).is_some();
                    (stored && self.switches.pruning)
                        .then(|| list.zones(subject.id, &subject.stored, rendering).lift())
                        .transpose()
                };
                possible.insert(
                    rendering,
                    Verdicts::new(&rules[&rendering], list.stored_rows(), &zones)?.possible,
                );
            }
            for (at, segment) in list.segments().iter().enumerate() {
                if possible[&segment.rendering()].value(at) {
                    wanted.push((ordinal, Arc::clone(segment), None));
                }
                ordinal += 1;
            }
        }
        Ok(wanted)
    }

    async fn route(
        self: &Arc<Self>,
        rules: &[Rule],
        goal: Goal,
        (ordinal, segment, only): Wanted,
    ) -> Result<Vec<Route>> {
        let (files, reads) = (self.table.files(), &self.metrics.reads);
        // The deleted rows are fetched now so that execution does not wait a round trip for them.
        let (file, _) =
            futures::try_join!(files.open(&segment, reads), files.deletes(&segment, reads))
                .lift()?;
        Router {
            scan: self,
            segment: &segment,
            ordinal,
            file,
            rules,
            goal,
        }
        .routes(only)
        .await
    }

    /// Reads segments one after another, each in the order of its row ids.
    pub fn stored(self: &Arc<Self>, wanted: Vec<Wanted>) -> Batches {
        let scan = Arc::clone(self);
        let read = move |wanted: Wanted| {
            let scan = Arc::clone(&scan);
            async move {
                let tasks = scan
                    .route(&scan.filter.rules(&[]), Goal::Stored, wanted)
                    .await?
                    .remove(0)
                    .tasks;
                Result::<_>::Ok(Reading::default().tasks(&scan, tasks, scan.output.clone()))
            }
        };
        stream::iter(wanted)
            .map(read)
            .buffered(limits::CONCURRENT_SEGMENTS)
            .try_flatten()
            .boxed()
    }

    /// What [`stored`](Self::stored) would take.
    pub async fn price_stored(self: &Arc<Self>, wanted: Vec<Wanted>) -> Result<Work> {
        let mut work = Work::default();
        for wanted in wanted {
            let routes = self
                .route(&self.filter.rules(&[]), Goal::Priced, wanted)
                .await?;
            let primary = routes
                .iter()
                .find(|route| route.mirror.as_ref().is_none_or(|(mirror, _)| *mirror == 0));
            work = work.beside(&primary.expect("the first mirror answers anything").work);
        }
        Ok(work)
    }
}

impl Plan {
    /// The cheapest route through each segment.
    pub(super) fn cheapest(&self) -> Vec<&Route> {
        self.routes.iter().map(|routes| &routes[0]).collect()
    }

    /// The work of those routes, if the plan was priced. If it is `summed`, the directory answers for
    /// the chunks that pass whole.
    pub fn work(&self, summed: bool) -> Work {
        let of = |route: &&Route| {
            if summed {
                route.partial_work
            } else {
                route.work
            }
        };
        self.cheapest()
            .iter()
            .fold(Work::default(), |work, route| work.beside(&of(route)))
    }

    pub fn tasks(&self) -> Vec<Task> {
        self.cheapest()
            .into_iter()
            .flat_map(|route| route.tasks.clone())
            .collect()
    }

    /// Reads the rows in one stream, without DataFusion.
    pub fn read(&self) -> Batches {
        Reading::default().tasks(&self.scan, self.tasks(), self.scan.output.clone())
    }
}
