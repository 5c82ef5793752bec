//! Writing names and types as SQL, so that advice can be pasted into `rodent_alter`.

use std::borrow::Cow;
use std::sync::Arc;

use arrow::datatypes::DataType::{self, *};
use arrow::datatypes::{Field, FieldRef, IntervalUnit, TimeUnit};
use arrow::error::ArrowError;

use crate::types::map_children;

/// Words that would be read as part of the statement if they stood bare where a name belongs.
const RESERVED: [&str; 23] = [
    "add",
    "all",
    "alter",
    "and",
    "as",
    "check",
    "column",
    "constraint",
    "default",
    "drop",
    "false",
    "from",
    "group",
    "if",
    "not",
    "null",
    "or",
    "order",
    "select",
    "table",
    "to",
    "true",
    "using",
];

/// `name`, in double quotes unless SQL reads it the same without them.
pub fn identifier(name: &str) -> Cow<'_, str> {
    let is_letter = |c: char| c.is_ascii_lowercase() || c == '_';
    if name.starts_with(is_letter)
        && name.chars().all(|c| is_letter(c) || c.is_ascii_digit())
        && !RESERVED.contains(&name)
    {
        Cow::Borrowed(name)
    } else {
        Cow::Owned(format!("\"{}\"", name.replace('"', "\"\"")))
    }
}

/// A type as `rodent_alter` takes it: its SQL name, or else Arrow's text in single quotes.
///
/// ```
/// use arrow::datatypes::DataType;
/// use rodent_schema::sql_type;
///
/// assert_eq!(sql_type(&DataType::new_list(DataType::Int64, true)), "BIGINT[]");
/// assert_eq!(sql_type(&DataType::Float16), "'Float16'");
/// ```
pub fn sql_type(data_type: &DataType) -> String {
    sql_name(data_type).unwrap_or_else(|| {
        let text = renamed(data_type, &escape).to_string();
        format!("'{}'", text.replace('\'', "''"))
    })
}

fn sql_name(data_type: &DataType) -> Option<String> {
    // SQL cannot say that an item or a field is NOT NULL.
    let of_child = |child: &FieldRef| sql_name(child.data_type()).filter(|_| child.is_nullable());
    let name = match data_type {
        Boolean => "BOOLEAN",
        Int8 => "TINYINT",
        Int16 => "SMALLINT",
        Int32 => "INT",
        Int64 => "BIGINT",
        UInt8 => "TINYINT UNSIGNED",
        UInt16 => "SMALLINT UNSIGNED",
        UInt32 => "INT UNSIGNED",
        UInt64 => "BIGINT UNSIGNED",
        Float32 => "REAL",
        Float64 => "DOUBLE",
        Utf8 | Utf8View => "VARCHAR",
        Binary => "BYTEA",
        Date32 => "DATE",
        Time64(TimeUnit::Nanosecond) => "TIME",
        Timestamp(TimeUnit::Second, None) => "TIMESTAMP(0)",
        Timestamp(TimeUnit::Millisecond, None) => "TIMESTAMP(3)",
        Timestamp(TimeUnit::Microsecond, None) => "TIMESTAMP(6)",
        Timestamp(TimeUnit::Nanosecond, None) => "TIMESTAMP",
        Interval(IntervalUnit::MonthDayNano) => "INTERVAL",
        Decimal128(precision, scale @ 0..) | Decimal256(precision @ 39.., scale @ 0..) => {
            return Some(format!("DECIMAL({precision}, {scale})"));
        }
        List(item) => return Some(format!("{}[]", of_child(item)?)),
        // The SQL parser misreads `>>[]`, so a struct within a struct is left to Arrow's text.
        Struct(fields) if !fields.is_empty() => {
            let field = |field: &FieldRef| {
                let name = of_child(field).filter(|name| !name.starts_with("STRUCT"))?;
                Some(format!("{} {name}", identifier(field.name())))
            };
            let fields = fields.iter().map(field).collect::<Option<Vec<_>>>()?;
            return Some(format!("STRUCT<{}>", fields.join(", ")));
        }
        _ => return None,
    };
    Some(name.to_owned())
}

/// Reads the text that [`sql_type`] puts in single quotes.
///
/// # Errors
/// If it is not one of Arrow's types.
pub fn parse_arrow_type(text: &str) -> Result<DataType, ArrowError> {
    Ok(renamed(&text.parse()?, &unescape))
}

/// Arrow cannot read back the escapes with which it prints a name, so they are written as `%5c;`.
fn escape(name: &str) -> String {
    let escaped = |c: char| match c == '%' || c.escape_debug().len() > 1 {
        true => format!("%{:x};", u32::from(c)),
        false => c.to_string(),
    };
    name.chars().map(escaped).collect()
}

fn unescape(name: &str) -> String {
    let unescaped = |part: &str| {
        let (code, rest) = part.split_once(';')?;
        let c = char::from_u32(u32::from_str_radix(code, 16).ok()?)?;
        Some(format!("{c}{rest}"))
    };
    let mut parts = name.split('%');
    let first = parts.next().unwrap_or_default().to_owned();
    parts.fold(first, |name, part| {
        name + &unescaped(part).unwrap_or_else(|| format!("%{part}"))
    })
}

/// The type with other names for its fields, and without their metadata, which Arrow prints but
/// cannot parse.
fn renamed(data_type: &DataType, name: &impl Fn(&str) -> String) -> DataType {
    let child = |child: &FieldRef| {
        let data_type = renamed(child.data_type(), name);
        Arc::new(Field::new(
            name(child.name()),
            data_type,
            child.is_nullable(),
        ))
    };
    match data_type {
        Dictionary(keys, values) => Dictionary(keys.clone(), Box::new(renamed(values, name))),
        Union(fields, mode) => Union(
            fields
                .iter()
                .map(|(id, field)| (id, child(field)))
                .collect(),
            *mode,
        ),
        _ => map_children(data_type, child),
    }
}
