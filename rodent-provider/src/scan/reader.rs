//! Running tasks: opening each, and reading its windows a few ahead of the consumer.

use std::sync::Arc;

use arrow::array::make_comparator;
use arrow::compute::SortOptions;
use datafusion::common::Result;
use datafusion::common::runtime::SpawnedTask;
use futures::future::BoxFuture;
use futures::stream::BoxStream;
use futures::{FutureExt, StreamExt, TryStreamExt, stream};
use roaring::RoaringBitmap;
use rodent_algebra::Axes;
use rodent_format::storage::Medium;
use rodent_format::{CELL, ColumnId};

use super::dynamic::DynamicFilters;
use super::run::{NeededColumns, OpenRun};
use super::stitch::Stitching;
use super::{Scan, Task, window};
use crate::batch::Batches;
use crate::columns::Columns;
use crate::error::{Lift, joined};
use crate::planner::order::Direction;
use crate::planner::{RunPlanner, Visit};

/// How many of the most promising chunks a top-k reads first.
const PROMISING_CHUNKS: usize = 4;

/// How tasks are to be read.
#[derive(Clone)]
pub struct ReadOptions {
    pub(super) dynamic: Option<Arc<DynamicFilters>>,
    /// Whether the consumer may stop early or tighten its filter, so that reads should start small.
    pub(super) may_stop_early: bool,
    /// The first key of a top-k above the scan.
    pub(super) best_first: Option<(ColumnId, SortOptions)>,
    /// The memory that stitching runs of different orders may use.
    pub(super) stitch_bytes: usize,
}

impl Default for ReadOptions {
    fn default() -> Self {
        Self {
            dynamic: None,
            may_stop_early: false,
            best_first: None,
            stitch_bytes: 32 << 20,
        }
    }
}

/// A task that is being read.
pub struct RunReader {
    pub task: Task,
    pub planner: RunPlanner<NeededColumns>,
    pub deletes: Option<Arc<RoaringBitmap>>,
    /// The axes of an array, if a dimension is needed.
    pub axes: Option<Axes>,
    pub output: Columns,
    pub options: ReadOptions,
}

/// A window that is yet to be fetched. Its batches are then decoded as they are asked for.
type PendingWindow = BoxFuture<'static, Result<Batches>>;

impl ReadOptions {
    /// The `output` columns of the tasks' rows, in order.
    pub fn read(&self, scan: &Arc<Scan>, tasks: Vec<Task>, output: Columns) -> Batches {
        let remote = scan.table.files().storage().medium() == Medium::Remote;
        let ahead = match self.may_stop_early && !remote {
            true => 1,
            false => scan.table.profile().read_ahead(),
        };
        let (scan, options) = (Arc::clone(scan), self.clone());
        let open = move |task| {
            options
                .clone()
                .open(Arc::clone(&scan), task, output.clone())
        };
        let windows = stream::iter(tasks).map(open).buffered(ahead).try_flatten();
        // Spawn remote windows, so that both their rounds of requests go ahead while the consumer is
        // busy with an earlier one. A future that is not polled makes no progress.
        let start = move |window: PendingWindow| match remote {
            true => joined(SpawnedTask::spawn(window)).map(|done| done?).boxed(),
            false => window,
        };
        windows
            .map_ok(start)
            .try_buffered(ahead)
            .try_flatten()
            .boxed()
    }

    async fn open(
        self,
        scan: Arc<Scan>,
        task: Task,
        output: Columns,
    ) -> Result<BoxStream<'static, Result<PendingWindow>>> {
        let deletes = scan
            .table
            .files()
            .deletes(&task.segment, &scan.metrics.reads);
        let (open, deletes) = futures::try_join!(task.open(&scan), deletes.map(Lift::lift))?;
        if let Some(stitching) = Stitching::of(&task, &open, &output) {
            let stitched = stitching.read(self, open);
            return Ok(stream::iter([Ok(async { stitched }.boxed())]).boxed());
        }
        let filtered = scan
            .filter
            .among(task.pending())
            .flat_map(|conjunct| conjunct.inputs.ids());
        open.load(&Vec::from_iter(filtered.chain(output.ids()).copied()))
            .await?;
        let planner = task.planner(&open, &output);
        let axes = planner
            .directory
            .slot(CELL)
            .map(|_| open.axes())
            .transpose()?;
        let reader = Arc::new(RunReader {
            task,
            planner,
            deletes,
            axes,
            output,
            options: self,
        });

        let visits = reader.visits_in_order();
        let wanted = reader
            .task
            .wanted_rows(&open)
            .filter(|_| open.run().first_row().is_some());
        if wanted.is_some_and(|wanted| reader.planner.reads_by_offset(&visits, wanted)) {
            return Ok(stream::iter([Ok(window::read_by_offset(reader, visits).boxed())]).boxed());
        }
        let windows = reader
            .planner
            .windows(&visits, reader.options.may_stop_early);
        let windows: Vec<_> = windows.into_iter().map(<[Visit]>::to_vec).collect();
        let read = move |visits| Ok(window::read(Arc::clone(&reader), visits).boxed());
        Ok(stream::iter(windows).map(read).boxed())
    }
}

impl RunReader {
    pub fn open(&self) -> &OpenRun {
        &self.planner.directory.open
    }

    pub fn scan(&self) -> &Scan {
        &self.open().scan
    }

    /// The task's visits in the order of reading, with their weights, which another process lacks.
    fn visits_in_order(&self) -> Vec<Visit> {
        let mut visits = self.task.visits.clone();
        for visit in visits.iter_mut().filter(|visit| visit.weight == 0) {
            visit.weight = self.planner.weight(visit.chunk);
        }
        if self.task.direction == Direction::Backward {
            visits.reverse();
        }
        self.move_promising_first(&mut visits);
        visits
    }

    /// A top-k that sees the best chunks first can rule out most of the others.
    fn move_promising_first(&self, visits: &mut [Visit]) -> Option<()> {
        let (id, options) = self
            .options
            .best_first
            .filter(|_| self.options.dynamic.is_some())?;
        let (min, max) = self.open().run().column(id)?.directory().zones().bounds()?;
        let bounds = if options.descending { max } else { min };
        let compare = make_comparator(bounds, bounds, options.nulls_last()).ok()?;
        let better = |a: &Visit, b: &Visit| compare(a.chunk as usize, b.chunk as usize);
        if visits.len() > PROMISING_CHUNKS {
            visits.select_nth_unstable_by(PROMISING_CHUNKS, better);
            visits[..PROMISING_CHUNKS].sort_by(better);
            visits[PROMISING_CHUNKS..].sort_unstable_by_key(|visit| visit.chunk);
        }
        Some(())
    }
}
