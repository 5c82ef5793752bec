//! Each rewrite against the same SQL without it.

mod aggregates;
mod data;
mod harness;
mod joins;
mod mock;
mod range_joins;
mod windows;
