//! The command line's limits. The manual states those that a user can meet.

use std::time::Duration;

/// How long unfinished tasks get to remove their files when the process ends.
pub const CLEAN_UP_TIME: Duration = Duration::from_secs(1);

/// The segments and the versions that `inspect` lists. Its JSON has them all.
pub const LISTED: usize = 20;
/// The segments whose bytes a page draws.
pub const DRAWN_SEGMENTS: usize = 8;
/// A map with more chunks than this has no tooltips, which would be most of the page.
pub const TITLED_CHUNKS: usize = 10_000;
