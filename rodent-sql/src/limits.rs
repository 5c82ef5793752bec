//! The limits on SQL. The manual states those that a user can meet.

/// The longest text, in bytes.
pub const TEXT_BYTES: usize = 16 << 20;
/// The most words, numbers and signs in it. Each takes some hundreds of bytes once it is parsed.
pub const TOKENS: usize = 4_000_000;
/// How deep brackets may nest. Programs write a long condition as `((a OR b) OR c) ...`.
pub const NESTING: usize = 5_000;
/// How deep sqlparser may call itself. A bracket costs it up to three calls.
pub const PARSER_RECURSION: usize = 4 * NESTING;
/// The stack on which a statement is planned.
pub const PLANNER_STACK: usize = 16 << 20;
/// How deep a type may nest.
pub const TYPE_DEPTH: usize = 64;
/// How deep the expression after `TIMESTAMP AS OF` may be.
pub const TIME_DEPTH: usize = 12;
/// How many times over the parser may have to read a stretch of text.
pub const REREADS: usize = 4_096;
/// A chain of `AND`, `OR` or `UNION` that is longer than this is balanced.
pub const CHAIN: usize = 32;
/// A filter's conditions beyond this many are bundled into one.
pub const CONJUNCTS: usize = 64;
/// The most operands of `AND` and `OR`, and arms of `CASE`. Planning takes time as their square.
pub const TERMS: usize = 20_000;
/// The most `SELECT`s in a statement, counting those of a `WITH` query at each use.
pub const RELATIONS: usize = 10_000;
/// The most joins, and subqueries in expressions, on top of each other.
pub const JOINS: usize = 300;
/// How deep the forms may nest of which each level doubles the time that planning takes.
pub const DOUBLINGS: usize = 16;

/// How deep a statement may be once its chains are balanced, in units of one `+`.
///
/// DataFusion optimises, runs and drops a plan by recursion, on the caller's threads, after the
/// statement has left this crate. A thread with a very large stack, such as the shell's, is taken
/// as a sign that all the program's threads have one. Any other is taken to have Rust's 2 MiB.
pub fn depth_on_this_thread() -> usize {
    match stacker::remaining_stack() {
        Some(bytes) if bytes > 128 << 20 => 3_000,
        _ if cfg!(debug_assertions) => 200,
        _ => 500,
    }
}
