//! Rules for `CAST` and `TRY_CAST`. A value that the one refuses is null for the other, and a failure
//! counts as a null here, so they share their rules.

use arrow::datatypes::DataType::{self, *};
use datafusion::physical_expr::expressions::{CastExpr, TryCastExpr};

use super::rule::Rule;
use super::{corners, temporal};
use crate::call::Call;

pub fn rule(call: &Call) -> Option<Rule> {
    if !call.expr.is::<CastExpr>() && !call.expr.is::<TryCastExpr>() {
        return None;
    }
    let (from, to) = (call.arguments.first()?.value_type(), call.value_type());
    if from == to {
        return Some(Rule::with_nulls(|operands| Some(operands.get(0))).exact());
    }
    match keeps_order(from, to) {
        true => Some(corners::monotonic()),
        false => temporal::cast(from, to),
    }
}

/// Whether a cast never reverses an order, and succeeds between any two values for which it does.
fn keeps_order(from: &DataType, to: &DataType) -> bool {
    let is_counter = |data_type: &DataType| {
        matches!(
            data_type,
            Timestamp(..) | Date32 | Date64 | Time32(_) | Time64(_) | Duration(_)
        )
    };
    let is_binary = |data_type: &DataType| matches!(data_type, Binary | LargeBinary | BinaryView);
    match (from, to) {
        // Arrow may cut a wide integer down to these without a check.
        (_, Decimal32(..) | Decimal64(..)) => from.is_decimal() || from.is_floating(),
        (Duration(_), Duration(_)) | (Date32, Date64) | (Date64, Date32) => true,
        _ if from.is_numeric() => to.is_numeric() || is_counter(to),
        _ if *from == Boolean || is_counter(from) => to.is_numeric(),
        _ if from.is_string() => to.is_string() || is_binary(to),
        _ => is_binary(from) && is_binary(to),
    }
}
