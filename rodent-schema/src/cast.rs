//! Converting scalars. Arrow's casts round, truncate and wrap freely, so each result is checked.

use std::fmt::Display;
use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, BooleanArray, StringArray, UInt64Array};
use arrow::compute::{CastOptions, can_cast_types, cast_with_options, filter};
use arrow::datatypes::DataType::{self, *};
use arrow::datatypes::{Float32Type, Float64Type, IntervalUnit, TimeUnit};
use arrow::util::display::{FormatOptions, array_value_to_string};

use crate::arrays::gather;
use crate::error::{Error, ErrorKind, Result};
use crate::types::{decimal, differ_in_spelling, list_item, plain};
use crate::widening::widens;

/// How many characters of a value an error shows.
const SHOWN_CHARACTERS: usize = 60;

/// What may happen to a scalar on its way into a column.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Rule {
    /// It must keep its value.
    Exact,
    /// It takes SQL's cast, which may round it or parse it, but may not turn it into null.
    Assignment,
}

impl Rule {
    /// Whether any value of `from` can become a `to`. At most one of the two is a list.
    pub fn converts(self, from: &DataType, to: &DataType) -> bool {
        let (a, b) = (innermost(from), innermost(to));
        // Arrow would pair the fields of structs by position, and choose one of a union's.
        if b.is_null() || a.is_nested() || b.is_nested() || !can_cast_types(from, to) {
            return false;
        }
        // Arrow takes a count for an instant in whatever unit the type has. That can be undone, and
        // is still wrong.
        let changes_meaning =
            (a.is_numeric() && b.is_temporal()) || (a.is_temporal() && b.is_numeric());
        let is_one_value = |side| list_item(side).is_none() || matches!(side, FixedSizeList(_, 1));
        self == Self::Assignment
            || is_lossless(from, to)
            || (can_cast_types(to, from)
                && !changes_meaning
                && is_one_value(from)
                && is_one_value(to))
    }

    /// Converts `array`, whose type [`converts`](Self::converts) to `to`.
    pub fn cast(self, array: &ArrayRef, to: &DataType) -> Result<ArrayRef> {
        let from = array.data_type();
        // Some of Arrow's casts compute on whatever lies under a null, and overflow on it.
        let reads_under_nulls = from.is_temporal() || decimal(from).is_some() || from.is_nested();
        match array
            .nulls()
            .filter(|nulls| reads_under_nulls && nulls.null_count() > 0)
        {
            None => self
                .attempt(array, to)
                .ok_or_else(|| self.first_failure(array, to)),
            Some(nulls) => {
                let present = BooleanArray::new(nulls.inner().clone(), None);
                let values = self.cast(&filter(array, &present).map_err(Error::arrow)?, to);
                let row_of = |at| nulls.valid_indices().nth(at).unwrap_or_default();
                let values = values.map_err(|error| error.map_row(row_of))?;
                let mut next = 0..;
                let places = nulls
                    .iter()
                    .map(|is_valid| if is_valid { next.next() } else { None });
                gather(&values, &places.collect::<UInt64Array>())
            }
        }
    }

    fn attempt(self, array: &ArrayRef, to: &DataType) -> Option<ArrayRef> {
        let from = array.data_type();
        if is_lossless(from, to) {
            return checked_cast(array, to);
        }
        if self == Self::Assignment {
            return cast_by_digits(array, to);
        }
        if matches!(from, Float32 | Float64) && decimal(to).is_some() {
            return float_to_decimal(array, to);
        }
        // Casting back shows whether anything was lost.
        let cast = checked_cast(array, to)?;
        (checked_cast(&cast, from)?.as_ref() == array.as_ref()).then_some(cast)
    }

    /// Finds the first value that does not convert, by halving.
    fn first_failure(self, array: &ArrayRef, to: &DataType) -> Error {
        let fails = |start, end| self.attempt(&array.slice(start, end - start), to).is_none();
        let (mut row, mut end) = (0, array.len());
        while end - row > 1 {
            let middle = row.midpoint(end);
            if fails(row, middle) {
                end = middle
            } else {
                row = middle
            }
        }
        let from = array.data_type();
        if !fails(row, end) {
            let cause = format!(
                "these values are too large for one batch of {to}; write fewer rows at a time"
            );
            return Error::new(ErrorKind::Value, cause);
        }
        let value = show(array, row);
        let cause = match self {
            Self::Exact => {
                format!("{value} ({from}) does not fit the column's type, {to}, exactly")
            }
            Self::Assignment => {
                format!("{value} ({from}) cannot be cast to the column's type, {to}")
            }
        };
        Error::new(ErrorKind::Value, cause).at_row(row)
    }
}

fn innermost(data_type: &DataType) -> &DataType {
    let data_type = plain(data_type);
    list_item(data_type).map_or(data_type, |item| innermost(item.data_type()))
}

/// Whether a cast that succeeds needs no further check.
fn is_lossless(from: &DataType, to: &DataType) -> bool {
    (from.is_integer() && to.is_integer())
        || differ_in_spelling(from, to)
        || widens(from, to)
        || matches!(
            (from, to),
            (Interval(_), Interval(IntervalUnit::MonthDayNano))
        )
}

