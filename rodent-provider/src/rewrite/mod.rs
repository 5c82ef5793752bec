//! Rules that rewrite plans: for DML, for one version per statement, for prejoins, and for offsets.

mod dml;
mod offset;
mod prejoin;
mod statement;
mod widen;

pub use offset::guard_offsets;
pub use prejoin::{Prejoin, join_for_real};
pub use statement::Statements;
