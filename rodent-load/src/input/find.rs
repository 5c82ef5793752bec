//! Turns arguments (files, folders, globs, URLs, `-`) into files.

use std::path::{Path, PathBuf};

use datafusion::prelude::SessionContext;

use super::{Input, remote};
use crate::error::{At, Error, ErrorKind, Result};
use crate::notes::Notes;
use crate::options::Format;

/// The files that `argument` names, in order of name.
pub async fn find(ctx: &SessionContext, argument: &str, notes: &Notes) -> Result<Vec<Input>> {
    if argument == "-" {
        return Ok(vec![
            Input::spool("standard input", std::io::stdin()).await?,
        ]);
    }
    let path = match url::Url::parse(argument).ok().filter(|_| is_url(argument)) {
        Some(url) if url.scheme() == "file" => url.to_file_path().unwrap_or(argument.into()),
        Some(_) => return not_empty(argument, remote::fetch(ctx, argument, notes).await?),
        None => PathBuf::from(argument),
    };
    let mut found = Vec::new();
    match path.metadata() {
        Ok(metadata) if metadata.is_dir() => walk(&path, &path, &mut found, notes)?,
        Ok(metadata) if metadata.is_file() => found.push(Input::local(path)?),
        // A named pipe, or a shell's `<(...)`.
        Ok(_) => found.push(Input::spool(argument, std::fs::File::open(path).at(argument)?).await?),
        Err(_) if argument.contains(WILDCARDS) => expand(argument, &mut found, notes)?,
        Err(error) => return Err(error).at(argument),
    }
    not_empty(argument, found)
}

/// Whether `location` is a URL rather than a local path. A Windows drive letter is no scheme.
pub fn is_url(location: &str) -> bool {
    location.split_once("://").is_some_and(|(scheme, _)| {
        scheme.len() > 1 && scheme.bytes().all(|byte| byte.is_ascii_alphanumeric())
    })
}

pub(super) const WILDCARDS: [char; 3] = ['*', '?', '['];

pub(super) const GLOB: glob::MatchOptions = glob::MatchOptions {
    case_sensitive: true,
    require_literal_separator: true,
    require_literal_leading_dot: true,
};

fn not_empty(argument: &str, found: Vec<Input>) -> Result<Vec<Input>> {
    if found.is_empty() {
        let cause = "no Parquet, CSV, TSV, JSON or Arrow file is there; \
                     name files with other extensions directly, or with a glob";
        return Err(Error::at(argument, cause).with_kind(ErrorKind::NotFound));
    }
    Ok(found)
}

/// The folders of a glob before its first wildcard.
pub(super) fn fixed_prefix(pattern: &str) -> &str {
    let fixed = pattern.split(WILDCARDS).next().unwrap_or_default();
    &fixed[..fixed.rfind('/').map_or(0, |slash| slash + 1)]
}

fn expand(pattern: &str, found: &mut Vec<Input>, notes: &Notes) -> Result<()> {
    let root = Path::new(fixed_prefix(pattern));
    let mut walked: Option<PathBuf> = None;
    for path in glob::glob_with(pattern, GLOB).at(pattern)? {
        let path = path.at(pattern)?;
        // `**` matches a folder and then what is in it.
        if walked
            .as_ref()
            .is_some_and(|folder| path.starts_with(folder))
        {
            continue;
        }
        if path.is_dir() {
            walk(root, &path, found, notes)?;
            walked = Some(path);
        } else {
            found.push(under(root, path)?);
        }
    }
    Ok(())
}

fn walk(root: &Path, folder: &Path, found: &mut Vec<Input>, notes: &Notes) -> Result<()> {
    let entries = folder
        .read_dir()
        .and_then(|entries| entries.map(|entry| Ok(entry?.path())).collect());
    let mut paths: Vec<PathBuf> = entries.at(folder.display())?;
    paths.sort();
    for path in paths {
        let name = path.file_name().unwrap_or_default().to_string_lossy();
        if is_hidden(&name).at(folder.display())? {
            continue;
        }
        if path.is_dir() {
            walk(root, &path, found, notes)?;
        } else if is_data(&path.to_string_lossy(), notes) {
            found.push(under(root, path)?);
        }
    }
    Ok(())
}

/// Whether a folder's entry is bookkeeping, such as `_SUCCESS`.
pub(super) fn is_hidden(name: &str) -> Result<bool> {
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
    Ok(name.starts_with(['.', '_']) && !name.contains('='))
}

pub(super) fn is_data(path: &str, notes: &Notes) -> bool {
    let known = Format::from_name(path).is_some();
    if !known {
        notes.add(
            path,
            "left out for its extension; name it directly to load it",
        );
    }
    known
}

fn under(root: &Path, path: PathBuf) -> Result<Input> {
    let root = root
        .strip_prefix(".")
        .ok()
        .filter(|_| !path.starts_with("."))
        .unwrap_or(root);
    let folders = path.strip_prefix(root).ok().and_then(Path::parent);
    let folders = folders
        .into_iter()
        .flatten()
        .filter_map(|folder| folder.to_str());
    let partitions = partitions(folders);
    Ok(Input {
        partitions,
        ..Input::local(path)?
    })
}

/// The columns that Hive, Spark and DuckDB keep in the names of folders.
pub(super) fn partitions<'a>(folders: impl Iterator<Item = &'a str>) -> Vec<(String, String)> {
    let decoded = |text: &str| {
        let escaped = format!("={}", text.replace('+', "%2B").replace('&', "%26"));
        url::form_urlencoded::parse(escaped.as_bytes())
            .map(|(_, text)| text)
            .collect()
    };
    let pair = |(key, value)| match value {
        "__HIVE_DEFAULT_PARTITION__" => (decoded(key), String::new()),
        _ => (decoded(key), decoded(value)),
    };
    folders
        .filter_map(|folder| folder.split_once('='))
        .map(pair)
        .collect()
}
