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
    /// The rows that have gone by.
    seen: usize,
    rows: usize,
    bytes: usize,
    most_bytes: usize,
}

impl Sample {
    pub fn new(most_bytes: usize) -> Self {
        Self {
            batches: Vec::new(),
            stride: 1,
            seen: 0,
            rows: 0,
            bytes: 0,
            most_bytes,
        }
    }

    pub fn observe(&mut self, batch: &RecordBatch) -> Result<()> {
        self.keep(batch, self.seen, self.stride)?;
        self.seen += batch.num_rows();
        while self.rows > MOST_ROWS || (self.bytes > self.most_bytes && self.rows > 1) {
            (self.stride, self.rows, self.bytes) = (2 * self.stride, 0, 0);
            let mut before = 0;
            for kept in std::mem::take(&mut self.batches) {
                self.keep(&kept, before, 2)?;
                before += kept.num_rows();
            }
        }
        Ok(())
    }

    /// Keeps every `stride`th row of a sequence in which so many come `before` this batch.
    fn keep(&mut self, batch: &RecordBatch, before: usize, stride: usize) -> Result<()> {
        let first = before.next_multiple_of(stride) - before;
        let rows = (first..batch.num_rows()).step_by(stride);
        let rows = UInt32Array::from_iter_values(rows.map(|row| row as u32));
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

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use arrow::array::AsArray;
    use arrow::datatypes::UInt32Type;

    use super::*;

    #[test]
    fn it_stays_even_when_few_rows_fit() {
        let row = |number| {
            let column = Arc::new(UInt32Array::from(vec![number]));
            RecordBatch::try_from_iter([("n", column as _)]).unwrap()
        };
        for (fitting, expected) in [(0, &[0][..]), (4, &[0, 256, 512, 768])] {
            let mut sample = Sample::new(fitting * bytes_of(&row(0)));
            (0..1000).for_each(|number| sample.observe(&row(number)).unwrap());
            let kept = sample.finish();
            assert_eq!(
                kept[0].column(0).as_primitive::<UInt32Type>().values(),
                expected
            );
        }
    }
}
