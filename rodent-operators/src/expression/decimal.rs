//! Sums and products of decimals that fit in 64 bits.
//!
//! Arrow checks each 128-bit operation for overflow, which takes several times as long as the
//! operation. Operands that fit in 64 bits cannot overflow, and nearly all do.

use std::fmt;
use std::sync::Arc;

use arrow::array::{Array, AsArray, RecordBatch};
use arrow::buffer::NullBuffer;
use arrow::compute::kernels::numeric;
use arrow::datatypes::{DataType, Decimal128Type, FieldRef, Schema};
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{Result, ScalarValue};
use datafusion::logical_expr::Operator;
use datafusion::physical_expr::expressions::BinaryExpr;
use datafusion::physical_expr_common::datum::apply;
use datafusion::physical_plan::{ColumnarValue, PhysicalExpr};

use crate::arrays::from_natives;
use crate::plan::Expr;

/// The same expression, with its decimal arithmetic done in 64 bits where the values allow.
pub fn with_narrow_decimals(expr: &Expr, schema: &Schema) -> Result<Expr> {
    let replace = |expr: Expr| {
        Ok(match NarrowDecimal::replacing(&expr, schema) {
            Some(narrow) => Transformed::yes(Arc::new(narrow) as Expr),
            None => Transformed::no(expr),
        })
    };
    Ok(Arc::clone(expr).transform_up(replace)?.data)
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
struct NarrowDecimal {
    operands: [Expr; 2],
    operator: Operator,
    /// In a sum or difference, what brings each operand to the result's scale.
    factors: [i64; 2],
    field: FieldRef,
}

impl NarrowDecimal {
    fn replacing(expr: &Expr, schema: &Schema) -> Option<Self> {
        let binary = expr.downcast_ref::<BinaryExpr>()?;
        let operator = *binary.op();
        if !matches!(
            operator,
            Operator::Plus | Operator::Minus | Operator::Multiply
        ) {
            return None;
        }
        let scale = |expr: &Expr| match expr.data_type(schema) {
            Ok(DataType::Decimal128(_, scale)) => u32::try_from(scale).ok(),
            _ => None,
        };
        let (left, right) = (scale(binary.left())?, scale(binary.right())?);
        let result = scale(expr)?;
        let factor = |scale: u32| 10_i64.checked_pow(result.checked_sub(scale)?);
        let factors = match operator {
            Operator::Multiply => (left + right == result).then_some([1, 1])?,
            Operator::Minus => [factor(left)?, -factor(right)?],
            _ => [factor(left)?, factor(right)?],
        };
        Some(Self {
            operands: [Arc::clone(binary.left()), Arc::clone(binary.right())],
            operator,
            factors,
            field: expr.return_field(schema).ok()?,
        })
    }

    /// The results, unless some operand needs more than 64 bits.
    fn compute(&self, pairs: impl Iterator<Item = (i128, i128)>) -> Option<Vec<i128>> {
        let mut excess = 0;
        let mut narrow = |value: i128| {
            excess |= (value >> 64) as i64 ^ (value as i64 >> 63);
            i128::from(value as i64)
        };
        let [a, b] = self.factors;
        let results = match self.operator {
            Operator::Multiply => pairs.map(|(l, r)| narrow(l) * narrow(r)).collect(),
            _ => pairs
                .map(|(l, r)| narrow(l) * i128::from(a) + narrow(r) * i128::from(b))
                .collect(),
        };
        (excess == 0).then_some(results)
    }

    fn try_narrow(
        &self,
        left: &ColumnarValue,
        right: &ColumnarValue,
    ) -> Option<(Vec<i128>, Option<NullBuffer>)> {
        use ColumnarValue::{Array, Scalar};
        use ScalarValue::Decimal128;
        fn values(array: &dyn arrow::array::Array) -> Option<impl Iterator<Item = i128>> {
            let decimals = array.as_primitive_opt::<Decimal128Type>()?;
            Some(decimals.values().iter().copied())
        }
        Some(match (left, right) {
            (Array(l), Array(r)) => (
                self.compute(values(l)?.zip(values(r)?))?,
                NullBuffer::union(l.nulls(), r.nulls()),
            ),
            (Array(l), &Scalar(Decimal128(Some(r), ..))) => (
                self.compute(values(l)?.map(|l| (l, r)))?,
                l.nulls().cloned(),
            ),
            (&Scalar(Decimal128(Some(l), ..)), Array(r)) => (
                self.compute(values(r)?.map(|r| (l, r)))?,
                r.nulls().cloned(),
            ),
            _ => return None,
        })
    }
}

impl PhysicalExpr for NarrowDecimal {
    fn return_field(&self, _: &Schema) -> Result<FieldRef> {
        Ok(Arc::clone(&self.field))
    }

    fn evaluate(&self, batch: &RecordBatch) -> Result<ColumnarValue> {
        let [left, right] = &self.operands;
        let (left, right) = (left.evaluate(batch)?, right.evaluate(batch)?);
        if let Some((values, nulls)) = self.try_narrow(&left, &right) {
            return from_natives(self.field.data_type(), values, nulls).map(ColumnarValue::Array);
        }
        match self.operator {
            Operator::Multiply => apply(&left, &right, numeric::mul),
            Operator::Minus => apply(&left, &right, numeric::sub),
            _ => apply(&left, &right, numeric::add),
        }
    }

    fn children(&self) -> Vec<&Expr> {
        self.operands.iter().collect()
    }

    fn with_new_children(self: Arc<Self>, children: Vec<Expr>) -> Result<Expr> {
        Ok(Arc::new(Self {
            operands: [Arc::clone(&children[0]), Arc::clone(&children[1])],
            ..Self::clone(&self)
        }))
    }

    fn fmt_sql(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl fmt::Display for NarrowDecimal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let [left, right] = &self.operands;
        write!(f, "({left} {} {right})", self.operator)
    }
}
