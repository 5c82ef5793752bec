//! Finding the pairs that one batch of the probe side makes with the build side.

use std::cmp::Ordering;
use std::ops::Range;
use std::sync::Arc;

use arrow::array::{Array, ArrayRef, DynComparator, RecordBatch, UInt32Array, make_comparator};
use arrow::compute::{SortOptions, sort_to_indices, take, take_record_batch};
use datafusion::common::Result;

use super::build::{Build, Candidate, comparable};
use super::pruning;
use crate::pair_join::{BuildSide, Pairs, Prober};
use crate::plan::Expr;

/// Sorting a batch costs about as much as testing it against this many build rows.
const CANDIDATES_TO_SORT: usize = 24;
/// From this many probe rows, it pays to put a build row's values in the condition. Fewer are gathered
/// with those of other build rows and tested as pairs.
const ROWS_TO_SPECIALIZE: usize = 256;

fn extend(pairs: &mut Pairs, build: u32, probe: impl Iterator<Item = usize>) {
    pairs.probe.extend(probe.map(|row| row as u32));
    pairs.build.resize(pairs.probe.len(), build);
}

impl BuildSide for Build {
    fn rows(&self) -> &RecordBatch {
        &self.rows
    }

    fn prober(self: Arc<Self>) -> Box<dyn Prober> {
        Box::new(Probing(self, None))
    }

    fn filter(self: Arc<Self>, arguments: Vec<Expr>) -> Result<Expr> {
        pruning::filter(&self, arguments)
    }
}

struct Probing(Arc<Build>, Option<Probe>);

impl Prober for Probing {
    fn start(&mut self, batch: &RecordBatch, is_wanted: &dyn Fn(u32) -> bool) -> Result<()> {
        self.1 = Some(Probe::new(&self.0, batch, is_wanted)?);
        Ok(())
    }

    fn next_pairs(&mut self, enough: usize) -> Result<Option<Pairs>> {
        self.1
            .as_mut()
            .map_or(Ok(None), |probe| probe.next_pairs(&self.0, enough))
    }
}

struct Probe {
    /// The condition's columns of the batch, perhaps sorted.
    columns: RecordBatch,
    /// If they are sorted, the batch's row at each position.
    order: Option<UInt32Array>,
    /// The build rows that are left, each with the positions that it may match.
    work: std::vec::IntoIter<(Candidate, Range<usize>)>,
}

impl Probe {
    /// Only the build rows that `is_wanted` accepts are tried.
    fn new(build: &Build, batch: &RecordBatch, is_wanted: impl Fn(u32) -> bool) -> Result<Self> {
        let mut columns = build.condition.probe_batch(batch)?;
        let candidates = build
            .candidates(&columns)
            .into_iter()
            .filter(|&(row, _)| is_wanted(row));
        let mut work: Vec<_> = candidates
            .map(|candidate| (candidate, 0..batch.num_rows()))
            .collect();
        let band =
            build.condition.band.as_ref().filter(|_| {
                work.len() >= CANDIDATES_TO_SORT && build.ends.iter().any(Option::is_some)
            });
        let mut order = None;
        if let Some(keys) = band.and_then(|band| comparable(&band.key, batch)) {
            let sorted = sort_to_indices(&keys, Some(SortOptions::new(false, false)), None)?;
            let sorted = sorted.slice(0, keys.len() - keys.null_count());
            narrow(&mut work, &take(&keys, &sorted, None)?, &build.ends)?;
            columns = take_record_batch(&columns, &sorted)?;
            order = Some(sorted);
        }
        Ok(Self {
            columns,
            order,
            work: work.into_iter(),
        })
    }

    /// The next pairs that match, about `enough` of them at most, or `None` if no build row is left.
    fn next_pairs(&mut self, build: &Build, enough: usize) -> Result<Option<Pairs>> {
        if self.work.len() == 0 {
            return Ok(None);
        }
        let (mut found, mut untested) = (Pairs::default(), Pairs::default());
        while found.probe.len() + untested.probe.len() < enough
            && let Some(((row, is_certain), range)) = self.work.next()
        {
            if is_certain {
                extend(&mut found, row, range);
            } else if range.len() < ROWS_TO_SPECIALIZE {
                extend(&mut untested, row, range);
            } else {
                let part = self.columns.slice(range.start, range.len());
                let matches = build
                    .condition
                    .test_row(&build.arrays, row as usize, &part)?;
                extend(
                    &mut found,
                    row,
                    matches.set_indices().map(|at| range.start + at),
                );
            }
        }
        if !untested.probe.is_empty() {
            let (of_build, of_probe) = (
                UInt32Array::from(untested.build),
                UInt32Array::from(untested.probe),
            );
            let left = build
                .arrays
                .iter()
                .map(|array| take(array, &of_build, None));
            let right = self
                .columns
                .columns()
                .iter()
                .map(|array| take(array, &of_probe, None));
            let columns = left.chain(right).collect::<Result<_, _>>()?;
            for at in build.condition.test_pairs(columns)?.set_indices() {
                found.build.push(of_build.value(at));
                found.probe.push(of_probe.value(at));
            }
        }
        if let Some(order) = &self.order {
            found
                .probe
                .iter_mut()
                .for_each(|at| *at = order.value(*at as usize));
        }
        Ok(Some(found))
    }
}

/// Leaves each build row only the positions among sorted `keys` that are between its ends.
fn narrow(
    work: &mut Vec<(Candidate, Range<usize>)>,
    keys: &ArrayRef,
    ends: &[Option<ArrayRef>; 2],
) -> Result<()> {
    let comparator = |end: &Option<ArrayRef>| {
        let compare = |end: &ArrayRef| make_comparator(keys, end, SortOptions::default());
        end.as_ref().map(compare).transpose()
    };
    let (low, high) = (comparator(&ends[0])?, comparator(&ends[1])?);
    let positions = Vec::from_iter(0..keys.len());
    work.retain_mut(|((row, _), range)| {
        let row = *row as usize;
        let search = |compare: &DynComparator, is_before: fn(Ordering) -> bool| {
            positions.partition_point(|&at| is_before(compare(at, row)))
        };
        range.start = low.as_ref().map_or(0, |low| search(low, Ordering::is_lt));
        range.end = high
            .as_ref()
            .map_or(keys.len(), |high| search(high, Ordering::is_le));
        range.start < range.end && ends.iter().flatten().all(|end| end.is_valid(row))
    });
    Ok(())
}
