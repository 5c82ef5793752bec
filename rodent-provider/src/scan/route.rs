//! The ways to get one segment's rows: through each mirror, or through an index, and their costs.

use std::sync::Arc;

use arrow::array::{Array, AsArray};
use arrow::buffer::BooleanBuffer;
use arrow::datatypes::{DataType, Field, Schema, UInt32Type};
use datafusion::common::{Result, ScalarValue};
use futures::TryStreamExt;
use roaring::RoaringBitmap;
use rodent_format::segment::{MirrorKind, Run, SegmentFile};
use rodent_format::table::Segment;
use rodent_format::{ColumnId, ROW_ID, Zones};

use super::filter::{Rule, Subject, Verdicts, bits};
use super::metrics::Pruning;
use super::task::{Sorted, Task, Visit, backing, directories, supplies};
use super::{Reading, Scan};
use crate::columns::Columns;
use crate::cost::Work;
use crate::error::Lift;
use crate::limits;

/// One way to read a segment.
#[derive(Clone, Debug, Default)]
pub struct Route {
    /// The layouts of the mirror and of the index, if it is not the segment's only mirror.
    pub mirror: Option<(usize, String)>,
    pub index: Option<String>,
    pub tasks: Vec<Task>,
    pub cells: Pruning,
    pub chunks: Pruning,
    /// Whether some task needs columns from another run.
    pub stitched: bool,
    /// An estimate of the rows that pass.
    pub rows: f64,
    /// What it costs. Only worked out if there is a choice, or a price was asked for.
    pub work: Work,
    /// The same without the chunks that pass whole. Only worked out if a price was asked for.
    pub partial_work: Work,
}

/// How a segment is to be read.
#[derive(Clone, Copy, PartialEq)]
pub enum Goal {
    Cheapest,
    /// The same, from metadata alone and with its work counted in any case. What indexes and Bloom
    /// filters would find is guessed, so the tasks must not be run.
    Priced,
    /// In the order of its row ids.
    Stored,
}

/// A mirror's number, and what bounds say of the chunks of each of its runs.
type Judged = (usize, Vec<Verdicts>);

pub struct Router<'a> {
    pub scan: &'a Arc<Scan>,
    pub segment: &'a Arc<Segment>,
    pub ordinal: u32,
    pub file: Arc<SegmentFile>,
    /// One for each conjunct.
    pub rules: &'a [Rule],
    pub goal: Goal,
}

