//! The reference evaluator: what a layout means, as a nested value.
//!
//! It is written to be plainly right and not to be fast. It shares the parser and the checker with
//! planning but never looks at a plan, so the two can be tested against each other.

mod comprehension;
mod grouped;
mod interpreter;
mod options;
mod positional;
mod rank;
mod scalar;
mod table;
mod value;

pub(crate) use interpreter::evaluate;
pub use options::EvalOptions;
pub(crate) use table::Tables;
pub use value::{Nesting, Value};
