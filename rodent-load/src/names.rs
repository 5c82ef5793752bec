//! Matches columns by name: exactly where possible, and otherwise ignoring case and spaces.

use std::collections::HashMap;

use arrow::datatypes::{DataType, Schema};

use crate::column::{Column, normalize};
use crate::error::{Error, Result};
use crate::notes::Notes;
use crate::options::ReadOptions;
use crate::quote::{quoted, shell_word};
use crate::survey::Survey;

pub struct Matches<'a> {
    /// The table's columns.
    pub names: Vec<String>,
    /// For each file, what it has for each of those.
    pub files: Vec<Vec<Option<&'a Column>>>,
}

pub fn match_columns<'a>(
    surveys: &'a [Survey],
    table: Option<&Schema>,
    options: &ReadOptions,
    notes: &Notes,
) -> Result<Matches<'a>> {
    let excluded = excluded(surveys, options)?;
    let mut names: Vec<String> = table
        .iter()
        .flat_map(|table| table.fields())
        .map(|field| field.name().clone())
        .collect();
    let mut files = Vec::new();
    for survey in surveys {
        let columns = survey
            .columns
            .iter()
            .filter(|column| !excluded.contains(&normalize(&column.name)));
        let (mut matched, new) = match_file(&names, columns.collect());
        if let Some(column) = new.first().filter(|_| table.is_some()) {
            if options.no_header && options.names.is_empty() {
                let cause = format!(
                    "columns are matched by name, so give the file's, in its order: --names {}",
                    shell_word(&names.join(","))
                );
                return Err(Error::at(&survey.input.name, cause));
            }
            let cause = format!(
                "the table has no column {}{}; rename it, or leave it out with --exclude {}",
                quoted(&column.name),
                suggestion(&column.name, &names),
                shell_word(&column.name)
            );
            return Err(Error::at(&survey.input.name, cause));
        }
        if !new.is_empty() && !names.is_empty() && matched.iter().all(Option::is_none) {
            let cause =
                "the file shares no column with those before it; load it into a table of its own";
            return Err(Error::at(&survey.input.name, cause));
        }
        if let Some(column) = new.iter().find(|column| column.name != column.new_name) {
            let (from, to) = (quoted(&column.name), quoted(&column.new_name));
            notes.add(
                &survey.input.name,
                format!("tidied names for SQL, such as {from} to {to}; --keep-names keeps them"),
            );
        }
        names.extend(new.iter().map(|column| column.new_name.clone()));
        matched.extend(new.into_iter().map(Some));
        files.push(matched);
    }
    files
        .iter_mut()
        .for_each(|matched| matched.resize(names.len(), None));
    Ok(Matches { names, files })
}

/// The column for each name, and the columns left over.
fn match_file<'a>(
    names: &[String],
    mut columns: Vec<&'a Column>,
) -> (Vec<Option<&'a Column>>, Vec<&'a Column>) {
    let mut matched = vec![None; names.len()];
    for key in [str::to_owned, normalize] {
        let free = names
            .iter()
            .enumerate()
            .rev()
            .filter(|(index, _)| matched[*index].is_none());
        let mut free: HashMap<String, usize> =
            free.map(|(index, name)| (key(name), index)).collect();
        columns.retain(|column| {
            let index = free.remove(&key(&column.name));
            index.map(|index| matched[index] = Some(*column)).is_none()
        });
    }
    (matched, columns)
}

fn excluded(surveys: &[Survey], options: &ReadOptions) -> Result<Vec<String>> {
    let columns = surveys.iter().flat_map(|survey| &survey.columns);
    for name in &options.exclude {
        if !columns
            .clone()
            .any(|column| normalize(&column.name) == normalize(name))
        {
            let names: Vec<_> = columns.map(|column| column.name.clone()).collect();
            return Err(unknown("--exclude", name, &names));
        }
    }
    Ok(options.exclude.iter().map(|name| normalize(name)).collect())
}

/// The type that `--type` gives each of `names`.
pub fn given_types(names: &[String], options: &ReadOptions) -> Result<Vec<Option<DataType>>> {
    let mut types = vec![None; names.len()];
    for (name, data_type) in &options.types {
        let exact = names.iter().position(|known| known == name);
        let index = exact.or_else(|| {
            names
                .iter()
                .position(|known| normalize(known) == normalize(name))
        });
        types[index.ok_or_else(|| unknown("--type", name, names))?] = Some(data_type.clone());
    }
    Ok(types)
}

fn unknown(flag: &str, name: &str, names: &[String]) -> Error {
    Error::at(
        flag,
        format_args!(
            "there is no column {}{}",
            quoted(name),
            suggestion(name, names)
        ),
    )
}

fn suggestion(name: &str, names: &[String]) -> String {
    let distance =
        |known: &&String| strsim::damerau_levenshtein(&normalize(name), &normalize(known));
    let nearest = names
        .iter()
        .min_by_key(distance)
        .filter(|known| distance(known) <= name.len().div_ceil(3));
    nearest
        .map(|known| format!(" (did you mean {}?)", quoted(known)))
        .unwrap_or_default()
}
