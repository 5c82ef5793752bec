//! The fields of struct columns, each stored as a column of its own.
//!
//! A struct with at least one field is *split*, also where it lies in lists. Every field, at any
//! depth, has a column id, and a segment stores one column for each [`Node`] of the [`FieldTree`]:
//!
//! ```text
//! ship: Struct<city: Utf8, stops: List<Struct<at: Int64>>>
//!
//! ship            Boolean          true, or null where the struct is null
//! ship.city       Utf8             null also where ship is
//! ship.stops      List<Boolean>    the lists, and which of their structs are null
//! ship.stops.at   List<Int64>
//! ```
//!
//! A struct's column is called its *presence*. Each leaf repeats the lists around it, so it can be
//! read, bounded and filtered without any other column.
//!
//! A segment may instead store a struct column *whole*, under the column's id, as all did before
//! fields had ids. Each node remembers its position in the struct that the column began as, which
//! finds it there whatever has been renamed or dropped since.

mod assemble;
mod lists;
mod split;
mod stored;
#[cfg(test)]
mod tests;
mod tree;

pub(crate) use lists::holds_structs;
pub use split::convert;
pub(crate) use stored::StoredFields;
pub(crate) use tree::Matching;
pub use tree::{FieldTree, Node};
