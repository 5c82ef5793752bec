//! Arranges rows by carrying out each ordering transform in turn, innermost first.

use super::cells::{curve_ranks, stride_positions};
use super::columns::ColumnValues;
use crate::cells::GridBuilder;
use crate::error::{Error, Result};
use crate::eval::grouped::Grouped;
use crate::eval::rank::{NULL_RANK, by_item, rank, rank_array, with_direction};
use crate::plan::{Array, Curve, Grid, SortKey};
use crate::transform::Step;

/// A transform that moves rows, with any changes that the transforms around it have made.
#[derive(Clone)]
pub(super) enum Arrangement {
    Sort(Vec<SortKey>),
    Group(Vec<usize>),
    Fold(Vec<usize>),
    Grid(Grid),
    Array(Array),
}

/// What the groups at one level of nesting are.
#[derive(Clone, PartialEq)]
pub(super) enum LevelKind {
    Plain,
    /// Each holds these keys once.
    Fold(Vec<usize>),
    /// Each is one cell of an array.
    Cell,
}

impl Arrangement {
    /// Applies a step such as `zorder`, which changes an arrangement inside it. Returns false if
    /// this is not the kind of arrangement that the step changes.
    pub fn amend(&mut self, step: &Step) -> bool {
        match (step, &mut *self) {
            (Step::Unfold(_), Arrangement::Fold(keys)) => {
                *self = Arrangement::Group(std::mem::take(keys))
            }
            (Step::Curve(curve), Arrangement::Grid(grid)) => grid.curve = *curve,
            (Step::Curve(curve), Arrangement::Array(array)) if array.tile.is_some() => {
                array.curve = *curve
            }
            (Step::Chunk(tile), Arrangement::Array(array)) => array.tile = Some(tile.0.clone()),
            (Step::Transpose(_), Arrangement::Grid(grid)) => grid.transpose(),
            (Step::Transpose(_), Arrangement::Array(array)) => array.transpose(),
            _ => return false,
        }
        true
    }

    pub fn columns(&self) -> Vec<usize> {
        match self {
            Arrangement::Sort(keys) => keys.iter().map(SortKey::column).collect(),
            Arrangement::Group(columns)
            | Arrangement::Fold(columns)
            | Arrangement::Array(Array { columns, .. }) => columns.clone(),
            Arrangement::Grid(grid) => grid.all_columns(),
        }
    }
}

/// Returns the rows in their groups, and what each level is, outermost first.
pub(super) fn arrange(
    arrangements: &[Arrangement],
    rows: Vec<usize>,
    data: &ColumnValues,
) -> Result<(Grouped<usize>, Vec<LevelKind>)> {
    let mut arranged = Grouped::new(rows);
    let mut kinds = Vec::new();
    for it in arrangements {
        let rows: Vec<_> = arranged.iter().copied().collect();
        let ranks = || -> Result<Vec<_>> {
            let arrays = data.gather(&it.columns(), &rows)?;
            arrays.iter().map(rank_array).collect()
        };
        let groups = || Ok::<_, Error>(vec![rank(&by_item(&ranks()?, rows.len()))]);
        let (levels, innermost) = match it {
            Arrangement::Sort(keys) => {
                let ranks = ranks()?
                    .into_iter()
                    .zip(keys)
                    .map(|(ranks, key)| with_direction(ranks, key.descending, key.nulls_first));
                arranged.sort(&by_item(&ranks.collect::<Vec<_>>(), rows.len()));
                continue;
            }
            Arrangement::Group(_) => (groups()?, LevelKind::Plain),
            Arrangement::Fold(keys) => (groups()?, LevelKind::Fold(keys.clone())),
            Arrangement::Grid(grid) => (grid_levels(grid, &rows, data)?, LevelKind::Plain),
            Arrangement::Array(array) => (array_levels(array, ranks()?)?, LevelKind::Cell),
        };
        arranged.regroup(&levels, data.budget)?;
        let outer = std::iter::repeat_n(LevelKind::Plain, levels.len() - 1);
        kinds.splice(..0, outer.chain([innermost]));
    }
    Ok((arranged, kinds))
}

/// As [`arrange`], for rows that are to be stored, and so may not share a cell of an array.
pub(super) fn place(
    arrangements: &[Arrangement],
    rows: Vec<usize>,
    data: &ColumnValues,
) -> Result<(Grouped<usize>, Vec<LevelKind>)> {
    let (arranged, kinds) = arrange(arrangements, rows, data)?;
    if let Some(level) = kinds.iter().position(|kind| *kind == LevelKind::Cell)
        && let Some(pair) = arranged
            .items
            .windows(2)
            .find(|pair| pair[0].0[..=level] == pair[1].0[..=level])
    {
        let (first, second) = (pair[0].1, pair[1].1);
        return Err(Error::new(format!(
            "rows {first} and {second} have the same coordinates in the array; add a dimension or use `grid`"
        )));
    }
    Ok((arranged, kinds))
}

/// A level for each dimension, or one level of cells if they follow a curve.
fn grid_levels(grid: &Grid, rows: &[usize], data: &ColumnValues) -> Result<Vec<Vec<u64>>> {
    data.budget.spend(16 * rows.len() * grid.columns.len())?;
    let Some(strides) = &grid.strides else {
        return quantile_levels(grid, rows, data);
    };
    let columns = data.gather(&grid.columns, rows)?;
    let positions = std::iter::zip(&columns, strides).map(|(it, by)| stride_positions(it, by));
    let positions = positions.collect::<Result<_>>()?;
    Ok(if grid.curve == Curve::RowMajor {
        positions
    } else {
        vec![curve_ranks(positions, grid.curve)]
    })
}

/// Quantile boundaries depend on how the renderer samples, so the evaluator uses the same code.
fn quantile_levels(grid: &Grid, rows: &[usize], data: &ColumnValues) -> Result<Vec<Vec<u64>>> {
    let mut as_arrived = rows.to_vec();
    as_arrived.sort_unstable();
    let columns = data.gather(&grid.columns, rows)?;
    let types: Vec<_> = columns.iter().map(|it| it.data_type().clone()).collect();
    let mut builder = GridBuilder::new(grid, &types)?;
    builder.observe(&data.gather(&grid.columns, &as_arrived)?)?;
    let cells = builder.finish(data.budget.options.cell_rows)?;
    if grid.curve == Curve::RowMajor {
        cells.points(&columns)
    } else {
        Ok(vec![rank_array(&cells.keys(&columns)?)?])
    }
}

/// A level of tiles, if it has them, and then a level for each dimension.
fn array_levels(array: &Array, mut positions: Vec<Vec<u64>>) -> Result<Vec<Vec<u64>>> {
    if positions.iter().any(|axis| axis.contains(&NULL_RANK)) {
        return Err(Error::new(
            "a coordinate of the array is NULL; use `grid`, or `select` the rows that have coordinates",
        ));
    }
    if let Some(tile) = &array.tile {
        let tiles = positions
            .iter()
            .zip(tile)
            .map(|(positions, size)| positions.iter().map(|at| at / size).collect());
        positions.insert(0, curve_ranks(tiles.collect(), array.curve));
    }
    Ok(positions)
}
