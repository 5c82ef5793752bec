//! The options with which a table is created, written or opened.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use arrow::compute::kernels::cast_utils::string_to_datetime;
use datafusion::common::{Result, plan_datafusion_err, plan_err};
use rodent_algebra::Layout;
use rodent_format::table::Definition;

use super::RodentTable;
use crate::error::{Lift, suggest};
use crate::store::TableStore;

const KEYS: [&str; 8] = [
    "rodent.layout",
    "rodent.chunk_rows",
    "rodent.segment_rows",
    "rodent.maintenance",
    "rodent.evolve",
    "rodent.mode",
    "rodent.version",
    "rodent.timestamp",
];

/// The stored option that turns automatic maintenance on.
const MAINTENANCE: &str = "maintenance";

/// Whether the table's writers are to maintain it.
pub fn is_maintained(definition: &Definition) -> bool {
    definition.option(MAINTENANCE) == Some("auto")
}

/// What a write does if there is a table at its location already.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum WriteMode {
    /// It fails.
    Create,
    /// It adds its rows to the table's.
    #[default]
    Append,
    /// It replaces the table's rows and columns. Earlier versions stay in the history.
    Overwrite,
}

/// In Rust what `OPTIONS (...)` says in SQL.
#[derive(Clone, Debug, Default)]
pub struct TableOptions {
    layout: Option<String>,
    chunk_rows: Option<usize>,
    segment_rows: Option<usize>,
    maintenance: Option<bool>,
    evolve: bool,
    mode: WriteMode,
    version: Option<u64>,
    time: Option<SystemTime>,
}

impl TableOptions {
    /// No options: a new table is `columns(T)`, and an existing one stays as it is.
    pub fn new() -> Self {
        Self::default()
    }

    /// The layout, as a line of algebra.
    pub fn with_layout(mut self, layout: impl Into<String>) -> Self {
        self.layout = Some(layout.into());
        self
    }

    /// The most rows in a chunk, from 1 up. No chunk has more than 65,536 in any case.
    pub fn with_chunk_rows(mut self, rows: usize) -> Self {
        self.chunk_rows = Some(rows);
        self
    }

    /// The most rows in a segment, from 1 up. No segment has more than 2²⁴ in any case.
    pub fn with_segment_rows(mut self, rows: usize) -> Self {
        self.segment_rows = Some(rows);
        self
    }

    /// Whether the table's writers merge its small segments as they go. The table remembers it.
    pub fn with_maintenance(mut self, automatic: bool) -> Self {
        self.maintenance = Some(automatic);
        self
    }

    /// Lets an append add columns and fields, widen types and drop `NOT NULL`, in the same commit.
    pub fn with_evolve(mut self, evolve: bool) -> Self {
        self.evolve = evolve;
        self
    }

    /// What a write does to a table that exists. By default it appends.
    pub fn with_mode(mut self, mode: WriteMode) -> Self {
        self.mode = mode;
        self
    }

    /// Sets an option by its name in SQL, such as `rodent.maintenance`. The prefix may be left out.
    ///
    /// # Errors
    /// If there is no such option, or it cannot have this value.
    pub fn with_option(mut self, key: &str, value: &str) -> Result<Self> {
        let bare = key.strip_prefix("rodent.").unwrap_or(key);
        self.set(&format!("rodent.{bare}"), value).map(|()| self)
    }

    /// Opens this version, read-only.
    pub fn with_version(mut self, version: u64) -> Self {
        self.version = Some(version);
        self
    }

    /// Opens the version that was the newest at this time, read-only.
    pub fn with_time(mut self, time: SystemTime) -> Self {
        self.time = Some(time);
        self
    }

    /// Reads SQL's options. Those of other namespaces, such as `aws.`, are for someone else.
    pub(crate) fn from_sql(options: &HashMap<String, String>) -> Result<Self> {
        let mut parsed = Self::new();
        for (key, value) in options {
            // DataFusion gives this prefix to a key that has none.
            let bare = key
                .strip_prefix("format.")
                .map(|bare| format!("rodent.{bare}"));
            if key.starts_with("rodent.") || bare.is_some() {
                parsed.set(bare.as_ref().unwrap_or(key), value)?;
            }
        }
        Ok(parsed)
    }

