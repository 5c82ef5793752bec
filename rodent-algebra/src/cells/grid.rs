//! Fits a grid to data and gives each row the key of its cell.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, FixedSizeBinaryArray, UInt64Array};
use arrow::datatypes::DataType;

use super::curve::{CurveSpace, row_major};
use super::quantile::{Quantiles, Sample};
use super::stride::StridedDimension;
use super::{dimension_types, unencoded_columns};
use crate::error::{Error, Result};
use crate::plan::{Curve, Grid};

/// The most cells whose keys are looked up. Such a table stays in the second-level cache.
const LOOKUP_CELLS: u64 = 1 << 16;

/// The first pass over a grid's data. Its memory does not grow with the number of rows.
///
/// ```
/// use std::sync::Arc;
/// use arrow::array::{ArrayRef, AsArray, Float64Array};
/// use arrow::datatypes::{DataType, Field, Schema, UInt64Type};
/// use rodent_algebra::{GridBuilder, Layout, Level};
///
/// let schema = Schema::new(vec![Field::new("x", DataType::Float64, false)]);
/// let plan = Layout::parse("grid[x][10](T)")?.plan(&schema, &Default::default())?;
/// let order = plan.mirrors()[0].partitions()[0].parts()[0].order();
/// let Level::Grid(grid) = &order.levels()[0] else { unreachable!() };
///
/// let x: [ArrayRef; 1] = [Arc::new(Float64Array::from(vec![25.0, -1.0, 29.9]))];
/// let mut builder = GridBuilder::new(grid, &[DataType::Float64])?;
/// builder.observe(&x)?;
/// let keys = builder.finish(4096)?.keys(&x)?;
/// assert_eq!(keys.as_primitive::<UInt64Type>().values(), &[3, 0, 3]);
/// # Ok::<(), rodent_algebra::Error>(())
/// ```
#[derive(Debug, Clone, PartialEq)]
pub struct GridBuilder {
    types: Vec<DataType>,
    curve: Curve,
    rows: u64,
    seen: Observed,
}

#[derive(Debug, Clone, PartialEq)]
enum Observed {
    Ranges(Vec<StridedDimension>),
    Sample(Sample),
}

impl GridBuilder {
    /// Starts on a grid whose dimensions have these types.
    ///
    /// # Errors
    /// If there is not one type per dimension, a type has no order, or a stride does not suit it.
    pub fn new(grid: &Grid, types: &[DataType]) -> Result<Self> {
        let types = dimension_types(types, grid.columns.len())?;
        let seen = match &grid.strides {
            Some(strides) => Observed::Ranges(
                strides
                    .iter()
                    .zip(&types)
                    .map(|(stride, it)| StridedDimension::new(stride, it))
                    .collect::<Result<_>>()?,
            ),
            None => Observed::Sample(Sample::new(types.len())),
        };
        Ok(Self {
            types,
            curve: grid.curve,
            rows: 0,
            seen,
        })
    }

    /// Takes in one batch, as an array per dimension.
    ///
    /// # Errors
    /// If the arrays differ in length, or from the dimensions in number or type.
    pub fn observe(&mut self, columns: &[ArrayRef]) -> Result<()> {
        let columns = unencoded_columns(columns, &self.types)?;
        match &mut self.seen {
            Observed::Ranges(ranges) => ranges
                .iter_mut()
                .zip(&columns)
                .for_each(|(range, column)| range.observe(column)),
            Observed::Sample(sample) => sample.observe(&columns, self.rows)?,
        }
        self.rows += columns[0].len() as u64;
        Ok(())
    }

    /// Fixes the cells. A quantile grid aims for at most `cell_rows` rows in the average cell.
    ///
    /// # Errors
    /// If `cell_rows` is zero.
    pub fn finish(self, cell_rows: usize) -> Result<Cells> {
        if cell_rows == 0 {
            return Err(Error::new("a cell must be allowed at least one row"));
        }
        let dimensions: Vec<_> = match self.seen {
            Observed::Ranges(ranges) => ranges
                .into_iter()
                .map(Dimension::StridedDimension)
                .collect(),
            Observed::Sample(sample) => sample
                .finish(self.rows.div_ceil(cell_rows as u64))
                .into_iter()
                .map(Dimension::Quantiles)
                .collect(),
        };
        let space = CurveSpace::new(
            dimensions.iter().map(Dimension::extent).collect(),
            self.curve,
        );
        let is_spread = self.curve != Curve::RowMajor
            && dimensions.len() > 1
            && matches!(dimensions[0], Dimension::Quantiles(_));
        let mut cells = Cells {
            types: self.types,
            dimensions,
            space,
            is_spread,
            lookup: None,
        };
        if self.curve != Curve::RowMajor {
            cells.lookup = cells.tabulate(self.rows.min(LOOKUP_CELLS));
        }
        Ok(cells)
    }
}

