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
    evolve: bool,
    options: &ReadOptions,
    notes: &Notes,
) -> Result<Matches<'a>> {
    check_known(surveys, "--exclude", &options.exclude)?;
    check_known(surveys, "--geometry", &options.geometry)?;
    let mut excluded: Vec<_> = options.exclude.iter().map(|name| normalize(name)).collect();
    if let Some(table) = table.filter(|_| !evolve) {
        excluded.extend(incidental_folders(surveys, table, notes));
    }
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
            .filter(|column| excluded.is_empty() || !excluded.contains(&normalize(&column.name)));
        let (mut matched, new) = match_file(&names, columns.collect());
        if !new.is_empty() && table.is_some() && options.no_header && options.names.is_empty() {
            let cause = format!(
                "columns are matched by name, so give the file's, in its order: --names {}",
                shell_word(&names.join(","))
            );
            return Err(Error::at(&survey.input.name, cause));
        }
        // Without `--evolve`, a column that the table lacks is refused by name, which says more.
        let takes_new = table.is_none() || evolve;
        if takes_new && !new.is_empty() && !names.is_empty() && matched.iter().all(Option::is_none)
        {
            let cause =
                "the file shares no column with those before it; load it into a table of its own";
            return Err(Error::at(&survey.input.name, cause));
        }
        if let Some(column) = new
            .iter()
            .find(|column| takes_new && column.name != column.new_name)
        {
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

/// The keys of folders that only say where the files happen to be: every file's argument spells out
/// the same one, and the table has no such column.
fn incidental_folders(surveys: &[Survey], table: &Schema, notes: &Notes) -> Vec<String> {
    let mut keys = Vec::new();
    for folder in surveys[0].input.partitions.iter().filter(|it| it.is_named) {
        let key = normalize(&folder.key);
        let is_there = |survey: &Survey| {
            let mut columns = survey.columns.iter().filter(|column| column.is_folder());
            survey.input.partitions.contains(folder) && columns.any(|it| it.name == folder.key)
        };
        let is_held = table
            .fields()
            .iter()
            .any(|field| normalize(field.name()) == key);
        if !is_held && surveys.iter().all(is_there) {
            let note = format!(
                "the table has no column {}, so that folder's value is left out; --evolve adds it",
                quoted(&folder.key)
            );
            notes.add(&surveys[0].input.name, note);
            keys.push(key);
        }
    }
    keys
}

/// The column for each name, and the columns left over.
fn match_file<'a>(
    names: &[String],
    mut columns: Vec<&'a Column>,
) -> (Vec<Option<&'a Column>>, Vec<&'a Column>) {
    // The usual case needs no hashing.
    if names.iter().eq(columns.iter().map(|column| &column.name)) {
        return (columns.into_iter().map(Some).collect(), Vec::new());
    }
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

/// Fails unless some file has each of the columns that `flag` names.
fn check_known(surveys: &[Survey], flag: &str, named: &[String]) -> Result<()> {
    let columns = surveys.iter().flat_map(|survey| &survey.columns);
    for name in named {
        let normal = normalize(name);
        if !columns
            .clone()
            .any(|column| normalize(&column.name) == normal)
        {
            let names: Vec<_> = columns.map(|column| column.name.clone()).collect();
            return Err(unknown(flag, name, &names));
        }
    }
    Ok(())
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

pub fn suggestion(name: &str, names: &[String]) -> String {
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
