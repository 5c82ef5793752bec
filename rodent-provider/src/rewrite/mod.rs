//! Rules that rewrite plans: for DML, for one version per statement, for prejoins, and for offsets.

mod dml;
mod offset;
mod prejoin;
mod statement;
mod widen;

use datafusion::datasource::DefaultTableSource;
use datafusion::logical_expr::TableSource;

pub use offset::guard_offsets;
pub use prejoin::{Joined, Prejoin, join_for_real};
pub use statement::Statements;
pub use widen::origin;

use crate::RodentTable;

/// The RodentStore table behind a source, if it is one.
pub fn table_of(source: &dyn TableSource) -> Option<&RodentTable> {
    source
        .downcast_ref::<DefaultTableSource>()?
        .table_provider
        .downcast_ref()
}
