//! One form for every kind of list and for maps, from which any other kind can be built.

use std::ops::Range;
use std::sync::Arc;

use arrow::array::{
    Array, ArrayRef, AsArray, FixedSizeListArray, GenericListArray, GenericListViewArray, MapArray,
    OffsetSizeTrait, UInt64Array,
};
use arrow::buffer::{NullBuffer, OffsetBuffer};
use arrow::datatypes::{DataType, FieldRef};

use super::{gather, too_many, with_nulls};
use crate::error::{Error, ErrorKind, Result};

/// The items that a list's rows show, in row order. What lay outside a slice or under a null row is
/// gone, so that it cannot fail a conversion.
pub struct Items {
    pub values: ArrayRef,
    /// Null for the places that null rows take up in a fixed-size list.
    pub padding: Option<NullBuffer>,
    /// Where each row starts among the values, and where the last one ends.
    offsets: Vec<usize>,
    nulls: Option<NullBuffer>,
}

impl Items {
    /// The items of a list or map, laid out as the type `to` needs them.
    pub fn of(list: &ArrayRef, to: &DataType) -> Result<Self> {
        let (values, mut ranges) = parts(list);
        let nulls = list.nulls().cloned();
        for (row, range) in ranges.iter_mut().enumerate() {
            if list.is_null(row) {
                *range = 0..0;
            }
        }
        let DataType::FixedSizeList(_, size) = *to else {
            let ends = ranges.iter().scan(0, |end, range| {
                *end += range.len();
                Some(*end)
            });
            let offsets = [0].into_iter().chain(ends).collect();
            let values = select(&values, &ranges)?;
            return Ok(Self {
                values,
                padding: None,
                offsets,
                nulls,
            });
        };
        let size = size as usize;
        if let Some(row) =
            (0..list.len()).find(|&row| list.is_valid(row) && ranges[row].len() != size)
        {
            let cause = format!(
                "a list of {} items does not fit the column's type, {to}",
                ranges[row].len()
            );
            return Err(Error::new(ErrorKind::Value, cause).at_row(row));
        }
        let padding = nulls.as_ref().map(|nulls| nulls.expand(size));
        let values = match list.as_fixed_size_list_opt() {
            Some(_) => with_nulls(&values, padding.as_ref())?,
            None if list.null_count() == 0 => select(&values, &ranges)?,
            None => {
                let places = ranges
                    .iter()
                    .flat_map(|range| range.start as u64..(range.start + size) as u64);
                gather(
                    &values,
                    &UInt64Array::new(places.collect(), padding.clone()),
                )?
            }
        };
        let offsets = (0..=list.len()).map(|row| row * size).collect();
        Ok(Self {
            values,
            padding,
            offsets,
            nulls,
        })
    }

    /// The row that holds the item at `place`.
    pub fn row_of(&self, place: usize) -> usize {
        self.offsets.partition_point(|&start| start <= place) - 1
    }

    /// The list or map `to`, with `values` in place of the items.
    pub fn build(self, values: ArrayRef, to: &DataType) -> Result<ArrayRef> {
        let built = match to {
            DataType::List(item) => return self.list::<i32>(item, values, to),
            DataType::LargeList(item) => return self.list::<i64>(item, values, to),
            DataType::ListView(item) => return self.view::<i32>(item, values, to),
            DataType::LargeListView(item) => return self.view::<i64>(item, values, to),
            DataType::FixedSizeList(item, size) => {
                let rows = self.offsets.len() - 1;
                FixedSizeListArray::try_new_with_length(
                    Arc::clone(item),
                    *size,
                    values,
                    self.nulls,
                    rows,
                )
                .map(shared)
            }
            DataType::Map(entries, sorted) => {
                let (offsets, values) = (self.offsets(to)?, values.as_struct().clone());
                MapArray::try_new(Arc::clone(entries), offsets, values, self.nulls, *sorted)
                    .map(shared)
            }
            other => unreachable!("{other} is no list"),
        };
        built.map_err(Error::arrow)
    }

