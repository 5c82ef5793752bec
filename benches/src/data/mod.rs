//! The data sets, with their queries and the peers' copies of them.

pub mod taxi;
pub mod tpch;
pub mod workloads;
