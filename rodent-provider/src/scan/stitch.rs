//! Reading rows whose columns lie in runs of different orders.
//!
//! One run drives: it is pruned and filtered, and gives the rows their order. For each stretch of
//! its rows that fits in memory, the other runs are read for those row ids.

use std::sync::Arc;

use arrow::array::{Array, AsArray, BooleanArray, RecordBatch};
use arrow::compute::{filter_record_batch, interleave};
use arrow::datatypes::UInt32Type;
use datafusion::common::Result;
use futures::{StreamExt, TryStreamExt, stream};
use hashbrown::HashMap;
use roaring::RoaringBitmap;
use rodent_format::ROW_ID;

use super::reader::keyed_schema;
use super::run::OpenRun;
use super::stored::with_own_keys;
use super::{ReadOptions, Task};
use crate::batch::{Batches, batch, bytes_of};
use crate::columns::Columns;
use crate::error::Lift;
use crate::planner::Visit;
use crate::planner::order::Direction;
use crate::predicate::ConjunctSet;

/// The memory that a value from another run is assumed to take, until some have been seen.
const ASSUMED_VALUE_BYTES: usize = 256;

/// How a task gets the columns that its own run lacks.
pub struct Stitching {
    /// The task, less the conjuncts that must wait for those columns.
    pub task: Task,
    /// What the driving run gives, and what each other run adds. All have the row id.
    pub driven: Columns,
    pub others: Vec<(OpenRun, Columns)>,
    /// All of those columns.
    joined: Columns,
    /// The conjuncts that must wait.
    late: ConjunctSet,
    output: Columns,
}

impl Stitching {
    /// `None` if the task's run has all that it takes to give `output`.
    pub fn of(task: &Task, open: &OpenRun, output: &Columns) -> Option<Self> {
        let (filter, supplied) = (&open.scan.filter, |id| open.supplies(id));
        let late = task.pending() & !filter.answerable(supplied);
        if late == 0 && output.ids().iter().all(|&id| supplied(id)) {
            return None;
        }
        let row_ids = Columns::row_ids();
        let inputs = filter
            .among(late)
            .flat_map(|conjunct| conjunct.inputs.iter());
        let needed = output.with(inputs).with(row_ids.iter());
        let driven = needed.retain(supplied);
        let (mut joined, mut others) = (driven.clone(), Vec::new());
        for sibling in open.siblings() {
            let added = needed.retain(|id| joined.position(id).is_none() && sibling.supplies(id));
            if !added.ids().is_empty() {
                joined = joined.with(added.iter());
                others.push((sibling, added.with(row_ids.iter())));
            }
        }
        let mut task = task.clone();
        task.visits
            .iter_mut()
            .for_each(|visit| visit.pending &= !late);
        Some(Self {
            task,
            driven,
            others,
            joined,
            late,
            output: output.clone(),
        })
    }

    /// Reads the task, whose run is `open`.
    pub fn read(self, options: ReadOptions, open: OpenRun) -> Result<Batches> {
        let inputs = open
            .scan
            .filter
            .among(self.late)
            .flat_map(|conjunct| conjunct.inputs.ids());
        if inputs
            .chain(self.output.ids())
            .any(|&id| self.joined.position(id).is_none())
        {
            return Err(open
                .file
                .damaged("it lacks a column that its manifest lists"))
            .lift();
        }
        let budget = options.stitch_bytes;
        let (keyed, memory) = (
            Arc::clone(&options.keyed),
            Arc::new(options.reserve(&open.scan)),
        );
        let options = ReadOptions {
            dynamic: None,
            keyed: Arc::default(),
            ..options
        };
        let rows = options.read(&open.scan, vec![self.task.clone()], self.driven.clone());
        let row_bytes = ASSUMED_VALUE_BYTES * self.joined.ids().len();
        let stitching = Arc::new(self);
        let next = move |(mut rows, row_bytes): (stream::Fuse<Batches>, usize)| {
            let (stitching, open, memory) =
                (Arc::clone(&stitching), open.clone(), Arc::clone(&memory));
            async move {
                let (mut stretch, mut count) = (Vec::new(), 0);
                while count * row_bytes < budget
                    && let Some(batch) = rows.try_next().await?
                {
                    count += batch.num_rows();
                    stretch.push(batch);
                }
                if count == 0 {
                    return Result::<_>::Ok(None);
                }
                let joined = stitching.join(stretch).await?;
                let row_bytes = 2 * joined.iter().map(bytes_of).sum::<usize>() / count + 16;
                memory.resize(row_bytes * count / 2);
                let finished = joined
                    .into_iter()
                    .map(move |rows| stitching.finish(&open, rows));
                Ok(Some((stream::iter(finished), (rows, row_bytes))))
            }
        };
        let stitched = stream::try_unfold((rows.fuse(), row_bytes), next).try_flatten();
        Ok(stitched
            .map(move |rows| with_dictionaries(rows?, &keyed))
            .boxed())
    }

