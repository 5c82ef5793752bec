//! The window functions that are computed a batch at a time, and how to recognize them.

use std::sync::Arc;

use arrow::array::new_null_array;
use arrow::datatypes::{DataType, Schema};
use datafusion::common::ScalarValue;
use datafusion::functions_aggregate::average::Avg;
use datafusion::functions_aggregate::count::Count;
use datafusion::functions_aggregate::sum::Sum;
use datafusion::functions_window::lead_lag::WindowShift;
use datafusion::functions_window::rank::Rank;
use datafusion::functions_window::row_number::RowNumber;
use datafusion::logical_expr::{WindowFrameBound, WindowFrameUnits};
use datafusion::physical_expr::expressions::Literal;
use datafusion::physical_expr::window::{
    PlainAggregateWindowExpr, SlidingAggregateWindowExpr, StandardWindowExpr,
    StandardWindowFunctionExpr, WindowExpr,
};
use datafusion::physical_plan::windows::WindowUDFExpr;

use crate::plan::Expr;

/// The furthest that a function may look from its row.
const REACH: usize = 4096;

#[derive(Clone, Debug)]
pub enum Function {
    RowNumber,
    Rank,
    DenseRank,
    /// The argument this many rows before, or else the default.
    Lag(usize, ScalarValue),
    Lead(usize, ScalarValue),
    Total(Total, Frame),
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Total {
    Count,
    Sum,
    Mean,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Frame {
    /// From the partition's start to this row.
    ToRow,
    /// From the partition's start to the last row that sorts equal to this one.
    ToLastPeer,
    /// This row and this many before it.
    Last(usize),
}

impl Function {
    /// The function and its argument, if it is one of these.
    pub fn of(expr: &dyn WindowExpr, schema: &Schema) -> Option<(Self, Option<Expr>)> {
        let argument = expr.expressions().first().cloned();
        let data_type = argument
            .as_ref()
            .and_then(|argument| argument.data_type(schema).ok());
        let Some(standard) = expr.as_any().downcast_ref::<StandardWindowExpr>() else {
            return Some((Self::total(expr, &data_type?)?, argument));
        };
        let call = standard
            .get_standard_func_expr()
            .as_any()
            .downcast_ref::<WindowUDFExpr>()?;
        let function = call.fun().inner();
        Some(match call.fun().name() {
            _ if function.is::<RowNumber>() => (Self::RowNumber, None),
            "rank" if function.is::<Rank>() => (Self::Rank, None),
            "dense_rank" if function.is::<Rank>() => (Self::DenseRank, None),
            _ if function.is::<WindowShift>() => (Self::shift(call, &data_type?)?, argument),
            _ => return None,
        })
    }

    /// DataFusion does not say whether it has reversed a shift or whether that ignores nulls, so its
    /// evaluator is asked which rows it would read.
    fn shift(call: &WindowUDFExpr, data_type: &DataType) -> Option<Self> {
        let distance = match call.args().get(1) {
            None => 1,
            Some(offset) => match offset.downcast_ref::<Literal>()?.value() {
                ScalarValue::Int64(Some(offset)) => usize::try_from(offset.unsigned_abs()).ok()?,
                _ => return None,
            },
        };
        if !(1..=REACH).contains(&distance) {
            return None;
        }
        let (mut evaluator, row) = (call.create_evaluator().ok()?, 4 * REACH);
        let read = evaluator.get_range(row, 2 * row).ok()?;
        let default = evaluator
            .evaluate_all(&[new_null_array(data_type, 1)], 1)
            .ok()?;
        let default = ScalarValue::try_from_array(&default, 0).ok()?;
        match read {
            _ if default.data_type() != *data_type => None,
            _ if read == (row - distance..row + 1) => Some(Self::Lag(distance, default)),
            _ if read.start == row && read.len() <= distance + 1 => {
                Some(Self::Lead(distance, default))
            }
            _ => None,
        }
    }

    fn total(expr: &dyn WindowExpr, argument: &DataType) -> Option<Self> {
        use DataType::*;
        let aggregate = match expr.as_any().downcast_ref::<PlainAggregateWindowExpr>() {
            Some(plain) => plain.get_aggregate_expr(),
            None => expr
                .as_any()
                .downcast_ref::<SlidingAggregateWindowExpr>()?
                .get_aggregate_expr(),
        };
        // Only its debugging text shows whether it has a FILTER clause.
        let is_unfiltered = format!("{expr:?}").ends_with("filter: None }");
        if !is_unfiltered || aggregate.is_distinct() || aggregate.expressions().len() != 1 {
            return None;
        }
        let (function, result) = (aggregate.fun().inner(), aggregate.field());
        let total = match (argument, result.data_type()) {
            (_, Int64) if function.is::<Count>() => Total::Count,
            (Float64, Float64) if function.is::<Avg>() => Total::Mean,
            _ if !function.is::<Sum>() => return None,
            (Int64, Int64) | (UInt64, UInt64) | (Float64, Float64) => Total::Sum,
            (Decimal128(_, from), Decimal128(_, to)) if from == to => Total::Sum,
            _ => return None,
        };
        let frame = Arc::clone(expr.get_window_frame());
        let frame = match (frame.units, &frame.start_bound) {
            _ if frame.end_bound != WindowFrameBound::CurrentRow => return None,
            (WindowFrameUnits::Rows, start) if start.is_unbounded() => Frame::ToRow,
            (WindowFrameUnits::Range, start) if start.is_unbounded() => Frame::ToLastPeer,
            (
                WindowFrameUnits::Rows,
                &WindowFrameBound::Preceding(ScalarValue::UInt64(Some(rows))),
            ) => Frame::Last(usize::try_from(rows).ok().filter(|&rows| rows <= REACH)?),
            _ => return None,
        };
        Some(Self::Total(total, frame))
    }

    /// How many earlier rows it reads. One shows whether a partition has ended.
    pub fn rows_before(&self) -> usize {
        match self {
            Self::Lag(rows, _) => *rows,
            Self::Total(_, Frame::Last(rows)) => rows + 1,
            _ => 1,
        }
    }

    pub fn rows_after(&self) -> usize {
        match self {
            Self::Lead(rows, _) => *rows,
            _ => 0,
        }
    }

    /// Whether it needs to know which rows sort equal.
    pub fn compares_rows(&self) -> bool {
        matches!(self, Self::Rank | Self::DenseRank) || self.waits_for_peers()
    }

    pub fn waits_for_peers(&self) -> bool {
        matches!(self, Self::Total(_, Frame::ToLastPeer))
    }
}
