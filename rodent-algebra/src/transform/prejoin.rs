//! `prejoin`, which stores another table's columns beside each row.

use arrow::datatypes::{DataType, Schema};

use super::Transform;
use crate::check::{Arguments, Catalog, find_column};
use crate::error::Result;
use crate::lower::Lowering;
use crate::plan::{Join, Source};
use crate::syntax::{Argument, Inputs, List, OnDrop, Signature, table_key};
use crate::types::{are_joinable, is_orderable};

/// Holds the joined columns, and then the one that says whether the row found a match.
pub(crate) struct Prejoin(pub Vec<usize>);

impl Transform for Prejoin {
    const SYNTAX: &[Signature] = &[Signature {
        inputs: Inputs::WithTable,
        on_drop: OnDrop::Remove,
        ..Signature::new("prejoin", &[List::JoinKeys], "prejoin[key](T, other)")
    }];
    const WORKS_PER_COLUMN: bool = true;

    fn check(arguments: &mut Arguments) -> Result<Self> {
        let other = &arguments.call.other;
        let (table, last) = (table_key(other), &other[other.len() - 1]);
        let schema = arguments.catalog.others.get(&table).ok_or_else(|| {
            other[0].span.to(last.span).error(format!(
                "unknown table `{table}` in the layout; register it before this one is written"
            ))
        })?;
        let keys = arguments.list(0).iter();
        let keys = keys.map(|key| key_pair(key, &table, schema, arguments));
        let keys = keys.collect::<Result<_>>()?;
        let Arguments { scope, catalog, .. } = arguments;
        let qualifier = last.folded();
        let index = add_join(Join { table, keys }, &qualifier, schema, catalog);

        let mut columns = Vec::new();
        for (column, definition) in catalog.columns.iter().enumerate() {
            let name_in_table = match definition.source {
                Source::Joined { join, field } if join == index => {
                    Some(&**schema.field(field).name())
                }
                // If the other table has a column `matched` of its own, `other.matched` means that.
                Source::Matched { join } if join == index => {
                    let name = definition.name.strip_prefix(&format!("{qualifier}."));
                    Some(name.unwrap_or_default()).filter(|name| schema.index_of(name).is_err())
                }
                _ => continue,
            };
            if let Some(name) = name_in_table {
                scope.declare(Some(&qualifier), name, column);
            }
            scope.declare(None, &definition.name, column);
            columns.push(column);
        }
        scope.show(&columns);
        Ok(Self(columns))
    }

    fn lower(&self, input: &mut Lowering) -> Result<()> {
        input.add_columns(&self.0)
    }
}

/// Finds the column of the plan, and the field of the other table, that a key says are equal.
fn key_pair(
    key: &Argument,
    table: &str,
    schema: &Schema,
    arguments: &mut Arguments,
) -> Result<(usize, usize)> {
    let ours = arguments.column(&key.term)?;
    let path = key.term.as_path().expect("join keys are paths");
    let name = key.alias.as_ref().unwrap_or(&path[path.len() - 1]);
    let names = schema.fields().iter().map(|field| field.name().as_str());
    let theirs = find_column(name, &format!("in table `{table}`"), names)?;
    let their_type = schema.field(theirs).data_type();
    if !is_orderable(their_type) {
        return Err(name.span.error(format!(
            "`{table}.{name}` has type {their_type}, which cannot be a join key"
        )));
    }
    let need = format!("`{table}.{name}` has type {their_type}; `append` a cast and join on that");
    let fits = |our_type: &DataType| are_joinable(our_type, their_type);
    let span = key.term.span;
    arguments.catalog.require(ours, span, fits, &need)?;
    Ok((arguments.catalog.materialize(ours, span)?, theirs))
}

/// Returns the number of the join. Its columns are added unless an equal join added them before.
fn add_join(definition: Join, qualifier: &str, schema: &Schema, catalog: &mut Catalog) -> usize {
    if let Some(known) = catalog.joins.iter().position(|known| *known == definition) {
        return known;
    }
    let join = catalog.joins.len();
    for (field, name) in schema.fields().iter().map(|field| field.name()).enumerate() {
        if definition.keys.iter().all(|(_, key)| *key != field) {
            // Differing only in case is ambiguous too: an unquoted name could mean either.
            let mut names = catalog.columns.iter().map(|column| &column.name);
            let name = if catalog.is_taken(name) || names.any(|it| it.eq_ignore_ascii_case(name)) {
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
