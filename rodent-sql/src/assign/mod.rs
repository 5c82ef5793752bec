//! Exact assignment in plans: `rodent_schema::assign` in place of DataFusion's casts.
//!
//! DataFusion casts each value of an `INSERT`, `UPDATE` or `MERGE` to its column's type. Its cast
//! drops the fields of a struct that the column lacks, and says nothing of which column failed.

mod floats;
mod function;
mod rewrite;
mod set_field;

use std::sync::Arc;

use datafusion::logical_expr::ScalarUDF;

pub use floats::PASS_THROUGH;
pub use function::{UNTYPED, assigned, declared};
pub use rewrite::{ExactAssignment, Literals, rewrite};
pub use set_field::SET_FIELD;

/// The functions that these plans call. They have no state, so a cluster finds them by name.
pub fn functions() -> [Arc<ScalarUDF>; 3] {
    [
        function::assign_function(),
        function::untyped_function(),
        set_field::set_field_function(),
    ]
}
