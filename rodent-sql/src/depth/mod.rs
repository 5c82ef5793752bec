//! Keeping long and deep SQL from overflowing a stack, or taking for ever.
//!
//! The text is checked as tokens first, then parsed on a stack that fits it. Long chains are
//! balanced, and what is still too deep is refused while that stack can still drop it.

mod balance;
mod measure;
mod retries;
mod size;
mod tokens;

pub use balance::balanced;
pub use measure::Measure;
pub use retries::check_retries;
pub use tokens::{check_length, check_nesting, check_type_text};

use crate::limits::PLANNER_STACK;

/// Calls `work` on a stack that can parse, and then drop, this many tokens in brackets this deep.
/// Only the pages that are used take memory.
pub fn with_parser_stack<T>(tokens: usize, nesting: usize, work: impl FnOnce() -> T) -> T {
    // The parser makes `a OR b OR ...` a tree as deep as it is long, which is dropped by recursion.
    let needed = (1 << 20) + tokens * 256 + nesting * (128 << 10);
    stacker::maybe_grow(needed, needed + PLANNER_STACK, work)
}

/// Calls `work` on a stack that can copy and plan any statement that is within the limits.
pub fn with_planner_stack<T>(work: impl FnOnce() -> T) -> T {
    stacker::maybe_grow(PLANNER_STACK, 2 * PLANNER_STACK, work)
}
