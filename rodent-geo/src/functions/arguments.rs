//! The arguments of one call of a function, on one batch.

use arrow::array::{ArrayRef, AsArray, Float64Array};
use arrow::datatypes::Field;
use datafusion::common::{Result, ScalarValue};
use datafusion::logical_expr::{ColumnarValue, ScalarFunctionArgs};

use crate::column::WkbColumn;
use crate::field::to_wkb;

pub struct Arguments {
    call: ScalarFunctionArgs,
    are_all_constant: bool,
}

impl Arguments {
    pub fn new(call: ScalarFunctionArgs) -> Self {
        let are_all_constant = call
            .args
            .iter()
            .all(|arg| matches!(arg, ColumnarValue::Scalar(_)));
        Self {
            call,
            are_all_constant,
        }
    }

    /// How many results to make. One stands for all if every argument is constant.
    pub fn rows(&self) -> usize {
        if self.are_all_constant {
            1
        } else {
            self.call.number_rows
        }
    }

    pub fn finish(&self, result: ArrayRef) -> Result<ColumnarValue> {
        Ok(match self.are_all_constant {
            true => ColumnarValue::Scalar(ScalarValue::try_from_array(&result, 0)?),
            false => ColumnarValue::Array(result),
        })
    }

    pub fn field(&self, at: usize) -> &Field {
        &self.call.arg_fields[at]
    }

    pub fn array(&self, at: usize) -> Result<ArrayRef> {
        self.call.args[at].to_array(self.rows())
    }

    pub fn numbers(&self, at: usize) -> Result<Float64Array> {
        Ok(self.array(at)?.as_primitive().clone())
    }

    pub fn geometries(&self, at: usize) -> Result<WkbColumn> {
        WkbColumn::new(&to_wkb(&self.array(at)?, self.field(at))?)
    }

    pub fn constant(&self, at: usize) -> Option<&ScalarValue> {
        match &self.call.args[at] {
            ColumnarValue::Scalar(value) => Some(value),
            ColumnarValue::Array(_) => None,
        }
    }
}
