//! The sample in one row order, cut into blocks that stand for the chunks that the table would have.
//!
//! Say the table has 8 million rows, the sample 65,536, and a chunk 8,192. Then each chunk is a
//! *block* of 64 sampled rows. A block needs a few rows to have bounds at all, so in a much larger
//! table it stands for several chunks.
//!
//! Those few rows give bounds that are too narrow, which would promise pruning that the table does not
//! give. [`Bounds::new`] widens them.

use std::ops::Range;
use std::sync::Arc;

use arrow::array::{ArrayRef, AsArray, UInt32Array};
use arrow::compute::take;
use arrow::datatypes::UInt64Type;
use rodent_algebra::{Grid, GridBuilder, Level, Order};

use super::attribute::{NULL, Ranks};
use super::sample::Sample;
use crate::predicate::BoundedColumn;
use rodent_format::Zones;

/// The fewest rows of a block. In a large table such a block stands for several chunks.
const LEAST_ROWS: f64 = 8.0;
/// Bounds this close to those of shuffled rows are taken to prune nothing.
const UNCLUSTERED: f64 = 0.9;
/// The rows of the sample that a grid by quantiles is fitted to, for each of its cells.
const FITTED_ROWS: usize = 4;
/// Pruning only asks whether none, some or all of a block's rows are null, so each counts as two.
const ZONE_ROWS: u32 = 2;
/// The groups of an aggregate that stay in cache.
pub const CACHED_GROUPS: f64 = 131_072.0;

/// What decides an arrangement.
#[derive(Clone, Debug, PartialEq)]
pub struct RowOrder {
    steps: Vec<Step>,
    chunk_rows: usize,
    cell_rows: usize,
}

/// A key of the order, outermost first.
#[derive(Clone, Debug, PartialEq)]
enum Step {
    Sort(usize),
    /// As a sort, and no chunk has two values.
    Partition(usize),
    Grid(Grid, Vec<usize>),
}

impl RowOrder {
    /// For `order`, whose plan's columns are the sample's `attributes`.
    pub fn new(
        order: &Order,
        attributes: &[usize],
        chunk_rows: usize,
        cell_rows: usize,
    ) -> Option<Self> {
        let mut steps = Vec::new();
        for level in order.levels() {
            let columns = level.columns().iter().map(|&column| attributes[column]);
            match level {
                Level::Group(_) => steps.extend(columns.map(Step::Sort)),
                Level::Partition(_) => steps.extend(columns.map(Step::Partition)),
                Level::Grid(grid) => steps.push(Step::Grid(grid.clone(), columns.collect())),
                _ => return None,
            }
        }
        steps.extend(
            order
                .sort()
                .iter()
                .map(|key| Step::Sort(attributes[key.column()])),
        );
        Some(Self {
            steps,
            chunk_rows,
            cell_rows,
        })
    }

    pub fn sorts(&self) -> bool {
        !self.steps.is_empty()
    }
}

pub struct Arrangement {
    pub order: RowOrder,
    /// Where each block begins among the table's rows, and where the last ends.
    pub starts: Vec<f64>,
    /// The chunks that a full block stands for.
    pub chunks_per_block: f64,
    /// For each attribute that has ranks.
    bounds: Vec<Option<Bounds>>,
    /// The share of the rows that follow the same row as they do now, and so compress as they do now.
    kept: f64,
}

/// An attribute's least and greatest rank in each block. In one that is all null they cross.
struct Bounds {
    min: Vec<u32>,
    max: Vec<u32>,
    nulls: Vec<bool>,
    /// The same as values, for pruning.
    zones: Option<Zones>,
    /// The bits that a value saves by being among like ones.
    saved_bits: f64,
}

