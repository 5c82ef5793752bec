//! Running tasks: cutting each into windows of chunks, and reading ahead.

use std::sync::Arc;

use arrow::array::make_comparator;
use arrow::compute::SortOptions;
use datafusion::common::Result;
use datafusion::common::runtime::SpawnedTask;
use futures::stream::BoxStream;
use futures::{FutureExt, StreamExt, TryStreamExt, stream};
use roaring::RoaringBitmap;
use rodent_algebra::Axes;
use rodent_format::segment::{Run, SegmentFile};
use rodent_format::storage::Medium;
use rodent_format::{CELL, ColumnId};

use super::dynamic::Dynamic;
use super::task::{Visit, backing, directories, supplies};
use super::{Scan, Task, stitch, window};
use crate::columns::{Batches, Columns};
use crate::error::{Lift, joined};
use crate::render::curve_from_number;

/// How many of the most promising chunks a top-k reads first.
const PROMISING_CHUNKS: usize = 4;

/// How tasks are to be read.
#[derive(Clone)]
pub struct Reading {
    pub(super) dynamic: Option<Arc<Dynamic>>,
    /// The consumer may stop early or tighten its filter, so start with small reads.
    pub(super) cautious: bool,
    /// The first key of a top-k above the scan.
    pub(super) best_first: Option<(ColumnId, SortOptions)>,
    /// The memory that stitching runs of different orders may use.
    pub(super) stitch_bytes: usize,
}

impl Default for Reading {
    fn default() -> Self {
        Self {
            dynamic: None,
            cautious: false,
            best_first: None,
            stitch_bytes: 32 << 20,
        }
    }
}

/// A task that has been opened.
pub struct RunReader {
    pub scan: Arc<Scan>,
    pub task: Task,
    pub file: Arc<SegmentFile>,
    pub deletes: Option<Arc<RoaringBitmap>>,
    pub axes: Option<Axes>,
    /// Columns that the run supplies.
    pub output: Columns,
    pub reading: Reading,
}

/// A piece of a task's work. It reads, and gives batches that are decoded as they are asked for.
type Piece = futures::future::BoxFuture<'static, Result<Batches>>;

impl Reading {
    /// The `output` columns of the tasks' rows, in order.
    pub fn tasks(&self, scan: &Arc<Scan>, tasks: Vec<Task>, output: Columns) -> Batches {
        let remote = scan.table.files().storage().medium() == Medium::Remote;
        let ahead = if self.cautious && !remote {
            1
        } else {
            scan.table.profile().read_ahead()
        };
        let (scan, reading) = (Arc::clone(scan), self.clone());
        let open = move |task| {
            reading
                .clone()
                .open(Arc::clone(&scan), task, output.clone())
        };
        let pieces = stream::iter(tasks).map(open).buffered(ahead).try_flatten();
        // A piece makes progress while its consumer is busy only if it is a task of its own.
        let start = move |piece: Piece| match remote {
            true => joined(SpawnedTask::spawn(piece)).map(|done| done?).boxed(),
            false => piece,
        };
        pieces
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
    ) -> Result<BoxStream<'static, Result<Piece>>> {
        let (files, reads) = (scan.table.files(), &scan.metrics.reads);
        let (file, deletes) = futures::try_join!(
            files.open(&task.segment, reads),
            files.deletes(&task.segment, reads)
        )
        .lift()?;
        let mut ids = output.ids().to_vec();
        ids.extend(
            scan.filter
                .among(task.pending())
                .flat_map(|conjunct| conjunct.inputs.ids()),
        );
        let run = task.run_in(&file);
        if !ids.iter().all(|&id| supplies(&task.segment, run, id)) {
            let stitched = stitch::stitch(self, scan, task, file, output);
            return Ok(stream::iter([Ok(async { stitched }.boxed())]).boxed());
        }
        file.load(directories(run, &ids), reads).await.lift()?;
        let needs_axes = ids
            .iter()
            .any(|&id| backing(run, id).is_some_and(|column| column.id() == CELL));
        let axes = needs_axes.then(|| axes(&file, run)).transpose()?;

