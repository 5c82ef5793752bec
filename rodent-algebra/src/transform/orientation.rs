//! `rows`, `columns` and `pax`, which say how the values of a column group interleave.

use super::Transform;
use crate::check::{Arguments, whole_number};
use crate::error::Result;
use crate::lower::Lowering;
use crate::plan::Orientation;
use crate::syntax::{List, Signature};

impl Transform for Orientation {
    const SYNTAX: &[Signature] = &[
        Signature::new("rows", &[], "rows(T)"),
        Signature::new("columns", &[], "columns(T)"),
        Signature::new("pax", &[List::Single], "pax[1024](T)").last_optional(),
    ];

    fn check(arguments: &mut Arguments) -> Result<Self> {
        Ok(match (arguments.name(), arguments.list(0)) {
            ("rows", _) => Orientation::Rows,
            ("columns", _) => Orientation::Columns,
            (_, []) => Orientation::Pax(None),
            (_, [rows, ..]) => Orientation::Pax(Some(whole_number(&rows.term, 1)?)),
        })
    }

    fn lower(&self, input: &mut Lowering) -> Result<()> {
        input.each(|fragment| fragment.orientation = Some(*self))
    }
}

/// Marks a comprehension whose head is one value, such as `[r.a | \r <- T]`. Its result is a flat
/// list and not a list of rows. It has no name that a layout could use.
pub(crate) struct Vector;

impl Transform for Vector {
    const SYNTAX: &[Signature] = &[];

    fn check(_: &mut Arguments) -> Result<Self> {
        Ok(Self)
    }

    fn lower(&self, input: &mut Lowering) -> Result<()> {
        input.each(|fragment| fragment.is_vector = true)
    }
}
