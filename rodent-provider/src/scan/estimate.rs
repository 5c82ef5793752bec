//! What a task is expected to return and to cost, from its run's directories alone.

use std::sync::Arc;

use datafusion::common::Result;
use rodent_format::{ColumnId, Zones};

use super::run::OpenRun;
use super::stitch::Stitching;
use super::{Scan, Task};
use crate::columns::Columns;
use crate::planner::choice::evenly_spaced;
use crate::planner::{Fetch, Precision, RowCounts, Visit, Work};
use crate::predicate::{Rule, members};

/// The chunks of a task whose bounds are looked at to estimate its rows.
pub const ESTIMATED_CHUNKS: f64 = 16.0;

impl OpenRun {
    /// The share of the rows that pass `rules`, in those of `visits` that bounds do not settle.
    pub(super) fn passing_share(&self, rules: &[Rule], visits: &[Visit]) -> f64 {
        let unsettled: Vec<_> = visits.iter().filter(|visit| visit.pending != 0).collect();
        let (mut passing, mut rows) = (0.0, 0.0);
        for visit in evenly_spaced(&unsettled, ESTIMATED_CHUNKS) {
            let chunk = visit.chunk as usize;
            let shares = members(visit.pending).map(|at| self.selectivity(&rules[at], chunk));
            let count = f64::from(self.run().chunk_rows()[chunk]);
            (passing, rows) = (passing + count * shares.product::<f64>(), rows + count);
        }
        passing / rows.max(1.0)
    }

    /// The share of a chunk's rows that pass `rule`.
    pub(super) fn selectivity(&self, rule: &Rule, chunk: usize) -> f64 {
        let among_strings = rule.values().and_then(|(column, values)| {
            Some((values.len() as f64 / self.distinct_strings(column.id, chunk)?).min(1.0))
        });
        among_strings.unwrap_or_else(|| {
            rule.selectivity(
                &|column| Ok(self.zones(column)),
                chunk,
                self.run().chunk_rows()[chunk],
            )
        })
    }

    /// About how many different values a chunk of strings has. Bounds cannot say how many strings lie
    /// between them, but the bits that it took to store each one can.
    fn distinct_strings(&self, id: ColumnId, chunk: usize) -> Option<f64> {
        let (run, column) = (self.run(), self.run().column(id)?);
        if !Zones::bound_type(column.data_type())?.is_string() || column.is_row_major() {
            return None;
        }
        let range = column.directory().range(chunk);
        let bytes = (range.end - range.start) as f64;
        let distinct = match run.order().first() {
            // Sorted strings are stored as runs, of a byte or two each.
            Some(key) if key.column() == id => (bytes / 2.0 - 8.0).max(1.0),
            _ => (8.0 * bytes / f64::from(run.chunk_rows()[chunk])).exp2(),
        };
        Some(distinct.min(f64::from(run.rows())))
    }
}

impl Task {
    /// The rows that it is expected to return.
    pub(super) fn expected_rows(&self, open: &OpenRun) -> f64 {
        let (mut settled, mut unsettled) = (0.0, 0.0);
        for visit in &self.visits {
            let total = if visit.pending == 0 {
                &mut settled
            } else {
                &mut unsettled
            };
            *total += f64::from(open.run().chunk_rows()[visit.chunk as usize]);
        }
        let stored = settled + (self.expected.passing * unsettled).max(unsettled.min(1.0));
        let live = stored * f64::from(self.segment.rows()) / f64::from(self.segment.stored_rows());
        match (self.wanted_rows(open), self.expected.found) {
            (Some(found), Some(_)) => found,
            (wanted, _) => wanted.map_or(live, |wanted| live.min(wanted)),
        }
    }

    /// The work of reading `output` from its run, whose directories are loaded.
    pub(super) fn price(&self, open: &OpenRun, output: &Columns, precision: Precision) -> Work {
        if self.visits.is_empty() {
            return Work::default();
        }
        let counts = RowCounts {
            passing: self.expected_rows(open),
            wanted_by_id: self.wanted_rows(open),
            ids_are_positions: open.run().first_row().is_some(),
        };
        let Some(stitching) = Stitching::of(self, open, output) else {
            return self
                .planner(open, output)
                .price(&self.visits, counts, precision);
        };
        let mut work = stitching.task.price(open, &stitching.driven, precision);
        // The rows are found in the other runs by id, which may take all of their chunks.
        for (sibling, columns) in &stitching.others {
            let counts = RowCounts {
                wanted_by_id: Some(counts.passing),
                ids_are_positions: false,
                ..counts
            };
            let planner = sibling.planner(columns, 0, true);
            work = work.after(&planner.price(
                &planner.all_visits(sibling.run().chunk_rows().len()),
                counts,
                precision,
            ));
            work.stitch(counts.passing);
        }
        work
    }

    /// The least and the most that reading `output` can fetch, unless the consumer stops early.
    pub fn limits(&self, open: &OpenRun, output: &Columns) -> [Fetch; 2] {
        if let Some(stitching) = Stitching::of(self, open, output) {
            let [least, mut most] = stitching.task.limits(open, &stitching.driven);
            // At worst, memory is so short that each chunk is stitched on its own.
            for (sibling, columns) in &stitching.others {
                let planner = sibling.planner(columns, 0, true);
                let visits = planner.all_visits(sibling.run().chunk_rows().len());
                most += planner
                    .most_for_any_of(&visits)
                    .times(self.visits.len() as f64);
            }
            return [least, most];
        }
        let planner = self.planner(open, output);
        match self
            .wanted_rows(open)
            .filter(|_| open.run().first_row().is_some())
        {
            // Such a row takes a request for its offset, and one for its block.
            Some(wanted) if planner.reads_by_offset(&self.visits, wanted) => {
                let bytes = 2.0 * planner.most_for_any_of(&self.visits).bytes;
                [
                    Fetch::default(),
                    Fetch {
                        bytes,
                        ..Fetch::even(2.0 * wanted, 0.0)
                    },
                ]
            }
            _ => planner.limits(&self.visits, |visit| {
                visit.pending != 0 || self.selects_rows()
            }),
        }
    }
}

impl Scan {
    /// Opens a task's run with all that pricing it needs, which planning has left in the cache.
    pub async fn reopen(self: &Arc<Self>, task: &Task) -> Result<OpenRun> {
        let (open, ids) = (task.open(self).await?, self.ids());
        for run in open.siblings().chain([open.clone()]) {
            run.load(&ids).await?;
        }
        Ok(open)
    }

    /// The work of reading `tasks`, exactly as they would be read.
    pub async fn price(self: &Arc<Self>, tasks: &[Task]) -> Result<Work> {
        let mut work = Work::default();
        for task in tasks {
            work =
                work.beside(&task.price(&self.reopen(task).await?, &self.output, Precision::Exact));
        }
        Ok(work)
    }
}
