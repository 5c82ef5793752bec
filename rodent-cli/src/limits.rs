//! The command line's limits. The manual states those that a user can meet.

use std::time::Duration;

/// How long unfinished tasks get to remove their files when the process ends.
pub const CLEAN_UP_TIME: Duration = Duration::from_secs(1);

/// The stack that each of the command's threads gets. DataFusion walks and drops expressions and plans by recursion, so this
/// must hold the deepest SQL that is accepted. Only the pages that are used take memory.
pub const STACK_BYTES: usize = 256 << 20;
/// The longest SQL statement.
pub const STATEMENT_BYTES: usize = 16 << 20;
/// A script is split into statements in windows of this size, or larger if a statement needs it.
pub const SPLIT_BYTES: usize = 64 << 10;
/// How much of a statement is read to tell its kind.
pub const FIRST_WORDS_BYTES: usize = 1 << 10;

/// The segments and the versions that `inspect` lists. Its JSON has them all.
pub const LISTED: usize = 20;
/// The segments whose bytes a page draws.
pub const DRAWN_SEGMENTS: usize = 8;
/// A map with more chunks than this has no tooltips, which would be most of the page.
pub const TITLED_CHUNKS: usize = 10_000;
