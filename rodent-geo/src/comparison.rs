//! Recognizing a spatial condition in a physical expression.

use std::sync::Arc;

use arrow::array::{RecordBatch, RecordBatchOptions};
use arrow::datatypes::Schema;
use datafusion::common::ScalarValue;
use datafusion::logical_expr::{ColumnarValue, Operator, Volatility};
use datafusion::physical_expr::ScalarFunctionExpr;
use datafusion::physical_expr::expressions::{BinaryExpr, CastExpr, Literal};
use datafusion::physical_expr::scalar_subquery::ScalarSubqueryExpr;

use crate::functions::{Expr, Operation, recognize};
use crate::shape::Predicate;

/// A predicate on two geometries that a condition states.
pub struct Comparison<'a> {
    pub predicate: Predicate,
    /// Its first two arguments are the geometries.
    pub call: &'a ScalarFunctionExpr,
}

impl<'a> Comparison<'a> {
    /// Reads a predicate, or that a distance is less than a limit. The limit must be a constant.
    pub fn of(condition: &'a Expr) -> Option<Self> {
        if let Some((Operation::Test(predicate), call)) = recognize(condition) {
            let predicate = with_distance(predicate, call.args())?;
            return Some(Self { predicate, call });
        }
        let binary = condition.downcast_ref::<BinaryExpr>()?;
        let (less, more) = match binary.op() {
            Operator::Lt | Operator::LtEq => (binary.left(), binary.right()),
            Operator::Gt | Operator::GtEq => (binary.right(), binary.left()),
            _ => return None,
        };
        let (within, call): (fn(f64) -> Predicate, _) = match recognize(less)? {
            (Operation::Distance, call) => (Predicate::DWithin, call),
            (Operation::DistanceSphere, call) => (Predicate::WithinMetres, call),
            _ => return None,
        };
        // SQL's order has two zeros and takes every number to be less than NaN, so those are left to it.
        let limit = number(more).filter(|&limit| limit > 0.0)?;
        let is_strict = matches!(binary.op(), Operator::Lt | Operator::Gt);
        let predicate = within(if is_strict { limit.next_down() } else { limit });
        Some(Self { predicate, call })
    }
}

/// `predicate` with the distance that its call gives it, if it takes one.
pub fn with_distance(predicate: Predicate, arguments: &[Expr]) -> Option<Predicate> {
    match predicate {
        Predicate::DWithin(_) => Some(Predicate::DWithin(number(arguments.get(2)?)?)),
        other => Some(other),
    }
}

fn number(expr: &Expr) -> Option<f64> {
    match value(expr)? {
        ScalarValue::Float64(number) => number,
        _ => None,
    }
}

/// Whether `expr` has one value for the whole query.
pub fn is_constant(expr: &Expr) -> bool {
    let is_pure = match expr.downcast_ref::<ScalarFunctionExpr>() {
        Some(call) => call.fun().signature().volatility == Volatility::Immutable,
        None => expr.is::<CastExpr>(),
    };
    expr.is::<Literal>()
        || expr.is::<ScalarSubqueryExpr>()
        || is_pure && expr.children().into_iter().all(is_constant)
}

/// The value of a constant. A subquery has none until it has run.
pub fn value(expr: &Expr) -> Option<ScalarValue> {
    is_constant(expr).then_some(())?;
    let options = RecordBatchOptions::new().with_row_count(Some(1));
    let row =
        RecordBatch::try_new_with_options(Arc::new(Schema::empty()), vec![], &options).ok()?;
    match expr.evaluate(&row).ok()? {
        ColumnarValue::Scalar(value) => Some(value),
        ColumnarValue::Array(array) => ScalarValue::try_from_array(&array, 0).ok(),
    }
}
