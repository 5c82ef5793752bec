//! Feeding rows whose groups are known to DataFusion's accumulators.

use std::sync::Arc;

use arrow::array::{ArrayRef, AsArray, BooleanArray, RecordBatch, UInt32Array, new_null_array};
use arrow::compute::take_record_batch;
use arrow::datatypes::Schema;
use datafusion::common::Result;
use datafusion::logical_expr::{EmitTo, GroupsAccumulator};
use datafusion::physical_expr::GroupsAccumulatorAdapter;
use datafusion::physical_expr::aggregate::AggregateFunctionExpr;
use datafusion::physical_expr::expressions::Literal;

use super::coder::TupleCoder;
use super::grouper::suit_codes;
use super::key::{Key, first_rows};
use super::subtotals::{Buckets, Subtotal};
use super::ungrouped::Ungrouped;
use crate::expression::{evaluate, evaluate_all};
use crate::plan::Expr;

/// The most pairs of a group and a value that are remembered for a `DISTINCT` aggregate.
const REMEMBERED_PAIRS: usize = 1 << 18;

/// An aggregate, with its expressions as they are to be evaluated.
#[derive(Clone, Debug)]
pub struct Call {
    pub function: Arc<AggregateFunctionExpr>,
    pub arguments: Vec<Expr>,
    pub filter: Option<Expr>,
}

pub struct Totals {
    totals: Vec<Total>,
    /// The groups of a batch's rows, as accumulators take them.
    wide: Vec<usize>,
}

struct Total {
    call: Call,
    accumulator: Box<dyn GroupsAccumulator>,
    shortcut: Shortcut,
}

enum Shortcut {
    None,
    CountRows,
    Subtotal(Subtotal),
    /// A `DISTINCT` aggregate is spared the values that it has already had for the same group.
    SkipRepeats(Box<Seen>),
}

struct Seen {
    value: Key,
    pairs: TupleCoder,
    codes: Vec<u32>,
    numbers: Vec<u32>,
}

/// The expressions that have been evaluated for one batch.
struct Evaluated<'a>(&'a RecordBatch, Vec<(Expr, ArrayRef)>);

impl Evaluated<'_> {
    fn get(&mut self, expr: &Expr) -> Result<ArrayRef> {
        if let Some((_, array)) = self.1.iter().find(|(known, _)| known == expr) {
            return Ok(Arc::clone(array));
        }
        let array = evaluate(expr, self.0)?;
        self.1.push((Arc::clone(expr), Arc::clone(&array)));
        Ok(array)
    }

    fn inputs(&mut self, call: &Call) -> Result<(Vec<ArrayRef>, Option<BooleanArray>)> {
        let filter = call.filter.as_ref().map(|filter| self.get(filter));
        let filter = filter.transpose()?.map(|mask| mask.as_boolean().clone());
        let arguments = call.arguments.iter().map(|argument| self.get(argument));
        Ok((arguments.collect::<Result<_>>()?, filter))
    }
}

impl Shortcut {
    fn of(call: &Call, schema: &Schema) -> Result<Self> {
        let ([argument], None) = (&call.arguments[..], &call.filter) else {
            return Ok(Self::None);
        };
        if call.function.is_distinct() && suit_codes(&call.arguments, schema) {
            return Ok(Self::SkipRepeats(Box::new(Seen {
                value: Key::new(argument, schema)?,
                pairs: TupleCoder::new(2),
                codes: Vec::new(),
                numbers: Vec::new(),
            })));
        }
        let literal = argument.downcast_ref::<Literal>();
        let is_never_null = literal.is_some_and(|literal| !literal.value().is_null());
        Ok(
            match Subtotal::of(&call.function, &argument.data_type(schema)?) {
                Some(Subtotal::Count) if is_never_null => Self::CountRows,
                Some(subtotal) => Self::Subtotal(subtotal),
                None => Self::None,
            },
        )
    }
}

impl Totals {
    pub fn new(calls: &[Call], schema: &Schema, is_grouped: bool) -> Result<Self> {
        let total = |call: &Call| {
            let function = Arc::clone(&call.function);
            let accumulator: Box<dyn GroupsAccumulator> = if !is_grouped {
                Box::new(Ungrouped(function.create_accumulator()?))
            } else if function.groups_accumulator_supported() {
                function.create_groups_accumulator()?
            } else {
                Box::new(GroupsAccumulatorAdapter::new(move || {
                    function.create_accumulator()
                }))
            };
            Ok(Total {
                call: call.clone(),
                accumulator,
                shortcut: Shortcut::of(call, schema)?,
            })
        };
        Ok(Self {
            totals: calls.iter().map(total).collect::<Result<_>>()?,
            wide: Vec::new(),
        })
    }

    /// For groups whose numbers will be used again, after [`values`](Self::values).
    pub fn without_memory_of_groups(mut self) -> Self {
        for total in &mut self.totals {
            if matches!(total.shortcut, Shortcut::SkipRepeats(_)) {
                total.shortcut = Shortcut::None;
            }
        }
        self
    }

