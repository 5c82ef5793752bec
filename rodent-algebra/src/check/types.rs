//! Which Arrow types each transform accepts.

use arrow::datatypes::DataType;

/// The type of the values, under any dictionary or run-end encoding.
pub(crate) fn value_type(data_type: &DataType) -> &DataType {
    match data_type {
        DataType::Dictionary(_, values) => value_type(values),
        DataType::RunEndEncoded(_, values) => value_type(values.data_type()),
        other => other,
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
    let (ours, theirs) = (value_type(ours), value_type(theirs));
    let is_binary = |it: &DataType| {
        matches!(
            it,
            DataType::Binary | DataType::LargeBinary | DataType::BinaryView
        )
    };
    ours == theirs
        || (ours.is_integer() && theirs.is_integer())
        || (ours.is_string() && theirs.is_string())
        || (is_binary(ours) && is_binary(theirs))
}
