//! A load from start to end: its builder, its steps and its report.

use std::sync::Arc;

use datafusion::catalog::TableProvider;
use datafusion::prelude::SessionContext;
use rodent_provider::{Layout, RodentTable, TableOptions, WriteMode};

use crate::context::LoadContext;
use crate::error::{Error, Result};
use crate::memory::ReadBudget;
use crate::notes::Notes;
use crate::options::ReadOptions;
use crate::progress::{Meter, Progress, Stage};
use crate::quote::quoted;
use crate::{input, rows};

type NoteCallback = Box<dyn Fn(&str) + Send + Sync>;

/// Creates a table from files, or appends to the table that is already there, in one commit.
#[must_use]
pub struct Loader {
    inputs: Vec<String>,
    location: String,
    layout: Option<String>,
    table_options: TableOptions,
    evolve: bool,
    read_options: ReadOptions,
    progress: Meter,
    on_note: NoteCallback,
}

impl Loader {
    /// A load of `inputs` into the table at `location`, which is a folder or a URL.
    ///
    /// An input is a file, a folder, a glob, a URL, or `-` for standard input.
    pub fn new(inputs: impl IntoIterator<Item: Into<String>>, location: impl Into<String>) -> Self {
        Self {
            inputs: inputs.into_iter().map(Into::into).collect(),
            location: location.into(),
            layout: None,
            table_options: TableOptions::new(),
            evolve: false,
            read_options: ReadOptions::new(),
            progress: Meter::default(),
            on_note: Box::new(|_| {}),
        }
    }

    /// The table's layout. Its syntax is checked before any file is read.
    pub fn with_layout(mut self, layout: impl Into<String>) -> Self {
        self.layout = Some(layout.into());
        self
    }

    /// The table's other options, such as the size of its chunks. With `WriteMode::Overwrite`, the
    /// files replace the table's columns as well as its rows.
    pub fn with_table_options(mut self, options: TableOptions) -> Self {
        self.table_options = options;
        self
    }

    /// Lets an append change the table's schema, in the same commit, to make room for the files: it
    /// may add columns and fields, widen types and drop `NOT NULL`. This is `--evolve`.
    pub fn with_evolve(mut self, evolve: bool) -> Self {
        self.evolve = evolve;
        self
    }

    /// How to read the files, where detection is not enough.
    pub fn with_read_options(mut self, options: ReadOptions) -> Self {
        self.read_options = options;
        self
    }

    /// Calls `callback` as the load advances. It is called often and from any thread, one call at
    /// a time, so it should be quick.
    pub fn on_progress(mut self, callback: impl Fn(Progress) + Send + 'static) -> Self {
        self.progress = Meter::new(callback);
        self
    }

    /// Calls `callback` with each of the [notes](Report::notes) before anything is written. It is
    /// also called when the load then fails, since a note often explains the error.
    pub fn on_note(mut self, callback: impl Fn(&str) + Send + Sync + 'static) -> Self {
        self.on_note = Box::new(callback);
        self
    }

    /// Runs the load with the object stores and the memory pool of `ctx`. Dropping the future
    /// cancels it, and the table then has all of the rows or none of them.
    ///
    /// # Errors
    /// If an input is missing, malformed or ambiguous, if a value does not fit the table, or if the
    /// table cannot be written. The store of each URL must be registered in `ctx`.
    pub async fn run(self, ctx: &SessionContext) -> Result<Report> {
        let mut table_options = self.table_options;
        let evolve = self.evolve || table_options.evolves();
        let overwrites = table_options.mode() == WriteMode::Overwrite;
        if let Some(layout) = self.layout {
            Layout::parse(&layout).map_err(|error| Error::new(error.to_string()))?;
            table_options = table_options.with_layout(layout);
        }
        if self.inputs.is_empty() {
            return Err(Error::new("there are no files to load"));
        }
        self.read_options.check()?;
        let table = match RodentTable::exists(ctx, &self.location).await? {
            true => Some(RodentTable::open(ctx, &self.location).await?.schema()),
            false => check_is_free(&self.location).map(|()| None)?,
        };
        let notes = Notes::default();
        let context = LoadContext {
            options: Arc::new(self.read_options),
            evolve,
            notes: notes.clone(),
            progress: self.progress,
            budget: Arc::new(ReadBudget::reserve(&ctx.runtime_env().memory_pool)?),
        };
        context.progress.start(Stage::Fetching, None);
        let inputs = input::find(ctx, &self.inputs, &notes).await?;
        let (files, created) = (inputs.len() as u64, table.is_none());
        let table = table.filter(|_| !overwrites);
        let rows = rows::read(inputs, table.clone(), context).await;
        let notes = notes.take();
        notes.iter().for_each(|note| (self.on_note)(note));
        let rows = rows?;
        // The rows have the table's schema after the changes that are allowed, and no others.
        let table_options =
            table_options.with_evolve(table.is_some_and(|held| held != rows.schema()));
        // Boxed, since a future this deep would count against each caller's recursion limit.
        let rows = Box::pin(RodentTable::write(
            ctx,
            &self.location,
            rows,
            &table_options,
        ))
        .await?;
        Ok(Report {
            created,
            rows,
            files,
            notes,
        })
    }
}

/// What a load did.
#[derive(Clone, Debug)]
pub struct Report {
    created: bool,
    rows: u64,
    files: u64,
    notes: Vec<String>,
}

impl Report {
    /// Whether there was no table before.
    pub fn created(&self) -> bool {
        self.created
    }

    /// The number of rows that were added.
    pub fn rows(&self) -> u64 {
        self.rows
    }

    /// The number of files that were read.
    pub fn files(&self) -> u64 {
        self.files
    }

    /// What the loader assumed. Each note names a place, the assumption and how to override it.
    pub fn notes(&self) -> &[String] {
        &self.notes
    }
}

/// Refuses to create a table in a folder that holds other things. It is easy to name a warehouse by
/// mistake, in place of a new folder inside it.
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
                quoted(&name),
                location.trim_end_matches('/')
            ),
        )),
        None => Ok(()),
    }
}
