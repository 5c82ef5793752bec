//! Amending the syntax of `INSERT`, `UPDATE` and `MERGE` before DataFusion plans it, where the plan
//! would no longer tell what was written: the digits of literals, paths to fields, and stars.

mod digits;
mod fields;
mod merge;
mod number;

use arrow::datatypes::{Field, FieldRef};
use sqlparser::ast::{Expr, Value, Values};

pub use digits::keep_digits_in_query;
pub use fields::Target;
pub use merge::{amend_merge, has_stars};

use crate::assign::UNTYPED;
use crate::syntax::{call, take};
use crate::uuid::UUID;

/// Readies each row of `list` for `columns`.
pub fn amend_values(list: &mut Values, columns: &[FieldRef]) {
    for row in &mut list.rows {
        for (value, column) in row.content.iter_mut().zip(columns) {
            amend_value(value, column);
        }
    }
}

/// Readies a value that is assigned to the whole of `column`.
fn amend_value(value: &mut Expr, column: &Field) {
    digits::keep_digits(value, column.data_type());
    // DataFusion infers a parameter's type from its column only if it stands bare.
    let is_parameter =
        matches!(value, Expr::Value(bare) if matches!(bare.value, Value::Placeholder(_)));
    if (column.data_type().is_nested() || *column.data_type() == UUID) && !is_parameter {
        hide_type(value);
    }
}

fn hide_type(value: &mut Expr) {
    *value = call(UNTYPED, vec![take(value)]);
}