#[derive(Debug, Clone, PartialEq)]
enum Dimension {
    StridedDimension(StridedDimension),
    Quantiles(Quantiles),
}

impl Dimension {
    fn extent(&self) -> u64 {
        match self {
            Dimension::StridedDimension(strided) => strided.extent(),
            Dimension::Quantiles(quantiles) => quantiles.extent(),
        }
    }

    fn positions(&self, column: &ArrayRef) -> Result<Vec<u64>> {
        match self {
            Dimension::StridedDimension(strided) => Ok(strided.positions(column)),
            Dimension::Quantiles(quantiles) => quantiles.positions(column),
        }
    }
}

/// Moves the rows that are null to `position`.
pub(super) fn place_nulls(array: &dyn Array, positions: &mut [u64], position: u64) {
    if let Some(nulls) = array.logical_nulls().filter(|nulls| nulls.null_count() > 0) {
        (!nulls.inner())
            .set_indices()
            .for_each(|row| positions[row] = position);
    }
}

/// A grid fitted to data.
#[derive(Debug, Clone, PartialEq)]
pub struct Cells {
    types: Vec<DataType>,
    dimensions: Vec<Dimension>,
    space: CurveSpace,
    /// Whether each dimension is stretched over the curve's whole side. Otherwise a dimension with
    /// few cells would hug one edge, where a Hilbert curve keeps leaving and coming back.
    is_spread: bool,
    /// Every cell's key, in row-major order.
    lookup: Option<Vec<u64>>,
}

impl Cells {
    /// Each row's key. Keys ascend along the curve, are equal within a cell and are never null.
    ///
    /// They are `UInt64` if that is wide enough and `FixedSizeBinary` if not, the same for every batch.
    ///
    /// # Errors
    /// If the arrays differ in length, or from the dimensions in number or type.
    pub fn keys(&self, columns: &[ArrayRef]) -> Result<ArrayRef> {
        let points = self.points(columns)?;
        let keys = if let Some(lookup) = &self.lookup {
            row_major(points, self.space.extents())
                .into_iter()
                .map(|cell| lookup[cell as usize])
                .collect()
        } else if self.space.key_count().is_some() {
            self.space.keys(self.spread(points))
        } else {
            let (bytes, width) = self.space.wide_keys(self.spread(points));
            return Ok(Arc::new(FixedSizeBinaryArray::try_new(
                width as i32,
                bytes.into(),
                None,
            )?));
        };
        Ok(Arc::new(UInt64Array::from(keys)))
    }

    /// Each row's position in each dimension.
    pub(crate) fn points(&self, columns: &[ArrayRef]) -> Result<Vec<Vec<u64>>> {
        let columns = unencoded_columns(columns, &self.types)?;
        self.dimensions
            .iter()
            .zip(&columns)
            .map(|(dimension, column)| dimension.positions(column))
            .collect()
    }

    fn spread(&self, mut points: Vec<Vec<u64>>) -> Vec<Vec<u64>> {
        if self.is_spread {
            for (positions, extent) in points.iter_mut().zip(self.space.extents()) {
                positions
                    .iter_mut()
                    .for_each(|position| *position = (*position << self.space.bits()) / extent);
            }
        }
        points
    }

    /// The keys of all cells, if there are no more than `most`.
    fn tabulate(&self, most: u64) -> Option<Vec<u64>> {
        self.space.key_count()?;
        let extents = self.space.extents();
        let count = extents
            .iter()
            .try_fold(1u64, |count, extent| count.checked_mul(*extent))
            .filter(|count| *count <= most)?;
        let mut run = count;
        let points = extents.iter().map(|extent| {
            run /= extent;
            (0..count).map(|cell| cell / run % extent).collect()
        });
        Some(self.space.keys(self.spread(points.collect())))
    }
}
