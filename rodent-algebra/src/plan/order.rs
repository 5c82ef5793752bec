//! The order of rows: nested levels, then sort keys, then arrival.

use super::Stride;

/// A total order on rows: by each level in turn, then by the sort keys, then by arrival.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Order {
    pub(crate) levels: Vec<Level>,
    pub(crate) sort: Vec<SortKey>,
}

impl Order {
    /// The levels of nesting, outermost first. At most one is an array.
    pub fn levels(&self) -> &[Level] {
        &self.levels
    }

    /// The order within the innermost level.
    pub fn sort(&self) -> &[SortKey] {
        &self.sort
    }

    /// Every column that the order reads, and the rest of each box that it has a corner of.
    pub(crate) fn columns(&self) -> impl Iterator<Item = usize> {
        let levels = self.levels.iter().flat_map(|level| {
            let boxes = match level {
                Level::Grid(grid) => &grid.boxes.upper_corners[..],
                _ => &[],
            };
            level.columns().iter().chain(boxes).copied()
        });
        levels.chain(self.sort.iter().map(|key| key.column))
    }

    /// The dimensions of the array level, if there is one. A row's position implies their values.
    pub(crate) fn array_dimensions(&self) -> &[usize] {
        self.levels
            .iter()
            .find(|level| matches!(level, Level::Array(_)))
            .map_or(&[], Level::columns)
    }
}

/// A column to sort by, in Arrow's total order.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct SortKey {
    pub(crate) column: usize,
    pub(crate) descending: bool,
    pub(crate) nulls_first: bool,
}

impl SortKey {
    /// The column.
    pub fn column(&self) -> usize {
        self.column
    }

    /// Whether larger values come first.
    pub fn descending(&self) -> bool {
        self.descending
    }

    /// Whether nulls come before all values.
    pub fn nulls_first(&self) -> bool {
        self.nulls_first
    }
}

/// One level of nesting.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub enum Level {
    /// Rows with equal keys lie together, in ascending key order with nulls last.
    Group(Vec<usize>),
    /// As a group, and rows with different keys are stored apart.
    Partition(Vec<usize>),
    /// Rows lie cell by cell.
    Grid(Grid),
    /// Each row is one cell, and its coordinates are not stored.
    Array(Array),
}

impl Level {
    /// The level's keys or dimensions.
    pub fn columns(&self) -> &[usize] {
        match self {
            Level::Group(columns) | Level::Partition(columns) => columns,
            Level::Grid(grid) => &grid.columns,
            Level::Array(array) => &array.columns,
        }
    }
}

/// The order in which cells or tiles are visited.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Curve {
    /// The last dimension varies fastest.
    #[default]
    RowMajor,
    /// Positions' bits are interleaved, the first dimension's highest.
    ZOrder,
    /// Each cell is next to the one before it.
    Hilbert,
}

/// Cells over some columns. [`GridBuilder`](crate::GridBuilder) fits one to data.
#[derive(Debug, Clone, PartialEq)]
pub struct Grid {
    pub(crate) columns: Vec<usize>,
    pub(crate) strides: Option<Vec<Stride>>,
    pub(crate) curve: Curve,
    pub(crate) boxes: Boxes,
}

/// The other computed columns of the geometries that a grid is over. Each geometry gives the grid
/// two dimensions, the lower corner of its box.
#[derive(Debug, Clone, Default, PartialEq)]
pub(crate) struct Boxes {
    /// The xmax and the ymax of each.
    pub upper_corners: Vec<usize>,
    /// The size class of each.
    pub size_classes: Vec<usize>,
}

impl Grid {
    /// The levels that it makes, outermost first. Shapes of very different sizes are stored apart,
    /// so that a few huge ones do not widen the bounds of every chunk.
    pub(crate) fn levels(&self) -> Vec<Level> {
        let classes = Some(self.boxes.size_classes.clone()).filter(|it| !it.is_empty());
        classes
            .map(Level::Partition)
            .into_iter()
            .chain([Level::Grid(self.clone())])
            .collect()
    }

    /// Its dimensions, and the other columns of its geometries.
    pub(crate) fn all_columns(&self) -> Vec<usize> {
        [
            &self.columns[..],
            &self.boxes.upper_corners,
            &self.boxes.size_classes,
        ]
        .concat()
    }

    /// The dimensions. A geometry is two: the computed xmin and ymin of its box.
    pub fn columns(&self) -> &[usize] {
        &self.columns
    }

    /// A cell's size in each dimension, or `None` if boundaries come from quantiles.
    pub fn strides(&self) -> Option<&[Stride]> {
        self.strides.as_deref()
    }

    /// The order of the cells.
    pub fn curve(&self) -> Curve {
        self.curve
    }

    pub(crate) fn transpose(&mut self) {
        self.columns.reverse();
        self.strides
            .iter_mut()
            .for_each(|strides| strides.reverse());
    }
}

/// A dense array. [`AxesBuilder`](crate::AxesBuilder) finds its axes.
#[derive(Debug, Clone, PartialEq)]
pub struct Array {
    pub(crate) columns: Vec<usize>,
    pub(crate) tile: Option<Vec<u64>>,
    pub(crate) curve: Curve,
}

impl Array {
    /// The dimensions. Their part holds them, though none of its groups does.
    pub fn columns(&self) -> &[usize] {
        &self.columns
    }

    /// A tile's size in each dimension, if the array is chunked.
    pub fn tile(&self) -> Option<&[u64]> {
        self.tile.as_deref()
    }

    /// The order of the tiles.
    pub fn curve(&self) -> Curve {
        self.curve
    }

    pub(crate) fn transpose(&mut self) {
        self.columns.reverse();
        self.tile.iter_mut().for_each(|tile| tile.reverse());
    }
}
