//! `grid`, which cuts rows into cells, and `zorder` and `hilbert`, which put cells along a curve.

use arrow::datatypes::DataType;

use super::Transform;
use crate::check::{Arguments, stride};
use crate::error::Result;
use crate::lower::Lowering;
use crate::plan::{Boxes, Curve, Grid, Level};
use crate::syntax::{Argument, Kind, List, Literal, Signature};
use crate::types::{is_quantity, value_type};

impl Transform for Grid {
    const SYNTAX: &[Signature] = &[Signature::new(
        "grid",
        &[List::Keys, List::Strides],
        "grid[a, b][0.5, 10](T)",
    )
    .last_optional()];

    fn check(arguments: &mut Arguments) -> Result<Self> {
        let (first, second) = (arguments.list(0), arguments.list(1));
        // The paper's `grid[height, width](N)` gives only strides, for the columns that N shows.
        let (columns, sizes) = if second.is_empty() && first.iter().all(is_stride) {
            arguments.check_dimension_count()?;
            (arguments.scope.visible.clone(), first)
        } else {
            (arguments.dimensions()?, second)
        };
        let catalog = &*arguments.catalog;
        if !sizes.is_empty() && sizes.len() != columns.len() {
            let span = sizes[0].term.span.to(sizes[sizes.len() - 1].term.span);
            let (names, count) = (catalog.listing(&columns), sizes.len());
            return Err(span.error(format!(
                "`grid` needs one stride for each of {names}, but has {count}"
            )));
        }
        let mut strides = Vec::new();
        for ((&column, size), dimension) in columns.iter().zip(sizes).zip(first) {
            let stride = stride(&size.term)?;
            let need =
                "a stride needs numbers, dates or times; leave the strides out to use quantiles";
            let fits = |it: &DataType| is_quantity(value_type(it)) || catalog.is_geometry(column);
            catalog.require(column, dimension.term.span, fits, need)?;
            let need = "an INTERVAL stride needs dates or times; use a number";
            let fits = |it: &DataType| !stride.is_interval() || value_type(it).is_temporal();
            catalog.require(column, size.term.span, fits, need)?;
            strides.push(stride);
        }
        arguments.with_boxes(Grid {
            columns,
            strides: (!strides.is_empty()).then_some(strides),
            curve: Curve::RowMajor,
            boxes: Boxes::default(),
        })
    }

    fn lower(&self, input: &mut Lowering) -> Result<()> {
        self.levels()
            .into_iter()
            .rev()
            .try_for_each(|level| input.add_level(level))
    }
}

fn is_stride(argument: &Argument) -> bool {
    let kind = &argument.term.kind;
    matches!(
        kind,
        Kind::Literal(Literal::Number(_) | Literal::Interval(_))
    )
}

impl Transform for Curve {
    const SYNTAX: &[Signature] = &[
        Signature::new("zorder", &[], "zorder(grid[a, b](T))"),
        Signature::new("hilbert", &[], "hilbert(grid[a, b](T))"),
    ];

    fn check(arguments: &mut Arguments) -> Result<Self> {
        Ok(match arguments.name() {
            "zorder" => Curve::ZOrder,
            _ => Curve::Hilbert,
        })
    }

    fn lower(&self, input: &mut Lowering) -> Result<()> {
        let missing = "a curve orders the cells of a `grid` or the tiles of a `chunk`, and there is neither inside it; try `zorder(grid[a, b](T))`";
        input.change_outermost_level(missing, |level| {
            match level {
                Level::Grid(grid) => grid.curve = *self,
                Level::Array(array) if array.tile.is_some() => array.curve = *self,
                _ => return Ok(false),
            }
            Ok(true)
        })
    }
}
