//! Partitions that share no value of their first sort key, so that a window or a grouping on that key
//! needs no shuffle.
//!
//! Chunks seldom end where a value does. So each partition gets a range of values and every chunk that
//! reaches into it, and drops the few rows at either end that belong to its neighbours.

use std::sync::Arc;

use arrow::array::{
    Array, ArrayRef, BooleanArray, RecordBatch, Scalar, UInt32Array, make_comparator,
};
use arrow::compute::kernels::cmp::{gt_eq, lt};
use arrow::compute::{SortOptions, concat, filter_record_batch, sort_to_indices, take};
use datafusion::common::Result;
use futures::StreamExt;
use rodent_format::Zones;

use super::partition::{PartitionTasks, TaskSequence};
use super::{Scan, Task};
use crate::batch::Batches;
use crate::planner::Visit;
use crate::predicate::{BoundedColumn, truths};

pub struct KeyRanges {
    /// The key's position in the scan's output.
    key: usize,
    /// Ascending. Each is the least value of a partition after the first. Nulls go to the first.
    borders: ArrayRef,
}

impl KeyRanges {
    /// Divides `sequences` into `partitions` ranges of the output column `key`, of about equal weight.
    pub fn divide(
        scan: &Arc<Scan>,
        key: usize,
        sequences: &[TaskSequence],
        partitions: usize,
    ) -> Option<(Self, Vec<PartitionTasks>)> {
        let column = BoundedColumn::new(
            scan.output.ids()[key],
            scan.output.schema().field(key).data_type(),
        );
        // SQL holds the two zeros of a float equal, and bounds tell them apart.
        let zones = |task: &Task| {
            task.opened(scan)?
                .zones(&column)
                .filter(|_| !column.compared.is_floating())
        };
        let tasks = || sequences.iter().flatten();
        let zones: Vec<_> = tasks().map(zones).collect::<Option<_>>()?;
        let ranges = Self {
            key,
            borders: borders(tasks().zip(&zones), partitions)?,
        };

        let (mut shares, mut zones) = (vec![PartitionTasks::new(); partitions], zones.iter());
        for sequence in sequences {
            let mut stretches = vec![TaskSequence::new(); partitions];
            for (task, zones) in sequence.iter().zip(&mut zones) {
                for (stretch, visits) in stretches.iter_mut().zip(ranges.assign(task, zones)?) {
                    stretch.extend((!visits.is_empty()).then(|| task.with_visits(visits)));
                }
            }
            for (share, stretch) in shares.iter_mut().zip(stretches) {
                share.extend(Some(stretch).filter(|stretch| !stretch.is_empty()));
            }
        }
        Some((ranges, shares))
    }

    /// For each partition, those of a task's visits that may have rows in its range.
    fn assign(&self, task: &Task, zones: &Zones) -> Option<Vec<Vec<Visit>>> {
        let ((min, max), last) = (zones.bounds()?, self.borders.len());
        let to_min = make_comparator(&self.borders, min, SortOptions::default()).ok()?;
        let to_max = make_comparator(&self.borders, max, SortOptions::default()).ok()?;
        let mut assigned = vec![Vec::new(); last + 1];
        for visit in &task.visits {
            let chunk = visit.chunk as usize;
            let first = (0..last)
                .filter(|&border| to_min(border, chunk).is_le())
                .count();
            let end = (0..last)
                .filter(|&border| max.is_null(chunk) || to_max(border, chunk).is_le())
                .count();
            let has_nulls = zones.nulls()[chunk] > 0;
            let owners = (first..=end).chain((has_nulls && first > 0).then_some(0));
            owners.for_each(|partition| assigned[partition].push(*visit));
        }
        Some(assigned)
    }

    /// The rows of `batches`, which are sorted by the key, that belong to `partition`.
    pub fn trim(self: &Arc<Self>, partition: usize, batches: Batches) -> Batches {
        let ranges = Arc::clone(self);
        let trim = move |rows: Result<RecordBatch>| {
            let rows = rows?;
            let keys = rows.column(ranges.key);
            let owns = |row| {
                ranges
                    .owned(partition, &keys.slice(row, 1))
                    .map(|owned| owned.value(0))
            };
            // The rows between two that it owns are its own too, unless one of those is null.
            match keys.is_empty()
                || (keys.logical_null_count() == 0 && owns(0)? && owns(keys.len() - 1)?)
            {
                true => Ok(rows),
                false => Ok(filter_record_batch(&rows, &ranges.owned(partition, keys)?)?),
            }
        };
        batches.map(trim).boxed()
    }

    /// Which of `keys` lie in a partition's range.
    fn owned(&self, partition: usize, keys: &ArrayRef) -> Result<BooleanArray> {
        let border = |at: usize| Scalar::new(self.borders.slice(at, 1));
        let owned = match partition.checked_sub(1) {
            None => !&truths(&gt_eq(keys, &border(0))?),
            Some(before) if partition == self.borders.len() => {
                truths(&gt_eq(keys, &border(before))?)
            }
            Some(before) => {
                &truths(&gt_eq(keys, &border(before))?) & &truths(&lt(keys, &border(partition))?)
            }
        };
        Ok(BooleanArray::new(owned, None))
    }
}

/// The lower bounds of the chunks at which the weight so far reaches each partition's share.
fn borders<'a>(
    tasks: impl Iterator<Item = (&'a Task, &'a Zones)>,
    partitions: usize,
) -> Option<ArrayRef> {
    let (mut lows, mut weights) = (Vec::new(), Vec::new());
    for (task, zones) in tasks {
        let (min, _) = zones.bounds()?;
        let visits = || {
            task.visits
                .iter()
                .filter(|visit| min.is_valid(visit.chunk as usize))
        };
        let chunks = UInt32Array::from_iter_values(visits().map(|visit| visit.chunk));
        lows.push(take(min, &chunks, None).ok()?);
        weights.extend(visits().map(|visit| u64::from(visit.weight)));
    }
    let lows = concat(&lows.iter().map(AsRef::as_ref).collect::<Vec<_>>()).ok()?;
    let (total, mut before, mut chosen) = (weights.iter().sum::<u64>(), 0, Vec::new());
    for &chunk in sort_to_indices(&lows, None, None).ok()?.values() {
        before += weights[chunk as usize];
        while chosen.len() + 1 < partitions
            && before * partitions as u64 > total * (chosen.len() as u64 + 1)
        {
            chosen.push(chunk);
        }
    }
    (chosen.len() + 1 == partitions).then(|| take(&lows, &UInt32Array::from(chosen), None).ok())?
}
