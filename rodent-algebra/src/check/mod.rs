//! Checks the arguments of transforms against a schema: resolves names, tests types and reads
//! constants. Each transform's own `check` is built from what is here.

mod arguments;
mod catalog;
mod constant;
mod expression;
mod field;
mod geometry;
mod scope;

pub(crate) use arguments::Arguments;
pub(crate) use catalog::{Catalog, FieldUses};
pub(crate) use constant::{stride, tile_sizes, whole_number};
pub(crate) use scope::{Scope, find_column};
