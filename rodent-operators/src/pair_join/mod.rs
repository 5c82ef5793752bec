//! A join that holds its build side in memory, whatever the way in which it finds matching pairs.

mod exec;
mod method;
mod output;

pub use exec::PairJoinExec;
pub use method::{BuildSide, Method, Pairs, Prober};
