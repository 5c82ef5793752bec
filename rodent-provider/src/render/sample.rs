//! An evenly spaced sample of a stream of unknown length, for training codecs.

use arrow::array::{RecordBatch, UInt32Array};
use arrow::compute::concat_batches;
use datafusion::common::Result;

use crate::batch::{bytes_of, compact, take_rows};
use crate::limits::CELL_ROWS;

const MOST_ROWS: usize = 1 << 16;

/// Keeps every `stride`th row, and doubles the stride whenever it has too many.
pub struct Sample {
    batches: Vec<RecordBatch>,
    stride: usize,
    skip: usize,
    rows: usize,
    bytes: usize,
    most_bytes: usize,
}

impl Sample {
    pub fn new(most_bytes: usize) -> Self {
        Self {
            batches: Vec::new(),
            stride: 1,
            skip: 0,
            rows: 0,
            bytes: 0,
            most_bytes,
        }
    }

    pub fn observe(&mut self, batch: &RecordBatch) -> Result<()> {
        self.keep(batch, self.stride)?;
        while self.rows > MOST_ROWS || (self.bytes > self.most_bytes && self.rows > 1) {
            (self.stride, self.skip, self.rows, self.bytes) = (2 * self.stride, 0, 0, 0);
            std::mem::take(&mut self.batches)
                .iter()
                .try_for_each(|batch| self.keep(batch, 2))?;
        }
        Ok(())
    }

    fn keep(&mut self, batch: &RecordBatch, stride: usize) -> Result<()> {
        let rows = UInt32Array::from_iter_values(
            (self.skip as u32..batch.num_rows() as u32).step_by(stride),
        );
        self.skip = self.skip + rows.len() * stride - batch.num_rows();
        if !rows.is_empty() {
            let kept = compact(take_rows(batch, &rows)?)?;
            (self.rows, self.bytes) = (self.rows + kept.num_rows(), self.bytes + bytes_of(&kept));
            self.batches.push(kept);
        }
        Ok(())
    }

    /// The rows kept, in batches as long as chunks, on which codecs show what they would save. Those
    /// that cannot be joined, as when a dictionary's keys overflow, stay apart.
    pub fn finish(self) -> Vec<RecordBatch> {
        let each = (CELL_ROWS * self.batches.len() / self.rows.max(1)).max(1);
        let join = |batches: &[RecordBatch]| match concat_batches(batches[0].schema_ref(), batches)
        {
            Ok(joined) => vec![joined],
            Err(_) => batches.to_vec(),
        };
        self.batches.chunks(each).flat_map(join).collect()
    }
}
