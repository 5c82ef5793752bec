//! Ranges of floats, and the arithmetic on them that IEEE 754 rounds correctly.
//!
//! Correct rounding never reverses an order, so the ends of a result need no widening. Work is done in
//! 64 bits: rounding such a result to 32 gives what the operation in 32 bits would have given. A zone
//! that may hold a NaN, before or after, is unknown, because the NaN may have either sign.

use std::cmp::{max_by, min_by};
use std::sync::Arc;

use arrow::array::{ArrayRef, AsArray, Float32Array, Float64Array};
use arrow::buffer::{BooleanBuffer, NullBuffer, ScalarBuffer};
use arrow::compute::cast;
use arrow::datatypes::{DataType, Float64Type};

use crate::bounds::Bounds;
use crate::order::known;

/// A zone's least and greatest value. Neither is NaN.
pub type Range = (f64, f64);

const UNKNOWN: Range = (f64::NAN, f64::NAN);

/// Whether this module handles the type. Half floats are left to evaluation on single values.
pub fn is_supported(data_type: &DataType) -> bool {
    matches!(data_type, DataType::Float32 | DataType::Float64)
}

/// Applies a function of ranges to each zone, keeping the type.
pub fn map(bounds: &Bounds, function: impl Fn(Range) -> Option<Range>) -> Option<Bounds> {
    let (min, max) = read(bounds)?;
    let ranges = min
        .iter()
        .zip(&max)
        .map(|(&min, &max)| function(checked((min, max))?));
    Some(write(ranges, bounds.min()?.data_type()))
}

/// Applies a function of two ranges of one type to each zone.
pub fn combine(
    a: &Bounds,
    b: &Bounds,
    function: impl Fn(Range, Range) -> Option<Range>,
) -> Option<Bounds> {
    let ((a_min, a_max), (b_min, b_max)) = (read(a)?, read(b)?);
    let ranges = (0..a.zones()).map(|zone| {
        function(
            checked((a_min[zone], a_max[zone]))?,
            checked((b_min[zone], b_max[zone]))?,
        )
    });
    Some(write(ranges, a.min()?.data_type()))
}

/// The lower and the upper ends, with NaN for each that is unknown.
pub fn read(bounds: &Bounds) -> Option<(ScalarBuffer<f64>, ScalarBuffer<f64>)> {
    let ends = |ends: &ArrayRef| {
        let ends = cast(ends, &DataType::Float64).ok()?;
        let values = ends.as_primitive::<Float64Type>().values();
        if ends.null_count() == 0 {
            return Some(values.clone());
        }
        let end = |(&end, is_known)| if is_known { end } else { f64::NAN };
        Some(values.iter().zip(&known(&ends)).map(end).collect())
    };
    ends(bounds.min()?).zip(ends(bounds.max()?))
}

fn checked(range: Range) -> Option<Range> {
    (range.0 <= range.1).then_some(range)
}

fn write(ranges: impl Iterator<Item = Option<Range>>, data_type: &DataType) -> Bounds {
    let (min, max): (Vec<f64>, Vec<f64>) = ranges.map(|range| range.unwrap_or(UNKNOWN)).unzip();
    let is_known = BooleanBuffer::collect_bool(min.len(), |zone| min[zone] <= max[zone]);
    let nulls = Some(NullBuffer::new(is_known)).filter(|nulls| nulls.null_count() > 0);
    let array = |ends: Vec<f64>| -> ArrayRef {
        match data_type {
            DataType::Float32 => Arc::new(Float32Array::new(
                ends.iter().map(|&end| end as f32).collect(),
                nulls.clone(),
            )),
            _ => Arc::new(Float64Array::new(ends.into(), nulls.clone())),
        }
    };
    Bounds::computed(array(min), array(max))
}

pub fn add(a: Range, b: Range) -> Option<Range> {
    let has_opposite_infinities = (a.0 + b.1).is_nan() || (a.1 + b.0).is_nan();
    (!has_opposite_infinities).then_some((a.0 + b.0, a.1 + b.1))
}

pub fn subtract(a: Range, b: Range) -> Option<Range> {
    add(a, negate(b))
}

pub fn multiply(a: Range, b: Range) -> Option<Range> {
    let may_be_nan = (has_zero(a) && !is_finite(b)) || (has_zero(b) && !is_finite(a));
    corners(a, b, |a, b| a * b).filter(|_| !may_be_nan)
}

pub fn divide(a: Range, b: Range) -> Option<Range> {
    corners(a, b, |a, b| a / b).filter(|_| !has_zero(b))
}

/// A remainder has the sign of `a` and is smaller than `b`. It rises with `a` between two multiples.
pub fn remainder(a: Range, b: Range) -> Option<Range> {
    if has_zero(b) || !is_finite(a) {
        return None;
    }
    let (smallest, largest) = abs(b);
    let has_one_sign = a.0.is_sign_negative() == a.1.is_sign_negative();
    if smallest == largest && has_one_sign && a.1 - a.0 < largest {
        let ends = (a.0 % largest, a.1 % largest);
        if ends.0 <= ends.1 {
            return Some(ends);
        }
    }
    Some((
        if a.0.is_sign_negative() {
            a.0.max(-largest)
        } else {
            0.0
        },
        if a.1.is_sign_positive() {
            a.1.min(largest)
        } else {
            -0.0
        },
    ))
}

pub fn negate((min, max): Range) -> Range {
    (-max, -min)
}

pub fn abs(range: Range) -> Range {
    let (a, b) = (range.0.abs(), range.1.abs());
    (if has_zero(range) { 0.0 } else { a.min(b) }, a.max(b))
}

pub fn has_zero((min, max): Range) -> bool {
    min <= 0.0 && max >= 0.0
}

pub fn is_finite((min, max): Range) -> bool {
    min.is_finite() && max.is_finite()
}

/// The least and greatest results of a function at the corners of two ranges, unless one is NaN.
pub fn corners(a: Range, b: Range, function: impl Fn(f64, f64) -> f64) -> Option<Range> {
    let along_a = |b| {
        let (p, q) = (function(a.0, b), function(a.1, b));
        (!p.is_nan() && !q.is_nan()).then(|| hull((p, p), (q, q)))
    };
    match b.0.to_bits() == b.1.to_bits() {
        true => along_a(b.0),
        false => Some(hull(along_a(b.0)?, along_a(b.1)?)),
    }
}

fn hull(a: Range, b: Range) -> Range {
    (
        min_by(a.0, b.0, f64::total_cmp),
        max_by(a.1, b.1, f64::total_cmp),
    )
}