impl Arrangement {
    /// `None` if the order goes by an attribute that has no ranks, or has too many cells to number.
    pub fn new(sample: &Sample, order: RowOrder) -> Option<Self> {
        let keys: Vec<_> = order
            .steps
            .iter()
            .map(|step| step.keys(sample, order.cell_rows))
            .collect::<Option<_>>()?;
        let mut rows: Vec<u32> = (0..sample.len as u32).collect();
        for keys in keys.iter().rev() {
            // Most keys leave room for a position beside them in one word, which sorts twice as fast.
            rows = match keys.iter().all(|key| key >> 32 == 0) {
                true => sorted(
                    &rows,
                    |row, at| keys[row] << 32 | u64::from(at),
                    |key| key as u32,
                ),
                false => sorted(&rows, |row, at| (keys[row], at), |key| key.1),
            };
        }
        let scale = sample.rows / sample.len as f64;
        let most = (order.chunk_rows as f64 / scale).max(LEAST_ROWS);
        let blocks = order.cut(&keys, &rows, most);
        let chunks_per_block = most * scale / order.chunk_rows as f64;
        let bounds = |ranks: &Ranks| {
            Bounds::new(
                ranks,
                &rows,
                &blocks,
                1.0 - 1.0 / scale,
                (order.chunk_rows as f64).log2(),
            )
        };
        Some(Self {
            starts: blocks
                .iter()
                .map(|block| block.start)
                .chain([rows.len()])
                .map(|start| start as f64 * scale)
                .collect(),
            chunks_per_block,
            bounds: sample
                .attributes
                .iter()
                .map(|attribute| attribute.ranks.as_ref().map(bounds))
                .collect(),
            kept: (1 + rows
                .windows(2)
                .filter(|pair| pair[1] == pair[0] + 1)
                .count()) as f64
                / rows.len() as f64,
            order,
        })
    }

    pub fn chunk_rows(&self) -> f64 {
        self.order.chunk_rows as f64
    }

    /// The table's rows.
    pub fn rows(&self) -> u64 {
        self.starts[self.starts.len() - 1] as u64
    }

    /// Whether a block stands for more than one chunk. If so, all chunks are taken to be full.
    pub fn has_coarse_blocks(&self) -> bool {
        self.chunks_per_block > 1.001
    }

    /// How many chunks the table would have.
    pub fn chunks(&self) -> u32 {
        self.chunks_of(self.starts.len() - 2).end
    }

    /// The chunks that a block stands for.
    pub fn chunks_of(&self, block: usize) -> Range<u32> {
        let first = |block: usize| match self.has_coarse_blocks() {
            true => (self.starts[block] / self.chunk_rows()).ceil() as u32,
            false => block as u32,
        };
        first(block)..first(block + 1)
    }

    /// The positions of a chunk's rows among the table's.
    pub fn rows_of(&self, chunk: u32) -> Range<u64> {
        let first = |chunk: u32| match self.has_coarse_blocks() {
            true => u64::from(chunk) * self.order.chunk_rows as u64,
            false => self.starts[chunk as usize] as u64,
        };
        first(chunk)..first(chunk + 1)
    }

    /// The bounds of each block, for a column whose id is the number of its attribute.
    pub fn zones(&self, column: &BoundedColumn) -> Option<Zones> {
        self.bounds.get(column.id as usize)?.as_ref()?.zones.clone()
    }

    /// The rows that those zones count in each block.
    pub fn zone_rows(&self) -> Vec<u32> {
        vec![ZONE_ROWS; self.starts.len() - 1]
    }

    /// The share of the rows whose value of an attribute would miss a cache of `most` values, if the
    /// values of each block come in no order.
    pub fn among_more(&self, sample: &Sample, at: usize, most: f64) -> f64 {
        let (Some(bounds), Some(ranks)) = (&self.bounds[at], &sample.attributes[at].ranks) else {
            return 0.0;
        };
        let of_block = |(block, ends): (usize, &[f64])| {
            let extent = f64::from(bounds.max[block].saturating_sub(bounds.min[block]));
            let values = 1.0 + ranks.distinct * extent / f64::from(ranks.top().max(1));
            (ends[1] - ends[0]) * (1.0 - most / values).max(0.0)
        };
        self.starts
            .windows(2)
            .enumerate()
            .map(of_block)
            .sum::<f64>()
            / sample.rows
    }

    /// The attributes by which the chunks within a block differ: those of the first key that varies.
    pub fn dividing(&self, block: usize) -> &[usize] {
        let varies = |at: &usize| {
            self.bounds[*at]
                .as_ref()
                .is_some_and(|bounds| bounds.min[block] < bounds.max[block])
        };
        let mut keys = self.order.steps.iter().map(|step| match step {
            Step::Sort(at) | Step::Partition(at) => std::slice::from_ref(at),
            Step::Grid(_, dimensions) => dimensions,
        });
        keys.find(|keys| keys.iter().any(varies))
            .unwrap_or_default()
    }

