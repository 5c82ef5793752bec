//! What a task would yield and cost, from its run's directories alone.

use std::ops::Range;

use arrow::buffer::BooleanBuffer;
use rodent_format::segment::{Column, Run};
use rodent_format::{ColumnId, ROW_ID, Zones};

use super::filter::{Rule, Subject};
use super::route::{Goal, Route, Router};
use super::task::{Task, Visit, backing, supplies};
use crate::columns::Columns;
use crate::cost::{Coding, Fetch, Pass, Toll, Work};

/// Chunks of a task whose bounds are looked at to estimate its rows.
const ESTIMATED_CHUNKS: usize = 16;

fn rows_of<'a>(run: &Run, visits: impl IntoIterator<Item = &'a Visit>) -> f64 {
    let rows = |visit: &Visit| f64::from(run.chunk_rows()[visit.chunk as usize]);
    visits.into_iter().map(rows).sum()
}

fn bytes_per_row(run: &Run, column: &Column, chunk: usize) -> f64 {
    let range = column.directory().range(chunk);
    (range.end - range.start) as f64 / f64::from(run.chunk_rows()[chunk])
}

/// The share of a chunk's strings that equal one of `values` values. Bounds cannot say how many
/// different strings lie between them, but the bits that it took to tell them apart can.
fn share_of_strings(run: &Run, column: &Column, chunk: usize, values: usize) -> Option<f64> {
    let is_text = Zones::bound_type(column.data_type())?.is_string();
    let bits = 8.0 * bytes_per_row(run, column, chunk);
    let distinct = match run.order().first() {
        // Sorted strings are stored as runs, of a byte or two each.
        Some(key) if key.column() == column.id() => {
            (bits * f64::from(run.chunk_rows()[chunk]) / 16.0 - 8.0).max(1.0)
        }
        _ => bits.exp2(),
    };
    let distinct = distinct.min(f64::from(run.rows()));
    (is_text && !column.is_row_major()).then(|| (values as f64 / distinct).min(1.0))
}

/// `count` of `items`, evenly spaced.
fn spread<T: Copy>(items: &[T], count: f64) -> Vec<T> {
    let count = (count.ceil() as usize).min(items.len());
    (0..count)
        .map(|at| items[at * items.len() / count])
        .collect()
}