    /// Adds a batch that is not empty, given the group of each row and the number of groups.
    pub fn update(&mut self, batch: &RecordBatch, of_rows: &[u32], groups: usize) -> Result<()> {
        let has_subtotal =
            |total: &Total| matches!(total.shortcut, Shortcut::CountRows | Shortcut::Subtotal(_));
        let wants_buckets = self.totals.iter().any(has_subtotal);
        let mut buckets = wants_buckets
            .then(|| Buckets::new(of_rows, groups))
            .flatten();
        let mut evaluated = Evaluated(batch, Vec::new());
        self.wide.clear();
        for Total {
            call,
            accumulator,
            shortcut,
        } in &mut self.totals
        {
            match (&mut *shortcut, &mut buckets) {
                (Shortcut::CountRows, Some(buckets)) => {
                    accumulator.merge_batch(&[buckets.row_counts()], buckets.groups(), groups)?;
                }
                (Shortcut::Subtotal(subtotal), Some(buckets)) => {
                    let state = buckets.state(subtotal, &evaluated.get(&call.arguments[0])?)?;
                    accumulator.merge_batch(&state, buckets.groups(), groups)?;
                }
                (Shortcut::SkipRepeats(seen), _) => {
                    let rows = seen.new_rows(batch, of_rows, groups)?;
                    if seen.pairs.len() > REMEMBERED_PAIRS {
                        *shortcut = Shortcut::None;
                    }
                    if !rows.is_empty() {
                        let group = |&row: &u32| of_rows[row as usize] as usize;
                        let of_new: Vec<_> = rows.iter().map(group).collect();
                        let new = take_record_batch(batch, &UInt32Array::from(rows))?;
                        let arguments = evaluate_all(&call.arguments, &new)?;
                        accumulator.update_batch(&arguments, &of_new, None, groups)?;
                    }
                }
                _ => {
                    if self.wide.is_empty() {
                        self.wide
                            .extend(of_rows.iter().map(|&group| group as usize));
                    }
                    let (arguments, filter) = evaluated.inputs(call)?;
                    accumulator.update_batch(&arguments, &self.wide, filter.as_ref(), groups)?;
                }
            }
        }
        Ok(())
    }

    /// The columns of every aggregate's state, with a row for each group.
    pub fn into_states(mut self) -> Result<Vec<ArrayRef>> {
        let mut columns = Vec::new();
        for total in &mut self.totals {
            columns.extend(total.accumulator.state(EmitTo::All)?);
        }
        Ok(columns)
    }

    /// The same columns for one group that has no rows.
    pub fn into_empty_states(mut self, schema: &Schema) -> Result<Vec<ArrayRef>> {
        let no_row = BooleanArray::from(vec![false]);
        for Total {
            call, accumulator, ..
        } in &mut self.totals
        {
            let null = |argument: &Expr| Ok(new_null_array(&argument.data_type(schema)?, 1));
            let arguments: Vec<_> = call.arguments.iter().map(null).collect::<Result<_>>()?;
            accumulator.update_batch(&arguments, &[0], Some(&no_row), 1)?;
        }
        self.into_states()
    }

    /// The same columns with each row as a group of its own.
    pub fn states_of_rows(&self, batch: &RecordBatch) -> Result<Vec<ArrayRef>> {
        let (mut columns, mut evaluated) = (Vec::new(), Evaluated(batch, Vec::new()));
        for total in &self.totals {
            let (arguments, filter) = evaluated.inputs(&total.call)?;
            columns.extend(
                total
                    .accumulator
                    .convert_to_state(&arguments, filter.as_ref())?,
            );
        }
        Ok(columns)
    }

    /// The results of some groups, which are then forgotten.
    pub fn values(&mut self, groups: EmitTo) -> Result<Vec<ArrayRef>> {
        let values = |total: &mut Total| total.accumulator.evaluate(groups);
        self.totals.iter_mut().map(values).collect()
    }

    pub fn bytes(&self) -> usize {
        let bytes = |total: &Total| match &total.shortcut {
            Shortcut::SkipRepeats(seen) => {
                total.accumulator.size() + seen.value.bytes() + seen.pairs.bytes()
            }
            _ => total.accumulator.size(),
        };
        self.totals.iter().map(bytes).sum()
    }
}

impl Seen {
    /// The rows that bring a value to a group for the first time.
    fn new_rows(
        &mut self,
        batch: &RecordBatch,
        of_rows: &[u32],
        groups: usize,
    ) -> Result<Vec<u32>> {
        self.value.encode(batch, &mut self.codes)?;
        let columns = [
            (of_rows, groups),
            (&self.codes[..], self.value.coder().len()),
        ];
        let before = self.pairs.len();
        Ok(match self.pairs.encode(&columns, &mut self.numbers) {
            true => first_rows(&self.numbers, before, self.pairs.len()),
            false => (0..batch.num_rows() as u32).collect(),
        })
    }
}
