//! Rules that rewrite logical plans: for DML, for one version per statement, and for prejoins.

mod dml;
mod prejoin;
mod statement;
mod widen;

use datafusion::datasource::DefaultTableSource;
use datafusion::logical_expr::TableSource;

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
