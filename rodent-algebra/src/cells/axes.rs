//! Turns an array's coordinates into cell numbers and back.

use arrow::array::{Array, ArrayRef, UInt32Array, UInt64Array};
use arrow::compute::take;
use arrow::datatypes::DataType;

use super::curve::{CurveSpace, row_major};
use super::ordinal::{Ordinals, SortedKeys};
use super::{dimension_types, unencoded_columns};
use crate::error::{Error, Result};
use crate::limits;
use crate::plan::Curve;
use crate::types::unencoded;

/// The axes of an array, which give each cell a number. Cells are stored in ascending number.
///
/// A cell's number is its tile's key on the curve, times [`Axes::tile_cells`], plus its row-major
/// offset in the tile. An array without tiles is numbered row-major.
#[derive(Debug, Clone, PartialEq)]
pub struct Axes {
    axes: Vec<ArrayRef>,
    tile: Option<Vec<u64>>,
    curve: Curve,
    types: Vec<DataType>,
    axis_keys: Vec<SortedKeys>,
    /// The size of a tile, or of the whole array if it has none.
    shape: Vec<u64>,
    tiles: CurveSpace,
}

impl Axes {
    /// Builds axes from each dimension's values, as read back from a file.
    ///
    /// # Errors
    /// If an axis is not strictly ascending or holds a null, the tile has a zero or the wrong rank,
    /// there is a curve without tiles, or a [limit](crate::limits) is passed.
    pub fn new(axes: Vec<ArrayRef>, tile: Option<Vec<u64>>, curve: Curve) -> Result<Self> {
        let types: Vec<_> = axes.iter().map(|axis| axis.data_type().clone()).collect();
        let types = dimension_types(&types, axes.len())?;
        let axis_keys = axes.iter().map(searchable_keys).collect::<Result<_>>()?;
        let lengths: Vec<_> = axes.iter().map(|axis| axis.len().max(1) as u64).collect();
        let shape = match &tile {
            Some(tile) if tile.len() != axes.len() || tile.contains(&0) => {
                return Err(Error::new(format!(
                    "{tile:?} is not a tile of an array with {} dimensions",
                    axes.len()
                )));
            }
            None if curve != Curve::RowMajor => {
                return Err(Error::new("an array needs tiles to follow a curve"));
            }
            Some(tile) => tile.clone(),
            None => lengths.clone(),
        };
        let counts = lengths
            .iter()
            .zip(&shape)
            .map(|(n, size)| n.div_ceil(*size));
        let tiles = CurveSpace::new(counts.collect(), curve);
        let mut sizes = shape.iter().copied().map(u128::from);
        let cells = (tiles.key_count()).and_then(|n| sizes.try_fold(n, u128::checked_mul));
        if cells.is_none_or(|cells| cells > limits::ARRAY_CELLS.into()) {
            return Err(Error::new(format!(
                "an array with axes of {lengths:?} values spans more than 2^63 cells; use `grid` for sparse data"
            )));
        }
        Ok(Self {
            axes,
            tile,
            curve,
            types,
            axis_keys,
            shape,
            tiles,
        })
    }

    /// Each dimension's distinct values, ascending, in the column's own type.
    pub fn axes(&self) -> &[ArrayRef] {
        &self.axes
    }

    /// A tile's size in each dimension.
    pub fn tile(&self) -> Option<&[u64]> {
        self.tile.as_deref()
    }

    /// The order of the tiles.
    pub fn curve(&self) -> Curve {
        self.curve
    }

    /// The cells in a tile, counting any that overhang the array's edge.
    pub fn tile_cells(&self) -> Option<u64> {
        self.tile().map(|tile| tile.iter().product())
    }

    /// Each row's cell number.
    ///
    /// # Errors
    /// If a coordinate is null or not on its axis, or the arrays do not match the dimensions.
    pub fn cells(&self, coordinates: &[ArrayRef]) -> Result<UInt64Array> {
        let mut points = Vec::new();
        for (dimension, column) in unencoded_columns(coordinates, &self.types)?
            .iter()
            .enumerate()
        {
            refuse_nulls(column, dimension)?;
            let positions = self.axis_keys[dimension].find(Ordinals::new(column)?);
            if positions.contains(&SortedKeys::ABSENT) {
                return Err(Error::new(format!(
                    "a coordinate is not on axis {} of the array",
                    dimension + 1
                )));
            }
            points.push(positions);
        }
        let Some(tile_cells) = self.tile_cells() else {
            return Ok(row_major(points, &self.shape).into());
        };
        let tiles = points
            .iter_mut()
            .zip(&self.shape)
            .map(|(positions, size)| split_off_tiles(positions, *size))
            .collect();
        let offsets = row_major(points, &self.shape);
        let cells = self.tiles.keys(tiles).into_iter().zip(offsets);
        Ok(UInt64Array::from_iter_values(
            cells.map(|(tile, offset)| tile * tile_cells + offset),
        ))
    }