    fn list<O: OffsetSizeTrait>(
        self,
        item: &FieldRef,
        values: ArrayRef,
        to: &DataType,
    ) -> Result<ArrayRef> {
        let list =
            GenericListArray::<O>::try_new(Arc::clone(item), self.offsets(to)?, values, self.nulls);
        list.map(shared).map_err(Error::arrow)
    }

    fn view<O: OffsetSizeTrait>(
        self,
        item: &FieldRef,
        values: ArrayRef,
        to: &DataType,
    ) -> Result<ArrayRef> {
        let offsets = self.offsets::<O>(to)?;
        let (starts, sizes) = (
            offsets.inner().slice(0, offsets.len() - 1),
            offsets.lengths().map(O::usize_as),
        );
        let list = GenericListViewArray::try_new(
            Arc::clone(item),
            starts,
            sizes.collect(),
            values,
            self.nulls,
        );
        list.map(shared).map_err(Error::arrow)
    }

    fn offsets<O: OffsetSizeTrait>(&self, to: &DataType) -> Result<OffsetBuffer<O>> {
        let offsets: Option<Vec<O>> = self
            .offsets
            .iter()
            .map(|&offset| O::from_usize(offset))
            .collect();
        Ok(OffsetBuffer::new(
            offsets.ok_or_else(|| too_many(to))?.into(),
        ))
    }
}

fn shared(array: impl Array + 'static) -> ArrayRef {
    Arc::new(array)
}

/// A list's child array, and the range of it that each row has.
fn parts(list: &ArrayRef) -> (ArrayRef, Vec<Range<usize>>) {
    fn between<O: OffsetSizeTrait>(offsets: &[O]) -> Vec<Range<usize>> {
        offsets
            .windows(2)
            .map(|pair| pair[0].as_usize()..pair[1].as_usize())
            .collect()
    }
    fn of_list<O: OffsetSizeTrait>(list: &GenericListArray<O>) -> (ArrayRef, Vec<Range<usize>>) {
        (Arc::clone(list.values()), between(list.offsets()))
    }
    fn of_view<O: OffsetSizeTrait>(
        list: &GenericListViewArray<O>,
    ) -> (ArrayRef, Vec<Range<usize>>) {
        let range = |(&start, &size): (&O, &O)| start.as_usize()..(start + size).as_usize();
        (
            Arc::clone(list.values()),
            list.offsets().iter().zip(list.sizes()).map(range).collect(),
        )
    }
    match list.data_type() {
        DataType::List(_) => of_list(list.as_list::<i32>()),
        DataType::LargeList(_) => of_list(list.as_list::<i64>()),
        DataType::ListView(_) => of_view(list.as_list_view::<i32>()),
        DataType::LargeListView(_) => of_view(list.as_list_view::<i64>()),
        DataType::Map(..) => (
            shared(list.as_map().entries().clone()),
            between(list.as_map().offsets()),
        ),
        DataType::FixedSizeList(_, size) => {
            let size = *size as usize;
            let ranges = (0..list.len()).map(|row| row * size..(row + 1) * size);
            (
                Arc::clone(list.as_fixed_size_list().values()),
                ranges.collect(),
            )
        }
        other => unreachable!("{other} is no list"),
    }
}

/// The values in `ranges`. Nothing is copied if each range starts where the last one ended.
fn select(values: &ArrayRef, ranges: &[Range<usize>]) -> Result<ArrayRef> {
    let filled = || ranges.iter().filter(|range| !range.is_empty());
    if filled()
        .zip(filled().skip(1))
        .all(|(a, b)| a.end == b.start)
    {
        let start = filled().next().map_or(0, |range| range.start);
        return Ok(values.slice(start, filled().map(|range| range.len()).sum()));
    }
    let places = filled().flat_map(|range| range.start as u64..range.end as u64);
    gather(values, &UInt64Array::from_iter_values(places))
}