    /// The bytes of a value of an attribute, under the default codecs.
    pub fn bytes(&self, sample: &Sample, at: usize) -> f64 {
        let (attribute, size) = (&sample.attributes[at], sample.attributes[at].size);
        // Long strings that are not in a dictionary share little with their neighbours.
        let compresses = attribute.data_type.is_primitive() || size.shuffled <= 2.0;
        let saved = self.bounds[at]
            .as_ref()
            .filter(|_| compresses)
            .map_or(0.0, |bounds| bounds.saved_bits / 8.0);
        let moved = (size.shuffled - saved).max(size.shuffled / 32.0);
        self.kept * size.stored.unwrap_or(moved) + (1.0 - self.kept) * moved
    }
}

/// `rows` in the order of a `key` of each row and its position, from which `position` gets that back.
fn sorted<K: Ord>(rows: &[u32], key: impl Fn(usize, u32) -> K, position: fn(K) -> u32) -> Vec<u32> {
    let mut keys: Vec<_> = rows
        .iter()
        .zip(0..)
        .map(|(&row, at)| key(row as usize, at))
        .collect();
    keys.sort_unstable();
    keys.into_iter()
        .map(|key| rows[position(key) as usize])
        .collect()
}

impl Step {
    fn keys(&self, sample: &Sample, cell_rows: usize) -> Option<Vec<u64>> {
        let ranks = |at: usize| {
            sample.attributes[at]
                .ranks
                .as_ref()
                .map(|ranks| &ranks.of_rows)
        };
        let (grid, dimensions) = match self {
            Self::Sort(at) | Self::Partition(at) => {
                return Some(ranks(*at)?.iter().map(|&rank| rank.into()).collect());
            }
            Self::Grid(grid, dimensions) => (grid, dimensions),
        };
        // Ranks have the same quantiles as their values, and are quicker to place.
        let array = |&at: &usize| match grid.strides() {
            Some(_) => sample.attributes[at].values.clone(),
            None => Some(Arc::new(UInt32Array::from(ranks(at)?.clone())) as ArrayRef),
        };
        let arrays: Vec<_> = dimensions.iter().map(array).collect::<Option<_>>()?;
        let types: Vec<_> = arrays
            .iter()
            .map(|array| array.data_type().clone())
            .collect();
        let mut builder = GridBuilder::new(grid, &types).ok()?;
        let cells = ((sample.rows / cell_rows as f64).ceil() as usize).min(sample.len);
        let each = (sample.len / cells).min(FITTED_ROWS.max(1024 / cells));
        if grid.strides().is_some() {
            builder.observe(&arrays).ok()?;
        } else {
            let fitted = UInt32Array::from_iter_values(
                (0..cells * each).map(|row| (row * sample.len / (cells * each)) as u32),
            );
            builder
                .observe(
                    &arrays
                        .iter()
                        .map(|array| take(array, &fitted, None).ok())
                        .collect::<Option<Vec<_>>>()?,
                )
                .ok()?;
        }
        let keys = builder.finish(each).ok()?.keys(&arrays).ok()?;
        Some(keys.as_primitive_opt::<UInt64Type>()?.values().to_vec())
    }
}

impl RowOrder {
    /// Cuts as the renderer does: never across a partition, packing sparse cells and splitting dense
    /// ones, to at most about `most` rows.
    fn cut(&self, keys: &[Vec<u64>], rows: &[u32], most: f64) -> Vec<Range<usize>> {
        let through =
            |is: fn(&Step) -> bool| self.steps.iter().rposition(is).map_or(0, |last| last + 1);
        let partitions = through(|step| matches!(step, Step::Partition(_)));
        let cells = through(|step| matches!(step, Step::Grid(..))).max(partitions);
        let differ = |depth: usize, at: usize| {
            at == rows.len()
                || keys[..depth]
                    .iter()
                    .any(|keys| keys[rows[at - 1] as usize] != keys[rows[at] as usize])
        };
        let (mut cuts, mut cell) = (vec![0], 0);
        for end in (1..=rows.len()).filter(|&end| differ(cells, end)) {
            let mut start = cuts[cuts.len() - 1] as f64;
            if end as f64 - start > most / 2.0 && cell as f64 - start >= (most / 16.0).max(2.0) {
                cuts.push(cell);
                start = cell as f64;
            }
            // A count in the sample is only good to about its square root.
            while end as f64 - start > most + most.sqrt() {
                start += most;
                cuts.push(start as usize);
            }
            if end as f64 - start >= most / 4.0 || differ(partitions, end) {
                cuts.push(end);
            }
            cell = end;
        }
        cuts.windows(2).map(|cuts| cuts[0]..cuts[1]).collect()
    }
}

