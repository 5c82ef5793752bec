//! Holding a window's input just long enough to have the rows that each result depends on.

use std::collections::VecDeque;
use std::sync::Arc;

use arrow::array::{Array, ArrayRef, RecordBatch};
use arrow::buffer::BooleanBuffer;
use arrow::compute::concat;
use arrow::compute::kernels::cmp::distinct;
use datafusion::common::Result;
use datafusion::execution::memory_pool::MemoryReservation;
use datafusion::physical_plan::spill::get_record_batch_memory_size;

use super::Window;
use super::compute::{Carried, Stretch};
use super::function::Function;
use crate::arrays::{self, changes};
use crate::expression::evaluate_all;
use crate::operator::Processor;

pub struct WindowStream {
    window: Arc<Window>,
    /// The last batches that were given out, as far back as a function looks.
    done: VecDeque<Input>,
    waiting: VecDeque<Input>,
    /// How many waiting batches end before the run of peers that the input so far ends with.
    settled: usize,
    /// The position in its partition of a row that would continue the last one given out.
    next_position: u64,
    carried: Vec<Carried>,
    reservation: MemoryReservation,
}

/// A batch, and the window's [`inputs`](Window::inputs) for it.
struct Input(RecordBatch, Vec<ArrayRef>);

fn rows<'a>(inputs: impl Iterator<Item = &'a Input>) -> usize {
    inputs.map(|input| input.0.num_rows()).sum()
}

impl WindowStream {
    pub fn new(window: Arc<Window>, reservation: MemoryReservation) -> Self {
        Self {
            carried: vec![Carried::default(); window.calls.len()],
            window,
            done: VecDeque::new(),
            waiting: VecDeque::new(),
            settled: 0,
            next_position: 0,
            reservation,
        }
    }

    fn furthest(&self, reach: fn(&Function) -> usize) -> usize {
        self.window
            .calls
            .iter()
            .map(|(function, _)| reach(function))
            .max()
            .unwrap_or(0)
    }

    fn waits_for_peers(&self) -> bool {
        self.window
            .calls
            .iter()
            .any(|(function, _)| function.waits_for_peers())
    }

    /// Gives out the first `batches` of those that are waiting.
    fn emit(&mut self, batches: usize, output: &mut VecDeque<RecordBatch>) -> Result<()> {
        if batches == 0 {
            return Ok(());
        }
        let (window, reach) = (
            Arc::clone(&self.window),
            self.furthest(Function::rows_before),
        );
        let (done, own) = (
            rows(self.done.iter()),
            rows(self.waiting.iter().take(batches)),
        );
        let before = done.min(reach);
        let mut after = rows(self.waiting.iter().skip(batches));
        if !self.waits_for_peers() {
            after = after.min(self.furthest(Function::rows_after));
        }
        let total = before + own + after;
        let columns = (0..window.inputs.len()).map(|at| self.gather(at, done - before, total));
        let columns: Vec<_> = columns.collect::<Result<_>>()?;

        // Whether each row from the first of its own begins a run of equal keys.
        let starts = |keys: &[ArrayRef]| -> Result<_> {
            let changed = changes(keys, total)?;
            Ok(match before {
                0 => BooleanBuffer::collect_bool(total, |row| row == 0 || changed.value(row - 1)),
                _ => changed.slice(before - 1, own + after),
            })
        };
        let first_rows = starts(&columns[..window.partition_keys])?;
        let first_peers = &first_rows | &starts(&columns[window.partition_keys..window.keys])?;
        let mut positions = Vec::with_capacity(own + after);
        let mut first = self.next_position;
        for end in first_rows.set_indices().chain([own + after]) {
            positions.extend(first..first + (end - positions.len()) as u64);
            first = 0;
        }
        self.next_position = positions[own - 1] + 1;
        let stretch = Stretch {
            own: before..before + own,
            positions,
            first_peers,
        };

        let fields = &window.output.fields()[window.output.fields().len() - window.calls.len()..];
        let calls = window.calls.iter().zip(fields).zip(&mut self.carried);
        let results = calls.map(|(((function, argument), field), carried)| {
            stretch.compute(
                function,
                argument.map(|at| &columns[at]),
                field.data_type(),
                carried,
            )
        });
        let results: Vec<_> = results.collect::<Result<_>>()?;
        let mut start = 0;
        for input in self.waiting.drain(..batches) {
            let (mut columns, rows) = (input.0.columns().to_vec(), input.0.num_rows());
            columns.extend(results.iter().map(|result| result.slice(start, rows)));
            output.push_back(arrays::batch(&window.output, columns, rows)?);
            self.done.push_back(input);
            start += rows;
        }
        let mut kept = done + own;
        while kept - self.done[0].0.num_rows() >= reach {
            kept -= rows(self.done.pop_front().iter());
        }
        self.settled = self.settled.saturating_sub(batches);
        Ok(())
    }

    /// Input number `at`, for `count` of the rows that are held, leaving out the first `skip`.
    fn gather(&self, at: usize, mut skip: usize, mut count: usize) -> Result<ArrayRef> {
        let mut parts = Vec::new();
        for Input(_, inputs) in self.done.iter().chain(&self.waiting) {
            let start = skip.min(inputs[at].len());
            let length = count.min(inputs[at].len() - start);
            parts.extend((length > 0).then(|| inputs[at].slice(start, length)));
            (skip, count) = (skip - start, count - length);
        }
        Ok(concat(&Vec::from_iter(parts.iter().map(AsRef::as_ref)))?)
    }
}

impl Processor for WindowStream {
    fn push(&mut self, batch: RecordBatch, output: &mut VecDeque<RecordBatch>) -> Result<()> {
        let inputs = evaluate_all(&self.window.inputs, &batch)?;
        let mut ready = self.waiting.len() + 1;
        if self.waits_for_peers() {
            let last = |keys: &ArrayRef| keys.slice(keys.len() - 1, 1);
            let earlier = self.waiting.back().into_iter().flat_map(|input| &input.1);
            for (old, new) in earlier.zip(&inputs).take(self.window.keys) {
                if distinct(&last(old), &last(new))?.value(0) {
                    self.settled = self.waiting.len();
                }
            }
            ready = self.settled;
        }
        self.waiting.push_back(Input(batch, inputs));
        let reach = self.furthest(Function::rows_after);
        while ready > 0 && reach > 0 && rows(self.waiting.iter().skip(ready)) < reach {
            ready -= 1;
        }
        self.emit(ready, output)?;
        // Any operator has a batch or two in hand. More wait only in a long run of peers.
        match self.waiting.back() {
            Some(last) if self.waiting.len() > 2 && rows(self.waiting.iter()) > 2 * reach => self
                .reservation
                .try_grow(get_record_batch_memory_size(&last.0)),
            _ => self.reservation.try_resize(0),
        }
    }

    fn finish(&mut self, output: &mut VecDeque<RecordBatch>) -> Result<()> {
        self.emit(self.waiting.len(), output)
    }
}
