//! Turns a parsed layout into a plan, in two walks from each `T` outward. The first checks every
//! transform and gives a tree of [`Node`]s. The second lowers that tree.

mod check;
mod comprehension;
mod lower;

pub(crate) use check::{Node, check};
pub(crate) use comprehension::as_transforms;
pub(crate) use lower::check_structure;

use std::collections::HashMap;

use arrow::datatypes::{Schema, SchemaRef};

use crate::check::Catalog;
use crate::error::Result;
use crate::plan::Plan;
use crate::syntax::Program;

pub(crate) fn compile(
    program: &Program,
    schema: &Schema,
    others: &HashMap<String, SchemaRef>,
) -> Result<Plan> {
    let mut catalog = Catalog::new(schema, others);
    let node = check(&program.body, program.names(), &mut catalog)?;
    lower::lower(&node, program.body.span, catalog)
}
