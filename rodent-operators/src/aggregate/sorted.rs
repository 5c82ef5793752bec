//! A whole aggregate over input that is sorted by its keys. A group ends where a key changes, so
//! nothing is hashed and only one group is held from one batch to the next.

use std::collections::VecDeque;
use std::fmt;
use std::sync::Arc;

use arrow::array::{ArrayRef, RecordBatch, UInt32Array};
use arrow::compute::kernels::cmp::distinct;
use arrow::compute::{concat, take};
use datafusion::common::Result;
use datafusion::execution::TaskContext;
use datafusion::execution::memory_pool::{MemoryConsumer, MemoryReservation};
use datafusion::logical_expr::EmitTo;

use super::grouping::Grouping;
use super::totals::Totals;
use crate::arrays::{self, changes};
use crate::expression::evaluate_all;
use crate::operator::{Operator, Processor};
use crate::plan::Expr;

#[derive(Debug)]
pub struct SortedAggregate(pub Grouping);

impl Operator for SortedAggregate {
    fn name(&self) -> &'static str {
        "RodentSortedAggregateExec"
    }

    fn expressions(&self) -> Vec<Expr> {
        self.0.expressions()
    }

    fn start(self: Arc<Self>, context: &TaskContext) -> Result<Box<dyn Processor>> {
        Ok(Box::new(Aggregator {
            grouping: self.0.clone(),
            totals: self.0.totals()?.without_memory_of_groups(),
            open: None,
            groups: Vec::new(),
            reservation: MemoryConsumer::new(self.name()).register(context.memory_pool()),
        }))
    }
}

impl fmt::Display for SortedAggregate {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

struct Aggregator {
    grouping: Grouping,
    totals: Totals,
    /// The keys of the last group so far, which is number zero in `totals`.
    open: Option<Vec<ArrayRef>>,
    /// Room for the groups of a batch's rows.
    groups: Vec<u32>,
    reservation: MemoryReservation,
}

impl Aggregator {
    fn emit(&mut self, mut keys: Vec<ArrayRef>, groups: EmitTo) -> Result<RecordBatch> {
        let rows = keys[0].len();
        keys.extend(self.totals.values(groups)?);
        arrays::batch(&self.grouping.output, keys, rows)
    }
}

impl Processor for Aggregator {
    fn push(&mut self, batch: RecordBatch, output: &mut VecDeque<RecordBatch>) -> Result<()> {
        let keys = evaluate_all(&self.grouping.keys, &batch)?;
        let changed = changes(&keys, batch.num_rows())?;
        let mut ends_open = false;
        for (open, key) in self.open.iter().flatten().zip(&keys) {
            ends_open |= distinct(open, &key.slice(0, 1))?.value(0);
        }

        let mut group = u32::from(ends_open);
        self.groups.clear();
        self.groups.push(group);
        self.groups.extend(changed.iter().map(|is_new| {
            group += u32::from(is_new);
            group
        }));
        let complete = group as usize;
        self.totals.update(&batch, &self.groups, complete + 1)?;

        let starts = changed.set_indices_u32().map(|row| row + 1);
        let starts = UInt32Array::from_iter_values([0].into_iter().chain(starts));
        let of_groups = |(at, key): (usize, &ArrayRef)| {
            let own = take(key, &starts, None)?;
            Ok(match self.open.as_ref().filter(|_| ends_open) {
                Some(open) => concat(&[&open[at], &own])?,
                None => own,
            })
        };
        let keys: Vec<_> = keys
            .iter()
            .enumerate()
            .map(of_groups)
            .collect::<Result<_>>()?;
        // Taken from the batch's own rows, so that it does not keep earlier batches' buffers alive.
        let last = batch.slice(batch.num_rows() - 1, 1);
        self.open = Some(evaluate_all(&self.grouping.keys, &last)?);
        if complete > 0 {
            let keys = keys.iter().map(|key| key.slice(0, complete)).collect();
            output.push_back(self.emit(keys, EmitTo::First(complete))?);
        }
        self.reservation.try_resize(self.totals.bytes())
    }

    fn finish(&mut self, output: &mut VecDeque<RecordBatch>) -> Result<()> {
        if let Some(keys) = self.open.take() {
            output.push_back(self.emit(keys, EmitTo::All)?);
        }
        Ok(())
    }
}
