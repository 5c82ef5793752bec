//! What is known of an expression's values in each of a series of zones.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, BooleanArray};
use arrow::buffer::BooleanBuffer;
use arrow::compute::kernels::cmp;
use arrow::datatypes::DataType;
use datafusion::common::ScalarValue;

use crate::order::{self, End, any, choose, known, surely, truths, uniform};

/// For each zone, a range that holds all of an expression's values, and whether it may be null.
///
/// Ranges are in Arrow's total order, in which `-NaN < -inf < -0 < 0 < inf < NaN`, and both ends are
/// included. An end need not be a value that occurs: it may have been rounded outward. A null end is
/// unknown. The range of a zone that has no values means nothing.
#[derive(Clone, Debug)]
pub struct Bounds {
    range: Option<(ArrayRef, ArrayRef)>,
    may_be_null: BooleanBuffer,
    may_have_value: BooleanBuffer,
}

impl Bounds {
    /// Bounds from their parts, each with one entry for each zone. The arrays have the expression's
    /// type, or for a dictionary the type of its values. Parts that do not fit together are replaced
    /// by "unknown".
    pub fn new(
        min_max: Option<(ArrayRef, ArrayRef)>,
        may_be_null: BooleanBuffer,
        may_have_value: BooleanBuffer,
    ) -> Self {
        let zones = may_be_null.len();
        if may_have_value.len() != zones {
            return Self::unknown(zones);
        }
        let fits = |(min, max): &(ArrayRef, ArrayRef)| {
            min.len() == zones && max.len() == zones && min.data_type() == max.data_type()
        };
        Self {
            range: min_max.filter(fits),
            may_be_null,
            may_have_value,
        }
    }

    /// Bounds that allow anything.
    pub fn unknown(zones: usize) -> Self {
        let all = BooleanBuffer::new_set(zones);
        Self::new(None, all.clone(), all)
    }

    /// The bounds of a predicate, from the zones in which it may have each of its three outcomes.
    pub fn boolean(
        may_be_true: BooleanBuffer,
        may_be_false: BooleanBuffer,
        may_be_null: BooleanBuffer,
    ) -> Self {
        if may_be_true.len() != may_be_false.len() {
            return Self::unknown(may_be_null.len());
        }
        let may_have_value = &may_be_true | &may_be_false;
        let array = |bits| Arc::new(BooleanArray::new(bits, None)) as ArrayRef;
        let range = (array(!&may_be_false), array(may_be_true));
        Self::new(Some(range), may_be_null, may_have_value)
    }

    /// Bounds in which each row of an array is a zone of its own.
    pub fn of_rows(array: &ArrayRef) -> Self {
        let has_value = known(array);
        let range = order::values(array).map(|values| (Arc::clone(&values), values));
        Self::new(range, !&has_value, has_value)
    }

    /// The number of zones.
    pub fn zones(&self) -> usize {
        self.may_be_null.len()
    }

    /// The lower ends, or `None` if none is known.
    pub fn min(&self) -> Option<&ArrayRef> {
        Some(self.range()?.0)
    }

    /// The upper ends, or `None` if none is known.
    pub fn max(&self) -> Option<&ArrayRef> {
        Some(self.range()?.1)
    }

    /// The zones in which some row may be null.
    pub fn may_be_null(&self) -> &BooleanBuffer {
        &self.may_be_null
    }

    /// The zones in which some row may be other than null.
    pub fn may_have_value(&self) -> &BooleanBuffer {
        &self.may_have_value
    }

    /// The zones in which a predicate may hold for some row. A filter can skip the others.
    pub fn may_be_true(&self) -> BooleanBuffer {
        match self.max().and_then(|max| max.as_boolean_opt()) {
            Some(max) if max.null_count() == 0 => &self.may_have_value & max.values(),
            Some(max) => &self.may_have_value & &(max.values() | &!&known(max)),
            None => self.may_have_value.clone(),
        }
    }

    /// The zones in which a predicate may be false for some row.
    pub fn may_be_false(&self) -> BooleanBuffer {
        match self.min().and_then(|min| min.as_boolean_opt()) {
            Some(min) => &self.may_have_value & &!&truths(min),
            None => self.may_have_value.clone(),
        }
    }

    /// The zones in which a predicate holds for every row, so that a filter need not evaluate it.
    pub fn is_all_true(&self) -> BooleanBuffer {
        &self.may_have_value & &!&(&self.may_be_false() | &self.may_be_null)
    }

