//! Bounds of blocks, of merged zones and of chosen zones.

use std::sync::Arc;

use arrow::array::{ArrayRef, Float64Array, StringArray};
use arrow::buffer::BooleanBuffer;
use rodent_bounds::Bounds;

fn floats<const N: usize>(values: [Option<f64>; N]) -> ArrayRef {
    Arc::new(Float64Array::from(values.to_vec()))
}

#[test]
fn blocks_are_bounded_in_the_total_order() {
    let (nan, inf) = (f64::NAN, f64::INFINITY);
    let rows = floats([
        Some(0.0),
        Some(-0.0),
        None,
        None,
        Some(inf),
        Some(nan),
        Some(-nan),
        Some(-inf),
        None,
        Some(2.0),
        Some(3.0),
    ]);
    let min = floats([
        Some(-0.0),
        None,
        Some(inf),
        Some(-nan),
        Some(2.0),
        Some(3.0),
    ]);
    let max = floats([Some(0.0), None, Some(nan), Some(-inf), Some(2.0), Some(3.0)]);
    for bounds in [
        Bounds::of_blocks(&rows, 2),
        Bounds::of_rows(&rows).merged(2),
    ] {
        assert_eq!((bounds.min(), bounds.max()), (Some(&min), Some(&max)));
        assert_eq!(Vec::from_iter(bounds.may_be_null().set_indices()), [1, 4]);
        assert_eq!(
            Vec::from_iter(bounds.may_have_value().set_indices()),
            [0, 2, 3, 4, 5]
        );
    }
}

#[test]
fn an_unknown_end_stays_unknown_when_zones_merge() {
    let (min, max) = (floats([Some(1.0), None]), floats([Some(2.0), Some(5.0)]));
    let (none, all) = (BooleanBuffer::new_unset(2), BooleanBuffer::new_set(2));
    let merged = Bounds::new(Some((min, max)), none, all).merged(2);
    assert_eq!(
        (merged.min(), merged.max()),
        (Some(&floats([None])), Some(&floats([Some(5.0)])))
    );
}

#[test]
fn zones_can_be_chosen_and_repeated() {
    let strings = |values: &[&str]| Arc::new(StringArray::from(values.to_vec())) as ArrayRef;
    let blocks = Bounds::of_blocks(&strings(&["b", "a", "d", "c"]), 2);
    assert_eq!(
        blocks.take(&[1, 1, 0]).min(),
        Some(&strings(&["c", "c", "a"]))
    );
    assert_eq!(blocks.take(&[2]).min(), None);
}
