//! Planning a scan over a version: pruning its segments, and finding the access paths to each of the rest.

use std::collections::{BTreeSet, HashMap};
use std::sync::Arc;

use arrow::buffer::BooleanBuffer;
use datafusion::common::Result;
use futures::{StreamExt, TryStreamExt, stream};
use roaring::RoaringBitmap;
use rodent_format::table::{Segment, SegmentList, Snapshot};
use rodent_format::{FIRST_DERIVED, Zones};

use super::metrics::Pruning;
use super::path::{AccessPath, Goal, PathFinder};
use super::run::OpenRun;
use super::{ReadOptions, Scan, Task};
use crate::batch::Batches;
use crate::columns::Columns;
use crate::error::Lift;
use crate::limits;
use crate::planner::Work;
use crate::predicate::{BoundedColumn, Pruned, Rule, StoredExpression, bits};

/// The expressions that each rendering stores, by the rendering's id.
pub type StoredExpressions = HashMap<u64, Arc<[StoredExpression]>>;

/// A segment to be read, with its position in its version and, if not all are, the rows wanted.
pub type SegmentRows = (u32, Arc<Segment>, Option<Arc<RoaringBitmap>>);

/// Every row of a version.
pub fn all(snapshot: &Snapshot) -> Vec<SegmentRows> {
    snapshot
        .segments()
        .zip(0..)
        .map(|(segment, ordinal)| (ordinal, Arc::clone(segment), None))
        .collect()
}

/// A column's bounds and null counts in each segment of `list`. A derived column's are those of the
/// segments that have this `rendering`.
pub fn segment_zones(
    snapshot: &Snapshot,
    list: &SegmentList,
    column: &BoundedColumn,
    rendering: u64,
) -> Result<Zones> {
    // What is stored for a struct is where it is null.
    let node = snapshot.definition().fields().node(column.id);
    let stored = node.map_or(&column.stored, |node| node.stored_type());
    snapshot.zones(list, column.id, stored, rendering).lift()
}

/// How a scan will read one version.
pub struct Plan {
    pub(super) scan: Arc<Scan>,
    pub(super) snapshot: Arc<Snapshot>,
    /// Over the columns of the scan's filter.
    pub(super) computed: StoredExpressions,
    /// For each segment that is read, the paths that could be taken, cheapest first.
    pub(super) paths: Vec<Vec<AccessPath>>,
    pub(super) segments: Pruning,
    pub(super) layouts: BTreeSet<String>,
}

impl Scan {
    /// Plans to read `snapshot`. With a `limit`, it may leave out rows past that many.
    pub async fn plan(
        self: &Arc<Self>,
        goal: Goal,
        snapshot: Arc<Snapshot>,
        computed: &StoredExpressions,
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
        let segments = Pruning::of(wanted.len(), snapshot.version().segments() as usize);

        let finding: Vec<_> = wanted
            .into_iter()
            .map(|wanted| self.paths(&rules[&wanted.1.rendering()], goal, wanted))
            .collect();
        let paths: Vec<Vec<AccessPath>> = stream::iter(finding)
            .buffered(limits::CONCURRENT_SEGMENTS)
            .try_collect()
            .await?;
        for task in paths
            .iter()
            .filter_map(|paths| paths.first()?.tasks.first())
        {
            self.check_types(&snapshot, task)?;
        }
        Ok(Plan {
            scan: Arc::clone(self),
            snapshot,
            computed: computed.clone(),
            paths,
            segments,
            layouts,
        })
    }

    /// Stored values are widened as they are read. This tells a column that the table has widened
    /// from one whose file does not belong to it.
    fn check_types(&self, snapshot: &Snapshot, task: &Task) -> Result<()> {
        let Some(file) = &task.file else {
            return Ok(());
        };
        let run = &file.mirrors()[task.mirror].runs()[task.run];
        for (id, field) in self.output.iter() {
            if let Some(column) = run.column(id)
                && column.data_type() != field.data_type()
            {
                let checked = snapshot.check_type(&task.segment, column);
                checked.map_err(|cause| file.damaged(cause)).lift()?;
            }
        }
        Ok(())
    }

    /// The segments that their entries' bounds do not rule out. None is opened.
    fn prune(
        &self,
        snapshot: &Snapshot,
        rules: &HashMap<u64, Vec<Rule>>,
    ) -> Result<Vec<SegmentRows>> {
        let (mut wanted, mut ordinal) = (Vec::new(), 0);
        for list in snapshot.lists() {
            let mut possible = HashMap::new();
            let is_wanted = |id: &&u64| self.renderings.get().is_none_or(|only| only.contains(id));
            for &rendering in list.renderings().iter().filter(is_wanted) {
                let zones = |subject: &BoundedColumn| {
                    let stored = subject.id < FIRST_DERIVED
                        || snapshot.renderings()[&rendering].name(subject.id).is_some();
                    (stored && self.switches.pruning)
                        .then(|| segment_zones(snapshot, list, subject, rendering))
                        .transpose()
                };
                possible.insert(
                    rendering,
                    Pruned::new(&rules[&rendering], list.stored_rows(), &zones)?.possible,
                );
            }
            for (at, segment) in list.segments().iter().enumerate() {
                if possible
                    .get(&segment.rendering())
                    .is_some_and(|possible| possible.value(at))
                {
                    wanted.push((ordinal, Arc::clone(segment), None));
                }
                ordinal += 1;
            }
        }
        Ok(wanted)
    }