/// As [`checked_cast`], but between floats and decimals it goes by the digits that a number is
/// written with. Arrow scales by a power of ten in floating point, which invents some and loses some.
fn cast_by_digits(array: &ArrayRef, to: &DataType) -> Option<ArrayRef> {
    let has_places = |side| decimal(side).is_some_and(|(_, scale)| scale >= 0);
    let text: ArrayRef = match array.data_type() {
        // Arrow's own text for a float may have an exponent, which it cannot read as a decimal.
        Float32 if has_places(to) => printed(array.as_primitive::<Float32Type>()),
        Float64 if has_places(to) => printed(array.as_primitive::<Float64Type>()),
        from if has_places(from) && matches!(to, Float32 | Float64) => arrow_cast(array, &Utf8)?,
        _ => return checked_cast(array, to),
    };
    checked_cast(&text, to)
}

fn printed<F: Display + Into<f64> + Copy>(values: impl IntoIterator<Item = Option<F>>) -> ArrayRef {
    // A large float prints with zeros in place of its last digits, unless all are asked for.
    let print = |value: F| match value.into().fract() == 0.0 {
        true => format!("{value:.0}"),
        false => value.to_string(),
    };
    let texts = values.into_iter().map(|value| value.map(print));
    Arc::new(texts.collect::<StringArray>())
}

/// Arrow's cast, or `None` if it fails for any value.
fn checked_cast(array: &ArrayRef, to: &DataType) -> Option<ArrayRef> {
    // Arrow's direct casts between these wrap around, and those through a third type do not.
    let from = array.data_type();
    let through = match (from, to) {
        (Date64, Timestamp(..)) => Some(Timestamp(TimeUnit::Millisecond, None)),
        (Time32(_) | Time64(_), Time32(_) | Time64(_)) => return rescale_time(array, to),
        (_, Decimal32(p, s) | Decimal64(p, s)) if decimal(from).is_none() => {
            Some(Decimal128(*p, *s))
        }
        _ => None,
    };
    match through {
        Some(through) => arrow_cast(&arrow_cast(array, &through)?, to),
        None => arrow_cast(array, to),
    }
}

fn arrow_cast(array: &ArrayRef, to: &DataType) -> Option<ArrayRef> {
    // A "safe" cast gives null for what fails. The strict kind also fails on bytes outside a slice.
    let options = CastOptions {
        safe: !to.is_nested() && !array.data_type().is_nested(),
        format_options: FormatOptions::new().with_display_error(false),
    };
    let cast = cast_with_options(array, to, &options).ok()?;
    (cast.logical_null_count() == array.logical_null_count() && cast.data_type() == to)
        .then_some(cast)
}

/// Changes the unit of times of day by way of durations, whose casts are checked.
fn rescale_time(array: &ArrayRef, to: &DataType) -> Option<ArrayRef> {
    let steps = |time: &DataType| match time {
        Time32(unit) => Some((Int32, Duration(*unit))),
        Time64(unit) => Some((Int64, Duration(*unit))),
        _ => None,
    };
    let ((count, duration), (to_count, to_duration)) = (steps(array.data_type())?, steps(to)?);
    [&count, &duration, &to_duration, &to_count, to]
        .into_iter()
        .try_fold(Arc::clone(array), |array, step| arrow_cast(&array, step))
}

/// Gives each float its exact value as a decimal if the scale has room for it, and otherwise the
/// decimal that it prints as. Arrow multiplies by a power of ten instead, which at 20 places turns
/// 1.1 into 1.10000000000000016384.
fn float_to_decimal(array: &ArrayRef, to: &DataType) -> Option<ArrayRef> {
    fn written(value: impl Display + Into<f64> + Copy, room: usize) -> String {
        // A float has as many decimal places as it has binary ones.
        let is_exact = (value.into() * 2_f64.powi(room as i32)).fract() == 0.0;
        if is_exact {
            format!("{value:.room$}")
        } else {
            value.to_string()
        }
    }
    let (_, scale) = decimal(to)?;
    let room = usize::try_from(scale).unwrap_or(0);
    let text: StringArray = match array.as_primitive_opt::<Float32Type>() {
        Some(floats) => floats
            .iter()
            .map(|value| Some(written(value?, room)))
            .collect(),
        None => array
            .as_primitive::<Float64Type>()
            .iter()
            .map(|value| Some(written(value?, room)))
            .collect(),
    };
    let places = |text: &str| {
        text.split_once('.')
            .map_or(0, |(_, fraction)| fraction.len())
    };
    let is_negative_zero = |text: &str| text.trim_end_matches(['0', '.']) == "-";
    if text
        .iter()
        .flatten()
        .any(|text| is_negative_zero(text) || places(text) > room)
    {
        return None;
    }
    let text: ArrayRef = Arc::new(text);
    match to {
        // Arrow cannot parse text at a negative scale.
        _ if scale < 0 => Rule::Exact.attempt(&checked_cast(&text, &Decimal256(76, 0))?, to),
        _ => checked_cast(&text, to),
    }
}

fn show(array: &ArrayRef, row: usize) -> String {
    let mut text = array_value_to_string(array, row).unwrap_or_default();
    if let Some((end, _)) = text.char_indices().nth(SHOWN_CHARACTERS) {
        text.replace_range(end.., "...");
    }
    format!("`{}`", text.replace(char::is_control, " "))
}
