//! Segments: immutable files of chunks.
//!
//! A segment holds a set of rows once for each *mirror*; a secondary index is a mirror of its keys.
//! A mirror divides the rows into *partitions*. A partition has one *run* for each row order in
//! which its columns are stored. A run is cut into *chunks* at the same rows in every column, and
//! its columns are placed in *column groups*. A chunk of large values is cut further, into *pages*.
//!
//! ```text
//! | chunks of run 0 | chunks of run 1 | ... | a directory per run and column | footer |
//! ```
//!
//! The first run of each partition of the first mirror numbers the rows. Every other run stores
//! those numbers in the column [`ROW_ID`](crate::ROW_ID).

mod bloom;
mod chunks;
mod directory;
mod encode;
pub(crate) mod entry;
mod file;
mod footer;
mod pages;
mod pick;
mod run;
mod verify;
mod writer;

pub use directory::Directory;
pub use encode::{EncodedChunk, RunEncoder, RunSpec, sum_type};
pub use file::{Mirror, SegmentFile};
pub use footer::{MirrorKind, SortKey};
pub use run::{Column, Orientation, Run, Tiling};
pub use writer::SegmentWriter;
