//! Questions about Arrow types, and the few conversions that several layers need.

use arrow::array::{Array, ArrayRef, AsArray};
use arrow::compute::kernels::cast_utils::{self, IntervalParseConfig, IntervalUnit};
use arrow::compute::{CastOptions, cast, cast_with_options, take};
use arrow::datatypes::{DataType, IntervalMonthDayNano};

use crate::error::Result;

/// The type of the values, under any dictionary or run-end encoding.
pub(crate) fn value_type(data_type: &DataType) -> &DataType {
    match data_type {
        DataType::Dictionary(_, values) => value_type(values),
        DataType::RunEndEncoded(_, values) => value_type(values.data_type()),
        other => other,
    }
}

/// The array without any dictionary or run-end encoding.
pub(crate) fn unencoded(array: &ArrayRef) -> Result<ArrayRef> {
    match array.data_type() {
        DataType::Dictionary(..) => {
            let dictionary = array.as_any_dictionary();
            unencoded(&take(dictionary.values(), dictionary.keys(), None)?)
        }
        DataType::RunEndEncoded(_, values) => unencoded(&cast(array, values.data_type())?),
        _ => Ok(array.clone()),
    }
}

pub(crate) fn is_orderable(data_type: &DataType) -> bool {
    !value_type(data_type).is_nested()
}

/// Whether the values are single numbers, of which differences can be taken.
pub(crate) fn is_quantity(data_type: &DataType) -> bool {
    data_type.is_numeric()
        || (data_type.is_temporal() && !matches!(data_type, DataType::Interval(_)))
}

/// Whether keys of these types can be matched: equal up to string flavour, encoding and width.
pub(crate) fn are_joinable(ours: &DataType, theirs: &DataType) -> bool {
    use DataType::{Binary, BinaryView, LargeBinary};
    let (ours, theirs) = (value_type(ours), value_type(theirs));
    let both = |test: fn(&DataType) -> bool| test(ours) && test(theirs);
    ours == theirs
        || both(DataType::is_integer)
        || both(DataType::is_string)
        || both(|it| matches!(it, Binary | LargeBinary | BinaryView))
}

/// The digits after a decimal's point. Every other type has none.
pub(crate) fn decimal_scale(data_type: &DataType) -> i8 {
    use DataType::*;
    match data_type {
        Decimal32(_, it) | Decimal64(_, it) | Decimal128(_, it) | Decimal256(_, it) => *it,
        _ => 0,
    }
}

/// Casts, with an error and not a NULL where a value does not fit.
pub(crate) fn checked_cast(array: &dyn Array, to: &DataType) -> Result<ArrayRef> {
    let options = CastOptions {
        safe: false,
        ..Default::default()
    };
    Ok(cast_with_options(array, to, &options)?)
}

/// Reads the text of an `INTERVAL` literal as DataFusion does, taking a bare number as seconds.
pub(crate) fn parse_interval(text: &str) -> Result<IntervalMonthDayNano> {
    let config = IntervalParseConfig::new(IntervalUnit::Second);
    cast_utils::parse_interval_month_day_nano_config(text, config).map_err(Into::into)
}
