//! Arranges rows by carrying out each ordering transform in turn, innermost first.

use super::data::Data;
use super::lattice::{curve_ranks, stride_positions};
use crate::cells::GridBuilder;
use crate::check::Step;
use crate::error::{Error, Result};
use crate::eval::grouped::Grouped;
use crate::eval::rank::{NULL_RANK, by_item, direct, rank, rank_array};
use crate::plan::{Array, Curve, Grid, SortKey};

#[derive(Clone)]
pub(super) enum Move {
    Sort(Vec<SortKey>),
    Group(Vec<usize>),
    Fold(Vec<usize>),
    Grid(Grid),
    Array(Array),
}

/// What the groups at one level of nesting are.
#[derive(Clone, PartialEq)]
pub(super) enum Tier {
    Plain,
    /// Each holds these keys once.
    Fold(Vec<usize>),
    /// Each is one cell of an array.
    Cell,
}

impl Move {
    /// Applies a step that acts on an earlier move, if this is such a move.
    pub fn amend(&mut self, step: &Step) -> bool {
        match (step, &mut *self) {
            (Step::Unfold, Move::Fold(keys)) => *self = Move::Group(std::mem::take(keys)),
            (Step::Curve(curve), Move::Grid(grid)) => grid.curve = *curve,
            (Step::Curve(curve), Move::Array(array)) if array.tile.is_some() => {
                array.curve = *curve
            }
            (Step::Chunk(tile), Move::Array(array)) => array.tile = Some(tile.clone()),
            (Step::Transpose, Move::Grid(grid)) => grid.transpose(),
            (Step::Transpose, Move::Array(array)) => array.transpose(),
            _ => return false,
        }
        true
    }

    pub fn columns(&self) -> Vec<usize> {
        match self {
            Move::Sort(keys) => keys.iter().map(SortKey::column).collect(),
            Move::Group(columns)
            | Move::Fold(columns)
            | Move::Grid(Grid { columns, .. })
            | Move::Array(Array { columns, .. }) => columns.clone(),
        }
    }
}

/// Returns the rows in their groups, and what each level is, outermost first.
pub(super) fn arrange(
    moves: &[Move],
    rows: Vec<usize>,
    data: &Data,
) -> Result<(Grouped<usize>, Vec<Tier>)> {
    let mut arranged = Grouped::new(rows);
    let mut tiers = Vec::new();
    for it in moves {
        let rows: Vec<_> = arranged.iter().copied().collect();
        let ranks = || {
            it.columns()
                .into_iter()
                .map(|column| rank_array(&data.gather(column, &rows)?))
                .collect::<Result<Vec<_>>>()
        };
        let (levels, innermost) = match it {
            Move::Sort(keys) => {
                let ranks = ranks()?
                    .into_iter()
                    .zip(keys)
                    .map(|(ranks, key)| direct(ranks, key.descending, key.nulls_first));
                arranged.sort(&by_item(&ranks.collect::<Vec<_>>(), rows.len()));
                continue;
            }
            Move::Group(_) => (vec![rank(&by_item(&ranks()?, rows.len()))], Tier::Plain),
            Move::Fold(keys) => (
                vec![rank(&by_item(&ranks()?, rows.len()))],
                Tier::Fold(keys.clone()),
            ),
            Move::Grid(grid) => (grid_levels(grid, &rows, data)?, Tier::Plain),
            Move::Array(array) => (array_levels(array, ranks()?)?, Tier::Cell),
        };
        arranged.regroup(&levels, data.budget)?;
        tiers.splice(
            ..0,
            vec![Tier::Plain; levels.len() - 1]
                .into_iter()
                .chain([innermost]),
        );
    }
    Ok((arranged, tiers))
}

/// As [`arrange`], for rows that are to be stored, and so may not share a cell of an array.
pub(super) fn place(
    moves: &[Move],
    rows: Vec<usize>,
    data: &Data,
) -> Result<(Grouped<usize>, Vec<Tier>)> {
    let (arranged, tiers) = arrange(moves, rows, data)?;
    if let Some(level) = tiers.iter().position(|tier| *tier == Tier::Cell)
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
    Ok((arranged, tiers))
}

/// A level for each dimension, or one level of cells if they follow a curve.
fn grid_levels(grid: &Grid, rows: &[usize], data: &Data) -> Result<Vec<Vec<u64>>> {
    data.budget.spend(16 * rows.len() * grid.columns.len())?;
    let Some(strides) = &grid.strides else {
        return quantile_levels(grid, rows, data);
    };
    let positions = grid
        .columns
        .iter()
        .zip(strides)
        .map(|(column, stride)| stride_positions(&data.gather(*column, rows)?, stride));
    let positions = positions.collect::<Result<_>>()?;
    Ok(if grid.curve == Curve::RowMajor {
        positions
    } else {
        vec![curve_ranks(positions, grid.curve)]
    })
}

/// Quantile boundaries are whatever the renderer's sample makes them, so its code draws them.
fn quantile_levels(grid: &Grid, rows: &[usize], data: &Data) -> Result<Vec<Vec<u64>>> {
    let gather = |rows| {
        grid.columns
            .iter()
            .map(|column| data.gather(*column, rows))
            .collect::<Result<Vec<_>>>()
    };
    let mut as_arrived = rows.to_vec();
    as_arrived.sort_unstable();
    let columns = gather(rows)?;
    let mut builder = GridBuilder::new(
        grid,
        &columns
            .iter()
            .map(|column| column.data_type().clone())
            .collect::<Vec<_>>(),
    )?;
    builder.observe(&gather(&as_arrived)?)?;
    let cells = builder.finish(data.budget.options.cell_rows)?;
    if grid.curve == Curve::RowMajor {
        cells.points(&columns)
    } else {
        Ok(vec![rank_array(&cells.keys(&columns)?)?])
    }
}

/// A level of tiles, if it has them, and then a level for each dimension.
fn array_levels(array: &Array, mut positions: Vec<Vec<u64>>) -> Result<Vec<Vec<u64>>> {
    if positions
        .iter()
        .flatten()
        .any(|position| *position == NULL_RANK)
    {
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
