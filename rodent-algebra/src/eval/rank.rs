//! Reduces keys of any type to ranks, so that all sorting and grouping is of integers.

use arrow::array::{Array, ArrayRef, make_comparator};
use arrow::compute::SortOptions;

use super::Value;
use super::scalar::to_column;
use crate::error::{Error, Result};
use crate::types::unencoded;

/// The rank of NULL, after every value's.
pub(super) const NULL_RANK: u64 = u64::MAX;

/// For each item, how many distinct items are less than it.
pub(super) fn rank<T: Ord>(items: &[T]) -> Vec<u64> {
    let mut distinct: Vec<_> = items.iter().collect();
    distinct.sort();
    distinct.dedup();
    items
        .iter()
        .map(|item| distinct.partition_point(|other| *other < item) as u64)
        .collect()
}

/// Ranks in Arrow's total order.
pub(super) fn rank_array(array: &ArrayRef) -> Result<Vec<u64>> {
    let array = unencoded(array)?;
    let nulls = array.logical_nulls();
    let mut rows: Vec<_> = (0..array.len())
        .filter(|row| nulls.as_ref().is_none_or(|nulls| nulls.is_valid(*row)))
        .collect();
    let mut ranks = vec![NULL_RANK; array.len()];
    if !rows.is_empty() {
        let compare = make_comparator(&array, &array, SortOptions::default())?;
        rows.sort_by(|a, b| compare(*a, *b));
        for (equal, rank) in rows.chunk_by(|a, b| compare(*a, *b).is_eq()).zip(0..) {
            equal.iter().for_each(|row| ranks[*row] = rank);
        }
    }
    Ok(ranks)
}

/// Nestings rank by length and then element by element, so strings of bits rank as numbers do.
pub(super) fn rank_values(values: &[Value]) -> Result<Vec<u64>> {
    if values.iter().all(|value| value.elements().is_none()) {
        return rank_array(&to_column(values)?);
    }
    let is_atom = |value: &&Value| value.elements().is_none() && !value.is_null();
    if let Some(atom) = values.iter().find(is_atom) {
        return Err(Error::new(format!(
            "cannot compare {} with a nesting",
            atom.brief()
        )));
    }
    let lists: Vec<_> = values
        .iter()
        .map(|value| value.elements().unwrap_or_default())
        .collect();
    let mut keys: Vec<_> = values
        .iter()
        .zip(&lists)
        .map(|(value, list)| (value.is_null(), list.len(), Vec::new()))
        .collect();
    let mut long_enough: Vec<_> = (0..lists.len()).collect();
    for at in 0.. {
        long_enough.retain(|list| at < lists[*list].len());
        if long_enough.is_empty() {
            break;
        }
        let elements = Vec::from_iter(long_enough.iter().map(|list| lists[*list][at].clone()));
        for (list, rank) in long_enough.iter().zip(rank_values(&elements)?) {
            keys[*list].2.push(rank);
        }
    }
    Ok(rank(&keys)
        .into_iter()
        .zip(values)
        .map(|(rank, value)| if value.is_null() { NULL_RANK } else { rank })
        .collect())
}

/// Turns ascending, nulls-last ranks into those of another direction.
pub(super) fn with_direction(ranks: Vec<u64>, descending: bool, nulls_first: bool) -> Vec<u64> {
    let turn = |rank| match rank {
        NULL_RANK if nulls_first => 0,
        NULL_RANK => NULL_RANK,
        _ if descending => NULL_RANK - 1 - rank,
        _ => rank + 1,
    };
    ranks.into_iter().map(turn).collect()
}

/// Turns a vector for each key into a vector for each of `count` items.
pub(super) fn by_item<T: Clone>(keys: &[Vec<T>], count: usize) -> Vec<Vec<T>> {
    (0..count)
        .map(|item| keys.iter().map(|key| key[item].clone()).collect())
        .collect()
}
