//! What the names on a file's path mean: a writer's bookkeeping, or the value of a column.

use std::path::{Component, Path};

use crate::error::{Error, Result};

/// A folder named `key=value`, in which Hive, Spark and DuckDB keep a column.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Partition {
    pub key: String,
    pub value: Option<String>,
    /// Whether the folder was spelled out in an argument, and not found below one.
    pub is_named: bool,
}

/// The partitions among `folders`, of which the first `named` were spelled out.
pub fn partitions(folders: &[impl AsRef<str>], named: usize) -> Vec<Partition> {
    let decoded = |text: &str| {
        percent_encoding::percent_decode_str(text)
            .decode_utf8()
            .map_or_else(|_| text.to_owned(), String::from)
    };
    let mut partitions: Vec<Partition> = Vec::new();
    for (depth, folder) in folders.iter().enumerate() {
        let pair = folder.as_ref().split_once('=');
        let Some((key, value)) = pair.filter(|(key, _)| !key.is_empty()) else {
            continue;
        };
        let key = decoded(key);
        // Of two folders with one key, the nearer describes the file.
        partitions.retain(|outer| outer.key != key);
        partitions.push(Partition {
            key,
            value: (value != "__HIVE_DEFAULT_PARTITION__").then(|| decoded(value)),
            is_named: depth < named,
        });
    }
    partitions
}

/// The names on `path`, without those that a later `..` leaves again.
pub fn names(path: &Path) -> Vec<String> {
    let mut names = Vec::new();
    for component in path.components() {
        match component {
            Component::Normal(name) => names.push(name.to_string_lossy().into_owned()),
            Component::ParentDir => drop(names.pop()),
            _ => {}
        }
    }
    names
}

/// Whether a name that was found in a folder is not data, as `_SUCCESS` and `.part.crc` are not.
pub fn is_hidden(name: &str) -> Result<bool> {
    refuse_table(name)?;
    Ok(is_scratch(name) || (name.starts_with(['.', '_']) && !name.contains('=')))
}

/// Whether `name` is a writer's unfinished work or its bookkeeping. Those are passed over even in an
/// argument, since the argument may come from the shell's expansion of `out/*`.
pub fn is_scratch(name: &str) -> bool {
    const NAMES: [&str; 11] = [
        "_SUCCESS",
        "_metadata",
        "_common_metadata",
        "_spark_metadata",
        "_tmp",
        "_temp",
        "_staging",
        "_checkpoints",
        "_impala_insert_staging",
        "__MACOSX",
        ".ipynb_checkpoints",
    ];
    const PREFIXES: [&str; 10] = [
        "_temporary",
        "_tmp.",
        "_task_tmp.",
        "_started_",
        "_committed_",
        "__magic",
        ".spark-staging",
        ".hive-staging",
        ".trino-staging",
        ".presto-staging",
    ];
    const SUFFIXES: [&str; 3] = [".crc", "._COPYING_", "_$folder$"];
    let is_match = NAMES.contains(&name)
        || PREFIXES.iter().any(|prefix| name.starts_with(prefix))
        || SUFFIXES.iter().any(|suffix| name.ends_with(suffix))
        || (name.starts_with('.') && name.contains(".inprogress"));
    is_match && !name.contains('=')
}

/// The files of a table format are not its rows: some hold rows that were deleted or never committed.
fn refuse_table(name: &str) -> Result<()> {
    if name == "_delta_log" || name == ".hoodie" || name.ends_with(".metadata.json") {
        return Err(Error::new(
            "this is a Delta, Hudi or Iceberg table, whose files may hold deleted rows; \
             export it to plain Parquet first",
        ));
    }
    let is_number = |stem: &str| stem.len() == 20 && stem.bytes().all(|byte| byte.is_ascii_digit());
    if name.strip_suffix(".manifest").is_some_and(is_number) {
        return Err(Error::new(
            "this is part of a RodentStore table; copy one in SQL, as in \
             COPY (SELECT * FROM 'db/old') TO 'db/new' STORED AS RODENT",
        ));
    }
    Ok(())
}