impl Router<'_> {
    /// The routes that can answer the scan, cheapest first.
    pub async fn routes(&self, only: Option<Arc<RoaringBitmap>>) -> Result<Vec<Route>> {
        let (scan, mirrors) = (self.scan, self.file.mirrors());
        let mut ids = scan.ids();
        let covers = |&mirror: &usize| {
            let has = |runs: &[Run], id| runs.iter().any(|run| supplies(self.segment, run, id));
            mirrors[mirror]
                .partitions()
                .all(|runs| ids.iter().all(|&id| has(runs, id)))
        };
        let others = if self.goal == Goal::Stored {
            0..0
        } else {
            1..mirrors.len()
        };
        let (mut covering, indexes): (Vec<_>, Vec<_>) = others.partition(covers);
        covering.insert(0, 0);

        let mut subjects = Vec::new();
        self.rules
            .iter()
            .for_each(|rule| rule.for_each_subject(&mut |subject| subjects.push(subject.id)));
        let restricted = |run: &Run| subjects.iter().any(|&id| run.column(id).is_some());
        let usable = |&index: &usize| {
            mirrors[index].kind() != MirrorKind::Data
                && mirrors[index].runs().iter().all(restricted)
        };
        let indexes: Vec<_> = indexes
            .into_iter()
            .filter(usable)
            .filter(|_| scan.switches.pruning)
            .collect();

        ids.extend(&subjects);
        let runs = covering
            .iter()
            .chain(&indexes)
            .flat_map(|&mirror| mirrors[mirror].runs());
        let wanted = runs.flat_map(|run| directories(run, &ids)).collect();
        self.file.load(wanted, &scan.metrics.reads).await.lift()?;

        let judge = |&mirror: &usize| {
            let verdicts = mirrors[mirror].runs().iter().map(|run| self.judge(run));
            Ok((mirror, verdicts.collect::<Result<_>>()?))
        };
        let mut judged: Vec<Judged> = covering.iter().map(judge).collect::<Result<_>>()?;
        // An index narrows the first mirror, however much its bounds leave.
        if self.goal == Goal::Cheapest && indexes.is_empty() && only.is_none() {
            self.drop_hopeless(&mut judged);
        }
        let priced = self.goal == Goal::Priced || judged.len() + indexes.len() > 1;
        let mut routes = Vec::new();
        for judged in judged {
            routes.push(self.through_mirror(judged, &only, priced).await?);
        }
        let cost = |route: &Route| scan.table.profile().milliseconds(&route.work);
        for index in indexes {
            let best = routes.iter().map(cost).fold(f64::INFINITY, f64::min);
            routes.extend(self.through_index(index, &routes[0], best).await?);
        }
        routes.sort_by(|a, b| cost(a).total_cmp(&cost(b)));
        Ok(routes)
    }

    /// Drops the mirrors whose bounds leave so many more rows than another's that pricing them would
    /// only take time. Bloom filters and stitching make bounds a poor guide, so those are all priced.
    fn drop_hopeless(&self, judged: &mut Vec<Judged>) {
        let left = |(mirror, verdicts): &Judged| {
            let mirror = &self.file.mirrors()[*mirror];

            let plain = mirror
                .partitions()
                .all(|runs| runs.len() == 1 && !has_bloom(&runs[0]));
            let rows = mirror
                .runs()
                .iter()
                .zip(verdicts)
                .flat_map(|(run, verdicts)| {
                    let chunks = verdicts.possible.set_indices();
                    chunks.map(|chunk| u64::from(run.chunk_rows()[chunk]))
                });
            plain.then(|| rows.sum::<u64>())
        };
        if judged.len() < 2 {
            return;
        }
        let left: Vec<_> = judged.iter().map(left).collect();
        if let Some(&least) = left.iter().flatten().min() {
            let mut left = left.iter();
            judged.retain(|_| {
                let rows = left.next().expect("each mirror was counted");
                rows.is_none_or(|rows| rows <= limits::HOPELESS_MIRROR * least)
            });
        }
    }

    async fn through_mirror(
        &self,
        (mirror, verdicts): Judged,
        only: &Option<Arc<RoaringBitmap>>,
        priced: bool,
    ) -> Result<Route> {
        let mirrors = self.file.mirrors();
        let named = (mirrors.len() > 1).then(|| (mirror, mirrors[mirror].text().to_owned()));
        let (mut route, mut first) = (
            Route {
                mirror: named,
                ..Route::default()
            },
            0,
        );
        for runs in mirrors[mirror].partitions() {
            let drivers = if self.goal == Goal::Stored {
                1
            } else {
                runs.len()
            };
            let mut options = Vec::new();
            for (run, verdicts) in verdicts.iter().enumerate().skip(first).take(drivers) {
                let task = self.task((mirror, run), verdicts, only.clone()).await?;
                options.push(self.describe(task, &self.scan.output, priced || drivers > 1));
            }
            let cost = |option: &Route| self.scan.table.profile().milliseconds(&option.work);
            route.extend(
                options
                    .into_iter()
                    .min_by(|a, b| cost(a).total_cmp(&cost(b)))
                    .expect("a partition has a run"),
            );
            first += runs.len();
        }
        Ok(route)
    }

    /// Looks the filter up in an index, if that stands a chance of costing less than `best`, and
    /// narrows `primary` to the chunks that hold the rows found.
    async fn through_index(
        &self,
        index: usize,
        primary: &Route,
        best: f64,
    ) -> Result<Option<Route>> {
        let row_ids = Columns::new(
            Arc::new(Schema::new(vec![Field::new(
                "row",
                DataType::UInt32,
                false,
            )])),
            &[ROW_ID],
        );
        let verdicts = self.judge(&self.file.mirrors()[index].runs()[0])?;
        let mut lookup = self.task((index, 0), &verdicts, None).await?;
        let answerable = self
            .scan
            .filter
            .answerable(|id| supplies(self.segment, lookup.run_in(&self.file), id));
        lookup
            .visits
            .iter_mut()
            .for_each(|visit| visit.pending &= answerable);
        let lookup = self.describe(lookup, &row_ids, true);

        // Rows that fall on chunks at random miss this share of them. Keys that cluster do better,
        // which only the lookup can show, so a very cheap one is made in any case.
        let missed = (-lookup.rows / primary.chunks.read.max(1) as f64).exp();
        if self.scan.table.profile().milliseconds(&lookup.work) > best * (missed / 2.0).max(0.05) {
            return Ok(None);
        }
        if self.goal == Goal::Priced {
            return Ok(Some(self.guess_lookup(index, &lookup, primary)));
        }
        let mut found = Vec::new();
        let mut batches = Reading::default().tasks(self.scan, lookup.tasks, row_ids);
        while let Some(rows) = batches.try_next().await? {
            found.extend_from_slice(rows.column(0).as_primitive::<UInt32Type>().values());
        }
        found.sort_unstable();
        let found: Arc<RoaringBitmap> = Arc::new(found.into_iter().collect());

        let mut route = Route {
            index: Some(self.file.mirrors()[index].text().to_owned()),
            ..Route::default()
        };
        for task in &primary.tasks {
            let only = task
                .only
                .as_ref()
                .map_or_else(|| Arc::clone(&found), |only| Arc::new(&**only & &*found));
            let holding = holding(task.run_in(&self.file), &only);
            let visits = task
                .visits
                .iter()
                .filter(|visit| holding.value(visit.chunk as usize))
                .copied()
                .collect();
            route.extend(self.describe(
                Task {
                    only: Some(only),
                    ..task.with_visits(visits)
                },
                &self.scan.output,
                true,
            ));
        }
        route.work = route.work.after(&lookup.work);
        route.work.find(found.len() as f64);
        route.rows = primary.rows.min(found.len() as f64);
        Ok(Some(route))
    }

    pub(super) fn zones(&self, run: &Run, subject: &Subject) -> Option<Zones> {
        match run.column(subject.id) {
            Some(column) => Some(column.directory().zones().clone()),
            None if subject.id < rodent_format::FIRST_DERIVED
                && !self.segment.holds(subject.id) =>
            {
                Some(Zones::all_null(run.chunk_rows().clone()))
            }
            None => None,
        }
    }

    fn judge(&self, run: &Run) -> Result<Verdicts> {
        let pruning = self.scan.switches.pruning;
        let zones = |subject: &Subject| Ok(self.zones(run, subject).filter(|_| pruning));
        Verdicts::new(self.rules, run.chunk_rows(), &zones)
    }

    /// The chunks of a run that its bounds' `verdicts` and its Bloom filters cannot rule out.
    async fn task(
        &self,
        (mirror, number): (usize, usize),
        verdicts: &Verdicts,
        only: Option<Arc<RoaringBitmap>>,
    ) -> Result<Task> {
        let (scan, run) = (self.scan, &self.file.mirrors()[mirror].runs()[number]);
        let possible = self.probe(run, verdicts.possible.clone()).await?;

        let mut ids = scan.ids();
        ids.sort_unstable();
        ids.dedup();
        let columns: Vec<_> = ids.into_iter().filter_map(|id| backing(run, id)).collect();
        let visit = |chunk: usize| {
            let bytes = columns
                .iter()
                .map(|column| column.directory().range(chunk))
                .map(|range| range.end - range.start);
            let weight = bytes.sum::<u64>() + u64::from(run.chunk_rows()[chunk]);
            Visit {
                chunk: chunk as u32,
                pending: verdicts.pending(chunk),
                weight: weight.try_into().unwrap_or(u32::MAX),
            }
        };
        let possible = only
            .as_ref()
            .map_or(possible.clone(), |only| &possible & &holding(run, only));
        let visits: Vec<_> = possible.set_indices().map(visit).collect();
        let sorted = Arc::new(self.sorted(run, &visits));
        Ok(Task {
            segment: Arc::clone(self.segment),
            ordinal: self.ordinal,
            mirror,
            run: number,
            visits,
            only,
            reverse: false,
            sorted,
        })
    }

    async fn probe(&self, run: &Run, mut possible: BooleanBuffer) -> Result<BooleanBuffer> {
        if !self.scan.switches.pruning || !has_bloom(run) {
            return Ok(possible);
        }
        for (subject, values) in self.rules.iter().filter_map(Rule::values) {
            // Asking the filters is a round of requests, and so is reading one chunk.
            let worthwhile = values.len() <= limits::BLOOM_PROBES && possible.count_set_bits() > 1;
            if let Some(column) = run.column(subject.id).filter(|_| worthwhile) {
                if self.goal == Goal::Priced {
                    possible = self.guess_probe(run, column, values.len(), &possible);
                    continue;
                }
                possible = self
                    .file
                    .probe(column, &values, &possible, &self.scan.metrics.reads)
                    .await
                    .lift()?;
            }
        }
        Ok(possible)
    }

    fn sorted(&self, run: &Run, visits: &[Visit]) -> Sorted {
        let varying = run
            .order()
            .iter()
            .filter(|key| !self.scan.filter.fixes(key.column()));
        let zones_of = |id: ColumnId| {
            Some(
                run.column(id)
                    .filter(|_| self.scan.output.position(id).is_some())?
                    .directory()
                    .zones(),
            )
        };
        let shown: Vec<_> = varying
            .map_while(|key| Some((*key, zones_of(key.column())?)))
            .collect();
        let dense = |zones: &Zones| {
            visits
                .iter()
                .all(|visit| zones.nulls()[visit.chunk as usize] == 0)
        };
        let span = shown
            .first()
            .filter(|(_, zones)| dense(zones))
            .and_then(|(key, zones)| {
                let ((min, max), first, last) = (zones.bounds()?, visits.first()?, visits.last()?);
                let (low, high) = if key.options().descending {
                    (last, first)
                } else {
                    (first, last)
                };
                let bound = |bounds, visit: &Visit| {
                    ScalarValue::try_from_array(bounds, visit.chunk as usize)
                        .ok()
                        .filter(|value| !value.is_null())
                };
                bound(min, low).zip(bound(max, high))
            });
        Sorted {
            keys: shown
                .into_iter()
                .map(|(key, zones)| (key, dense(zones)))
                .collect(),
            span,
        }
    }

    /// The route that consists of one task, which gives the columns `output`.
    fn describe(&self, task: Task, output: &Columns, priced: bool) -> Route {
        let run = task.run_in(&self.file);
        let total = run.chunk_rows().len();
        let (mut read, mut reached) = (0, 0);
        for cells in task
            .visits
            .iter()
            .filter_map(|visit| run.cells(visit.chunk as usize))
        {
            read += cells.end.saturating_sub(cells.start.max(reached)) as usize;
            reached = cells.end;
        }
        let all_cells = run.cells(total - 1).map_or(0, |cells| cells.end as usize);
        let rows = self.estimate_rows(&task, run);
        Route {
            cells: Pruning {
                read,
                pruned: all_cells.saturating_sub(read),
            },
            chunks: Pruning {
                read: task.visits.len(),
                pruned: total - task.visits.len(),
            },
            stitched: !output
                .ids()
                .iter()
                .all(|&id| supplies(self.segment, run, id)),
            work: if priced {
                self.work(&task, output, rows)
            } else {
                Work::default()
            },
            partial_work: match self.goal {
                Goal::Priced => self.partial_work(&task, output, rows),
                _ => Work::default(),
            },
            tasks: if task.visits.is_empty() {
                Vec::new()
            } else {
                vec![task]
            },
            rows,
            ..Route::default()
        }
    }
}

