//! The flags of `rodent load`.

use std::num::{NonZeroU64, NonZeroUsize};

use arrow::datatypes::{DataType, TimeUnit};
use encoding_rs::Encoding;

use super::csv::Quoting;
use super::input::Format;
use super::value::{DateOrder, Mark};
use crate::session::Resources;

const EXAMPLES: &str = "\
Examples:
  rodent load trips.csv --into db/trips
  rodent load 'fixes/*.parquet' --into db/fixes --layout 'hilbert(grid[lat, lon](T))'
  rodent load sales.csv --into db/sales --date-order dmy --type 'price=decimal(12,2)'
  rodent load s3://bucket/logs/ --into s3://bucket/db/logs -m 2g
  gunzip -c events.jsonl.gz | rodent load - --into db/events";

#[derive(Debug, clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// Files, folders, globs or URLs, compressed or not; - is standard input
    #[arg(value_name = "FILE", required = true)]
    pub(super) inputs: Vec<String>,

    /// The table's folder or URL; a table that is already there is appended to
    #[arg(long, value_name = "LOCATION")]
    pub(super) into: String,

    /// The table's layout [default: columns(T)]
    #[arg(long)]
    pub(super) layout: Option<String>,

    /// The most rows in a chunk
    #[arg(long, value_name = "ROWS")]
    pub(super) chunk_rows: Option<NonZeroUsize>,

    /// Print no progress and no summary, only notes on how the files were read
    #[arg(short, long)]
    pub(super) quiet: bool,

    #[command(flatten)]
    pub(super) reading: Reading,

    #[command(flatten)]
    pub(super) resources: Resources,
}

/// Flags that settle what a file leaves open.
#[derive(Clone, Debug, Default, clap::Args)]
#[command(next_help_heading = "Reading (each is detected unless given)")]
pub struct Reading {
    /// The files' format
    #[arg(long, value_enum)]
    pub format: Option<Format>,

    /// A column's type: text, int, float, bool, date, time, timestamp, timestamptz,
    /// decimal(P,S) or an Arrow type such as Int16; may be repeated
    #[arg(long = "type", value_name = "COLUMN=TYPE", value_parser = parse_column_type)]
    pub types: Vec<(String, DataType)>,

    /// Columns to leave out
    #[arg(long, value_name = "COLUMN,...", value_delimiter = ',')]
    pub exclude: Vec<String>,

    /// The encoding of text with no byte-order mark, such as windows-1251 or shift_jis
    #[arg(long, value_name = "NAME", value_parser = parse_encoding)]
    pub encoding: Option<&'static Encoding>,

    /// The character between fields, or tab
    #[arg(long, value_name = "CHAR", value_parser = parse_delimiter)]
    pub delimiter: Option<u8>,

    /// How a quote is written inside a quoted field
    #[arg(long, value_enum, default_value_t)]
    pub quoting: Quoting,

    /// The decimal mark
    #[arg(long, value_name = "MARK", value_enum)]
    pub decimal: Option<Mark>,

    /// The order of a date such as 03/04/2020; also admits two-digit years
    #[arg(long, value_name = "ORDER", value_enum)]
    pub date_order: Option<DateOrder>,

    /// A value that means null, in place of NA, NULL and the like; may be repeated
    #[arg(long = "null", value_name = "TEXT", allow_hyphen_values = true)]
    pub nulls: Vec<String>,

    /// The line that holds the column names
    #[arg(long, value_name = "LINE", conflicts_with = "no_header")]
    pub header_line: Option<NonZeroU64>,

    /// No line holds column names
    #[arg(long)]
    pub no_header: bool,

    /// Names for the columns, in the file's order
    #[arg(long, value_name = "NAME,...", value_delimiter = ',')]
    pub names: Vec<String>,

    /// The line on which the data starts
    #[arg(long, value_name = "LINE")]
    pub data_line: Option<NonZeroU64>,

    /// Lines to leave out at the end, not counting empty ones
    #[arg(long, value_name = "LINES")]
    pub skip_footer: Option<usize>,

    /// Keep the letter case and inner spaces of a header's names
    #[arg(long)]
    pub keep_names: bool,

    /// Keep the spaces around text that is not in quotes
    #[arg(long)]
    pub keep_spaces: bool,
}

fn parse_encoding(name: &str) -> Result<&'static Encoding, &'static str> {
    let label = match name.to_ascii_lowercase().as_str() {
        "cp932" => "shift_jis".into(),
        "cp936" => "gbk".into(),
        "cp949" => "euc-kr".into(),
        "cp950" => "big5".into(),
        other => other.replace("latin-", "latin"),
    };
    Encoding::for_label_no_replacement(label.as_bytes())
        .ok_or("expected a name such as utf-8, utf-16le, windows-1252, gbk or shift_jis")
}

fn parse_delimiter(text: &str) -> Result<u8, &'static str> {
    match text.as_bytes() {
        b"tab" | br"\t" => Ok(b'\t'),
        &[byte] if !b"\"\r\n".contains(&byte) => Ok(byte),
        _ => Err("expected one ASCII character, or tab"),
    }
}

fn parse_column_type(text: &str) -> Result<(String, DataType), String> {
    let (column, name) = text
        .rsplit_once('=')
        .ok_or("expected COLUMN=TYPE, such as zip=text")?;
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
    let data_type = data_type.ok_or_else(|| format!("unknown type `{name}`; --help lists them"))?;
    Ok((column.into(), data_type))
}