    pub(crate) fn set(&mut self, key: &str, value: &str) -> Result<()> {
        let number = || {
            value.trim().parse::<usize>().map_err(|_| {
                plan_datafusion_err!("`{key}` must be a whole number from 1 up, not '{value}'")
            })
        };
        match key {
            "rodent.layout" => self.layout = Some(value.to_owned()),
            "rodent.chunk_rows" => self.chunk_rows = Some(number()?),
            "rodent.segment_rows" => self.segment_rows = Some(number()?),
            "rodent.maintenance" => {
                self.maintenance = Some(choose(key, value, [("auto", true), ("off", false)])?);
            }
            "rodent.evolve" => {
                self.evolve = choose(key, value, [("true", true), ("false", false)])?
            }
            "rodent.mode" => {
                use WriteMode::*;
                let modes = [
                    ("create", Create),
                    ("append", Append),
                    ("overwrite", Overwrite),
                ];
                self.mode = choose(key, value, modes)?;
            }
            "rodent.version" => self.version = Some(number()? as u64),
            "rodent.timestamp" => {
                let time = string_to_datetime(&chrono::Utc, value);
                self.time = Some(
                    time.map_err(|_| {
                        plan_datafusion_err!(
                            "`{key}` must be a time like 2030-01-31T12:00:00Z, not '{value}'"
                        )
                    })?
                    .into(),
                );
            }
            _ => return plan_err!("unknown option `{key}`{}", suggest(key, KEYS)),
        }
        Ok(())
    }

    pub(crate) fn is_historical(&self) -> bool {
        self.version.is_some() || self.time.is_some()
    }

    /// Whether an append may change the table's columns.
    pub fn evolves(&self) -> bool {
        self.evolve
    }

    /// What a write does if the table exists.
    pub fn mode(&self) -> WriteMode {
        self.mode
    }

    /// `definition` with the layout, sizes and maintenance given here.
    pub(crate) fn apply(&self, mut definition: Definition) -> Result<Definition> {
        if let Some(layout) = &self.layout {
            definition = definition.with_layout(Layout::parse(layout).lift()?.to_string());
        }
        for (key, rows) in [
            ("chunk_rows", self.chunk_rows),
            ("segment_rows", self.segment_rows),
        ] {
            match rows {
                Some(0) => {
                    return plan_err!("`rodent.{key}` must be a whole number from 1 up, not 0");
                }
                Some(rows) => definition = definition.with_option(key, Some(rows.to_string())),
                None => {}
            }
        }
        if let Some(automatic) = self.maintenance {
            definition = definition.with_option(MAINTENANCE, automatic.then(|| "auto".to_owned()));
        }
        Ok(definition)
    }

    /// The layout as the user wrote it, so that an error can point into that text.
    pub(crate) fn layout(&self) -> Option<&str> {
        self.layout.as_deref()
    }

    pub(crate) async fn open(&self, shared: Arc<TableStore>) -> Result<RodentTable> {
        let micros = |time: SystemTime| {
            time.duration_since(UNIX_EPOCH)
                .unwrap_or(Duration::ZERO)
                .as_micros() as u64
        };
        let snapshot = match (self.version, self.time) {
            (None, None) => shared.files().latest().await,
            (Some(version), None) => shared.files().at_version(version).await,
            (None, Some(time)) => shared.files().at_time(micros(time)).await,
            _ => return plan_err!("give `rodent.version` or `rodent.timestamp`, not both"),
        };
        self.opened(RodentTable::new(shared, snapshot.lift()?))
    }

    /// Checks that opening a table with these options ignores none of them.
    pub(crate) fn opened(&self, table: RodentTable) -> Result<RodentTable> {
        let definition = table.known.definition();
        if self.apply(definition.clone())? != *definition {
            return plan_err!(
                "{} exists, with the layout `{}`, and opening it cannot change that or its other options; leave them out, or use rodent_reorganize or ALTER TABLE ... SET",
                table.location(),
                definition.layout()
            );
        }
        Ok(if self.is_historical() {
            table.into_fixed()
        } else {
            table
        })
    }
}

/// The meaning of the word that an option was given.
fn choose<T: Copy, const N: usize>(key: &str, value: &str, words: [(&str, T); N]) -> Result<T> {
    let found = words
        .iter()
        .find(|(word, _)| word.eq_ignore_ascii_case(value.trim()));
    found.map(|&(_, meaning)| meaning).ok_or_else(|| {
        let words = words.map(|(word, _)| word).join("' or '");
        plan_datafusion_err!("`{key}` must be '{words}', not '{value}'")
    })
}
