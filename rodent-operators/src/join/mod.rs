//! Hash joins: their order, their build sides, and the filters that they give to scans.

mod collector;
mod graph;
mod key_filter;
mod key_set;
mod keys;
mod order;
mod search;

pub use key_filter::add_key_filters;
pub use order::reorder;