    /// Adds the other runs' columns to a stretch of the driving run's rows.
    async fn join(&self, stretch: Vec<RecordBatch>) -> Result<Vec<RecordBatch>> {
        let mut ids: Vec<u32> = stretch
            .iter()
            .flat_map(|rows| ids_of(&self.driven, rows))
            .copied()
            .collect();
        ids.sort_unstable();
        let ids: Arc<RoaringBitmap> = Arc::new(ids.into_iter().collect());
        let mut arrays: Vec<_> = stretch.iter().map(|rows| rows.columns().to_vec()).collect();
        for (run, columns) in &self.others {
            let found = self.fetch(run, columns, &ids).await?;
            let mut places = HashMap::with_capacity(ids.len() as usize);
            for (at, rows) in found.iter().enumerate() {
                places.extend(
                    ids_of(columns, rows)
                        .iter()
                        .enumerate()
                        .map(|(row, &id)| (id, (at as u32, row as u32))),
                );
            }
            for (rows, arrays) in stretch.iter().zip(&mut arrays) {
                let place = |id| places.get(id).map(|&(at, row)| (at as usize, row as usize));
                let places: Option<Vec<_>> = ids_of(&self.driven, rows).iter().map(place).collect();
                let places = places
                    .ok_or_else(|| run.file.damaged("its runs hold different rows"))
                    .lift()?;
                for column in 0..columns.ids().len() - 1 {
                    let sources: Vec<&dyn Array> = found
                        .iter()
                        .map(|rows| rows.column(column).as_ref())
                        .collect();
                    arrays.push(interleave(&sources, &places)?);
                }
            }
        }
        arrays
            .into_iter()
            .zip(&stretch)
            .map(|(arrays, rows)| batch(self.joined.schema(), arrays, rows.num_rows()))
            .collect()
    }

    /// The `columns` of the rows with these `ids`, from another run and in its order.
    async fn fetch(
        &self,
        run: &OpenRun,
        columns: &Columns,
        ids: &Arc<RoaringBitmap>,
    ) -> Result<Vec<RecordBatch>> {
        run.load(&[]).await?;
        let visit = |chunk: usize| Visit {
            chunk: chunk as u32,
            pending: 0,
            weight: 0,
        };
        let task = Task {
            run: run.number,
            only: Some(Arc::clone(ids)),
            direction: Direction::Forward,
            ..self
                .task
                .with_visits(run.chunks_holding(ids).set_indices().map(visit).collect())
        };
        ReadOptions::default()
            .read(&run.scan, vec![task], columns.clone())
            .try_collect()
            .await
    }

    /// Applies the conjuncts that had to wait, and drops the columns that only they needed.
    fn finish(&self, open: &OpenRun, mut rows: RecordBatch) -> Result<RecordBatch> {
        for conjunct in open.scan.filter.among(self.late) {
            let passed = conjunct.evaluate(
                conjunct
                    .inputs
                    .pick(&self.joined, &rows)?
                    .columns()
                    .to_vec(),
                rows.num_rows(),
            )?;
            rows = filter_record_batch(&rows, &BooleanArray::new(passed, None))?;
        }
        self.output.pick(&self.joined, &rows)
    }
}

fn with_dictionaries(rows: RecordBatch, keyed: &[usize]) -> Result<RecordBatch> {
    let (schema, mut arrays, count) = rows.into_parts();
    keyed
        .iter()
        .for_each(|&at| arrays[at] = with_own_keys(Arc::clone(&arrays[at])));
    batch(&keyed_schema(&schema, keyed), arrays, count)
}

fn ids_of<'a>(columns: &Columns, rows: &'a RecordBatch) -> &'a [u32] {
    rows.column(columns.position(ROW_ID).expect("row ids are read"))
        .as_primitive::<UInt32Type>()
        .values()
}