    /// One coordinate of each cell: the inverse of [`Axes::cells`], bit for bit.
    ///
    /// # Errors
    /// If there is no such dimension, or a cell number is null or outside the array.
    pub fn coordinates(&self, dimension: usize, cells: &UInt64Array) -> Result<ArrayRef> {
        let axis = self
            .axes
            .get(dimension)
            .ok_or_else(|| Error::new(format!("the array has no dimension {dimension}")))?;
        if cells.null_count() > 0 {
            return Err(Error::new("a cell number of the array is null"));
        }
        let is_last = dimension + 1 == self.axes.len();
        let mut positions = Vec::with_capacity(cells.len());
        let mut line = Line::default();
        for &cell in cells.values() {
            if cell.wrapping_sub(line.first_cell) >= line.length {
                self.seek(cell, &mut line)
                    .ok_or_else(|| Error::new(format!("cell {cell} lies outside the array")))?;
            }
            let along = if is_last { cell - line.first_cell } else { 0 };
            positions.push((line.start[dimension] + along) as u32);
        }
        Ok(take(axis, &UInt32Array::from(positions), None)?)
    }

    /// Moves `line` to the one that holds `cell`, if the array has that cell.
    fn seek(&self, cell: u64, line: &mut Line) -> Option<()> {
        let tile_cells: u64 = self.shape.iter().product();
        let (key, mut offset) = (cell / tile_cells, cell % tile_cells);
        if line.tile.is_empty() || line.key != key {
            (u128::from(key) < self.tiles.key_count()?).then_some(())?;
            (line.key, line.tile) = (key, self.tiles.point(key));
        }
        let last = self.axes.len() - 1;
        let along = offset % self.shape[last];
        for dimension in (0..=last).rev() {
            let size = self.shape[dimension];
            line.start[dimension] = line.tile[dimension] * size + offset % size;
            offset /= size;
            (line.start[dimension] < self.axes[dimension].len() as u64).then_some(())?;
        }
        line.start[last] -= along;
        line.first_cell = cell - along;
        line.length = self.shape[last].min(self.axes[last].len() as u64 - line.start[last]);
        Some(())
    }
}

/// Consecutive cells of one tile that differ only in the last dimension. Cells are mostly read in
/// order, so the divisions that locate one are done once per line.
#[derive(Default)]
struct Line {
    first_cell: u64,
    length: u64,
    start: [u64; limits::DIMENSIONS],
    key: u64,
    tile: Vec<u64>,
}

/// Leaves each position's offset in its tile, and returns the tiles.
fn split_off_tiles(positions: &mut [u64], size: u64) -> Vec<u64> {
    let split = |position: &mut u64| {
        let tile = *position / size;
        *position %= size;
        tile
    };
    positions.iter_mut().map(split).collect()
}

pub(super) fn refuse_nulls(column: &dyn Array, dimension: usize) -> Result<()> {
    if column.logical_null_count() > 0 {
        return Err(Error::new(format!(
            "dimension {} of the array holds a NULL, which has no position; use `grid`, or `select` the rows that have coordinates",
            dimension + 1
        )));
    }
    Ok(())
}

pub(super) fn check_axis_length(length: usize) -> Result<()> {
    if length > limits::AXIS_VALUES {
        return Err(Error::new(format!(
            "an axis of the array has more than {} distinct values; use `grid`",
            limits::AXIS_VALUES
        )));
    }
    Ok(())
}

/// Checks an axis and prepares it for searching.
pub(super) fn searchable_keys(axis: &ArrayRef) -> Result<SortedKeys> {
    check_axis_length(axis.len())?;
    let ordinals = Ordinals::new(&unencoded(axis)?)?;
    if axis.logical_null_count() > 0
        || (1..axis.len()).any(|at| ordinals.compare(at - 1, at).is_ge())
    {
        return Err(Error::new(
            "an axis of the array is not a list of distinct ascending values",
        ));
    }
    Ok((0..axis.len())
        .map(|at| ordinals.key(at, usize::MAX))
        .collect())
}
