//! The read planner: which bytes a scan fetches, when it fetches them, and what that costs.
//!
//! It does no I/O and knows no table. It sees a run only through the [`Directory`] trait, so the
//! same code serves three callers:
//!
//! | caller | its directories | what it does with the plan |
//! |---|---|---|
//! | a scan | read from segment files | makes the reads |
//! | a cost estimate | the same | adds up their [`Work`] |
//! | the advisor | simulated from a sample | adds up their [`Work`] |
//!
//! Planning a read has four steps:
//!
//! 1. [`Pruned`](crate::predicate::Pruned) rules out chunks by their bounds. Each chunk that is left
//!    becomes a [`Visit`].
//! 2. [`RunPlanner::windows`] groups the visits into windows, which are fetched one at a time.
//! 3. [`RunPlanner::fetches`] says which columns of a window are fetched before its rows are
//!    filtered, and which after.
//! 4. [`RunPlanner::price`] counts the work, and a [`Profile`] turns that into milliseconds.
//!
//! [`choice`] has the rules for choosing among mirrors, indexes and Bloom filters, and [`order`]
//! those for serving a sort from a stored order.

pub mod choice;
mod decode;
pub mod order;
mod price;
mod profile;
mod read;
mod work;

pub use decode::{Coding, DecodeCost};
pub use price::{Precision, RowCounts};
pub use profile::Profile;
pub use read::{ColumnUse, Directory, RunPlanner, Visit};
pub use work::{Fetch, Work};
