//! Making bounds for other zones: blocks of rows, runs of zones, or a selection of zones.

use std::cmp::Ordering;
use std::sync::Arc;

use arrow::array::{
    Array, ArrayRef, ArrowPrimitiveType, PrimitiveArray, UInt32Array, downcast_primitive_array,
    make_comparator,
};
use arrow::buffer::BooleanBuffer;
use arrow::compute::{self, SortOptions};

use crate::bounds::Bounds;
use crate::order::{any, is_ordered};

impl Bounds {
    /// Bounds in which each `rows` consecutive rows of an array are a zone. The last may be shorter.
    pub fn of_blocks(array: &ArrayRef, rows: usize) -> Self {
        let (rows, whole) = (rows.max(1), array.as_ref());
        let range = downcast_primitive_array! {
            whole => block_ranges(whole, rows),
            _ => return Self::of_rows(array).merged(rows)
        };
        let has_value = crate::order::known(array);
        Self::new(
            Some(range),
            any_of_each(&!&has_value, rows),
            any_of_each(&has_value, rows),
        )
    }

    /// Bounds in which each `zones` consecutive zones of these are one. The last may have fewer.
    pub fn merged(&self, zones: usize) -> Self {
        let zones = zones.max(1);
        let range = self
            .range()
            .filter(|(min, _)| is_ordered(min.data_type()))
            .and_then(|(min, max)| {
                let min = self.extremes(min, zones, Ordering::Less)?;
                Some((min, self.extremes(max, zones, Ordering::Greater)?))
            });
        Self::new(
            range,
            any_of_each(self.may_be_null(), zones),
            any_of_each(self.may_have_value(), zones),
        )
    }

    /// The bounds of the given zones, in that order. A zone that does not exist is unknown.
    pub fn take(&self, zones: &[u32]) -> Self {
        if zones.iter().any(|&zone| zone as usize >= self.zones()) {
            return Self::unknown(zones.len());
        }
        let indices = UInt32Array::from(zones.to_vec());
        let take = |ends: &ArrayRef| compute::take(ends, &indices, None).ok();
        let bits = |bits: &BooleanBuffer| {
            BooleanBuffer::collect_bool(zones.len(), |at| bits.value(zones[at] as usize))
        };
        let range = self.range().and_then(|(min, max)| {
            let low = take(min)?;
            // One array for both ends marks single values.
            let high = match Arc::ptr_eq(min, max) {
                true => Arc::clone(&low),
                false => take(max)?,
            };
            Some((low, high))
        });
        Self::new(range, bits(self.may_be_null()), bits(self.may_have_value()))
    }

    /// For each run of zones, the end that lies furthest `toward` one side, unless any is unknown.
    fn extremes(&self, ends: &ArrayRef, zones: usize, toward: Ordering) -> Option<ArrayRef> {
        let compare = make_comparator(ends, ends, SortOptions::default()).ok()?;
        let extreme = |start: usize| {
            let run = start..ends.len().min(start.saturating_add(zones));
            let mut best = None;
            for zone in run.filter(|&zone| self.may_have_value().value(zone)) {
                if ends.is_null(zone) {
                    return None;
                }
                best = best
                    .filter(|&best| compare(zone, best) != toward)
                    .or(Some(zone));
            }
            best.map(|zone| zone as u32)
        };
        let chosen: UInt32Array = (0..ends.len()).step_by(zones).map(extreme).collect();
        compute::take(ends, &chosen, None).ok()
    }
}

fn block_ranges<T: ArrowPrimitiveType>(
    array: &PrimitiveArray<T>,
    rows: usize,
) -> (ArrayRef, ArrayRef) {
    let ends = |extreme: fn(&PrimitiveArray<T>) -> Option<T::Native>| -> ArrayRef {
        let block = |start: usize| extreme(&array.slice(start, rows.min(array.len() - start)));
        let ends: PrimitiveArray<T> = (0..array.len()).step_by(rows).map(block).collect();
        Arc::new(ends.with_data_type(array.data_type().clone()))
    };
    (ends(compute::min), ends(compute::max))
}

fn any_of_each(bits: &BooleanBuffer, run: usize) -> BooleanBuffer {
    BooleanBuffer::collect_bool(bits.len().div_ceil(run), |at| {
        any(&bits.slice(at * run, run.min(bits.len() - at * run)))
    })
}
