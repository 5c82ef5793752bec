//! The algebra, through its public API.

mod axes;
mod edits;
mod fixture;
mod grids;
mod plans;
mod refusals;
mod syntax;
