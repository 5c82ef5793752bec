//! The part of a column's sample that training looks at, cut into pieces like its chunks or pages.

use arrow::array::{Array, ArrayRef};

use super::limits::MAX_SAMPLE_ROWS;
use super::memory;

const PIECE_ROWS: usize = 4096;
/// A piece of large values has fewer rows, so as to take about this much memory.
const PIECE_BYTES: u64 = 256 << 10;
const TRIAL_PIECES: usize = 3;
/// A sample of fewer pieces than this is probably a whole small write.
const SMALL_WRITE_PIECES: usize = 4;

pub(super) struct Sample {
    /// Spread evenly over what was given, if that is more than training needs.
    pub pieces: Vec<ArrayRef>,
    piece_rows: usize,
    rows: usize,
}

impl Sample {
    pub fn new(arrays: &[ArrayRef]) -> Self {
        let rows: usize = arrays.iter().map(|array| array.len()).sum();
        let bytes = |array: &ArrayRef| memory::bytes_of(array, 0..array.len());
        let bytes: u64 = arrays.iter().map(bytes).sum();
        let piece_rows = (PIECE_BYTES * rows as u64 / bytes.max(1)).clamp(1, PIECE_ROWS as u64);
        let piece_rows = piece_rows as usize;
        let pieces = arrays.iter().flat_map(|array| {
            let starts = (0..array.len()).step_by(piece_rows);
            starts.map(|start| array.slice(start, piece_rows.min(array.len() - start)))
        });
        let most_rows = MAX_SAMPLE_ROWS / PIECE_ROWS * piece_rows;
        Self {
            pieces: pieces.step_by(rows.div_ceil(most_rows).max(1)).collect(),
            piece_rows,
            rows,
        }
    }

    /// Whether it is a few pieces, for which training could cost more than encoding.
    pub fn is_small_write(&self) -> bool {
        (self.piece_rows + 1..SMALL_WRITE_PIECES * self.piece_rows).contains(&self.rows)
    }

    /// The pieces to encode on trial.
    pub fn trial(&self) -> impl Iterator<Item = &ArrayRef> {
        let count = if self.is_small_write() {
            1
        } else {
            TRIAL_PIECES
        };
        let stride = self.pieces.len().div_ceil(count).max(1);
        self.pieces.iter().step_by(stride)
    }

    /// How many of their rows are not null.
    pub fn trial_values(&self) -> usize {
        (self.trial().map(|piece| piece.len() - piece.null_count())).sum()
    }

    /// Whether a trial has enough values to rule a codec out, and is cheaper than trying it on all.
    pub fn trial_tells(&self) -> bool {
        self.rows > self.piece_rows && 2 * self.trial_values() >= self.piece_rows
    }
}
