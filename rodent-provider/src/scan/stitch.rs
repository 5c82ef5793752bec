//! Reading rows whose columns lie in runs of different orders.
//!
//! One run drives: it is pruned and filtered, and gives the rows their order. For each stretch of
//! its rows that fits in memory, the other runs are read for those row ids.

use std::sync::Arc;

use arrow::array::{Array, AsArray, BooleanArray, RecordBatch};
use arrow::compute::{filter_record_batch, interleave};
use arrow::datatypes::{DataType, Field, UInt32Type};
use datafusion::common::Result;
use futures::{StreamExt, TryStreamExt, stream};
use hashbrown::HashMap;
use roaring::RoaringBitmap;
use rodent_format::ROW_ID;
use rodent_format::segment::SegmentFile;

use super::filter::Pending;
use super::route::holding;
use super::task::{Visit, directories, supplies};
use super::{Reading, Scan, Task};
use crate::columns::{Batches, Columns, batch, bytes_of};
use crate::error::Lift;

/// The memory that a value from another run is assumed to take, until some have been seen.
const ASSUMED_VALUE_BYTES: usize = 256;

struct Stitcher {
    scan: Arc<Scan>,
    task: Task,
    file: Arc<SegmentFile>,
    /// What the driving run gives, and what each other run adds.
    driven: Columns,
    others: Vec<(usize, Columns)>,
    /// All of those.
    joined: Columns,
    /// The conjuncts that had to wait for them.
    late: Pending,
    output: Columns,
}

pub fn stitch(
    reading: Reading,
    scan: Arc<Scan>,
    mut task: Task,
    file: Arc<SegmentFile>,
    output: Columns,
) -> Result<Batches> {
    let run = task.run_in(&file);
    let supplied = |id| supplies(&task.segment, run, id);
    let late = task.pending() & !scan.filter.answerable(supplied);
    let row_id = Arc::new(Field::new("__rodent_row", DataType::UInt32, false));
    let needed = output
        .with(
            scan.filter
                .among(late)
                .flat_map(|conjunct| conjunct.inputs.iter()),
        )
        .with([(ROW_ID, &row_id)]);

    let driven = needed.retain(supplied);
    let (mut joined, mut others) = (driven.clone(), Vec::new());
    for (number, sibling) in task.siblings(&file) {
        let added =
            needed.retain(|id| joined.position(id).is_none() && sibling.column(id).is_some());
        if !added.ids().is_empty() {
            joined = joined.with(added.iter());
            others.push((number, added.with([(ROW_ID, &row_id)])));
        }
    }
    if joined.ids().len() < needed.ids().len() {
        return Err(file.damaged("it lacks a column that its manifest lists")).lift();
    }
    task.visits
        .iter_mut()
        .for_each(|visit| visit.pending &= !late);

    let budget = reading.stitch_bytes;
    let rows = Reading {
        dynamic: None,
        ..reading
    }
    .tasks(&scan, vec![task.clone()], driven.clone());
    let row_bytes = ASSUMED_VALUE_BYTES * joined.ids().len();
    let stitcher = Arc::new(Stitcher {
        scan,
        task,
        file,
        driven,
        others,
        joined,
        late,
        output,
    });
    let next = move |(mut rows, row_bytes): (stream::Fuse<Batches>, usize)| {
        let stitcher = Arc::clone(&stitcher);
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
            let joined = stitcher.join(stretch).await?;
            let row_bytes = 2 * joined.iter().map(bytes_of).sum::<usize>() / count + 16;
            let finished = joined.into_iter().map(move |rows| stitcher.finish(rows));
            Ok(Some((stream::iter(finished), (rows, row_bytes))))
        }
    };
    Ok(stream::try_unfold((rows.fuse(), row_bytes), next)
        .try_flatten()
        .boxed())
}

fn ids_of<'a>(columns: &Columns, rows: &'a RecordBatch) -> &'a [u32] {
    rows.column(columns.position(ROW_ID).expect("row ids are read"))
        .as_primitive::<UInt32Type>()
        .values()
}

impl Stitcher {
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
            let found = self.fetch(*run, columns, &ids).await?;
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
                    .ok_or_else(|| self.file.damaged("its runs hold different rows"))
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

    async fn fetch(
        &self,
        number: usize,
        columns: &Columns,
        ids: &Arc<RoaringBitmap>,
    ) -> Result<Vec<RecordBatch>> {
        let run = &self.file.mirrors()[self.task.mirror].runs()[number];
        self.file
            .load(directories(run, &[]), &self.scan.metrics.reads)
            .await
            .lift()?;
        let visits = holding(run, ids)
            .set_indices()
            .map(|chunk| Visit {
                chunk: chunk as u32,
                pending: 0,
                weight: 0,
            })
            .collect();
        let task = Task {
            run: number,
            only: Some(Arc::clone(ids)),
            reverse: false,
            ..self.task.with_visits(visits)
        };
        Reading::default()
            .tasks(&self.scan, vec![task], columns.clone())
            .try_collect()
            .await
    }

    /// Applies the conjuncts that had to wait, and drops the columns that only they needed.
    fn finish(&self, mut rows: RecordBatch) -> Result<RecordBatch> {
        for conjunct in self.scan.filter.among(self.late) {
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
