//! Reducing a batch to one partial state for each run of rows, or for each of a few groups.
//!
//! An accumulator then merges those states instead of visiting each row. Aggregates share the work:
//! one count of rows serves every `count` and `avg`, and one sum serves `sum(x)` and `avg(x)`.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, Int64Array, UInt64Array};
use arrow::buffer::NullBuffer;
use arrow::datatypes::{ArrowNativeType, DataType};
use datafusion::common::Result;
use datafusion::functions_aggregate::average::Avg;
use datafusion::functions_aggregate::count::Count;
use datafusion::functions_aggregate::min_max::{Max, Min};
use datafusion::functions_aggregate::sum::Sum;
use datafusion::physical_expr::aggregate::AggregateFunctionExpr;

use crate::arrays::{from_natives, natives};

/// A subtotal pays if it stands for this many rows, on average.
const ROWS_PER_SUBTOTAL: usize = 8;

/// What an aggregate's state is made of. The type is that of the sum or the extreme.
#[derive(Clone, Debug)]
pub enum Subtotal {
    Count,
    Sum(DataType),
    CountAndSum(DataType),
    Min(DataType),
    Max(DataType),
}

impl Subtotal {
    pub fn of(aggregate: &AggregateFunctionExpr, argument: &DataType) -> Option<Self> {
        use DataType::*;
        let fields = aggregate.state_fields().ok()?;
        let state: Vec<_> = fields.iter().map(|field| field.data_type()).collect();
        let sums_as = |sum: &DataType| match (argument, sum) {
            (Decimal128(_, from), Decimal128(_, to)) => from == to,
            _ => argument == sum && matches!(sum, Int64 | UInt64 | Float64),
        };
        // DataFusion's extremes of floats depend on the order in which NaN arrives.
        let is_signed = matches!(argument, Int32 | Int64 | Date32 | Timestamp(..));
        let function = aggregate.fun().inner();
        Some(match state[..] {
            _ if aggregate.is_distinct() => return None,
            [Int64] if function.is::<Count>() => Self::Count,
            [sum] if function.is::<Sum>() && sums_as(sum) => Self::Sum(sum.clone()),
            [UInt64, sum] if function.is::<Avg>() && sums_as(sum) => Self::CountAndSum(sum.clone()),
            [min] if function.is::<Min>() && is_signed && min == argument => Self::Min(min.clone()),
            [max] if function.is::<Max>() && is_signed && max == argument => Self::Max(max.clone()),
            _ => return None,
        })
    }
}

/// A batch's rows, divided into buckets that each lie in one group.
pub struct Buckets<'a> {
    shape: Shape<'a>,
    /// The group of each bucket.
    groups: Vec<usize>,
    rows: Vec<u32>,
    /// The sums that have been computed, with the arrays that they are of.
    sums: Vec<(ArrayRef, ArrayRef)>,
}

enum Shape<'a> {
    /// Each bucket's rows follow those of the one before.
    Runs,
    /// The group of each row, and the number of groups. Each that has a row is a bucket.
    Scattered(&'a [u32], usize),
}

impl<'a> Buckets<'a> {
    /// Returns `None` if there would be nearly as many buckets as rows.
    pub fn new(of_rows: &'a [u32], groups: usize) -> Option<Self> {
        let most = (of_rows.len() / ROWS_PER_SUBTOTAL).max(1);
        let differs = |(a, b): (&u32, &u32)| u32::from(a != b);
        let changes: u32 = of_rows.iter().zip(&of_rows[1..]).map(differs).sum();
        // The end of a run costs a mispredicted branch for each aggregate.
        let (shape, (groups, rows)) = if changes as usize <= most / 4 {
            let runs = of_rows.chunk_by(|a, b| a == b);
            let runs = runs.map(|run| (run[0] as usize, run.len() as u32));
            (Shape::Runs, runs.unzip())
        } else if groups <= most {
            let mut rows = vec![0_u32; groups];
            of_rows.iter().for_each(|&group| rows[group as usize] += 1);
            let present = rows.into_iter().enumerate().filter(|&(_, rows)| rows > 0);
            (Shape::Scattered(of_rows, groups), present.unzip())
        } else {
            return None;
        };
        Some(Self {
            shape,
            groups,
            rows,
            sums: Vec::new(),
        })
    }

    pub fn groups(&self) -> &[usize] {
        &self.groups
    }

    /// The state of `count(*)` for each bucket.
    pub fn row_counts(&self) -> ArrayRef {
        let counts = self.rows.iter().map(|&rows| i64::from(rows));
        Arc::new(Int64Array::from_iter_values(counts))
    }

