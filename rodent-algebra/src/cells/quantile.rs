//! Cells whose boundaries come from the quantiles of a sample.

use arrow::array::{Array, ArrayRef, UInt64Array};
use arrow::compute::take;

use super::ordinal::{Key, Ordinals, SortedKeys};
use crate::error::Result;
use crate::limits;

/// A uniform sample of rows.
///
/// A row is in it if the hash of its number ends in enough zeros, and "enough" rises whenever the
/// sample overflows. So the sample depends on the rows alone and not on how they were batched.
#[derive(Debug, Clone, PartialEq)]
pub(super) struct Sample {
    mask: u64,
    hashes: Vec<u64>,
    /// Each dimension's value in each sampled row, and whether any row at all was null.
    dimensions: Vec<(Vec<Option<Key>>, bool)>,
}

impl Sample {
    pub fn new(rank: usize) -> Self {
        Self {
            mask: 0,
            hashes: Vec::new(),
            dimensions: vec![(Vec::new(), false); rank],
        }
    }

    /// `first` is the number of the batch's first row.
    pub fn observe(&mut self, columns: &[ArrayRef], first: u64) -> Result<()> {
        let rows = columns[0].len() as u64;
        let mut chosen: Vec<u64> = (0..rows)
            .filter(|row| hash(first + row) & self.mask == 0)
            .collect();
        while self.hashes.len() + chosen.len() > limits::SAMPLE_ROWS {
            self.thin();
            chosen.retain(|row| hash(first + row) & self.mask == 0);
        }
        self.hashes
            .extend(chosen.iter().map(|row| hash(first + row)));
        let chosen = UInt64Array::from(chosen);
        for ((keys, has_null), column) in self.dimensions.iter_mut().zip(columns) {
            *has_null |= column.logical_null_count() > 0;
            let values = take(column, &chosen, None)?;
            let (ordinals, nulls) = (Ordinals::new(&values)?, values.logical_nulls());
            let is_valid = |row| nulls.as_ref().is_none_or(|nulls| nulls.is_valid(row));
            keys.extend(
                (0..values.len()).map(|row| {
                    is_valid(row).then(|| ordinals.key(row, limits::SAMPLE_VALUE_BYTES))
                }),
            );
        }
        Ok(())
    }

    /// Drops about half the sample.
    fn thin(&mut self) {
        self.mask = self.mask << 1 | 1;
        for (keys, _) in &mut self.dimensions {
            let mut hashes = self.hashes.iter();
            keys.retain(|_| hashes.next().is_some_and(|hash| hash & self.mask == 0));
        }
        self.hashes.retain(|hash| hash & self.mask == 0);
    }

    /// Draws boundaries for about `cells` cells in all.
    pub fn finish(self, cells: u64) -> Vec<Quantiles> {
        let sorted: Vec<_> = self
            .dimensions
            .into_iter()
            .map(|(keys, has_null)| SortedSample::new(keys, has_null))
            .collect();
        let counts = share_out(cells, &sorted);
        sorted
            .into_iter()
            .zip(counts)
            .map(|(sorted, count)| sorted.cut(count))
            .collect()
    }
}

/// The output function of SplitMix64.
fn hash(row: u64) -> u64 {
    let mixed = row.wrapping_add(1).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    let mixed = (mixed ^ (mixed >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    let mixed = (mixed ^ (mixed >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
    mixed ^ (mixed >> 31)
}

/// Doubles each dimension's count in turn, passing over those with no more values to tell apart.
fn share_out(cells: u64, dimensions: &[SortedSample]) -> Vec<usize> {
    let mut counts = vec![1; dimensions.len()];
    let mut total = 1u64;
    loop {
        let open = (0..counts.len()).filter(|at| {
            counts[*at] < dimensions[*at].distinct + usize::from(dimensions[*at].has_null)
        });
        match open.min_by_key(|at| counts[*at]) {
            Some(coarsest) if total < cells => counts[coarsest] *= 2,
            _ => return counts,
        }
        total = total.saturating_mul(2);
    }
}

/// One dimension of the sample, in order and without nulls.
struct SortedSample {
    keys: Vec<Key>,
    distinct: usize,
    has_null: bool,
}

impl SortedSample {
    fn new(keys: Vec<Option<Key>>, has_null: bool) -> Self {
        let mut keys: Vec<_> = keys.into_iter().flatten().collect();
        keys.sort_unstable();
        Self {
            distinct: keys.chunk_by(Key::eq).count(),
            keys,
            has_null,
        }
    }

    /// Cuts between runs of equal values. Each cell takes an even share of the rows still left, so
    /// a very common value costs one cell and not all those that its rows would fill.
    fn cut(self, count: usize) -> Quantiles {
        let mut cells_left = count.saturating_sub(usize::from(self.has_null)).max(1);
        let (mut rows_left, mut in_cell) = (self.keys.len(), 0);
        let mut boundaries = Vec::new();
        for (seen, run) in self.keys.chunk_by(Key::eq).enumerate() {
            let is_full = (2 * in_cell + run.len()) * cells_left > 2 * rows_left;
            let values_are_few = self.distinct - seen < cells_left;
            if in_cell > 0 && cells_left > 1 && (is_full || values_are_few) {
                boundaries.push(run[0].clone());
                (rows_left, cells_left, in_cell) = (rows_left - in_cell, cells_left - 1, 0);
            }
            in_cell += run.len();
        }
        Quantiles {
            boundaries: boundaries.into_iter().collect(),
            has_null: self.has_null,
        }
    }
}

/// One dimension of a quantile grid.
#[derive(Debug, Clone, PartialEq)]
pub(super) struct Quantiles {
    /// The lowest value of each cell but the first.
    boundaries: SortedKeys,
    has_null: bool,
}

impl Quantiles {
    pub fn extent(&self) -> u64 {
        self.boundaries.len() as u64 + 1 + u64::from(self.has_null)
    }

    pub fn positions(&self, array: &ArrayRef) -> Result<Vec<u64>> {
        let mut positions = self.boundaries.count_up_to(Ordinals::new(array)?);
        super::grid::place_nulls(array, &mut positions, self.extent() - 1);
        Ok(positions)
    }
}