    async fn paths(
        self: &Arc<Self>,
        rules: &[Rule],
        goal: Goal,
        (ordinal, segment, only): SegmentRows,
    ) -> Result<Vec<AccessPath>> {
        let (files, reads) = (self.table.files(), &self.metrics.reads);
        // The deleted rows are fetched now so that execution does not wait a round trip for them.
        let (file, deletes) =
            futures::try_join!(files.open(&segment, reads), files.deletes(&segment, reads))
                .lift()?;
        let first = OpenRun {
            scan: Arc::clone(self),
            segment,
            file,
            mirror: 0,
            number: 0,
        };
        PathFinder {
            first,
            deletes,
            ordinal,
            rules,
            goal,
        }
        .paths(only)
        .await
    }

    /// The tasks that read a segment in the order of its row ids.
    async fn stored_tasks(self: &Arc<Self>, wanted: SegmentRows) -> Result<Vec<Task>> {
        let mut paths = self
            .paths(&self.filter.rules(&[]), Goal::Stored, wanted)
            .await?;
        Ok(paths.remove(0).tasks)
    }

    /// Reads segments one after another, each in the order of its row ids.
    pub fn stored(self: &Arc<Self>, wanted: Vec<SegmentRows>) -> Batches {
        let scan = Arc::clone(self);
        let read = move |wanted: SegmentRows| {
            let scan = Arc::clone(&scan);
            async move {
                let tasks = scan.stored_tasks(wanted).await?;
                Result::<_>::Ok(ReadOptions::default().read(&scan, tasks, scan.output.clone()))
            }
        };
        stream::iter(wanted)
            .map(read)
            .buffered(limits::CONCURRENT_SEGMENTS)
            .try_flatten()
            .boxed()
    }

    /// What [`stored`](Self::stored) would take.
    pub async fn price_stored(self: &Arc<Self>, wanted: Vec<SegmentRows>) -> Result<Work> {
        let mut work = Work::default();
        for wanted in wanted {
            work = work.beside(&self.price(&self.stored_tasks(wanted).await?).await?);
        }
        Ok(work)
    }
}

impl Plan {
    /// The cheapest path through each segment.
    pub(super) fn cheapest(&self) -> Vec<&AccessPath> {
        self.paths.iter().map(|paths| &paths[0]).collect()
    }

    /// The work of those paths. If the query is `summed`, the directory answers for the chunks that
    /// pass whole.
    pub async fn work(&self, summed: bool) -> Result<Work> {
        let tasks = if summed {
            self.split_whole(|_, whole| Ok(whole))?.1
        } else {
            self.tasks()
        };
        let lookups = self
            .cheapest()
            .into_iter()
            .fold(Work::default(), |work, path| work.beside(&path.lookups));
        Ok(self.scan.price(&tasks).await?.after(&lookups))
    }

    /// Its tasks in two lists: the chunks that the directory can answer for, and the others.
    ///
    /// All rows of such a chunk pass the filter and are not deleted. `choose` is given those chunks of
    /// a run, and may leave some out.
    pub(super) fn split_whole(
        &self,
        mut choose: impl FnMut(&OpenRun, BooleanBuffer) -> Result<BooleanBuffer>,
    ) -> Result<(Vec<Task>, Vec<Task>)> {
        let (mut whole, mut rest) = (Vec::new(), Vec::new());
        for task in self.cheapest().into_iter().flat_map(|path| &path.tasks) {
            let output = &self.scan.output;
            let is_described = |open: &OpenRun| {
                output
                    .iter()
                    .all(|(id, field)| open.describes(id, field.data_type()))
            };
            let Some(open) = task
                .opened(&self.scan)
                .filter(|open| !task.wants_ids() && is_described(open))
            else {
                rest.push(task.clone());
                continue;
            };
            let passing = task.visits.iter().filter(|visit| visit.pending == 0);
            let mut chosen = bits(
                open.run().chunk_rows().len(),
                passing.map(|visit| visit.chunk as usize),
            );
            if let Some(deletes) = &task.deletes {
                chosen &= &!&open.chunks_holding(deletes);
            }
            let chosen = choose(&open, chosen)?;
            let (all, some) = task
                .visits
                .iter()
                .partition(|visit| chosen.value(visit.chunk as usize));
            for (tasks, visits) in [(&mut whole, all), (&mut rest, some)] {
                tasks.extend(Some(task.with_visits(visits)).filter(|task| !task.visits.is_empty()));
            }
        }
        Ok((whole, rest))
    }

    /// The expressions that a task's segment stores, over the columns `to`.
    pub(super) fn stored_in(&self, task: &Task, to: &Columns) -> Vec<StoredExpression> {
        let all = self
            .computed
            .get(&task.segment.rendering())
            .into_iter()
            .flat_map(|all| all.iter());
        all.filter_map(|stored| stored.moved(self.scan.filter.columns(), to))
            .collect()
    }

    pub fn tasks(&self) -> Vec<Task> {
        self.cheapest()
            .into_iter()
            .flat_map(|path| path.tasks.clone())
            .collect()
    }

    /// Reads the rows in one stream, without DataFusion.
    pub fn read(&self) -> Batches {
        ReadOptions::default().read(&self.scan, self.tasks(), self.scan.output.clone())
    }
}
