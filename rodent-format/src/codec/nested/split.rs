//! Takes a nested array apart, leaving behind whatever its rows do not refer to.

use std::ops::Range;

use arrow::array::{
    Array, ArrayRef, AsArray, GenericListArray, OffsetSizeTrait, RunArray, UnionArray,
    downcast_run_array,
};
use arrow::buffer::NullBuffer;
use arrow::datatypes::{ArrowNativeType, DataType, RunEndIndexType};

use crate::codec::cells::Cells;
use crate::codec::error::Result;
use crate::codec::gather::gather;
use crate::codec::limits::{self, MAX_VALUES};
use crate::codec::physical::Physical;
use crate::codec::words::{column, dict::Interned};

pub(in crate::codec) enum Part {
    /// Of lists or runs.
    Lengths(Vec<i64>),
    /// A dictionary's keys or a union's type ids.
    Codes(Vec<i64>),
    Array(ArrayRef),
}

pub(in crate::codec) fn split(array: &dyn Array) -> Result<Vec<Part>> {
    match array.data_type() {
        DataType::Null => Ok(Vec::new()),
        DataType::Struct(_) => Ok(array
            .as_struct()
            .columns()
            .iter()
            .cloned()
            .map(Part::Array)
            .collect()),
        DataType::FixedSizeList(_, size) => {
            let items = array.as_fixed_size_list().values();
            Ok(vec![Part::Array(
                items.slice(0, array.len() * *size as usize),
            )])
        }
        DataType::Union(..) => union(array.as_union()),
        DataType::Dictionary(..) => dictionary(array),
        DataType::RunEndEncoded(..) => downcast_run_array! {
            array => Ok(run_ends(array)),
            other => unreachable!("{other} has no run ends"),
        },
        DataType::List(_) => offset_list(array.as_list::<i32>()),
        DataType::LargeList(_) => offset_list(array.as_list::<i64>()),
        _ => list(array),
    }
}

/// The usual list, whose items are one slice because its null rows have none.
fn offset_list<O: OffsetSizeTrait>(array: &GenericListArray<O>) -> Result<Vec<Part>> {
    let offsets = array.offsets();
    let lengths = Vec::from_iter(offsets.lengths().map(|length| length as i64));
    let first = offsets[0].as_usize();
    let total = offsets[array.len()].as_usize() - first;
    let in_valid_rows =
        |nulls: &NullBuffer| nulls.valid_indices().map(|row| lengths[row] as usize).sum();
    if array.nulls().map_or(total, in_valid_rows) != total {
        return list(array);
    }
    limits::check(total, MAX_VALUES, "nested values")?;
    let items = array.values().slice(first, total);
    Ok(vec![Part::Lengths(lengths), Part::Array(items)])
}

/// The items of any kind of list or map, and which of them a row has.
pub(in crate::codec) fn list_items(array: &dyn Array, row: usize) -> (&dyn Array, Range<usize>) {
    fn between<O: OffsetSizeTrait>(offsets: &[O], row: usize) -> Range<usize> {
        offsets
            .get(row..row + 2)
            .map_or(0..0, |ends| ends[0].as_usize()..ends[1].as_usize())
    }
    fn view<O: OffsetSizeTrait>(array: &dyn Array, row: usize) -> (&dyn Array, Range<usize>) {
        let list = array.as_list_view::<O>();
        let at = |numbers: &[O]| numbers.get(row).map_or(0, |number| number.as_usize());
        (
            list.values(),
            at(list.offsets())..at(list.offsets()) + at(list.sizes()),
        )
    }
    match array.data_type() {
        DataType::List(_) => (
            array.as_list::<i32>().values(),
            between(array.as_list::<i32>().offsets(), row),
        ),
        DataType::LargeList(_) => (
            array.as_list::<i64>().values(),
            between(array.as_list::<i64>().offsets(), row),
        ),
        DataType::ListView(_) => view::<i32>(array, row),
        DataType::LargeListView(_) => view::<i64>(array, row),
        DataType::FixedSizeList(_, size) => (
            array.as_fixed_size_list().values(),
            row * *size as usize..(row + 1) * *size as usize,
        ),
        _ => (
            array.as_map().entries(),
            between(array.as_map().offsets(), row),
        ),
    }
}

