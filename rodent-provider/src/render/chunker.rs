//! Deciding where a run's chunks end.
//!
//! A chunk is the unit of pruning, so it should follow the layout's own borders: it never spans
//! two partitions, tiles or PAX blocks. In a grid, sparse cells are packed into one chunk and a
//! dense cell is split into several.

use std::collections::VecDeque;
use std::ops::Range;
use std::sync::Arc;

use arrow::array::{ArrayRef, AsArray, RecordBatch, make_comparator};
use arrow::compute::{SortOptions, partition};
use arrow::datatypes::UInt64Type;
use datafusion::common::{Result, exec_err};

use crate::batch::bytes_of;
use crate::limits;

/// The leading sort keys of a run, by position, whose changes are borders.
#[derive(Clone, Default)]
pub struct Borders {
    pub keys: Vec<usize>,
    /// If the last key is an array's cell number: the cells in a tile.
    pub tile_cells: Option<u64>,
}

#[derive(Clone, Default)]
pub struct Cutting {
    pub most_rows: usize,
    pub most_bytes: usize,
    /// Cells are packed together until they have this many rows.
    pub pack_rows: usize,
    /// No chunk spans one of these.
    pub partitions: Borders,
    pub cells: Borders,
    /// No chunk spans a multiple of one of these.
    pub blocks: Vec<u64>,
    /// Prefer to end where the input's batches do. Those of a parallel query are interleaved, and a
    /// chunk that mixed two would have wide bounds.
    pub follow_batches: bool,
}

pub struct Chunk {
    pub slices: Vec<RecordBatch>,
    pub cells: Option<Range<u32>>,
}

pub struct Chunker {
    cutting: Cutting,
    /// Rows not yet in a chunk. The first `open` of them have been walked over.
    waiting: VecDeque<RecordBatch>,
    open: usize,
    /// Where, among the open rows, the current cell begins.
    cell_start: usize,
    /// The ordinals of the first open row's cell and of the current cell.
    cells: (u32, u32),
    partitions: usize,
    position: u64,
    last_row: Option<RecordBatch>,
    done: Vec<Chunk>,
}

impl Chunker {
    pub fn new(cutting: Cutting) -> Self {
        let (waiting, done) = (VecDeque::new(), Vec::new());
        Self {
            cutting,
            waiting,
            open: 0,
            cell_start: 0,
            cells: (0, 0),
            partitions: 1,
            position: 0,
            last_row: None,
            done,
        }
    }

    /// Takes the next rows and returns the chunks that they complete.
    pub fn push(&mut self, rows: RecordBatch) -> Result<Vec<Chunk>> {
        let total = rows.num_rows();
        let most = (self.cutting.most_bytes * total / bytes_of(&rows).max(1))
            .clamp(1, self.cutting.most_rows);
        let partitions = self
            .cutting
            .partitions
            .find(self.last_row.as_ref(), &rows)?;
        let cells = self.cutting.cells.find(self.last_row.as_ref(), &rows)?;
        self.partitions += partitions.len();
        if self.partitions > limits::PARTITION_VALUES {
            return exec_err!(
                "the layout's `partition` meets more than {} distinct values; partition by a coarser expression, or use `groupby`",
                limits::PARTITION_VALUES
            );
        }
        self.last_row = Some(rows.slice(total - 1, 1));
        self.waiting.push_back(rows);

        let mut borders = [&partitions[..], &cells].concat();
        borders.sort_unstable();
        borders.dedup();
        let mut walked = 0;
        for border in borders {
            self.walk(border - walked, most);
            self.end_cell(partitions.binary_search(&border).is_ok());
            walked = border;
        }
        self.walk(total - walked, most);
        if self.cutting.follow_batches && 2 * self.open >= most {
            self.cut(self.open);
        }
        Ok(std::mem::take(&mut self.done))
    }

    pub fn finish(mut self) -> Vec<Chunk> {
        self.cut(self.open);
        self.done
    }

    /// Moves over `rows` more rows of the current cell.
    fn walk(&mut self, rows: usize, most: usize) {
        self.open += rows;
        loop {
            let to_block = self
                .cutting
                .blocks
                .iter()
                .map(|block| block - self.position % block)
                .min();
            let room = to_block.map_or(most, |rows| most.min(rows.try_into().unwrap_or(most)));
            // The cells before this one make a chunk of their own, unless that would be tiny.
            let pack = self.cutting.pack_rows;
            if self.open > 2 * pack && (pack.div_ceil(4).max(1)..=room).contains(&self.cell_start) {
                self.cut(self.cell_start);
            } else if self.open >= room {
                self.cut(room);
            } else {
                return;
            }
        }
    }

    fn end_cell(&mut self, ends_partition: bool) {
        if ends_partition || self.open >= self.cutting.pack_rows {
            self.cut(self.open);
        }
        self.cell_start = self.open;
        self.cells.1 = self.cells.1.wrapping_add(1);
        if self.open == 0 {
            self.cells.0 = self.cells.1;
        }
    }

    fn cut(&mut self, rows: usize) {
        if rows == 0 {
            return;
        }
        let (mut slices, mut left) = (Vec::new(), rows);
        while left > 0 {
            let next = self.waiting.pop_front().expect("open rows are waiting");
            let taken = left.min(next.num_rows());
            if taken < next.num_rows() {
                self.waiting
                    .push_front(next.slice(taken, next.num_rows() - taken));
            }
            slices.push(next.slice(0, taken));
            left -= taken;
        }
        let (first, current) = self.cells;
        let end = if rows > self.cell_start {
            current.wrapping_add(1)
        } else {
            current
        };
        self.done.push(Chunk {
            slices,
            cells: (!self.cutting.cells.keys.is_empty()).then_some(first..end),
        });
        (self.open, self.cell_start) = (self.open - rows, self.cell_start.saturating_sub(rows));
        self.position += rows as u64;
        self.cells.0 = current;
    }
}

impl Borders {
    /// The rows of a batch that differ in these keys from the row before.
    fn find(&self, last_row: Option<&RecordBatch>, rows: &RecordBatch) -> Result<Vec<usize>> {
        if self.keys.is_empty() {
            return Ok(Vec::new());
        }
        let keys = self.keys_of(rows);
        let mut borders: Vec<_> = partition(&keys)?
            .ranges()
            .into_iter()
            .map(|range| range.start)
            .collect();
        let mut continues = true;
        for (before, key) in last_row.iter().flat_map(|row| self.keys_of(row)).zip(&keys) {
            continues &= make_comparator(&before, key, SortOptions::default())?(0, 0).is_eq();
        }
        if continues {
            borders.remove(0);
        }
        Ok(borders)
    }

    fn keys_of(&self, rows: &RecordBatch) -> Vec<ArrayRef> {
        let mut keys: Vec<_> = self
            .keys
            .iter()
            .map(|&at| Arc::clone(rows.column(at)))
            .collect();
        if let (Some(cells), Some(per_tile)) = (keys.last_mut(), self.tile_cells) {
            *cells = Arc::new(
                cells
                    .as_primitive::<UInt64Type>()
                    .unary::<_, UInt64Type>(|cell| cell / per_tile),
            );
        }
        keys
    }
}
