//! The algebra, through its public API.

mod agreement;
mod axes;
mod depth;
mod edits;
mod evaluation;
mod fields;
mod fixture;
mod fuzz;
mod geometry;
mod grids;
mod manual;
mod paper;
mod plans;
mod random;
mod refusals;
mod syntax;
