//! Taking off, and putting back, the lists that lie around a struct.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, GenericListArray, OffsetSizeTrait};
use arrow::buffer::{NullBuffer, OffsetBuffer};
use arrow::datatypes::{DataType, Field, FieldRef};

use crate::{Result, codec};

/// The item of a kind of list that splitting looks into.
pub(super) fn item(data_type: &DataType) -> Option<&FieldRef> {
    match data_type {
        DataType::List(item) | DataType::LargeList(item) => Some(item),
        _ => None,
    }
}

/// The items of a type's lists, outermost first.
pub(super) fn items(data_type: &DataType) -> impl Iterator<Item = &FieldRef> {
    std::iter::successors(item(data_type), |outer| item(outer.data_type()))
}

/// What is left of a type without its lists.
pub(super) fn innermost(data_type: &DataType) -> &DataType {
    items(data_type)
        .last()
        .map_or(data_type, |item| item.data_type())
}

/// Whether a type is a struct, or lists of them.
pub(crate) fn holds_structs(data_type: &DataType) -> bool {
    matches!(innermost(data_type), DataType::Struct(_))
}

/// `inner` within lists of the same kinds as those of `outer`.
///
/// Their items are always nullable and named alike, so that a field's stored type does not change
/// when that of a struct around it does.
pub(super) fn within_lists_of(outer: &DataType, inner: DataType) -> DataType {
    let wrap = |item: &Field| plain_item(within_lists_of(item.data_type(), inner.clone()));
    match outer {
        DataType::List(item) => DataType::List(wrap(item)),
        DataType::LargeList(item) => DataType::LargeList(wrap(item)),
        _ => inner,
    }
}

fn plain_item(data_type: DataType) -> FieldRef {
    Arc::new(Field::new_list_field(data_type, true))
}

#[derive(Clone, PartialEq)]
enum Offsets {
    Small(OffsetBuffer<i32>),
    Large(OffsetBuffer<i64>),
}

/// An array of lists without its items.
///
/// Its offsets start at zero and its null lists are empty. So the same lists have the same offsets,
/// however the arrays that they came from were sliced or decoded.
#[derive(Clone)]
pub(super) struct Lists {
    offsets: Offsets,
    nulls: Option<NullBuffer>,
}

impl Lists {
    /// Parts an array of lists from their items. Gives `None` for any other array.
    pub fn open(array: &dyn Array) -> Result<Option<(Self, ArrayRef)>> {
        let (offsets, items) = match array.data_type() {
            DataType::List(_) => {
                let (offsets, items) = compact(array.as_list())?;
                (Offsets::Small(offsets), items)
            }
            DataType::LargeList(_) => {
                let (offsets, items) = compact(array.as_list())?;
                (Offsets::Large(offsets), items)
            }
            _ => return Ok(None),
        };
        let nulls = array.nulls().cloned();
        Ok(Some((Self { offsets, nulls }, items)))
    }

    /// Whether each list is as long as the same one of `other`.
    pub fn has_lengths_of(&self, other: &Self) -> bool {
        self.offsets == other.offsets
    }

    /// These lists of other items, declared as `item`.
    pub fn of_field(&self, item: FieldRef, items: ArrayRef) -> Result<ArrayRef> {
        let nulls = self.nulls.clone();
        Ok(match self.offsets.clone() {
            Offsets::Small(ends) => Arc::new(GenericListArray::try_new(item, ends, items, nulls)?),
            Offsets::Large(ends) => Arc::new(GenericListArray::try_new(item, ends, items, nulls)?),
        })
    }

    /// These lists of other items, with the type that [`within_lists_of`] gives.
    pub fn of(&self, items: ArrayRef) -> Result<ArrayRef> {
        self.of_field(plain_item(items.data_type().clone()), items)
    }
}

/// Leaves out the items that no list has. They are copied only if a null list hides some.
fn compact<O: OffsetSizeTrait>(lists: &GenericListArray<O>) -> Result<(OffsetBuffer<O>, ArrayRef)> {
    let offsets = lists.offsets();
    let between = |first: usize, end: usize| {
        let start = offsets[first].as_usize();
        lists.values().slice(start, offsets[end].as_usize() - start)
    };
    let length = |row: usize| (offsets[row + 1] - offsets[row]).as_usize();
    let hides_items = |nulls: &&NullBuffer| {
        let null_rows = !nulls.inner();
        null_rows.set_indices().any(|row| length(row) > 0)
    };
    if let Some(nulls) = lists.nulls().filter(hides_items) {
        let lengths = (0..lists.len()).map(|row| length(row) * usize::from(nulls.is_valid(row)));
        let mut kept = vec![between(0, 0)];
        kept.extend(nulls.valid_slices().map(|(first, end)| between(first, end)));
        return Ok((OffsetBuffer::from_lengths(lengths), codec::concat(&kept)?));
    }
    let from_zero = match offsets[0].as_usize() {
        0 => offsets.clone(),
        _ => OffsetBuffer::from_lengths(offsets.lengths()),
    };
    Ok((from_zero, between(0, lists.len())))
}
