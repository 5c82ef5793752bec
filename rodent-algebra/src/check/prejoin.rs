//! Checks `prejoin` and adds the other table's columns to the plan.

use arrow::datatypes::Schema;

use super::scope::{Entry, Scope, unknown_column};
use super::types::{are_joinable, is_orderable};
use super::{Catalog, expression};
use crate::error::Result;
use crate::plan::{Join, Source};
use crate::syntax::{Argument, Kind, Name, quote};

/// One spelling of a table's name in SQL, however the layout wrote it.
pub(crate) fn table_key(path: &[Name]) -> String {
    path.iter()
        .map(|name| quote(&name.folded()))
        .collect::<Vec<_>>()
        .join(".")
}

/// Returns the joined columns and then the `Matched` one.
pub(super) fn check(
    keys: &[Argument],
    other: &[Name],
    scope: &mut Scope,
    catalog: &mut Catalog,
) -> Result<Vec<usize>> {
    let table = table_key(other);
    let last = &other[other.len() - 1];
    let schema = catalog.others.get(&table).ok_or_else(|| {
        other[0].span.to(last.span).error(format!(
            "unknown table `{table}` in the layout; register it before this one is written"
        ))
    })?;
    let keys = keys
        .iter()
        .map(|key| key_pair(key, &table, schema, scope, catalog))
        .collect::<Result<_>>()?;
    let join = Join { table, keys };
    let qualifier = last.folded();
    let index = match catalog.joins.iter().position(|known| *known == join) {
        Some(index) => index,
        None => add_join(join, &qualifier, schema, catalog),
    };

    let mut columns = Vec::new();
    for (column, definition) in catalog.columns.iter().enumerate() {
        let name = match definition.source {
            Source::Joined { join, field } if join == index => schema.field(field).name(),
            Source::Matched { join } if join == index => definition
                .name
                .strip_prefix(&format!("{qualifier}."))
                .unwrap_or_default(),
            _ => continue,
        };
        let shadowed =
            matches!(definition.source, Source::Matched { .. }) && schema.index_of(name).is_ok();
        if !shadowed {
            scope.declare(Entry {
                table: Some(qualifier.clone()),
                name: name.into(),
                column,
            });
        }
        scope.declare(Entry {
            table: None,
            name: definition.name.clone(),
            column,
        });
        columns.push(column);
    }
    scope.show(&columns);
    Ok(columns)
}

fn key_pair(
    key: &Argument,
    table: &str,
    schema: &Schema,
    scope: &Scope,
    catalog: &mut Catalog,
) -> Result<(usize, usize)> {
    let Kind::Path(path) = &key.term.kind else {
        unreachable!("join keys are paths")
    };
    let resolved = expression::resolve(&key.term, scope, catalog)?;
    let ours = catalog.computed(resolved)?;

    let name = key.alias.as_ref().unwrap_or(&path[path.len() - 1]);
    let names = schema.fields().iter().map(|field| field.name().as_str());
    let theirs = name.find(names.clone().zip(0..)).ok_or_else(|| {
        unknown_column(
            std::slice::from_ref(name),
            &format!("in table `{table}`"),
            names,
        )
    })?;
    let their_type = schema.field(theirs).data_type();
    if !is_orderable(their_type) {
        return Err(name.span.error(format!(
            "`{table}.{name}` has type {their_type}, which cannot be a join key"
        )));
    }
    let need = format!("`{table}.{name}` has type {their_type}; `append` a cast and join on that");
    catalog.require(
        ours,
        key.term.span,
        |our_type| are_joinable(our_type, their_type),
        &need,
    )?;
    Ok((ours, theirs))
}

fn add_join(definition: Join, qualifier: &str, schema: &Schema, catalog: &mut Catalog) -> usize {
    let join = catalog.joins.len();
    for (field, name) in schema.fields().iter().map(|field| field.name()).enumerate() {
        if definition.keys.iter().all(|(_, key)| *key != field) {
            // Differing only in case is ambiguous too: an unquoted name could mean either.
            let ambiguous = catalog.is_taken(name)
                || catalog
                    .columns
                    .iter()
                    .any(|column| column.name.eq_ignore_ascii_case(name));
            let name = if ambiguous {
                format!("{qualifier}.{name}")
            } else {
                name.clone()
            };
            catalog.add(name, Source::Joined { join, field });
        }
    }
    catalog.add(format!("{qualifier}.matched"), Source::Matched { join });
    catalog.joins.push(definition);
    join
}
