//! The options that settle what a file leaves open, and their names as text.

use std::num::NonZeroU64;
use std::str::FromStr;

use arrow::datatypes::{DataType, TimeUnit};

use crate::error::{Error, Result};
use crate::quote::quoted;

/// Declares an enum whose variants are parsed from the given names.
macro_rules! named_enum {
    ($(#[$meta:meta])* $enum:ident {
        $($(#[$doc:meta])* $variant:ident = $name:literal $(| $alias:literal)*,)+
    }) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        $(#[$meta])*
        #[non_exhaustive]
        pub enum $enum {
            $($(#[$doc])* $variant,)+
        }

        impl FromStr for $enum {
            type Err = Error;

            fn from_str(name: &str) -> Result<Self> {
                match name {
                    $($name $(| $alias)* => Ok(Self::$variant),)+
                    _ => Err(Error::new(format!("expected one of {}", [$($name),+].join(", ")))),
                }
            }
        }
    };
}

named_enum! {
    /// A file format.
    Format {
        /// Apache Parquet.
        Parquet = "parquet",
        /// Delimited text whose delimiter, unless another is detected, is a comma.
        Csv = "csv",
        /// Delimited text whose delimiter, unless another is detected, is a tab.
        Tsv = "tsv",
        /// JSON Lines, or a JSON array of objects.
        Json = "json" | "jsonl" | "ndjson",
        /// A GeoJSON `FeatureCollection`, or features one after another. It needs the feature `geo`.
        GeoJson = "geojson",
        /// An Arrow IPC file or stream.
        Arrow = "arrow" | "ipc" | "feather",
    }
}

named_enum! {
    /// How a quote is written inside a quoted field.
    #[derive(Default)]
    Quoting {
        /// `"say ""hi"""`
        #[default]
        Double = "double",
        /// `"say \"hi\""`
        Backslash = "backslash",
        /// Quotes are ordinary characters.
        None = "none",
    }
}

named_enum! {
    /// The decimal mark. The other of the two may separate thousands.
    #[derive(Default)]
    DecimalMark {
        /// `1,234.5`
        #[default]
        Point = "point" | ".",
        /// `1.234,5`
        Comma = "comma" | ",",
    }
}

named_enum! {
    /// The order of a date in figures that does not start with a four-digit year.
    #[derive(Default)]
    DateOrder {
        /// `25/03/20`
        #[default]
        Dmy = "dmy",
        /// `03/25/20`
        Mdy = "mdy",
        /// `20/03/25`
        Ymd = "ymd",
    }
}

/// A text encoding, parsed from a name such as `utf-16le`, `windows-1252` or `shift_jis`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Encoding(pub(crate) &'static encoding_rs::Encoding);

impl FromStr for Encoding {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        let label = match name.to_ascii_lowercase().as_str() {
            "cp932" => "shift_jis".into(),
            "cp936" => "gbk".into(),
            "cp949" => "euc-kr".into(),
            "cp950" => "big5".into(),
            other => other.replace("latin-", "latin"),
        };
        let expected = "expected a name such as utf-8, utf-16le, windows-1252, gbk or shift_jis";
        let encoding = encoding_rs::Encoding::for_label_no_replacement(label.as_bytes());
        encoding.map(Self).ok_or_else(|| Error::new(expected))
    }
}

/// The type called `text`, `int`, `float`, `bool`, `date`, `time`, `timestamp`, `timestamptz` or
/// `decimal(P,S)`, or an Arrow type by its own name, such as `Int16`.
///
/// # Errors
/// If no type has that name.
pub fn parse_type(name: &str) -> Result<DataType> {
    let lower = name.trim().to_ascii_lowercase();
    let data_type = match lower.as_str() {
        "text" | "string" | "varchar" => Some(DataType::Utf8),
        "int" | "integer" | "bigint" => Some(DataType::Int64),
        "float" | "double" => Some(DataType::Float64),
        "bool" | "boolean" => Some(DataType::Boolean),
        "date" => Some(DataType::Date32),
        "time" => Some(DataType::Time64(TimeUnit::Nanosecond)),
        "timestamp" => Some(DataType::Timestamp(TimeUnit::Microsecond, None)),
        "timestamptz" => Some(DataType::Timestamp(
            TimeUnit::Microsecond,
            Some("UTC".into()),
        )),
        _ => match lower.strip_prefix("decimal(") {
            Some(rest) => format!("Decimal128({rest}").parse().ok(),
            None => name.parse().ok(),
        },
    };
    data_type.ok_or_else(|| Error::new(format!("unknown type {}", quoted(name))))
}

/// Declares [`ReadOptions`] with a private field and a setter for each option.
macro_rules! read_options {
    ($($(#[$doc:meta])* $setter:ident($field:ident: $type:ty),)+) => {
        /// How to read the files. Whatever is not set is detected.
        ///
        /// A setter of an optional value takes the value itself, or an `Option` of it.
        #[derive(Clone, Debug, Default)]
        #[must_use]
        pub struct ReadOptions {
            $(pub(crate) $field: $type,)+
        }

        impl ReadOptions {
            $($(#[$doc])*
            pub fn $setter(mut self, $field: impl Into<$type>) -> Self {
                self.$field = $field.into();
                self
            })+
        }
    };
}

read_options! {
    /// The files' format.
    with_format(format: Option<Format>),
    /// Types for the named columns, in place of those that are inferred or in the files.
    with_types(types: Vec<(String, DataType)>),
    /// Columns to leave out.
    with_exclude(exclude: Vec<String>),
    /// The encoding of text that has no byte-order mark.
    with_encoding(encoding: Option<Encoding>),
    /// The ASCII character between fields. It cannot be a quote or a line break.
    with_delimiter(delimiter: Option<u8>),
    /// How a quote is written inside a quoted field.
    with_quoting(quoting: Quoting),
    /// The decimal mark.
    with_decimal(decimal: Option<DecimalMark>),
    /// The order of a date such as `03/04/2020`. Setting it also admits two-digit years.
    with_date_order(date_order: Option<DateOrder>),
    /// The values that mean null, in place of `NA`, `NULL` and the like.
    with_nulls(nulls: Vec<String>),
    /// The line that holds the column names, counted from 1.
    with_header_line(header_line: Option<NonZeroU64>),
    /// Says that no line holds column names.
    with_no_header(no_header: bool),
    /// Names for the columns, in the file's order.
    with_names(names: Vec<String>),
    /// The line on which the data starts, counted from 1.
    with_data_line(data_line: Option<NonZeroU64>),
    /// The number of lines to leave out at the end, not counting empty ones.
    with_skip_footer(skip_footer: Option<usize>),
    /// Keeps the letter case and inner spaces of a header's names.
    with_keep_names(keep_names: bool),
    /// Keeps the spaces around text that is not in quotes.
    with_keep_spaces(keep_spaces: bool),
    /// Columns to store as geometries. They hold WKT, GeoJSON geometries or, in Parquet and Arrow
    /// files, WKB. It needs the feature `geo`.
    with_geometry(geometry: Vec<String>),
    /// The coordinate reference system of geometries whose file states none, as a code such as
    /// `EPSG:3857`, or as PROJJSON or WKT.
    with_crs(crs: Option<String>),
}

impl ReadOptions {
    /// Detects everything.
    pub fn new() -> Self {
        Self::default()
    }

    pub(crate) fn check(&self) -> Result<()> {
        let is_bad = |byte: u8| !byte.is_ascii() || b"\"\r\n".contains(&byte);
        if self.delimiter.is_some_and(is_bad) {
            let cause = "expected an ASCII character that is not a quote or a line break";
            return Err(Error::at("--delimiter", cause));
        }
        if self.no_header && self.header_line.is_some() {
            return Err(Error::new("give --header-line or --no-header, not both"));
        }
        Ok(())
    }
}