fn list(array: &dyn Array) -> Result<Vec<Part>> {
    let range = |row| {
        if array.is_valid(row) {
            list_items(array, row).1
        } else {
            0..0
        }
    };
    let mut ranges: Vec<_> = (0..array.len()).map(range).collect();
    let lengths = ranges.iter().map(|range| range.len() as i64).collect();
    let total = ranges
        .iter()
        .fold(0, |total, range| range.len().saturating_add(total));
    limits::check(total, MAX_VALUES, "nested values")?;
    ranges.retain(|range| !range.is_empty());
    let first = ranges.iter().map(|range| range.start).min().unwrap_or(0);
    let reach = ranges.iter().map(|range| range.end).max().unwrap_or(0) - first;
    let mut items = list_items(array, 0).0.slice(first, reach);
    if !ranges.is_sorted_by(|a, b| a.end == b.start) {
        limits::check(reach, i32::MAX as usize, "items within reach of its lists")?;
        items = gather(
            &items,
            ranges
                .into_iter()
                .flatten()
                .map(|item| (item - first) as i32)
                .collect(),
            None,
        )?;
    }
    Ok(vec![Part::Lengths(lengths), Part::Array(items)])
}

fn union(array: &UnionArray) -> Result<Vec<Part>> {
    let mut parts = vec![Part::Codes(
        array.type_ids().iter().map(|&id| id.into()).collect(),
    )];
    for (id, _) in array.fields().iter() {
        parts.push(Part::Array(match array.offsets() {
            None => array.child(id).clone(),
            Some(offsets) => {
                let rows = array
                    .type_ids()
                    .iter()
                    .zip(offsets)
                    .filter(|(of, _)| **of == id);
                gather(
                    array.child(id),
                    rows.map(|(_, &offset)| offset).collect(),
                    None,
                )?
            }
        }));
    }
    Ok(parts)
}

/// A dictionary array's keys. Those of null rows repeat a valid one, or are zero if there is none.
fn keys(array: &dyn Array) -> Vec<i64> {
    let keys = array.as_any_dictionary().keys();
    let Physical::Number(number) = Physical::of(keys.data_type()) else {
        unreachable!("keys are integers");
    };
    column::limbs(keys, number).remove(0)
}

/// Keeps each value that is used, once, in the dictionary's order.
fn dictionary(array: &dyn Array) -> Result<Vec<Part>> {
    let values = array.as_any_dictionary().values();
    if array.null_count() == array.len() {
        return Ok(vec![
            Part::Codes(vec![0; array.len()]),
            Part::Array(values.slice(0, 0)),
        ]);
    }
    limits::check(values.len(), i32::MAX as usize, "values in its dictionary")?;
    let used = Interned::all(&keys(array)).sorted();
    let cells = Cells::of(values, used.values.iter().map(|&key| key as usize))?;
    let distinct = Interned::all(&cells.to_vec()).codes;
    let mut kept = Vec::new();
    for (&key, &code) in used.values.iter().zip(&distinct) {
        if code as usize == kept.len() {
            kept.push(key as i32);
        }
    }
    let codes = used
        .codes
        .into_iter()
        .map(|code| distinct[code as usize])
        .collect();
    Ok(vec![
        Part::Codes(codes),
        Part::Array(gather(values, kept, None)?),
    ])
}

fn run_ends<R: RunEndIndexType>(array: &RunArray<R>) -> Vec<Part> {
    let (values, ends) = (array.values_slice(), array.run_ends());
    let mut start = ends.offset();
    let lengths = ends
        .values()
        .iter()
        .skip(ends.get_start_physical_index())
        .take(values.len())
        .map(|end| {
            let end = end.as_usize().min(ends.offset() + ends.len());
            (end - std::mem::replace(&mut start, end)) as i64
        });
    vec![Part::Lengths(lengths.collect()), Part::Array(values)]
}
