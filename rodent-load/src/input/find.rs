//! Turns arguments (files, folders, globs, URLs, `-`) into files.

use std::collections::HashSet;
use std::path::{Path, PathBuf};

use datafusion::prelude::SessionContext;

use super::folders::{is_hidden, names, partitions};
use super::selection::{GLOB, Selection, WILDCARDS, fixed_prefix};
use super::{Input, remote};
use crate::error::{At, Error, ErrorKind, Result};
use crate::notes::Notes;

/// The files that `arguments` name: in the order of the arguments, and then in order of name.
pub async fn find(ctx: &SessionContext, arguments: &[String], notes: &Notes) -> Result<Vec<Input>> {
    let mut search = Search {
        selection: Selection::new(notes),
        is_one_of_many: arguments.len() > 1,
        walked: HashSet::new(),
        found: Vec::new(),
    };
    for argument in arguments {
        let before = search.outcomes();
        search.add(ctx, argument).await?;
        if search.outcomes() == before {
            let cause = "no Parquet, CSV, TSV, JSON, GeoJSON or Arrow file is there; \
                         name files with other extensions directly, or with a glob";
            return Err(Error::at(argument, cause).with_kind(ErrorKind::NotFound));
        }
    }
    match search.selection.first_passed_over() {
        Some(place) if search.found.is_empty() => {
            let cause = "this is a writer's unfinished work or bookkeeping, and nothing else is \
                         there to load; to load it anyway, move it to a folder with a plain name";
            Err(Error::at(place, cause).with_kind(ErrorKind::NotFound))
        }
        _ => Ok(search.found),
    }
}

/// Whether `location` is a URL rather than a local path. A Windows drive letter is no scheme.
pub fn is_url(location: &str) -> bool {
    location.split_once("://").is_some_and(|(scheme, _)| {
        scheme.len() > 1 && scheme.bytes().all(|byte| byte.is_ascii_alphanumeric())
    })
}

struct Search<'a> {
    selection: Selection<'a>,
    /// Several arguments may be the shell's expansion of a glob.
    is_one_of_many: bool,
    /// The files and folders that were found in folders. `**` matches those again.
    walked: HashSet<PathBuf>,
    found: Vec<Input>,
}

impl Search<'_> {
    /// A count that grows whenever a path is taken or is knowingly left out.
    fn outcomes(&self) -> usize {
        self.found.len() + self.selection.left_out()
    }

    async fn add(&mut self, ctx: &SessionContext, argument: &str) -> Result<()> {
        if argument == "-" {
            self.found
                .push(Input::spool("standard input", std::io::stdin()).await?);
            return Ok(());
        }
        let path = match url::Url::parse(argument).ok().filter(|_| is_url(argument)) {
            Some(url) if url.scheme() == "file" => url.to_file_path().unwrap_or(argument.into()),
            Some(_) => {
                self.found
                    .extend(remote::fetch(ctx, argument, &mut self.selection).await?);
                return Ok(());
            }
            None => PathBuf::from(argument),
        };
        match path.metadata() {
            Ok(kind) if kind.is_dir() || kind.is_file() => {
                self.add_path(&path, names(&path).len(), self.is_one_of_many)
            }
            // A named pipe, or a shell's `<(...)`.
            Ok(_) => {
                let pipe = std::fs::File::open(path).at(argument)?;
                self.found.push(Input::spool(argument, pipe).await?);
                Ok(())
            }
            Err(_) if argument.contains(WILDCARDS) => {
                let named = names(Path::new(fixed_prefix(argument))).len();
                let mut paths = glob::glob_with(argument, GLOB).at(argument)?;
                paths.try_for_each(|path| self.add_path(&path.at(argument)?, named, true))
            }
            Err(error) => Err(error).at(argument),
        }
    }

    /// Adds a file or a folder. The first `named` names of `path` were spelled out by the user.
    fn add_path(&mut self, path: &Path, named: usize, is_expanded: bool) -> Result<()> {
        if self.walked.contains(path) {
            self.selection.count_repeat();
            return Ok(());
        }
        let (names, place) = (names(path), path.display());
        if self.selection.passes_over_scratch(&place, &names) {
            return Ok(());
        }
        if !path.is_dir() {
            return self.add_file(path, named);
        }
        // `out/*` must give what `out` does.
        match names.last().filter(|_| is_expanded) {
            Some(name) if is_hidden(name).at(&place)? && !name.starts_with('.') => {
                self.selection.pass_over(&place, name);
                Ok(())
            }
            _ => self.walk(path, named),
        }
    }

    fn walk(&mut self, folder: &Path, named: usize) -> Result<()> {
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
                self.walk(&path, named)?;
            } else if self.selection.is_data(&path.to_string_lossy()) {
                self.add_file(&path, named)?;
            } else {
                continue;
            }
            self.walked.insert(path);
        }
        Ok(())
    }

    fn add_file(&mut self, path: &Path, named: usize) -> Result<()> {
        let folders = path.parent().map(names).unwrap_or_default();
        self.found.push(Input {
            partitions: partitions(&folders, named),
            ..Input::local(path.into())?
        });
        Ok(())
    }
}