    /// The zones in which every row that is not null equals [`min`](Self::min), bit for bit.
    pub fn is_single_value(&self) -> BooleanBuffer {
        match self.range() {
            Some((min, max)) if Arc::ptr_eq(min, max) => &self.may_have_value & &known(min),
            Some((min, max)) => &self.may_have_value & &surely(min, cmp::eq, max),
            None => BooleanBuffer::new_unset(self.zones()),
        }
    }

    pub(crate) fn range(&self) -> Option<(&ArrayRef, &ArrayRef)> {
        self.range.as_ref().map(|(min, max)| (min, max))
    }

    /// The same value in every zone.
    pub(crate) fn constant(value: &ScalarValue, zones: usize) -> Self {
        if value.is_null() {
            return Self::new(None, uniform(zones, true), uniform(zones, false));
        }
        match value.to_array_of_size(zones) {
            Ok(array) => Self::of_rows(&array),
            Err(_) => Self::unknown(zones),
        }
    }

    /// The result of a computation. Where an end is unknown the computation may have failed, which
    /// counts as a null so that nobody concludes that every row passes.
    pub(crate) fn computed(min: ArrayRef, max: ArrayRef) -> Self {
        let may_fail = !&(&known(&min) & &known(&max));
        let all = BooleanBuffer::new_set(min.len());
        Self::new(Some((min, max)), may_fail, all)
    }

    /// These bounds with whatever does not fit the given shape made unknown.
    pub(crate) fn checked(mut self, zones: usize, data_type: &DataType) -> Self {
        if self.zones() != zones {
            return Self::unknown(zones);
        }
        self.range = self.range.filter(|(min, _)| min.data_type() == data_type);
        self
    }

    pub(crate) fn with_range(&self, range: Option<(ArrayRef, ArrayRef)>) -> Self {
        Self::new(range, self.may_be_null.clone(), self.may_have_value.clone())
    }

    pub(crate) fn with_nulls(mut self, may_be_null: BooleanBuffer) -> Self {
        self.may_be_null = may_be_null;
        self
    }

    /// The same, but that rows of the given zones may be null too.
    pub(crate) fn or_null(mut self, zones: &BooleanBuffer) -> Self {
        self.may_be_null = &self.may_be_null | zones;
        self
    }

    /// The same, but with no rows outside the given zones.
    pub(crate) fn within(mut self, zones: &BooleanBuffer) -> Self {
        self.may_be_null = &self.may_be_null & zones;
        self.may_have_value = &self.may_have_value & zones;
        self
    }

    /// The same without the nulls.
    pub(crate) fn non_null(self) -> Self {
        let none = BooleanBuffer::new_unset(self.zones());
        self.with_nulls(none)
    }

    /// Bounds on rows that obey either these or the other.
    pub(crate) fn union(self, other: Self) -> Self {
        if !any(&other.may_have_value) {
            return self.or_null(&other.may_be_null);
        }
        if !any(&self.may_have_value) {
            return other.or_null(&self.may_be_null);
        }
        let end = |end: End, a: &ArrayRef, b: &ArrayRef| {
            let is_looser = &end.is_beyond(b, a) | &!&known(b);
            let take_b = &(&is_looser & &other.may_have_value) | &!&self.may_have_value;
            choose(&take_b, b, a)
        };
        let range = self.range().zip(other.range()).and_then(|(a, b)| {
            order::is_ordered(a.0.data_type()).then_some(())?;
            end(End::Min, a.0, b.0).zip(end(End::Max, a.1, b.1))
        });
        let may_be_null = &self.may_be_null | &other.may_be_null;
        Self::new(
            range,
            may_be_null,
            &self.may_have_value | &other.may_have_value,
        )
    }

    /// Bounds on rows that obey both these and the other.
    pub(crate) fn intersection(self, other: Self) -> Self {
        let range = match (self.range, other.range) {
            (Some(a), Some(b)) => End::Min.inner(&a.0, &b.0).zip(End::Max.inner(&a.1, &b.1)),
            (a, b) => a.or(b),
        };
        let may_be_null = &self.may_be_null & &other.may_be_null;
        Self::new(
            range,
            may_be_null,
            &self.may_have_value & &other.may_have_value,
        )
    }
}