impl Bounds {
    /// The bounds that the chunks would have, of whose rows a share is `unseen`.
    ///
    /// Ranks are evenly spread, so on average the unseen rows reach past each end of a block by the
    /// gap between the seen ones. That still misses rare values, so an attribute that the order does
    /// not cluster is given the widest bounds in every block.
    fn new(
        ranks: &Ranks,
        rows: &[u32],
        blocks: &[Range<usize>],
        unseen: f64,
        chunk_bits: f64,
    ) -> Self {
        let ordered: Vec<_> = rows
            .iter()
            .map(|&row| ranks.of_rows[row as usize])
            .collect();
        let scattered =
            |at: u64| ((at.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 32) * rows.len() as u64) >> 32;
        let shuffled: Vec<_> = (0..rows.len() as u64)
            .map(|at| ranks.of_rows[scattered(at) as usize])
            .collect();
        let mut bounds = Self::seen(&ordered, blocks);
        let width = |bounds: &Self| {
            bounds
                .min
                .iter()
                .zip(&bounds.max)
                .map(|(min, max)| f64::from(max.saturating_sub(*min)))
                .sum::<f64>()
        };
        let (clustering, top) = (
            width(&bounds) / width(&Self::seen(&shuffled, blocks)).max(1.0),
            f64::from(ranks.top()).max(1.0),
        );
        let any_null = bounds.nulls.contains(&true);
        let nulls_cluster = bounds
            .min
            .iter()
            .zip(&bounds.max)
            .any(|(min, max)| min > max);
        for (at, block) in blocks.iter().enumerate() {
            let (min, max) = (&mut bounds.min[at], &mut bounds.max[at]);
            let (extent, share) = (
                f64::from(max.saturating_sub(*min)),
                block.len() as f64 / rows.len() as f64,
            );
            let gap = (unseen * extent / (block.len() as f64 - 1.0).max(1.0)) as u32;
            // Values that come in order are stored as differences or as runs.
            let ascends =
                block.len() >= LEAST_ROWS as usize / 2 && ordered[block.clone()].is_sorted();
            let bits = (top / (extent + 2.0 * f64::from(gap)).max(top / ranks.distinct))
                .log2()
                .max(0.0);
            bounds.saved_bits += share
                * (bits + if ascends { chunk_bits - 2.0 } else { 0.0 })
                    .min(ranks.distinct.log2() + 1.0);
            (*min, *max) = match unseen > 0.0 && clustering > UNCLUSTERED {
                true => (0, ranks.top()),
                false => (min.saturating_sub(gap), max.saturating_add(gap)),
            };
            bounds.nulls[at] |= unseen > 0.0 && any_null && !nulls_cluster;
        }
        let nulls = (0..blocks.len()).map(|at| match bounds.min[at] > bounds.max[at] {
            true => ZONE_ROWS,
            false => u32::from(bounds.nulls[at]),
        });
        let values = ranks
            .values_at(&bounds.min)
            .zip(ranks.values_at(&bounds.max));
        Self {
            zones: Some(Zones::new(nulls.collect(), values)),
            ..bounds
        }
    }

    fn seen(ranks: &[u32], blocks: &[Range<usize>]) -> Self {
        let each = || blocks.iter().map(|block| &ranks[block.clone()]);
        Self {
            min: each()
                .map(|block| block.iter().copied().fold(NULL, u32::min))
                .collect(),
            max: each()
                .map(|block| {
                    block
                        .iter()
                        .map(|rank| rank.wrapping_add(1))
                        .fold(0, u32::max)
                        .saturating_sub(1)
                })
                .collect(),
            nulls: each().map(|block| block.contains(&NULL)).collect(),
            zones: None,
            saved_bits: 0.0,
        }
    }
}