impl Router<'_> {
    pub(super) fn estimate_rows(&self, task: &Task, run: &Run) -> f64 {
        let (whole, partial): (Vec<_>, Vec<_>) =
            task.visits.iter().partition(|visit| visit.pending == 0);
        let sampled = spread(&partial, ESTIMATED_CHUNKS as f64);
        let passing = |visit: &&Visit| {
            let open = self
                .rules
                .iter()
                .enumerate()
                .filter(|(bit, _)| visit.pending >> bit & 1 == 1);
            let share: f64 = open
                .map(|(_, rule)| self.share(rule, run, visit.chunk as usize))
                .product();
            share * rows_of(run, [*visit])
        };
        let share = sampled.iter().map(passing).sum::<f64>() / rows_of(run, sampled).max(1.0);
        let least = f64::from(!partial.is_empty());
        let stored = rows_of(run, whole) + (share * rows_of(run, partial)).max(least);
        let live = stored * f64::from(self.segment.rows()) / f64::from(self.segment.stored_rows());
        task.only
            .as_ref()
            .map_or(live, |only| live.min(only.len() as f64))
    }

    fn share(&self, rule: &Rule, run: &Run, chunk: usize) -> f64 {
        let of_strings = || {
            let (subject, values) = rule.values()?;
            share_of_strings(run, run.column(subject.id)?, chunk, values.len())
        };
        let zones = |subject: &Subject| Ok(self.zones(run, subject));
        of_strings().unwrap_or_else(|| rule.selectivity(&zones, chunk, run.chunk_rows()[chunk]))
    }

    /// As many of the `possible` chunks as a column's Bloom filters should admit.
    pub(super) fn guess_probe(
        &self,
        run: &Run,
        column: &Column,
        values: usize,
        possible: &BooleanBuffer,
    ) -> BooleanBuffer {
        let names = |rule: &&Rule| {
            rule.values()
                .is_some_and(|(subject, _)| subject.id == column.id())
        };
        let Some(rule) = self.rules.iter().find(names).filter(|_| column.has_bloom()) else {
            return possible.clone();
        };
        let chunks: Vec<_> = possible.set_indices().collect();
        let sampled = spread(&chunks, ESTIMATED_CHUNKS as f64);
        let holds = |&chunk: &usize| {
            1.0 - (-self.share(rule, run, chunk) * f64::from(run.chunk_rows()[chunk])).exp()
        };
        let share = sampled.iter().map(holds).sum::<f64>() / sampled.len() as f64;
        let admitted = spread(
            &chunks,
            (share + Fetch::FALSE_MATCHES * values as f64) * chunks.len() as f64,
        );
        BooleanBuffer::collect_bool(possible.len(), |chunk| {
            admitted.binary_search(&chunk).is_ok()
        })
    }

    /// The route through an index, taking the rows that `lookup` finds to fall on chunks at random.
    pub(super) fn guess_lookup(&self, index: usize, lookup: &Route, primary: &Route) -> Route {
        let hit = 1.0 - (-lookup.rows / primary.chunks.read.max(1) as f64).exp();
        let mut route = Route {
            index: Some(self.file.mirrors()[index].text().to_owned()),
            ..Route::default()
        };
        for task in &primary.tasks {
            let found = lookup.rows * task.visits.len() as f64 / primary.chunks.read as f64;
            let task = task.with_visits(spread(&task.visits, hit * task.visits.len() as f64));
            let work = self.work_for(&task, &self.scan.output, found, Some(found));
            route.extend(Route {
                work,
                tasks: vec![task],
                ..Route::default()
            });
        }
        route.work = route.work.after(&lookup.work);
        route.work.find(lookup.rows);
        route.partial_work = route.work;
        route.rows = primary.rows.min(lookup.rows);
        route
    }

    /// What reading a task takes, if `rows` of its rows pass.
    pub(super) fn work(&self, task: &Task, output: &Columns, rows: f64) -> Work {
        self.work_for(
            task,
            output,
            rows,
            task.only.as_ref().map(|only| only.len() as f64),
        )
    }

    /// The same, if the directory can answer for the chunks that pass whole.
    pub(super) fn partial_work(&self, task: &Task, output: &Columns, rows: f64) -> Work {
        let summable = task.only.is_none() && self.segment.deleted_rows() == 0;
        let (whole, partial): (Vec<_>, _) = task
            .visits
            .iter()
            .partition(|visit| summable && visit.pending == 0);
        let rows = rows - rows_of(task.run_in(&self.file), &whole);
        self.work(&task.with_visits(partial), output, rows.max(0.0))
    }

    /// The same, if `only` so many rows are wanted by id.
    fn work_for(&self, task: &Task, output: &Columns, rows: f64, only: Option<f64>) -> Work {
        let (run, profile) = (task.run_in(&self.file), self.scan.table.profile());
        let probing = self.probing(run);
        let Some(first) = task.visits.first() else {
            return probing;
        };
        let stored = |ids: &[ColumnId]| {
            ids.iter()
                .filter_map(|&id| backing(run, id))
                .collect::<Vec<_>>()
        };
        let (mut given, visited) = (stored(output.ids()), rows_of(run, &task.visits));
        let needs_ids = only.is_some() || self.segment.deleted_rows() > 0;
        given.extend(backing(run, ROW_ID).filter(|_| needs_ids));

        let by_offset =
            run.first_row().is_some() && given.iter().all(|column| column.is_row_major());
        if let (Some(only), Some(column)) = (only, given.first())
            && by_offset
            && Work::picks(only, visited)
        {
            return Work::pick(only, bytes_per_row(run, column, first.chunk as usize));
        }

        let settled = task
            .visits
            .iter()
            .filter(|visit| visit.pending == 0 && only.is_none());
        let mut pass = Pass::new(
            task.visits.len() as f64,
            visited,
            rows_of(run, settled),
            rows,
        );
        let (mut early, mut late, mut filtered) = (Vec::new(), Vec::new(), Vec::<&Column>::new());
        for (bit, conjunct) in self.scan.filter.conjuncts().iter().enumerate() {
            let open = || {
                task.visits
                    .iter()
                    .filter(|visit| visit.pending >> bit & 1 == 1)
            };
            for column in stored(conjunct.inputs.ids())
                .into_iter()
                .filter(|_| open().next().is_some())
            {
                pass.filter(self.toll(task, column), rows_of(run, open()));
                early.extend(ranges(column, open()));
                filtered.push(column);
            }
        }
        let mut columns = filtered.len();
        for column in given {
            pass.give(self.toll(task, column));
            let shares = |other: &&Column| {
                other.id() == column.id()
                    || (column.is_row_major() && other.group() == column.group())
            };
            let is_late = !filtered.iter().any(shares);
            columns += usize::from(is_late);
            if is_late { &mut late } else { &mut early }.extend(ranges(column, &task.visits));
        }
        let fetch = |ranges| Fetch::of(&profile.merging().requests(ranges));
        let work = pass.finish(&profile, columns, fetch(early), fetch(late));
        work.after(&probing)
            .after(&self.stitching(task, output, rows))
    }

    /// Asking a run's Bloom filters, which a plan that is to be run has done already.
    fn probing(&self, run: &Run) -> Work {
        let mut work = Work::default();
        let asked = self
            .rules
            .iter()
            .filter(|_| self.goal == Goal::Priced)
            .filter_map(Rule::values);
        for (subject, values) in asked {
            if run.column(subject.id).is_some_and(Column::has_bloom) {
                work.read(Fetch::probe(values.len(), run.chunk_rows().len() as f64));
            }
        }
        work
    }

    /// Columns from the partition's other runs are found by row id, so all of them is read.
    fn stitching(&self, task: &Task, output: &Columns, rows: f64) -> Work {
        let (run, profile) = (task.run_in(&self.file), self.scan.table.profile());
        let filtered = self
            .scan
            .filter
            .among(task.pending())
            .flat_map(|conjunct| conjunct.inputs.ids());
        let missing: Vec<_> = filtered
            .chain(output.ids())
            .filter(|&&id| !supplies(self.segment, run, id))
            .collect();
        let mut work = Work::default();
        for (number, sibling) in task.siblings(&self.file) {
            let mut columns: Vec<_> = missing
                .iter()
                .filter_map(|&&id| backing(sibling, id))
                .collect();
            if columns.is_empty() {
                continue;
            }
            columns.extend(backing(sibling, ROW_ID));
            let every = (0..sibling.chunk_rows().len() as u32).map(|chunk| Visit {
                chunk,
                pending: 0,
                weight: 0,
            });
            let whole = Task {
                run: number,
                ..task.with_visits(every.collect())
            };
            let mut pass = Pass::new(whole.visits.len() as f64, sibling.rows().into(), 0.0, rows);
            columns
                .iter()
                .for_each(|column| pass.give(self.toll(&whole, column)));
            let ranges = columns
                .iter()
                .flat_map(|column| ranges(column, &whole.visits));
            let fetch = Fetch::of(&profile.merging().requests(ranges.collect()));
            work = work.after(&pass.finish(&profile, columns.len(), fetch, Fetch::default()));
            work.stitch(rows);
        }
        work
    }

    fn toll(&self, task: &Task, column: &Column) -> Toll {
        let mirror = self.file.mirrors()[task.mirror].text();
        let slow = self
            .scan
            .table
            .codings
            .named_in(mirror, self.scan.filter.columns());
        let coding = match slow.iter().find(|(id, _)| *id == column.id()) {
            _ if column.is_row_major() => Coding::RowMajor,
            Some(&(_, coding)) => coding,
            None => Coding::Light,
        };
        let middle = task.visits[task.visits.len() / 2].chunk as usize;
        Toll::new(
            column.data_type(),
            coding,
            bytes_per_row(task.run_in(&self.file), column, middle),
        )
    }
}

fn ranges<'a>(
    column: &'a Column,
    visits: impl IntoIterator<Item = &'a Visit>,
) -> impl Iterator<Item = Range<u64>> {
    visits
        .into_iter()
        .map(|visit| column.directory().range(visit.chunk as usize))
}
