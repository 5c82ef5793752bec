//! `rodent load`: ordinary files into a table, in one commit.
//!
//! ```text
//! arguments -> input -> survey -> plan -> rows -> RodentTable::write
//! ```
//!
//! Text is read twice. The survey sees every value before any type is chosen, so a late decimal
//! is never rounded and memory does not grow with the file.

mod args;
mod cast;
mod columnar;
mod csv;
mod input;
mod json;
mod mapping;
mod names;
mod notes;
mod pipeline;
mod plan;
mod rows;
mod survey;
#[cfg(test)]
mod tests;
mod text;
mod value;

use std::io::Write;
use std::sync::Arc;
use std::time::{Duration, Instant};

use datafusion::catalog::TableProvider;
use datafusion::prelude::SessionContext;
use rodent_provider::{Layout, RodentTable, TableOptions};

pub use self::args::Args;
use self::notes::Notes;
use self::survey::Surveyor;
use crate::error::{Error, Result};
use crate::session;
use crate::terminal::{self, count, shell_word};

pub async fn run(args: Args) -> Result<()> {
    let started = Instant::now();
    // A slip in the layout should not wait for a pass over the files.
    if let Some(Err(error)) = args.layout.as_deref().map(Layout::parse) {
        return Err(Error::new(error.to_string()));
    }
    let ctx = session::start(&args.resources)?;
    session::connect(&ctx, &args.into).await?;
    let existing = match RodentTable::exists(&ctx, &args.into).await? {
        true => Some(RodentTable::open(&ctx, &args.into).await?.schema()),
        false => None,
    };
    let created = existing.is_none();
    if created {
        check_is_free(&args.into)?;
    }

    let surveyor = Surveyor {
        reading: Arc::new(args.reading.clone()),
        notes: Notes::default(),
        progress: terminal::progress(args.quiet),
    };
    let progress = &surveyor.progress;
    terminal::step(progress, "Fetching files", None);
    let mut inputs = Vec::new();
    for argument in &args.inputs {
        inputs.extend(input::find(&ctx, argument, &surveyor.notes).await?);
    }
    let files = inputs.len() as u64;
    let rows = rows::read(inputs, existing, &surveyor).await;
    // Notes come before the writing, while Ctrl-C can still act on them, and explain errors too.
    for note in surveyor.notes.take() {
        let _ = progress.suspend(|| writeln!(std::io::stderr(), "note: {note}"));
    }
    let rows = RodentTable::write(&ctx, &args.into, rows?, &table_options(&args)).await?;
    progress.finish_and_clear();

    if args.quiet {
        return Ok(());
    }
    let loaded = Loaded {
        created,
        rows,
        files,
        time: started.elapsed(),
    };
    loaded.report(&ctx, &args.into).await
}

/// A warehouse or a folder of inputs is easily named in place of a new folder inside it.
fn check_is_free(location: &str) -> Result<()> {
    let names = std::fs::read_dir(location).into_iter().flatten().flatten();
    let mut names = names.map(|entry| entry.file_name().to_string_lossy().into_owned());
    // A first load that failed can leave a table's folders.
    let is_ours = |name: &str| {
        ["data", "versions", "workload", "lost+found"].contains(&name) || name.starts_with('.')
    };
    match names.find(|name| !is_ours(name)) {
        Some(name) => Err(Error::at(
            location,
            format_args!(
                "this folder holds {} and is no table; a table needs a folder of its own, such as {}/NAME",
                terminal::quoted(&name),
                location.trim_end_matches('/')
            ),
        )),
        None => Ok(()),
    }
}

fn table_options(args: &Args) -> TableOptions {
    let mut options = TableOptions::new();
    if let Some(layout) = &args.layout {
        options = options.with_layout(layout);
    }
    if let Some(rows) = args.chunk_rows {
        options = options.with_chunk_rows(rows.get());
    }
    options
}

struct Loaded {
    created: bool,
    rows: u64,
    files: u64,
    time: Duration,
}

impl Loaded {
    async fn report(&self, ctx: &SessionContext, location: &str) -> Result<()> {
        let history = RodentTable::open(ctx, location).await?.history().await?;
        let newest = history.last().expect("a table has a version");
        let size = terminal::bytes(newest.bytes());
        let (rows, files) = (count(self.rows, "row"), count(self.files, "file"));
        let loaded = format!("{rows} from {files} in {:.1} s", self.time.as_secs_f64());
        let summary = match self.created {
            true => format!("Created {location} with {loaded}. It takes {size}."),
            false => format!(
                "Appended {loaded}. {location} now has {} in {size}.",
                count(newest.rows(), "row")
            ),
        };
        // SQL takes a name for a path only if it has a slash.
        let path = if location.contains('/') {
            location.into()
        } else {
            format!("{location}/")
        };
        let query = format!("SELECT * FROM {} LIMIT 10", terminal::sql_string(&path));
        let (rodent, query, location) = (
            terminal::program(),
            shell_word(&query),
            shell_word(location),
        );
        let next = format!("Next:\n  {rodent} -c {query}\n  {rodent} inspect {location}");
        Ok(writeln!(std::io::stdout(), "{summary}\n\n{next}")?)
    }
}
