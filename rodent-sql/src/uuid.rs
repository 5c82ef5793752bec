//! The usual text of a UUID, which Arrow and Parquet store as 16 bytes.

use arrow::datatypes::DataType;
use datafusion::common::ScalarValue;

pub const UUID: DataType = DataType::FixedSizeBinary(16);

/// The bytes of `value`, if it is text such as `3f2b8c1e-7a45-4d09-9c6e-51b0a7d2e884`.
pub fn parse_uuid(value: &ScalarValue) -> Option<ScalarValue> {
    let text = value.try_as_str()??;
    let is_hex = |group: &str| group.bytes().all(|byte| byte.is_ascii_hexdigit());
    if !text.split('-').map(str::len).eq([8, 4, 4, 4, 12]) || !text.split('-').all(is_hex) {
        return None;
    }
    let number = u128::from_str_radix(&text.replace('-', ""), 16).ok()?;
    Some(ScalarValue::FixedSizeBinary(
        16,
        Some(number.to_be_bytes().into()),
    ))
}