impl Route {
    pub(super) fn extend(&mut self, other: Route) {
        self.tasks.extend(other.tasks);
        self.cells += other.cells;
        self.chunks += other.chunks;
        self.rows += other.rows;
        self.stitched |= other.stitched;
        self.work = self.work.beside(&other.work);
        self.partial_work = self.partial_work.beside(&other.partial_work);
    }
}

fn has_bloom(run: &Run) -> bool {
    run.columns().iter().any(|column| column.has_bloom())
}

/// Which of a run's chunks may hold a row whose id is in `rows`.
pub fn holding(run: &Run, rows: &RoaringBitmap) -> BooleanBuffer {
    let chunks = run.chunk_rows().len();
    match run.first_row().filter(|_| rows.len() < chunks as u64) {
        Some(first) => bits(
            chunks,
            rows.range(first..first + run.rows())
                .map(|id| run.chunk_at(id - first)),
        ),
        None => BooleanBuffer::collect_bool(chunks, |chunk| may_hold(run, chunk, rows)),
    }
}

fn may_hold(run: &Run, chunk: usize, rows: &RoaringBitmap) -> bool {
    let ids = match run.first_row() {
        Some(first) => first + run.positions(chunk).start..=first + run.positions(chunk).end - 1,
        None => {
            let bounds = run
                .column(ROW_ID)
                .and_then(|column| column.directory().zones().bounds());
            let Some((min, max)) =
                bounds.filter(|(min, max)| min.is_valid(chunk) && max.is_valid(chunk))
            else {
                return true;
            };
            let id = |bounds: &dyn Array| bounds.as_primitive::<UInt32Type>().value(chunk);
            id(min)..=id(max).max(id(min))
        }
    };
    rows.range(ids).next().is_some()
}
