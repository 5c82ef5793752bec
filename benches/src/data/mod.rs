//! The data sets, with their queries and the peers' copies of them.

pub mod held_out;
pub mod taxi;
pub mod tpch;
pub mod workloads;
