//! The access path through a secondary index.
//!
//! An index is a run of keys and row ids. A lookup scans it like any other run, while the query is
//! being planned. The first mirror is then read for only the row ids that were found.

use std::sync::Arc;

use arrow::array::AsArray;
use arrow::datatypes::UInt32Type;
use datafusion::common::Result;
use futures::TryStreamExt;
use roaring::RoaringBitmap;

use super::path::{AccessPath, Goal, PathFinder};
use super::run::OpenRun;
use super::{ReadOptions, Task};
use crate::columns::Columns;
use crate::planner::choice;

impl PathFinder<'_> {
    /// Narrows `primary`, the path through the first mirror, by a lookup in `index`. It gives `None`
    /// if that stands no chance of beating the `best_ms` of the other paths.
    pub(super) async fn through_index(
        &self,
        index: &OpenRun,
        primary: &AccessPath,
        best_ms: f64,
    ) -> Result<Option<AccessPath>> {
        let (mut task, _) = self.task(index, &self.prune(index)?, None).await?;
        let answerable = self.scan().filter.answerable(|id| index.supplies(id));
        task.visits
            .iter_mut()
            .for_each(|visit| visit.pending &= answerable);
        task.expected.passing = index.passing_share(self.rules, &task.visits);
        let lookup = AccessPath::of(task, index, &Columns::row_ids(), true);

        let hit = choice::share_hit(lookup.rows, primary.chunks.read as f64);
        if !choice::is_worth_a_lookup(self.milliseconds(&lookup), hit, best_ms) {
            return Ok(None);
        }
        let found = match self.goal {
            Goal::Priced => None,
            _ => Some(Arc::new(self.look_up(lookup.tasks.clone()).await?)),
        };
        let count = found
            .as_ref()
            .map_or(lookup.rows, |found| found.len() as f64);

        let mut path = AccessPath {
            index: Some(index.file.mirrors()[index.mirror].text().to_owned()),
            ..AccessPath::default()
        };
        for task in &primary.tasks {
            let open = self.run(task.mirror, task.run);
            let narrowed = match &found {
                Some(found) => narrowed(task, &open, found),
                None => guessed(
                    task,
                    &open,
                    hit,
                    count * task.visits.len() as f64 / primary.chunks.read as f64,
                ),
            };
            path.extend(AccessPath::of(narrowed, &open, &self.scan().output, true));
        }
        path.lookups = primary.lookups.after(&lookup.reading);
        path.lookups.collect_row_ids(count);
        path.rows = primary.rows.min(count);
        Ok(Some(path))
    }

    async fn look_up(&self, tasks: Vec<Task>) -> Result<RoaringBitmap> {
        let mut found = Vec::new();
        let mut batches = ReadOptions::default().read(self.scan(), tasks, Columns::row_ids());
        while let Some(rows) = batches.try_next().await? {
            found.extend_from_slice(rows.column(0).as_primitive::<UInt32Type>().values());
        }
        found.sort_unstable();
        Ok(found.into_iter().collect())
    }
}

/// `task` for only the rows that were `found`.
fn narrowed(task: &Task, open: &OpenRun, found: &Arc<RoaringBitmap>) -> Task {
    let only = task
        .only
        .as_ref()
        .map_or_else(|| Arc::clone(found), |only| Arc::new(&**only & &**found));
    let holding = open.chunks_holding(&only);
    let visits = task
        .visits
        .iter()
        .filter(|visit| holding.value(visit.chunk as usize));
    Task {
        only: Some(only),
        ..task.with_visits(visits.copied().collect())
    }
}

/// What [`narrowed`] is expected to give, if `found` rows lie in a `hit` share of the task's chunks.
fn guessed(task: &Task, open: &OpenRun, hit: f64, found: f64) -> Task {
    let mut task = task.with_visits(choice::evenly_spaced(
        &task.visits,
        hit * task.visits.len() as f64,
    ));
    let rows = task
        .visits
        .iter()
        .map(|visit| f64::from(open.run().chunk_rows()[visit.chunk as usize]));
    task.expected.found = Some(found / rows.sum::<f64>().max(1.0));
    task
}
