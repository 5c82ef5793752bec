//! The shell's flags: datafusion-cli's, and two for RodentStore.

use std::num::NonZeroUsize;
use std::path::PathBuf;

use clap::builder::NonEmptyStringValueParser;
use datafusion_cli::object_storage::instrumented::InstrumentedObjectStoreMode;
use datafusion_cli::print_format::PrintFormat;
use datafusion_cli::print_options::MaxRows;

use crate::session::Resources;

#[derive(Debug, clap::Args)]
#[group(id = "shell")]
pub struct Args {
    /// Run these statements, then exit
    #[arg(short, long, value_name = "SQL", num_args = 1.., value_parser = NonEmptyStringValueParser::new())]
    pub(super) command: Vec<String>,

    /// Run the statements in these files (- is standard input), then exit
    #[arg(short, long, num_args = 1..)]
    pub(super) file: Vec<String>,

    /// Run these files when the prompt starts, instead of ~/.datafusionrc
    #[arg(short, long, value_name = "FILE", num_args = 0.., conflicts_with = "file")]
    pub(super) rc: Option<Vec<String>>,

    /// Mount the tables in a folder or under a URL, in the default schema or in schema NAME
    #[arg(short, long, value_name = "[NAME=]LOCATION")]
    pub(super) warehouse: Vec<String>,

    /// Refuse every change to a RodentStore table
    #[arg(long)]
    pub(super) read_only: bool,

    /// Resolve relative paths from this folder
    #[arg(short = 'p', long, value_name = "DIR")]
    pub(super) data_path: Option<PathBuf>,

    /// The rows in a batch [default: DataFusion's]
    #[arg(short, long, value_name = "ROWS")]
    pub(super) batch_size: Option<NonZeroUsize>,

    /// How to print results
    #[arg(long, value_enum, default_value_t = PrintFormat::Automatic)]
    pub(super) format: PrintFormat,

    /// The most rows that the table format shows, or inf
    #[arg(long, value_name = "ROWS", default_value = "40")]
    pub(super) maxrows: MaxRows,

    /// Print only results
    #[arg(short, long)]
    pub(super) quiet: bool,

    /// Highlight SQL at the prompt
    #[arg(long)]
    pub(super) color: bool,

    /// Report object store requests after each statement: disabled, summary or trace
    #[arg(long, value_name = "MODE", default_value = "disabled")]
    pub(super) object_store_profiling: InstrumentedObjectStoreMode,

    #[command(flatten)]
    pub(super) resources: Resources,
}

impl Args {
    pub(super) fn is_interactive(&self) -> bool {
        self.command.is_empty() && self.file.is_empty()
    }
}
