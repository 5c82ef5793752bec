//! Keeps a layout valid when its table's columns, or their fields, change.

mod prune;
mod rename;

pub(crate) use prune::{prune, remove_unused_definitions};
pub(crate) use rename::{rename_column, rename_field};
