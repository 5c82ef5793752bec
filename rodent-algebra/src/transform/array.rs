//! `array`, in which each row is one cell; `chunk`, which cuts an array into tiles; and
//! `transpose`, which reverses the dimensions of an array or a grid.

use super::Transform;
use crate::check::{Arguments, tile_sizes};
use crate::error::{Error, Result};
use crate::limits;
use crate::lower::Lowering;
use crate::plan::{Array, Curve, Level};
use crate::syntax::{List, OnDrop, Signature};

impl Transform for Array {
    const SYNTAX: &[Signature] =
        &[Signature::new("array", &[List::Keys], "array[y, x](T)").on_drop(OnDrop::Remove)];

    fn check(arguments: &mut Arguments) -> Result<Self> {
        arguments.check_dimension_count()?;
        // A row's position stands in for its coordinates, which must therefore be whole columns.
        let columns = arguments.distinct(arguments.list(0), |arguments, term| {
            let key = arguments.key(term)?;
            arguments.catalog.materialize(key, term.span)
        })?;
        Ok(Array {
            columns,
            tile: None,
            curve: Curve::RowMajor,
        })
    }

    fn lower(&self, input: &mut Lowering) -> Result<()> {
        if input
            .fragments()
            .any(|it| !it.order.array_dimensions().is_empty())
        {
            return Err(Error::new(
                "this `array` has another inside it; list all the dimensions in one",
            ));
        }
        input.add_level(Level::Array(self.clone()))
    }
}

/// Holds a tile's size in each dimension.
pub(crate) struct Chunk(pub Vec<u64>);

impl Transform for Chunk {
    const SYNTAX: &[Signature] = &[Signature::new(
        "chunk",
        &[List::Sizes],
        "chunk[64, 64](array[y, x](T))",
    )];

    fn check(arguments: &mut Arguments) -> Result<Self> {
        let tile = tile_sizes(arguments.list(0))?;
        let cells = tile.iter().copied().try_fold(1, u64::checked_mul);
        if cells.is_none_or(|cells| cells > limits::ARRAY_CELLS) {
            return Err(Error::new(
                "a tile would have more than 2^63 cells; use smaller sizes",
            ));
        }
        Ok(Self(tile))
    }

    fn lower(&self, input: &mut Lowering) -> Result<()> {
        let missing = "`chunk` needs an `array` inside it, as in `chunk[64, 64](array[y, x](T))`";
        input.change_outermost_level(missing, |level| {
            let Level::Array(array) = level else {
                return Ok(false);
            };
            let (rank, sizes) = (array.columns.len(), self.0.len());
            if rank != sizes {
                return Err(Error::new(format!(
                    "`chunk` needs one size for each of the array's {rank} dimensions, but has {sizes}"
                )));
            }
            array.tile = Some(self.0.clone());
            Ok(true)
        })
    }
}

pub(crate) struct Transpose;

impl Transform for Transpose {
    const SYNTAX: &[Signature] = &[Signature::new(
        "transpose",
        &[],
        "transpose(array[y, x](T))",
    )];

    fn check(_: &mut Arguments) -> Result<Self> {
        Ok(Self)
    }

    fn lower(&self, input: &mut Lowering) -> Result<()> {
        let missing = "`transpose` needs an `array` or a `grid` inside it; for column-major storage use `columns`";
        input.change_outermost_level(missing, |level| {
            match level {
                Level::Grid(grid) => grid.transpose(),
                Level::Array(array) => array.transpose(),
                Level::Group(_) | Level::Partition(_) => return Ok(false),
            }
            Ok(true)
        })
    }
}
