//! Tests of interval arithmetic and of range joins, against DataFusion's own evaluation of rows.

mod fuzz;
mod pruning;
mod regroup;
mod zones;