        let reader = Arc::new(RunReader {
            scan,
            task,
            file,
            deletes,
            axes,
            output,
            reading: self,
        });
        let read = {
            let reader = Arc::clone(&reader);
            move |visits| Ok(window::read(Arc::clone(&reader), visits).boxed())
        };
        Ok(stream::iter(reader.windows(&ids)).map(read).boxed())
    }
}

/// The axes of a run that is an array, whose dimensions' directories are loaded.
fn axes(file: &SegmentFile, run: &Run) -> Result<Axes> {
    let rebuild = || {
        let tiling = run.tiling()?;
        let axis = |&id| run.column(id)?.directory().axis().cloned();
        let tile = Some(tiling.tile().to_vec()).filter(|tile| !tile.is_empty());
        Axes::new(
            tiling
                .dimensions()
                .iter()
                .map(axis)
                .collect::<Option<_>>()?,
            tile,
            curve_from_number(tiling.curve())?,
        )
        .ok()
    };
    rebuild()
        .ok_or_else(|| file.damaged("an array's axes make no sense"))
        .lift()
}

impl RunReader {
    pub fn run(&self) -> &Run {
        self.task.run_in(&self.file)
    }

    /// The visits in the order of reading, in groups that are each fetched together.
    fn windows(&self, ids: &[ColumnId]) -> Vec<Vec<Visit>> {
        let mut visits = self.task.visits.clone();
        if self.task.reverse {
            visits.reverse();
        }
        if window::can_pick(self, ids, &visits) {
            return vec![visits];
        }
        self.move_promising_first(&mut visits);

        let mut columns: Vec<_> = ids
            .iter()
            .filter_map(|&id| backing(self.run(), id))
            .collect();
        // The columns of a row-major group share their bytes.
        let bytes_of = |column: &&rodent_format::segment::Column| column.directory().range(0).start;
        columns.sort_by_key(bytes_of);
        columns.dedup_by_key(|column| bytes_of(column));
        let profile = self.scan.table.profile();
        let most = profile.window_bytes(columns.len());
        let mut allowed = if self.reading.cautious {
            profile.least_window_bytes()
        } else {
            most
        };
        let (mut windows, mut bytes) = (Vec::<Vec<Visit>>::new(), u64::MAX);
        for visit in visits {
            if bytes >= allowed {
                allowed = if windows.is_empty() {
                    allowed
                } else {
                    most.min(4 * allowed)
                };
                windows.push(Vec::new());
                bytes = 0;
            }
            let ranges = columns
                .iter()
                .map(|column| column.directory().range(visit.chunk as usize));
            // Rows count too, since a well compressed chunk may be decoded for its filter.
            bytes += ranges.map(|range| range.end - range.start).sum::<u64>()
                + u64::from(self.run().chunk_rows()[visit.chunk as usize]);
            windows.last_mut().expect("one was pushed").push(visit);
        }
        windows
    }

    /// A top-k that sees the best chunks first can rule out most of the others.
    fn move_promising_first(&self, visits: &mut [Visit]) {
        let Some((id, options)) = self
            .reading
            .best_first
            .filter(|_| self.reading.dynamic.is_some())
        else {
            return;
        };
        let Some((min, max)) = self
            .run()
            .column(id)
            .and_then(|column| column.directory().zones().bounds())
        else {
            return;
        };
        let bounds = if options.descending { max } else { min };
        let Ok(compare) = make_comparator(
            bounds,
            bounds,
            SortOptions {
                nulls_first: false,
                ..options
            },
        ) else {
            return;
        };
        if visits.len() > PROMISING_CHUNKS {
            visits.select_nth_unstable_by(PROMISING_CHUNKS, |a, b| {
                compare(a.chunk as usize, b.chunk as usize)
            });
            visits[..PROMISING_CHUNKS].sort_by(|a, b| compare(a.chunk as usize, b.chunk as usize));
            visits[PROMISING_CHUNKS..].sort_unstable_by_key(|visit| visit.chunk);
        }
    }
}
