//! Ranges of the types that are stored as integers, in 128 bits so that overflow can be seen.

use std::sync::Arc;

use arrow::array::{ArrayRef, AsArray, PrimitiveArray};
use arrow::buffer::{BooleanBuffer, NullBuffer};
use arrow::datatypes::*;

use crate::bounds::Bounds;
use crate::order::known;

/// A zone's least and greatest value, unscaled if it is a decimal.
pub type Range = (i128, i128);

/// Calls `$function::<T>` with the Arrow type `T` of an integer, temporal or decimal type.
macro_rules! dispatch {
    ($data_type:expr, $function:ident $arguments:tt) => {{
        use {DataType::*, TimeUnit::*};
        match $data_type {
            Int8 => $function::<Int8Type> $arguments,
            Int16 => $function::<Int16Type> $arguments,
            Int32 => $function::<Int32Type> $arguments,
            Int64 => $function::<Int64Type> $arguments,
            UInt8 => $function::<UInt8Type> $arguments,
            UInt16 => $function::<UInt16Type> $arguments,
            UInt32 => $function::<UInt32Type> $arguments,
            UInt64 => $function::<UInt64Type> $arguments,
            Decimal32(..) => $function::<Decimal32Type> $arguments,
            Decimal64(..) => $function::<Decimal64Type> $arguments,
            Decimal128(..) => $function::<Decimal128Type> $arguments,
            Date32 => $function::<Date32Type> $arguments,
            Date64 => $function::<Date64Type> $arguments,
            Time32(Second) => $function::<Time32SecondType> $arguments,
            Time32(Millisecond) => $function::<Time32MillisecondType> $arguments,
            Time64(Microsecond) => $function::<Time64MicrosecondType> $arguments,
            Time64(Nanosecond) => $function::<Time64NanosecondType> $arguments,
            Timestamp(Second, _) => $function::<TimestampSecondType> $arguments,
            Timestamp(Millisecond, _) => $function::<TimestampMillisecondType> $arguments,
            Timestamp(Microsecond, _) => $function::<TimestampMicrosecondType> $arguments,
            Timestamp(Nanosecond, _) => $function::<TimestampNanosecondType> $arguments,
            _ => None,
        }
    }};
}

/// Each zone's range, if it is known and the zone has values.
pub fn read(bounds: &Bounds) -> Option<Vec<Option<Range>>> {
    dispatch!(bounds.min()?.data_type(), read_as(bounds))
}

fn read_as<T: ArrowPrimitiveType<Native: Into<i128>>>(
    bounds: &Bounds,
) -> Option<Vec<Option<Range>>> {
    let (min, max) = bounds.range()?;
    let is_known = bounds.may_have_value() & &(&known(min) & &known(max));
    let ends = min
        .as_primitive::<T>()
        .values()
        .iter()
        .zip(max.as_primitive::<T>().values());
    let range = |((&min, &max), is_known): ((&T::Native, &T::Native), bool)| {
        is_known.then(|| (min.into(), max.into()))
    };
    Some(ends.zip(&is_known).map(range).collect())
}

/// Bounds from each zone's range. A range that the type cannot hold is unknown, since the values
/// may have wrapped around.
pub fn write(ranges: &[Option<Range>], data_type: &DataType) -> Option<Bounds> {
    dispatch!(data_type, write_as(ranges, data_type))
}

fn write_as<T: ArrowPrimitiveType<Native: TryFrom<i128>>>(
    ranges: &[Option<Range>],
    data_type: &DataType,
) -> Option<Bounds> {
    let narrow = |range: &Option<Range>| {
        let (min, max) = (*range)?;
        T::Native::try_from(min)
            .ok()
            .zip(T::Native::try_from(max).ok())
    };
    let nulls = NullBuffer::new(BooleanBuffer::collect_bool(ranges.len(), |zone| {
        narrow(&ranges[zone]).is_some()
    }));
    let (min, max) = ranges
        .iter()
        .map(|range| narrow(range).unwrap_or_default())
        .unzip();
    let array = |ends: Vec<T::Native>| -> ArrayRef {
        Arc::new(
            PrimitiveArray::<T>::new(ends.into(), Some(nulls.clone()))
                .with_data_type(data_type.clone()),
        )
    };
    Some(Bounds::computed(array(min), array(max)))
}

/// Applies a function of ranges to each zone, keeping the type.
pub fn map(bounds: &Bounds, function: impl Fn(Range) -> Option<Range>) -> Option<Bounds> {
    let ranges: Vec<_> = read(bounds)?
        .into_iter()
        .map(|range| function(range?))
        .collect();
    write(&ranges, bounds.min()?.data_type())
}

/// Applies a function of two ranges to each zone.
pub fn combine(
    a: &Bounds,
    b: &Bounds,
    result: &DataType,
    function: impl Fn(Range, Range) -> Option<Range>,
) -> Option<Bounds> {
    let ranges: Vec<_> = read(a)?
        .into_iter()
        .zip(read(b)?)
        .map(|(a, b)| function(a?, b?))
        .collect();
    write(&ranges, result)
}

pub fn add(a: Range, b: Range) -> Option<Range> {
    a.0.checked_add(b.0).zip(a.1.checked_add(b.1))
}

pub fn subtract(a: Range, b: Range) -> Option<Range> {
    add(a, negate(b)?)
}

pub fn multiply(a: Range, b: Range) -> Option<Range> {
    corners(a, b, i128::checked_mul)
}

pub fn divide(a: Range, b: Range) -> Option<Range> {
    corners(a, nonzero(b)?, i128::checked_div)
}

/// A remainder has the sign of `a` and is smaller than `b`. It rises with `a` between two multiples.
pub fn remainder(a: Range, b: Range) -> Option<Range> {
    let (smallest, largest) = abs(nonzero(b)?)?;
    if smallest == largest && a.0 / largest == a.1 / largest {
        return Some((a.0 % largest, a.1 % largest));
    }
    Some((a.0.clamp(1 - largest, 0), a.1.clamp(0, largest - 1)))
}

pub fn negate((min, max): Range) -> Option<Range> {
    max.checked_neg().zip(min.checked_neg())
}

pub fn abs(range: Range) -> Option<Range> {
    let negated = negate(range)?;
    Some((range.0.max(negated.0).max(0), range.1.max(negated.1)))
}

pub fn nonzero(range: Range) -> Option<Range> {
    (range.0 <= range.1 && (range.0 > 0 || range.1 < 0)).then_some(range)
}

fn corners(a: Range, b: Range, function: impl Fn(i128, i128) -> Option<i128>) -> Option<Range> {
    let (p, q) = (function(a.0, b.0)?, function(a.1, b.1)?);
    if b.0 == b.1 {
        return Some((p.min(q), p.max(q)));
    }
    let (r, s) = (function(a.0, b.1)?, function(a.1, b.0)?);
    Some((p.min(q).min(r).min(s), p.max(q).max(r).max(s)))
}
