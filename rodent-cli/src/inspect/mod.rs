//! `rodent inspect`: what is in a table, and what a query would read of it.

mod page;
mod query;
mod sections;
mod text;

use std::io::Write;
use std::path::PathBuf;

use rodent_provider::describe::Description;
use rodent_provider::{RodentTable, TableOptions};

use self::query::Query;
use crate::error::{At, Result};
use crate::{session, terminal};

const EXAMPLES: &str = "\
Examples:
  rodent inspect db/trips
  rodent inspect db/trips --json | jq '.segments[].bytes'
  rodent inspect db/trips --html trips.html --query 'SELECT avg(fare) FROM trips WHERE lat > 37.8'
  rodent inspect db/trips --html trips.html --query 'lat > 37.8' --axes lon,lat";

#[derive(Debug, clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// The table's folder or URL
    location: String,

    /// Print everything, down to each chunk, as JSON
    #[arg(long)]
    json: bool,

    /// Write a self-contained web page with a map of the grid and of the files' bytes
    #[arg(long, value_name = "FILE")]
    html: Option<PathBuf>,

    /// Show what this query, or this condition, would read; the table is `t` or its folder's name
    #[arg(long, value_name = "SQL")]
    query: Option<String>,

    /// The columns to draw the map by [default: the grid's first two, or a geometry]
    #[arg(long, value_name = "X,Y", value_delimiter = ',', requires = "html")]
    axes: Vec<String>,

    /// Inspect this version instead of the newest
    #[arg(long, value_name = "VERSION")]
    at: Option<u64>,
}

#[derive(serde::Serialize)]
struct Report {
    /// The last part of the table's location.
    name: String,
    #[serde(flatten)]
    table: Description,
    #[serde(skip_serializing_if = "Option::is_none")]
    query: Option<Query>,
    #[serde(skip_serializing_if = "Option::is_none")]
    maintenance: Option<Maintenance>,
}

/// Work that would repay itself.
#[derive(serde::Serialize)]
struct Maintenance {
    /// A sentence on what it would gain.
    gain: String,
    /// The command that does it.
    command: String,
}

pub async fn run(args: Args) -> Result<()> {
    let report = report(&args).await?;
    let mut out = std::io::BufWriter::new(std::io::stdout());
    if let Some(path) = &args.html {
        std::fs::write(path, page::render(&report, &args.axes)?).at(path.display())?;
    }
    if args.json {
        serde_json::to_writer(&mut out, &report).map_err(std::io::Error::from)?;
        writeln!(out)?;
    } else if let Some(path) = &args.html {
        writeln!(out, "Wrote {}; open it in a browser.", path.display())?;
    } else {
        write!(out, "{}", text::render(&report))?;
    }
    Ok(out.flush()?)
}

async fn report(args: &Args) -> Result<Report> {
    let ctx = session::start_read_only()?;
    session::connect(&ctx, &args.location).await?;
    let options = args.at.map_or_else(TableOptions::new, |version| {
        TableOptions::new().with_version(version)
    });
    let handle = RodentTable::open_with(&ctx, &args.location, &options).await?;
    let table = handle.describe().await?;
    // Only the newest version can be maintained.
    let gain = match args.at {
        Some(_) => None,
        None => handle.pending_maintenance().await?,
    };
    let maintenance = gain.map(|gain| Maintenance {
        gain,
        command: terminal::sql_command(&format!("OPTIMIZE {}", terminal::sql_path(&args.location))),
    });
    let name = name_of(&table.location);
    let query = match &args.query {
        Some(sql) => Some(Query::plan(&ctx, &table, &name, sql).await?),
        None => None,
    };
    Ok(Report {
        name,
        table,
        query,
        maintenance,
    })
}

fn name_of(url: &str) -> String {
    let last = url
        .trim_end_matches('/')
        .rsplit('/')
        .next()
        .unwrap_or_default();
    object_store::path::Path::from_url_path(last).map_or_else(|_| last.into(), String::from)
}
