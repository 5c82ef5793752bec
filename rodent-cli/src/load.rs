//! `rodent load`: the flags, progress bar and summary around [`rodent_load::Loader`].

use std::io::Write;
use std::num::{NonZeroU64, NonZeroUsize};
use std::str::FromStr;
use std::time::{Duration, Instant};

use arrow::datatypes::DataType;
use clap::builder::{
    NonEmptyStringValueParser, PossibleValue, PossibleValuesParser, TypedValueParser,
};
use datafusion::prelude::SessionContext;
use indicatif::ProgressBar;
use rodent_load::{
    DateOrder, DecimalMark, Encoding, Format, Loader, Progress, Quoting, ReadOptions, Report, Stage,
};
use rodent_provider::{RodentTable, TableOptions};

use crate::error::Result;
use crate::session::{self, Resources};
use crate::terminal::{self, count, shell_word};

const EXAMPLES: &str = "\
Examples:
  rodent load trips.csv --into db/trips
  rodent load 'fixes/*.parquet' --into db/fixes --layout 'hilbert(grid[lat, lon](T))'
  rodent load sales.csv --into db/sales --date-order dmy --type 'price=decimal(12,2)'
  rodent load today.json --into db/events --evolve --maintenance auto
  rodent load zones.csv --into db/zones --geometry wkt --crs EPSG:4326
  rodent load s3://bucket/logs/ --into s3://bucket/db/logs -m 2g
  gunzip -c events.jsonl.gz | rodent load - --into db/events";

#[derive(Debug, clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// Files, folders, globs or URLs, compressed or not; - is standard input
    #[arg(value_name = "FILE", required = true)]
    inputs: Vec<String>,

    /// The table's folder or URL; a table that is already there is appended to
    #[arg(long, value_name = "LOCATION")]
    into: String,

    /// The table's layout [default: columns(T)]
    #[arg(long)]
    layout: Option<String>,

    /// The most rows in a chunk
    #[arg(long, value_name = "ROWS")]
    chunk_rows: Option<NonZeroUsize>,

    /// Let an append add columns and fields, widen types and drop NOT NULL, in the same commit
    #[arg(long)]
    evolve: bool,

    /// With auto, every later write merges the table's small segments [default: as the table has it]
    #[arg(long, value_name = "MODE", value_parser = ["auto", "off"])]
    maintenance: Option<String>,

    /// Print no progress and no summary, only notes on how the files were read
    #[arg(short, long)]
    quiet: bool,

    #[command(flatten)]
    read: ReadFlags,

    #[command(flatten)]
    resources: Resources,
}

/// Flags that settle what a file leaves open.
#[derive(Debug, clap::Args)]
#[command(next_help_heading = "Reading (each is detected unless given)")]
struct ReadFlags {
    /// The files' format
    #[arg(long, value_parser = one_of::<Format>([
        "parquet".into(),
        "csv".into(),
        "tsv".into(),
        PossibleValue::new("json").aliases(["jsonl", "ndjson"]),
        "geojson".into(),
        PossibleValue::new("arrow").aliases(["ipc", "feather"]),
    ]))]
    format: Option<Format>,

    /// A column's type: text, int, float, bool, date, time, timestamp, timestamptz,
    /// decimal(P,S) or an Arrow type such as Int16; may be repeated
    #[arg(long = "type", value_name = "COLUMN=TYPE", value_parser = parse_column_type)]
    types: Vec<(String, DataType)>,

    /// Columns to leave out
    #[arg(long, value_name = "COLUMN,...", value_delimiter = ',')]
    exclude: Vec<String>,

    /// A column of WKT, or of WKB in a Parquet or Arrow file, to store as a geometry; may be repeated
    #[arg(long, value_name = "COLUMN")]
    geometry: Vec<String>,

    /// The coordinate reference system of geometries whose file states none, such as EPSG:4326
    #[arg(long, value_parser = NonEmptyStringValueParser::new())]
    crs: Option<String>,

    /// The encoding of text with no byte-order mark, such as windows-1251 or shift_jis
    #[arg(long, value_name = "NAME")]
    encoding: Option<Encoding>,

    /// The character between fields, or tab
    #[arg(long, value_name = "CHAR", value_parser = parse_delimiter)]
    delimiter: Option<u8>,

    /// How a quote is written inside a quoted field
    #[arg(long, default_value = "double", value_parser = one_of::<Quoting>([
        PossibleValue::new("double").help(r#""say ""hi""""#),
        PossibleValue::new("backslash").help(r#""say \"hi\"""#),
        PossibleValue::new("none").help("Quotes are ordinary characters"),
    ]))]
    quoting: Quoting,

    /// The decimal mark
    #[arg(long, value_name = "MARK", value_parser = one_of::<DecimalMark>([
        PossibleValue::new("point").alias("."),
        PossibleValue::new("comma").alias(","),
    ]))]
    decimal: Option<DecimalMark>,

    /// The order of a date such as 03/04/2020; also admits two-digit years
    #[arg(long, value_name = "ORDER", value_parser = one_of::<DateOrder>(["dmy", "mdy", "ymd"].map(Into::into)))]
    date_order: Option<DateOrder>,

    /// A value that means null, in place of NA, NULL and the like; may be repeated
    #[arg(long = "null", value_name = "TEXT", allow_hyphen_values = true)]
    nulls: Vec<String>,

    /// The line that holds the column names
    #[arg(long, value_name = "LINE", conflicts_with = "no_header")]
    header_line: Option<NonZeroU64>,

    /// No line holds column names
    #[arg(long)]
    no_header: bool,

    /// Names for the columns, in the file's order
    #[arg(long, value_name = "NAME,...", value_delimiter = ',')]
    names: Vec<String>,

    /// The line on which the data starts
    #[arg(long, value_name = "LINE")]
    data_line: Option<NonZeroU64>,

    /// Lines to leave out at the end, not counting empty ones
    #[arg(long, value_name = "LINES")]
    skip_footer: Option<usize>,

    /// Keep the letter case and inner spaces of a header's names
    #[arg(long)]
    keep_names: bool,

    /// Keep the spaces around text that is not in quotes
    #[arg(long)]
    keep_spaces: bool,
}

