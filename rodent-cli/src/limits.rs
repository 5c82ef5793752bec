//! The command line's limits. The manual states those that a user can meet.

use std::time::Duration;

/// How long unfinished tasks get to remove their files when the process ends.
pub const CLEAN_UP_TIME: Duration = Duration::from_secs(1);

/// The stack that each of the command's threads gets. DataFusion walks and drops expressions and plans by recursion, so this
/// must hold the deepest SQL that is accepted. Only the pages that are used take memory.
pub const STACK_BYTES: usize = 256 << 20;
/// A script is split into statements in windows of this size, or larger if one token needs it.
pub const SPLIT_BYTES: usize = 64 << 10;
/// The most of an error's message that is printed. One may quote all of a long statement.
pub const MESSAGE_BYTES: usize = 8 << 10;
/// The most characters of a geometry that the table format shows.
pub const SHOWN_WKT_CHARS: usize = 200;

/// The segments and the versions that `inspect` lists. Its JSON has them all.
pub const LISTED: usize = 20;
/// The segments whose bytes a page draws.
pub const DRAWN_SEGMENTS: usize = 8;
/// A map with more chunks than this has no tooltips, which would be most of the page.
pub const TITLED_CHUNKS: usize = 10_000;
