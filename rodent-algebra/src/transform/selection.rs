//! `select` and `limit`, which give some of the rows a layout of their own.

use arrow::datatypes::DataType;

use super::Transform;
use crate::check::{Arguments, whole_number};
use crate::error::Result;
use crate::lower::Lowering;
use crate::plan::{Selector, Source};
use crate::syntax::{Kind, List, Literal, OnDrop, Signature};

/// Holds the boolean column that is true for the selected rows.
pub(crate) struct Select(pub usize);

impl Transform for Select {
    const SYNTAX: &[Signature] = &[
        Signature::new("select", &[List::Single], "select[a > 0](T)").on_drop(OnDrop::RemovePart),
    ];
    const WORKS_PER_COLUMN: bool = true;

    fn check(arguments: &mut Arguments) -> Result<Self> {
        let condition = &arguments.list(0)[0].term;
        let span = condition.span;
        if let Kind::Literal(Literal::Number(_) | Literal::Text(_)) = condition.kind {
            return Err(span.error("`select` needs a condition, as in `select[a > 0](T)`"));
        }
        let column = arguments.column(condition)?;
        let catalog = &mut *arguments.catalog;
        let need = "a condition must be boolean; compare it with something";
        catalog.require(column, span, |it| *it == DataType::Boolean, need)?;
        let column = catalog.materialize(column, span)?;
        if let Source::Computed(expression) = &mut catalog.columns[column].source {
            expression.condition = true;
        }
        Ok(Self(column))
    }

    fn lower(&self, input: &mut Lowering) -> Result<()> {
        input.select_rows(|_| Selector::Condition(self.0))
    }
}

pub(crate) struct Limit(pub u64);

impl Transform for Limit {
    const SYNTAX: &[Signature] = &[Signature::new("limit", &[List::Single], "limit[100](T)")];
    const WORKS_PER_COLUMN: bool = true;

    fn check(arguments: &mut Arguments) -> Result<Self> {
        whole_number(&arguments.list(0)[0].term, 0).map(Self)
    }

    fn lower(&self, input: &mut Lowering) -> Result<()> {
        input.select_rows(|fragment| Selector::First {
            rows: self.0,
            among: Vec::from_iter(fragment.filters.iter().map(|it| (it.selector, true))),
            order: fragment.order.clone(),
        })
    }
}