    /// The columns of an aggregate's state, with a row for each bucket.
    pub fn state(&mut self, subtotal: &Subtotal, values: &ArrayRef) -> Result<Vec<ArrayRef>> {
        let valid = values
            .logical_nulls()
            .filter(|valid| valid.null_count() > 0);
        let counts = match &valid {
            Some(valid) => self.fold(&vec![(); valid.len()], Some(valid), 0, |n, ()| n + 1),
            None => self.rows.clone(),
        };
        let nulls = valid.map(|_| {
            counts
                .iter()
                .map(|&count| count > 0)
                .collect::<NullBuffer>()
        });
        let counts = counts.into_iter();
        Ok(match subtotal {
            Subtotal::Count => vec![Arc::new(Int64Array::from_iter_values(
                counts.map(i64::from),
            ))],
            Subtotal::Sum(sum) => vec![self.sum(values, sum, nulls)?],
            Subtotal::CountAndSum(sum) => {
                let counts = UInt64Array::new(counts.map(u64::from).collect(), nulls.clone());
                vec![Arc::new(counts), self.sum(values, sum, nulls)?]
            }
            Subtotal::Min(min) if min.primitive_width() == Some(4) => {
                vec![self.reduce(values, min, nulls, i32::MAX, i32::min)?]
            }
            Subtotal::Max(max) if max.primitive_width() == Some(4) => {
                vec![self.reduce(values, max, nulls, i32::MIN, i32::max)?]
            }
            Subtotal::Min(min) => vec![self.reduce(values, min, nulls, i64::MAX, i64::min)?],
            Subtotal::Max(max) => vec![self.reduce(values, max, nulls, i64::MIN, i64::max)?],
        })
    }

    fn sum(
        &mut self,
        values: &ArrayRef,
        sum: &DataType,
        nulls: Option<NullBuffer>,
    ) -> Result<ArrayRef> {
        if let Some((_, sums)) = self.sums.iter().find(|(of, _)| Arc::ptr_eq(of, values)) {
            // The decimal sums of `sum` and of `avg` have different precisions.
            let retyped = sums.to_data().into_builder().data_type(sum.clone());
            return Ok(arrow::array::make_array(retyped.build()?));
        }
        let sums = match sum {
            DataType::Float64 => self.reduce(values, sum, nulls, 0.0_f64, |a, b| a + b),
            DataType::Decimal128(..) => self.reduce(values, sum, nulls, 0, i128::wrapping_add),
            _ => self.reduce(values, sum, nulls, 0, i64::wrapping_add),
        }?;
        self.sums.push((Arc::clone(values), Arc::clone(&sums)));
        Ok(sums)
    }

    fn reduce<N: ArrowNativeType>(
        &self,
        values: &ArrayRef,
        result: &DataType,
        nulls: Option<NullBuffer>,
        identity: N,
        combine: impl Fn(N, N) -> N,
    ) -> Result<ArrayRef> {
        let valid = values.nulls().filter(|valid| valid.null_count() > 0);
        let values = natives::<N>(values);
        let reduced = match (&self.shape, valid) {
            (Shape::Runs, None) => {
                let mut rest = &values[..];
                let run = |&rows: &u32| {
                    let run;
                    (run, rest) = rest.split_at(rows as usize);
                    reduce_run(run, identity, &combine)
                };
                self.rows.iter().map(run).collect()
            }
            _ => self.fold(&values, valid, identity, combine),
        };
        from_natives(result, reduced, nulls)
    }

    /// For each bucket, what `add` makes of its valid values.
    fn fold<V: Copy, T: Copy>(
        &self,
        values: &[V],
        valid: Option<&NullBuffer>,
        start: T,
        add: impl Fn(T, V) -> T,
    ) -> Vec<T> {
        let is_valid = |row: usize| valid.is_none_or(|valid| valid.is_valid(row));
        let Shape::Scattered(of_rows, groups) = self.shape else {
            let mut end = 0;
            let run = |&rows: &u32| {
                end += rows as usize;
                let rows = (end - rows as usize..end).filter(|&row| is_valid(row));
                rows.fold(start, |total, row| add(total, values[row]))
            };
            return self.rows.iter().map(run).collect();
        };
        let mut totals = vec![start; groups];
        let mut visit = |group: u32, value: V| {
            totals[group as usize] = add(totals[group as usize], value);
        };
        match valid {
            None => (of_rows.iter().zip(values)).for_each(|(&group, &value)| visit(group, value)),
            Some(valid) => (valid.valid_indices()).for_each(|row| visit(of_rows[row], values[row])),
        }
        self.groups.iter().map(|&group| totals[group]).collect()
    }
}

/// Keeps several totals at once, so that each step need not wait for the one before.
fn reduce_run<N: Copy>(run: &[N], identity: N, combine: impl Fn(N, N) -> N) -> N {
    let (blocks, rest) = run.as_chunks::<4>();
    let mut lanes = [identity; 4];
    for block in blocks {
        lanes = std::array::from_fn(|lane| combine(lanes[lane], block[lane]));
    }
    (lanes.iter().chain(rest)).fold(identity, |total, &value| combine(total, value))
}
