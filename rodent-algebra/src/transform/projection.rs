//! `project`, which keeps some columns together, and `append`, which adds computed ones.

use super::Transform;
use crate::check::Arguments;
use crate::error::Result;
use crate::lower::Lowering;
use crate::syntax::{List, OnDrop, Signature};

pub(crate) struct Project(pub Vec<usize>);

impl Transform for Project {
    const SYNTAX: &[Signature] = &[
        Signature::new("project", &[List::Columns], "project[a, b](T)").on_drop(OnDrop::RemovePart),
    ];
    const WORKS_PER_COLUMN: bool = true;

    fn check(arguments: &mut Arguments) -> Result<Self> {
        let columns = arguments.input_columns(arguments.list(0))?;
        arguments.scope.visible = arguments.catalog.with_match_flags(columns, &[]);
        Ok(Self(arguments.scope.visible.clone()))
    }

    fn lower(&self, input: &mut Lowering) -> Result<()> {
        input.keep_columns(&self.0)?;
        input.each(|fragment| fragment.is_projected = true)
    }
}

pub(crate) struct Append(pub Vec<usize>);

impl Transform for Append {
    const SYNTAX: &[Signature] = &[Signature::new(
        "append",
        &[List::Named],
        "append[a + b AS total](T)",
    )];
    const WORKS_PER_COLUMN: bool = true;

    fn check(arguments: &mut Arguments) -> Result<Self> {
        let mut columns = Vec::new();
        for argument in arguments.list(0) {
            let column = arguments.column(&argument.term)?;
            let column = arguments.catalog.materialize(column, argument.term.span)?;
            if let Some(alias) = &argument.alias {
                arguments.catalog.alias(column, alias)?;
                arguments.scope.declare(None, &alias.folded(), column);
            }
            columns.push(column);
        }
        let columns = arguments.catalog.with_match_flags(columns, &[]);
        arguments.scope.show(&columns);
        Ok(Self(columns))
    }

    fn lower(&self, input: &mut Lowering) -> Result<()> {
        input.add_columns(&self.0)
    }
}
