//! The first half of an aggregate, which finds groups by their codes instead of hashing each row.
//!
//! DataFusion's final aggregate merges what this gives, so a group may come out more than once. That
//! is how it meets a shortage of memory: it gives out what it has and starts again.

use std::collections::VecDeque;
use std::sync::Arc;
use std::{fmt, mem};

use arrow::array::{ArrayRef, RecordBatch};
use datafusion::common::Result;
use datafusion::execution::TaskContext;
use datafusion::execution::memory_pool::{MemoryConsumer, MemoryReservation};

use super::grouper::{Grouper, suit_codes};
use super::grouping::Grouping;
use super::totals::Totals;
use crate::arrays;
use crate::expression::evaluate_all;
use crate::operator::{Operator, Processor};
use crate::plan::Expr;

/// Groups are given out before their numbers can overflow.
const MOST_GROUPS: usize = 1 << 30;

#[derive(Debug)]
pub struct PartialAggregate(pub Grouping);

impl Operator for PartialAggregate {
    fn name(&self) -> &'static str {
        "RodentPartialAggregateExec"
    }

    fn expressions(&self) -> Vec<Expr> {
        self.0.expressions()
    }

    fn start(self: Arc<Self>, context: &TaskContext) -> Result<Box<dyn Processor>> {
        let (grouping, config) = (self.0.clone(), context.session_config());
        let options = &config.options().execution;
        let uses_codes = suit_codes(&grouping.keys, &grouping.input);
        let mut functions = grouping.calls.iter().map(|call| &call.function);
        let may_give_up = functions.all(|function| function.groups_accumulator_supported());
        let consumer = MemoryConsumer::new(self.name()).with_can_spill(true);
        Ok(Box::new(Aggregator {
            grouper: Grouper::new(&grouping.keys, &grouping.input, uses_codes)?,
            totals: grouping.totals()?,
            grouping,
            uses_codes,
            groups: Vec::new(),
            rows: 0,
            give_up: may_give_up.then_some((
                options.skip_partial_aggregation_probe_rows_threshold,
                options.skip_partial_aggregation_probe_ratio_threshold,
            )),
            has_given_up: false,
            batch_rows: config.batch_size(),
            reservation: consumer.register(context.memory_pool()),
        }))
    }
}

impl fmt::Display for PartialAggregate {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

struct Aggregator {
    grouping: Grouping,
    grouper: Grouper,
    totals: Totals,
    uses_codes: bool,
    /// Room for the groups of a batch's rows.
    groups: Vec<u32>,
    /// The rows in the present groups.
    rows: usize,
    /// After this many rows, with this many groups to a row, grouping is not worth its cost.
    give_up: Option<(usize, f64)>,
    has_given_up: bool,
    batch_rows: usize,
    reservation: MemoryReservation,
}

impl Processor for Aggregator {
    fn push(&mut self, batch: RecordBatch, output: &mut VecDeque<RecordBatch>) -> Result<()> {
        if self.has_given_up {
            let keys = evaluate_all(&self.grouping.keys, &batch)?;
            return self.give(
                keys,
                self.totals.states_of_rows(&batch)?,
                batch.num_rows(),
                output,
            );
        }
        if !self.grouper.assign(&batch, &mut self.groups)? {
            self.uses_codes = false;
            self.flush(output)?;
            return self.push(batch, output);
        }
        let groups = self.grouper.len();
        self.totals.update(&batch, &self.groups, groups)?;
        self.rows += batch.num_rows();

        let is_futile =
            |(rows, ratio)| self.rows >= rows && groups as f64 > ratio * self.rows as f64;
        self.has_given_up = !self.grouper.is_direct() && self.give_up.is_some_and(is_futile);
        let bytes = self.grouper.bytes() + self.totals.bytes();
        if self.has_given_up || groups > MOST_GROUPS || self.reservation.try_resize(bytes).is_err()
        {
            self.flush(output)?;
        }
        Ok(())
    }

    fn finish(&mut self, output: &mut VecDeque<RecordBatch>) -> Result<()> {
        match &self.grouping.sets {
            Some(sets) if self.grouper.len() == 0 => {
                let states = self
                    .grouping
                    .totals()?
                    .into_empty_states(&self.grouping.input)?;
                sets.give_empty_totals(&states, output)
            }
            _ => self.flush(output),
        }
    }
}

impl Aggregator {
    fn give(
        &self,
        keys: Vec<ArrayRef>,
        states: Vec<ArrayRef>,
        rows: usize,
        output: &mut VecDeque<RecordBatch>,
    ) -> Result<()> {
        if let Some(sets) = &self.grouping.sets {
            return sets.give(keys, &states, output);
        }
        output.push_back(arrays::batch(
            &self.grouping.output,
            [keys, states].concat(),
            rows,
        )?);
        Ok(())
    }

    /// Gives out every group, and starts again with none.
    fn flush(&mut self, output: &mut VecDeque<RecordBatch>) -> Result<()> {
        let (grouping, groups) = (&self.grouping, self.grouper.len());
        let fresh = Grouper::new(&grouping.keys, &grouping.input, self.uses_codes)?;
        let grouper = mem::replace(&mut self.grouper, fresh);
        self.rows = 0;
        self.reservation.free();
        if groups == 0 {
            return Ok(());
        }
        let keys = grouper.into_keys()?;
        let states = mem::replace(&mut self.totals, grouping.totals()?).into_states()?;
        for start in (0..groups).step_by(self.batch_rows) {
            let some = start..groups.min(start + self.batch_rows);
            let keys = keys.iter().map(|key| key.of_groups(&some));
            let states = states.iter().map(|state| state.slice(start, some.len()));
            self.give(
                keys.collect::<Result<_>>()?,
                states.collect(),
                some.len(),
                output,
            )?;
        }
        Ok(())
    }
}
