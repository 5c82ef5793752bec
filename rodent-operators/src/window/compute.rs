//! Computing window functions for a stretch of sorted rows.

use std::ops::Range;
use std::sync::Arc;

use arrow::array::{Array, ArrayRef, Int64Array, UInt32Array, UInt64Array};
use arrow::buffer::{BooleanBuffer, NullBuffer};
use arrow::compute::kernels::zip::zip;
use arrow::compute::{nullif, take};
use arrow::datatypes::{ArrowNativeTypeOp, DataType};
use datafusion::common::{Result, ScalarValue, internal_err};

use super::function::{Frame, Function, Total};
use crate::arrays::{from_natives, natives};

/// Some rows, with as many before and after them as the functions read.
pub struct Stretch {
    /// The rows to compute results for.
    pub own: Range<usize>,
    /// For each row from the first of its own, how many rows of its partition come before it.
    pub positions: Vec<u64>,
    /// For the same rows, whether each is the first of those that sort equal, if a function asks.
    pub first_peers: BooleanBuffer,
}

/// What a function carries from one stretch to the next.
#[derive(Clone, Copy, Default)]
pub struct Carried {
    /// A rank, or how many values are in the frame.
    count: u64,
    integer: i64,
    decimal: i128,
    float: f64,
}

impl Stretch {
    fn own_positions(&self) -> &[u64] {
        &self.positions[..self.own.len()]
    }

    /// `argument` has every row of the stretch, and the result only its own.
    pub fn compute(
        &self,
        function: &Function,
        argument: Option<&ArrayRef>,
        result: &DataType,
        carried: &mut Carried,
    ) -> Result<ArrayRef> {
        let positions = self.own_positions();
        match (function, argument) {
            (Function::RowNumber, _) => {
                let numbers = positions.iter().map(|position| position + 1);
                Ok(Arc::new(UInt64Array::from_iter_values(numbers)))
            }
            (Function::Rank | Function::DenseRank, _) => {
                let is_dense = matches!(function, Function::DenseRank);
                let ranks = positions
                    .iter()
                    .zip(&self.first_peers)
                    .map(|(&position, is_first)| {
                        if is_first {
                            carried.count = 1 + if is_dense && position > 0 {
                                carried.count
                            } else {
                                position
                            };
                        }
                        carried.count
                    });
                Ok(Arc::new(UInt64Array::from_iter_values(ranks)))
            }
            (&Function::Lag(rows, ref default), Some(values)) => {
                let exists = |at: usize| positions[at] >= rows as u64;
                self.shifted(values, -(rows as isize), exists, default)
            }
            (&Function::Lead(rows, ref default), Some(values)) => {
                let later = |at: usize| self.positions.get(at + rows);
                let exists = |at| later(at).is_some_and(|&position| position >= rows as u64);
                self.shifted(values, rows as isize, exists, default)
            }
            (&Function::Total(total, frame), Some(values)) => {
                self.total(total, frame, values, result, carried)
            }
            _ => internal_err!("{function:?} has no argument"),
        }
    }

    fn shifted(
        &self,
        values: &ArrayRef,
        by: isize,
        exists: impl Fn(usize) -> bool,
        default: &ScalarValue,
    ) -> Result<ArrayRef> {
        let rows = self.own.len();
        let missing = BooleanBuffer::collect_bool(rows, |at| !exists(at));
        let start = self.own.start.checked_add_signed(by);
        let shifted = match start.filter(|start| start + rows <= values.len()) {
            Some(start) => values.slice(start, rows),
            // Near either end of the input. Any row will do in place of one that is missing.
            None => {
                let source =
                    |row: usize| row.saturating_add_signed(by).min(values.len() - 1) as u32;
                take(
                    values,
                    &UInt32Array::from_iter_values(self.own.clone().map(source)),
                    None,
                )?
            }
        };
        Ok(match default.is_null() {
            true => nullif(&shifted, &missing.into())?,
            false => zip(&missing.into(), &default.to_scalar()?, &shifted)?,
        })
    }

    fn total(
        &self,
        total: Total,
        frame: Frame,
        values: &ArrayRef,
        result: &DataType,
        carried: &mut Carried,
    ) -> Result<ArrayRef> {
        let valid = values
            .logical_nulls()
            .filter(|valid| valid.null_count() > 0);
        let valid = valid.as_ref();
        let counts = self.running(frame, valid, |_| 1, &mut carried.count);
        let has_value = BooleanBuffer::collect_bool(counts.len(), |at| counts[at] > 0);
        let nulls = Some(NullBuffer::new(has_value)).filter(|nulls| nulls.null_count() > 0);
        match (total, result) {
            (Total::Count, _) => {
                let counts = counts.into_iter().map(|count| count as i64);
                Ok(Arc::new(Int64Array::from_iter_values(counts)))
            }
            (_, DataType::Float64) => {
                let values = natives::<f64>(values);
                let mut sums = self.running(frame, valid, |row| values[row], &mut carried.float);
                if total == Total::Mean {
                    sums.iter_mut()
                        .zip(counts)
                        .for_each(|(sum, count)| *sum /= count as f64);
                }
                from_natives(result, sums, nulls)
            }
            (_, DataType::Decimal128(..)) => {
                let values = natives::<i128>(values);
                let sums = self.running(frame, valid, |row| values[row], &mut carried.decimal);
                from_natives(result, sums, nulls)
            }
            _ => {
                let values = natives::<i64>(values);
                let sums = self.running(frame, valid, |row| values[row], &mut carried.integer);
                from_natives(result, sums, nulls)
            }
        }
    }

    /// The sum of the valid values in each own row's frame. A moving sum adds the row that enters and
    /// then subtracts the one that leaves, as DataFusion does, so that floats round the same way.
    fn running<N: ArrowNativeTypeOp>(
        &self,
        frame: Frame,
        valid: Option<&NullBuffer>,
        value: impl Fn(usize) -> N,
        carried: &mut N,
    ) -> Vec<N> {
        let value = |row| match valid.is_none_or(|valid| valid.is_valid(row)) {
            true => value(row),
            false => N::ZERO,
        };
        let own = self.own.len();
        let rows = match frame {
            Frame::ToLastPeer => {
                let mut later = own..self.positions.len();
                later
                    .find(|&at| self.first_peers.value(at))
                    .unwrap_or(self.positions.len())
            }
            _ => own,
        };
        let mut sum = *carried;
        let sums = self.positions[..rows]
            .iter()
            .zip(self.own.start..)
            .map(|(&position, row)| {
                sum = if position == 0 { N::ZERO } else { sum }.add_wrapping(value(row));
                if let Frame::Last(before) = frame
                    && position > before as u64
                {
                    sum = sum.sub_wrapping(value(row - before - 1));
                }
                sum
            });
        let mut sums: Vec<_> = sums.collect();
        *carried = sums[own - 1];
        if frame == Frame::ToLastPeer {
            for at in (1..rows).rev().filter(|&at| !self.first_peers.value(at)) {
                sums[at - 1] = sums[at];
            }
        }
        sums.truncate(own);
        sums
    }
}
