//! The access paths to one segment's rows: through each mirror, or through an index.

use std::sync::Arc;

use arrow::buffer::BooleanBuffer;
use arrow::datatypes::Field;
use datafusion::common::{Result, ScalarValue};
use roaring::RoaringBitmap;
use rodent_format::fields::Node;
use rodent_format::segment::{MirrorKind, Run};

use super::Scan;
use super::estimate::ESTIMATED_CHUNKS;
use super::metrics::Pruning;
use super::run::OpenRun;
use super::task::{Expected, Task, TaskOrder};
use crate::columns::Columns;
use crate::error::Lift;
use crate::planner::order::{Direction, StoredKey};
use crate::planner::{Precision, Visit, Work, choice};
use crate::predicate::{BoundedColumn, ConjunctSet, Pruned, Rule, bits};

/// One way to read a segment.
#[derive(Clone, Debug, Default)]
pub struct AccessPath {
    /// The number and layout of the mirror, if it is not the segment's only one.
    pub mirror: Option<(usize, String)>,
    /// The index that narrows it, if any.
    pub index: Option<String>,
    pub tasks: Vec<Task>,
    pub cells: Pruning,
    pub chunks: Pruning,
    /// An estimate of the rows that pass.
    pub rows: f64,
    /// The work of reading the tasks. It is only counted if there are paths to choose from.
    pub reading: Work,
    /// The work of asking indexes and Bloom filters, which comes before that.
    pub lookups: Work,
}

/// What a scan is planned for.
#[derive(Clone, Copy, PartialEq)]
pub enum Goal {
    /// To be run, by the cheapest path.
    Cheapest,
    /// To be priced, from metadata alone. What indexes and Bloom filters would find is guessed, so
    /// the tasks must not be run.
    Priced,
    /// To be run, giving the rows in the order of their ids.
    Stored,
}

/// A mirror's runs, each with what bounds say of its chunks.
type PrunedMirror = Vec<(OpenRun, Pruned)>;

/// Finds the paths to one segment.
pub struct PathFinder<'a> {
    /// The first run of the segment's first mirror.
    pub first: OpenRun,
    pub deletes: Option<Arc<RoaringBitmap>>,
    pub ordinal: u32,
    /// One for each of the filter's conjuncts.
    pub rules: &'a [Rule],
    pub goal: Goal,
}

