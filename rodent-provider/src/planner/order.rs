//! Serving a sort from the order in which rows are stored.

use arrow::compute::SortOptions;
use rodent_algebra::{Level, Order};
use rodent_format::ColumnId;

/// The order of groups, partitions and cells.
pub const ASCENDING: SortOptions = SortOptions {
    descending: false,
    nulls_first: false,
};

/// A column that stored rows are sorted by.
#[derive(Clone, Copy, Debug)]
pub struct StoredKey {
    pub column: ColumnId,
    pub options: SortOptions,
    /// If it has none, it does not matter where a sort wants them.
    pub has_nulls: bool,
}

/// Which way to read a run.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum Direction {
    #[default]
    Forward,
    Backward,
}

/// The direction in which rows that are `stored` in one order come out in the `wanted` one, if any.
pub fn direction(stored: &[StoredKey], wanted: &[(ColumnId, SortOptions)]) -> Option<Direction> {
    let stored = stored.get(..wanted.len())?;
    let serves = |direction: &Direction| {
        stored.iter().zip(wanted).all(|(key, (column, wanted))| {
            let given = match direction {
                Direction::Forward => key.options,
                Direction::Backward => !key.options,
            };
            key.column == *column
                && given.descending == wanted.descending
                && (!key.has_nulls || given.nulls_first == wanted.nulls_first)
        })
    };
    [Direction::Forward, Direction::Backward]
        .into_iter()
        .find(serves)
}

/// The columns of a layout's plan that `order` sorts rows by. The list ends at the first grid or
/// tiled array, because the order of a curve is no sort order.
pub fn sort_keys(order: &Order) -> Vec<(usize, SortOptions)> {
    let mut keys = Vec::new();
    for level in order.levels() {
        match level {
            Level::Group(_) | Level::Partition(_) => {}
            Level::Array(array) if array.tile().is_none() => {}
            _ => return keys,
        }
        keys.extend(level.columns().iter().map(|&column| (column, ASCENDING)));
    }
    keys.extend(order.sort().iter().map(|key| {
        let options = SortOptions::new(key.descending(), key.nulls_first());
        (key.column(), options)
    }));
    keys
}
