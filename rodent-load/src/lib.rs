//! Loads Parquet, Arrow, CSV and JSON files into a RodentStore table. This is `rodent load` as a
//! library.
//!
//! ```
//! use datafusion::prelude::SessionContext;
//! use rodent_load::{DateOrder, Loader, ReadOptions};
//!
//! # #[tokio::main] async fn main() -> Result<(), Box<dyn std::error::Error>> {
//! # let folder = tempfile::tempdir()?;
//! # std::env::set_current_dir(&folder)?;
//! std::fs::write("sales.csv", "Day;Unit Price\n03/04/2020;2,75\n")?;
//!
//! let report = Loader::new(["sales.csv"], "db/sales")
//!     .with_layout("orderby[day](T)")
//!     .with_read_options(ReadOptions::new().with_date_order(DateOrder::Dmy))
//!     .run(&SessionContext::new())
//!     .await?;
//!
//! assert_eq!(report.rows(), 1);
//! assert!(report.notes()[0].contains("tidied names"));
//! # Ok(()) }
//! ```
//!
//! Text is read twice. The first pass sees every value before any type is chosen, so a late decimal
//! is never rounded and memory does not grow with the file. What the files leave ambiguous is an
//! [`Error`], and what the loader assumes is a note in the [`Report`]. Both name options as the
//! command line does: `--date-order` is [`ReadOptions::with_date_order`].

// The data's way is input -> survey -> plan -> rows -> `RodentTable::write`; `loader` drives it.
mod column;
mod columnar;
mod context;
mod csv;
mod error;
mod geometry;
mod input;
mod json;
mod limits;
mod loader;
mod mapping;
mod memory;
mod names;
mod notes;
mod options;
mod pipeline;
mod plan;
mod progress;
// Shared with the command line, so that both quote alike. It is no part of the API.
#[doc(hidden)]
pub mod quote;
mod rows;
mod survey;
#[cfg(test)]
mod tests;
mod text;
mod value;

pub use error::{Error, ErrorKind, Result};
pub use input::is_url;
pub use loader::{Loader, Report};
pub use options::{DateOrder, DecimalMark, Encoding, Format, Quoting, ReadOptions, parse_type};
pub use progress::{Progress, Stage};
