//! Rules that rewrite plans: for DML, for one version per statement, for struct fields, for
//! prejoins, for the sides of joins, and for offsets.

mod build_side;
mod crs;
mod dml;
mod fields;
mod offset;
mod prejoin;
mod statement;
mod widen;

pub use build_side::BuildOnSmallerSide;
pub use fields::StructFields;
pub use offset::guard_offsets;
pub use prejoin::{Prejoin, join_the_rest};
pub use statement::Statements;
