//! Running tasks: opening each, and reading its windows a few ahead of the consumer.

use std::sync::Arc;

use arrow::array::make_comparator;
use arrow::datatypes::{DataType, Schema, SchemaRef};
use datafusion::common::Result;
use datafusion::common::runtime::SpawnedTask;
use datafusion::execution::memory_pool::{MemoryConsumer, MemoryPool, MemoryReservation};
use datafusion::physical_expr::PhysicalSortExpr;
use futures::future::BoxFuture;
use futures::stream::BoxStream;
use futures::{FutureExt, StreamExt, TryStreamExt, stream};
use roaring::RoaringBitmap;
use rodent_algebra::Axes;
use rodent_format::CELL;
use rodent_format::storage::Medium;

use super::dynamic::DynamicFilters;
use super::run::{NeededColumns, OpenRun};
use super::stitch::Stitching;
use super::{Plan, Scan, Task, window};
use crate::batch::Batches;
use crate::columns::Columns;
use crate::error::{Lift, joined};
use crate::planner::order::Direction;
use crate::planner::{RunPlanner, Visit};
use crate::predicate::{Bounded, StoredExpression};

/// How many of the most promising chunks a top-k reads first.
const PROMISING_CHUNKS: usize = 16;

/// How tasks are to be read.
#[derive(Clone)]
pub struct ReadOptions {
    pub(super) dynamic: Option<Arc<DynamicFilters>>,
    /// Whether the consumer may stop early or tighten its filter, so that reads should start small.
    pub(super) may_stop_early: bool,
    /// The first key of a top-k above the scan, over its output.
    pub(super) best_first: Option<PhysicalSortExpr>,
    /// The plan, for the expressions that its segments store, which both of those may be bounded by.
    pub(super) plan: Option<Arc<Plan>>,
    /// The positions of the output columns that are to be given as dictionaries, ascending.
    pub(super) keyed: Arc<[usize]>,
    /// The query's memory pool. Other reads use that of the session that opened the table.
    pub(super) pool: Option<Arc<dyn MemoryPool>>,
    /// The memory that stitching runs of different orders may use.
    pub(super) stitch_bytes: usize,
}

impl Default for ReadOptions {
    fn default() -> Self {
        Self {
            dynamic: None,
            may_stop_early: false,
            best_first: None,
            plan: None,
            keyed: Arc::default(),
            pool: None,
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
    /// Those of them that are not given as dictionaries.
    pub unkeyed: Columns,
    /// The segment's stored expressions, over the output, if there is a dynamic filter to use them.
    pub stored: Vec<StoredExpression>,
    pub memory: MemoryReservation,
    pub options: ReadOptions,
}

/// `schema` with dictionaries in place of the columns at the positions `keyed`.
pub fn keyed_schema(schema: &SchemaRef, keyed: &[usize]) -> SchemaRef {
    if keyed.is_empty() {
        return Arc::clone(schema);
    }
    let mut fields = schema.fields().to_vec();
    for &at in keyed {
        let values = Box::new(fields[at].data_type().clone());
        Arc::make_mut(&mut fields[at])
            .set_data_type(DataType::Dictionary(Box::new(DataType::UInt32), values));
    }
    Arc::new(Schema::new_with_metadata(fields, schema.metadata().clone()))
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

    pub(super) fn reserve(&self, scan: &Scan) -> MemoryReservation {
        let pool = self.pool.as_ref().unwrap_or(scan.table.pool());
        MemoryConsumer::new("RodentStore scan").register(pool)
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
        let plan = self.plan.as_ref().filter(|_| self.dynamic.is_some());
        let stored = plan.map_or_else(Vec::new, |plan| plan.stored_in(&task, &output));
        let needed = filtered
            .chain(output.ids())
            .chain(stored.iter().map(|stored| &stored.id));
        open.load(&Vec::from_iter(needed.copied())).await?;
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
            unkeyed: match self.keyed.is_empty() {
                true => output.clone(),
                false => output.project(&Vec::from_iter(
                    (0..output.ids().len()).filter(|at| !self.keyed.contains(at)),
                ))?,
            },
            output,
            stored,
            memory: self.reserve(&scan),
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
        let key = self
            .options
            .best_first
            .as_ref()
            .filter(|_| self.options.dynamic.is_some())?;
        let (open, bounded) = (
            self.open(),
            Bounded::of(&key.expr, &self.output, &self.stored)?,
        );
        let bounds = bounded
            .evaluate(open.run().chunk_rows(), &|column| Ok(open.zones(column)))
            .ok()?;
        let best = if key.options.descending {
            bounds.max()?
        } else {
            bounds.min()?
        };
        let compare = make_comparator(best, best, key.options.nulls_last()).ok()?;
        let better = |a: &Visit, b: &Visit| compare(a.chunk as usize, b.chunk as usize);
        if visits.len() > PROMISING_CHUNKS {
            visits.select_nth_unstable_by(PROMISING_CHUNKS, better);
            visits[..PROMISING_CHUNKS].sort_by(better);
            visits[PROMISING_CHUNKS..].sort_unstable_by_key(|visit| visit.chunk);
        }
        Some(())
    }
}