impl PathFinder<'_> {
    /// The paths that can answer the scan, cheapest first. With `only`, just those rows are wanted.
    pub async fn paths(&self, only: Option<Arc<RoaringBitmap>>) -> Result<Vec<AccessPath>> {
        let (mut ids, mut bounded) = (self.scan().ids(), Vec::new());
        for rule in self.rules {
            rule.for_each_column(&mut |column| bounded.push(column.id));
        }
        let (mirrors, indexes) = self.candidates(&ids, &bounded);

        ids.extend(&bounded);
        let runs = mirrors.iter().flatten().chain(&indexes);
        let directories = runs.flat_map(|run| run.directories(&ids)).collect();
        self.first
            .file
            .load(directories, &self.scan().metrics.reads)
            .await
            .lift()?;

        let prune = |run: OpenRun| self.prune(&run).map(|pruned| (run, pruned));
        let mirrors = mirrors
            .into_iter()
            .map(|runs| runs.into_iter().map(prune).collect());
        let mut mirrors: Vec<PrunedMirror> = mirrors.collect::<Result<_>>()?;
        // An index narrows the first mirror, so that one stays however much its bounds leave.
        if self.goal == Goal::Cheapest && indexes.is_empty() && only.is_none() {
            drop_hopeless(&mut mirrors);
        }

        let has_choice = mirrors.len() + indexes.len() > 1;
        let mut paths = Vec::new();
        for mirror in &mirrors {
            paths.push(self.through_mirror(mirror, &only, has_choice).await?);
        }
        for index in indexes {
            let best = paths
                .iter()
                .map(|path| self.milliseconds(path))
                .fold(f64::INFINITY, f64::min);
            paths.extend(self.through_index(&index, &paths[0], best).await?);
        }
        paths.sort_by(|a, b| self.milliseconds(a).total_cmp(&self.milliseconds(b)));
        Ok(paths)
    }

    pub(super) fn scan(&self) -> &Arc<Scan> {
        &self.first.scan
    }

    pub(super) fn run(&self, mirror: usize, number: usize) -> OpenRun {
        OpenRun {
            mirror,
            number,
            ..self.first.clone()
        }
    }

    pub(super) fn milliseconds(&self, path: &AccessPath) -> f64 {
        self.scan().table.profile().milliseconds(&path.work())
    }

    /// The runs of each mirror that has all the columns `ids`, and the run of each other index that
    /// has one of the `bounded` columns.
    fn candidates(&self, ids: &[u32], bounded: &[u32]) -> (Vec<Vec<OpenRun>>, Vec<OpenRun>) {
        let (mut mirrors, mut indexes) = (Vec::new(), Vec::new());
        for (number, mirror) in self.first.file.mirrors().iter().enumerate() {
            let mut runs: Vec<_> = (0..mirror.runs().len())
                .map(|run| self.run(number, run))
                .collect();
            let has_all = |runs: &[OpenRun]| {
                ids.iter()
                    .all(|&id| runs.iter().any(|run| run.supplies(id)))
            };
            let has_key = |run: &OpenRun| bounded.iter().any(|&id| run.run().column(id).is_some());
            if number == 0 || runs.chunk_by(same_partition).all(has_all) {
                mirrors.push(runs);
            } else if mirror.kind() != MirrorKind::Data && self.scan().switches.pruning {
                indexes.extend(runs.pop().filter(has_key));
            }
            if self.goal == Goal::Stored {
                break;
            }
        }
        (mirrors, indexes)
    }

    pub(super) fn prune(&self, open: &OpenRun) -> Result<Pruned> {
        let is_on = self.scan().switches.pruning;
        Pruned::new(self.rules, open.run().chunk_rows(), &|column| {
            Ok(open.zones(column).filter(|_| is_on))
        })
    }

    /// Reads each of a mirror's partitions. Where one has several runs, any can drive the read.
    async fn through_mirror(
        &self,
        runs: &PrunedMirror,
        only: &Option<Arc<RoaringBitmap>>,
        has_choice: bool,
    ) -> Result<AccessPath> {
        let (mirrors, number) = (self.first.file.mirrors(), runs[0].0.mirror);
        let mut path = AccessPath {
            mirror: (mirrors.len() > 1).then(|| (number, mirrors[number].text().to_owned())),
            ..AccessPath::default()
        };
        for partition in runs.chunk_by(|a, b| same_partition(&a.0, &b.0)) {
            let drivers = if self.goal == Goal::Stored {
                &partition[..1]
            } else {
                partition
            };
            let mut options = Vec::new();
            for (open, pruned) in drivers {
                let (task, lookups) = self.task(open, pruned, only.clone()).await?;
                let option = AccessPath::of(
                    task,
                    open,
                    &self.scan().output,
                    has_choice || drivers.len() > 1,
                );
                options.push(AccessPath { lookups, ..option });
            }
            let cheapest = options
                .into_iter()
                .min_by(|a, b| self.milliseconds(a).total_cmp(&self.milliseconds(b)));
            path.extend(cheapest.expect("a partition has a run"));
        }
        Ok(path)
    }

    /// The chunks of a run that neither its bounds nor its Bloom filters rule out, and any work that
    /// asking those filters would still take.
    pub(super) async fn task(
        &self,
        open: &OpenRun,
        pruned: &Pruned,
        only: Option<Arc<RoaringBitmap>>,
    ) -> Result<(Task, Work)> {
        let (mut possible, probing) = self.probe(open, pruned.possible.clone()).await?;
        if let Some(only) = &only {
            possible &= &open.chunks_holding(only);
        }
        let planner = open.planner(&self.scan().output, ConjunctSet::MAX, only.is_some());
        let mut visits = planner.visits(possible.set_indices(), pruned);
        let worth_testing = self.scan().filter.worth_testing();
        visits
            .iter_mut()
            .for_each(|visit| visit.pending &= worth_testing);
        let task = Task {
            segment: Arc::clone(&open.segment),
            file: Some(Arc::clone(&open.file)),
            deletes: self.deletes.clone(),
            ordinal: self.ordinal,
            mirror: open.mirror,
            run: open.number,
            only,
            direction: Direction::Forward,
            order: Arc::new(order_of(open, &visits)),
            expected: Expected {
                passing: open.passing_share(self.rules, &visits),
                found: None,
            },
            visits,
        };
        Ok((task, probing))
    }

    /// Narrows the `possible` chunks by Bloom filters. For a price, it guesses what they would say.
    async fn probe(
        &self,
        open: &OpenRun,
        mut possible: BooleanBuffer,
    ) -> Result<(BooleanBuffer, Work)> {
        let mut work = Work::default();
        if !self.scan().switches.pruning || !has_bloom(open.run()) {
            return Ok((possible, work));
        }
        for rule in self.rules {
            let Some((bounded, values)) = rule.values() else {
                continue;
            };
            let is_worthwhile = choice::is_worth_a_probe(values.len(), possible.count_set_bits());
            let Some(column) = open
                .run()
                .column(bounded.id)
                .filter(|column| column.has_bloom() && is_worthwhile)
            else {
                continue;
            };
            // A column that has been widened was hashed in its old type.
            let hashed = BoundedColumn::new(column.id(), column.data_type()).compared;
            let Ok(values) = rodent_schema::conform(&values, &Field::new("", hashed, true)) else {
                continue;
            };
            if self.goal != Goal::Priced {
                possible = open
                    .file
                    .probe(column, &values, &possible, &self.scan().metrics.reads)
                    .await
                    .lift()?;
                continue;
            }
            let chunks: Vec<_> = possible.set_indices().collect();
            let sampled = choice::evenly_spaced(&chunks, ESTIMATED_CHUNKS);
            let hit = |&chunk: &usize| {
                let matches =
                    open.selectivity(rule, chunk) * f64::from(open.run().chunk_rows()[chunk]);
                choice::share_hit(matches, 1.0)
            };
            let hit = sampled.iter().map(hit).sum::<f64>() / sampled.len() as f64;
            work.read(choice::probe(values.len(), possible.len()));
            let admitted = choice::share_admitted(hit, values.len()) * chunks.len() as f64;
            possible = bits(
                possible.len(),
                choice::evenly_spaced(&chunks, admitted).into_iter(),
            );
        }
        Ok((possible, work))
    }
}