impl From<ReadFlags> for ReadOptions {
    fn from(flags: ReadFlags) -> Self {
        Self::new()
            .with_format(flags.format)
            .with_types(flags.types)
            .with_exclude(flags.exclude)
            .with_geometry(flags.geometry)
            .with_crs(flags.crs)
            .with_encoding(flags.encoding)
            .with_delimiter(flags.delimiter)
            .with_quoting(flags.quoting)
            .with_decimal(flags.decimal)
            .with_date_order(flags.date_order)
            .with_nulls(flags.nulls)
            .with_header_line(flags.header_line)
            .with_no_header(flags.no_header)
            .with_names(flags.names)
            .with_data_line(flags.data_line)
            .with_skip_footer(flags.skip_footer)
            .with_keep_names(flags.keep_names)
            .with_keep_spaces(flags.keep_spaces)
    }
}

/// Parses a `T` from one of `names`, which help and completion list.
fn one_of<T>(names: impl IntoIterator<Item = PossibleValue>) -> impl TypedValueParser<Value = T>
where
    T: FromStr<Err = rodent_load::Error> + Clone + Send + Sync + 'static,
{
    PossibleValuesParser::new(names).try_map(|name| name.parse::<T>())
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
    let data_type =
        rodent_load::parse_type(name).map_err(|error| format!("{error}; --help lists them"))?;
    Ok((column.into(), data_type))
}

pub async fn run(args: Args) -> Result<()> {
    let started = Instant::now();
    let ctx = session::start(&args.resources)?;
    for location in args.inputs.iter().chain([&args.into]) {
        session::connect(&ctx, location).await?;
    }
    let mut options = TableOptions::new();
    if let Some(rows) = args.chunk_rows {
        options = options.with_chunk_rows(rows.get());
    }
    if let Some(mode) = &args.maintenance {
        options = options.with_option("rodent.maintenance", mode)?;
    }
    let bar = terminal::progress(args.quiet);
    let (drawn, suspended) = (bar.clone(), bar.clone());
    let mut loader = Loader::new(args.inputs, &args.into)
        .with_table_options(options)
        .with_evolve(args.evolve)
        .with_read_options(args.read.into())
        .on_progress(move |progress| draw(&drawn, progress))
        .on_note(move |note| {
            let _ = suspended.suspend(|| writeln!(std::io::stderr(), "note: {note}"));
        });
    if let Some(layout) = args.layout {
        loader = loader.with_layout(layout);
    }
    let report = loader.run(&ctx).await;
    bar.finish_and_clear();
    match report? {
        _ if args.quiet => Ok(()),
        report => summarize(&ctx, &report, &args.into, started.elapsed()).await,
    }
}

fn draw(bar: &ProgressBar, progress: Progress) {
    let message = match progress.stage() {
        Stage::Fetching => "Fetching files",
        Stage::CheckingTypes => "Checking types",
        Stage::Writing => "Writing the layout",
        _ => "Loading",
    };
    let (done, total) = progress.bytes().unzip();
    if bar.message() != message {
        terminal::step(bar, message, total);
    }
    bar.set_position(done.unwrap_or(0));
}

async fn summarize(
    ctx: &SessionContext,
    report: &Report,
    location: &str,
    time: Duration,
) -> Result<()> {
    let history = RodentTable::open(ctx, location).await?.history().await?;
    let newest = history.last().expect("a table has a version");
    let size = terminal::bytes(newest.bytes());
    let (rows, files) = (count(report.rows(), "row"), count(report.files(), "file"));
    let loaded = format!("{rows} from {files} in {:.1} s", time.as_secs_f64());
    let summary = match report.created() {
        true => format!("Created {location} with {loaded}. It takes {size}."),
        false => format!(
            "Appended {loaded}. {location} now has {} in {size}.",
            count(newest.rows(), "row")
        ),
    };
    let query = format!("SELECT * FROM {} LIMIT 10", terminal::sql_path(location));
    let (query, rodent) = (terminal::sql_command(&query), terminal::program());
    let next = format!(
        "Next:\n  {query}\n  {rodent} inspect {}",
        shell_word(location)
    );
    Ok(writeln!(std::io::stdout(), "{summary}\n\n{next}")?)
}
