//! The functions whose values a spatial layout stores for each row: its box, and its size class.

use std::sync::Arc;

use arrow::array::{ArrayRef, Float32Array, Int32Array};
use datafusion::common::Result;

use super::Arguments;
use crate::binary;
use crate::envelope::Envelope;

/// Each size class but the smallest: the longer side of the envelope at which it starts, and the decimal
/// places that its boxes keep.
///
/// A layout keeps each class in chunks of its own, so that a sea does not widen the box of a chunk of
/// ponds. A window reads a chunk of every class that the table has, so they are few. They serve for
/// degrees and for metres alike. A box need be no finer than its shape, and short decimals take about
/// half the bytes.
const CLASSES: [(f64, i32); 6] = [
    (1.0 / 1024.0, 3),
    (1.0 / 16.0, 2),
    (4.0, 0),
    (256.0, -1),
    (16_384.0, -3),
    (1_048_576.0, -4),
];

fn class_of(envelope: Envelope) -> usize {
    let longer = (envelope.xmax - envelope.xmin).max(envelope.ymax - envelope.ymin);
    CLASSES.partition_point(|&(least, _)| least <= longer)
}

pub fn size_class(arguments: &Arguments) -> Result<ArrayRef> {
    let class = |wkb| Ok(binary::envelope(wkb)?.map(|envelope| class_of(envelope) as i32));
    Ok(Arc::new(
        arguments.geometries(0)?.map::<_, Int32Array>(class)?,
    ))
}

/// The envelope's xmin (0), ymin, xmax or ymax (3), rounded outward.
pub fn box_side(arguments: &Arguments, side: usize) -> Result<ArrayRef> {
    let rounded = |envelope: Envelope| {
        let places = class_of(envelope).checked_sub(1).map(|at| CLASSES[at].1);
        match envelope.sides()[side] {
            value if side < 2 => decimal_below(value, places),
            value => 0.0 - decimal_below(-value, places),
        }
    };
    let of_row = |wkb| Ok(binary::envelope(wkb)?.map(rounded));
    Ok(Arc::new(
        arguments.geometries(0)?.map::<_, Float32Array>(of_row)?,
    ))
}

/// A number that is at most `value`, and has only so many decimal `places` if an `f32` is fine enough.
fn decimal_below(value: f64, places: Option<i32>) -> f32 {
    let decimal = places.and_then(|places| {
        let scale = 10_f64.powi(places);
        // The nearest `f32` to the first may be just above the value.
        let near = [0.0, 1.0].map(|less| (((value * scale).floor() - less) / scale) as f32);
        near.into_iter()
            .find(|&decimal| f64::from(decimal) <= value)
    });
    decimal.map_or_else(|| round_down(value), |decimal| decimal + 0.0)
}

/// The greatest `f32` that is at most `value`. It is never negative zero, which SQL sorts below zero.
pub fn round_down(value: f64) -> f32 {
    let nearest = value as f32;
    0.0 + if f64::from(nearest) > value {
        nearest.next_down()
    } else {
        nearest
    }
}

/// The least `f32` that is at least `value`. It is never negative zero.
pub fn round_up(value: f64) -> f32 {
    0.0 - round_down(-value)
}