impl AccessPath {
    /// The path that consists of one task, which gives the columns `output`.
    pub(super) fn of(task: Task, open: &OpenRun, output: &Columns, priced: bool) -> Self {
        let (run, chunks) = (open.run(), open.run().chunk_rows().len());
        // Neighbouring chunks may share a cell.
        let (mut cells, mut reached) = (0, 0);
        for span in task
            .visits
            .iter()
            .filter_map(|visit| run.cells(visit.chunk as usize))
        {
            cells += span.end.saturating_sub(span.start.max(reached)) as usize;
            reached = span.end;
        }
        Self {
            cells: Pruning::of(
                cells,
                run.cells(chunks - 1).map_or(0, |last| last.end as usize),
            ),
            chunks: Pruning::of(task.visits.len(), chunks),
            rows: task.expected_rows(open),
            reading: match priced {
                true => task.price(open, output, Precision::Sampled),
                false => Work::default(),
            },
            tasks: Vec::from_iter(Some(task).filter(|task| !task.visits.is_empty())),
            ..Self::default()
        }
    }

    pub(super) fn work(&self) -> Work {
        self.reading.after(&self.lookups)
    }

    /// Adds the path to another partition of the same mirror.
    pub(super) fn extend(&mut self, other: Self) {
        self.tasks.extend(other.tasks);
        self.cells += other.cells;
        self.chunks += other.chunks;
        self.rows += other.rows;
        self.reading = self.reading.beside(&other.reading);
        self.lookups = self.lookups.beside(&other.lookups);
    }
}

fn same_partition(a: &OpenRun, b: &OpenRun) -> bool {
    a.run().partition() == b.run().partition()
}

fn has_bloom(run: &Run) -> bool {
    run.columns().iter().any(|column| column.has_bloom())
}

/// Drops the mirrors whose bounds leave so many more rows than another's that pricing them would only
/// take time. Bounds are a poor guide to a mirror that has Bloom filters or needs stitching.
fn drop_hopeless(mirrors: &mut Vec<PrunedMirror>) {
    if mirrors.len() < 2 {
        return;
    }
    let rows_left = |runs: &PrunedMirror| {
        let stitches = runs
            .windows(2)
            .any(|pair| same_partition(&pair[0].0, &pair[1].0));
        let rows = runs.iter().flat_map(|(open, pruned)| {
            pruned
                .possible
                .set_indices()
                .map(|chunk| f64::from(open.run().chunk_rows()[chunk]))
        });
        (!stitches && !runs.iter().any(|(open, _)| has_bloom(open.run())))
            .then(|| rows.sum::<f64>())
    };
    let fewest = mirrors
        .iter()
        .filter_map(rows_left)
        .fold(f64::INFINITY, f64::min);
    mirrors.retain(|runs| rows_left(runs).is_none_or(|rows| !choice::is_hopeless(rows, fewest)));
}

/// The order of the visited rows, as far as the scan's output shows it. A key that the filter fixes
/// to one value is left out, since it does not disturb the order of the keys after it.
fn order_of(open: &OpenRun, visits: &[Visit]) -> TaskOrder {
    let (run, scan) = (open.run(), &open.scan);
    let varying = run
        .order()
        .iter()
        .filter(|key| !scan.filter.fixes(key.column()));
    let mut order = TaskOrder::default();
    for key in varying {
        let shown = scan
            .output
            .position(key.column())
            .filter(|_| run.column(key.column()).is_some());
        let data_type = shown.map(|at| scan.output.schema().field(at).data_type());
        // Structs sort by their fields, which may have changed since.
        let is_edited = |node: &Node| {
            !node.children().is_empty() && scan.output.tree().is_column_edited(node.column())
        };
        let zones = data_type
            .filter(|_| !scan.output.tree().node(key.column()).is_some_and(is_edited))
            .and_then(|data_type| open.zones(&BoundedColumn::new(key.column(), data_type)));
        let Some(zones) = zones else {
            break;
        };
        let has_nulls = visits
            .iter()
            .any(|visit| zones.nulls()[visit.chunk as usize] > 0);
        if let (Some((min, max)), Some(first), Some(last)) =
            (zones.bounds(), visits.first(), visits.last())
            && order.keys.is_empty()
            && !has_nulls
        {
            let bound = |bounds, visit: &Visit| {
                ScalarValue::try_from_array(bounds, visit.chunk as usize)
                    .ok()
                    .filter(|value| !value.is_null())
            };
            let (low, high) = if key.options().descending {
                (last, first)
            } else {
                (first, last)
            };
            order.span = bound(min, low).zip(bound(max, high));
        }
        order.keys.push(StoredKey {
            column: key.column(),
            options: key.options(),
            has_nulls,
        });
    }
    order
}
