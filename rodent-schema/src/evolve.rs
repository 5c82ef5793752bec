//! The changes that make room in a table for rows of another schema.

use std::sync::Arc;

use arrow::datatypes::DataType::{self, *};
use arrow::datatypes::{Field, FieldRef, Fields, Schema};

use crate::cast::Rule;
use crate::change::Change;
use crate::error::{Error, Result};
use crate::matching::pair;
use crate::path::Path;
use crate::types::{
    differ_in_spelling, list_item, map_entry, map_like, plain, retyped, widen_dictionary_keys,
    with_contents, with_item,
};
use crate::unite::{keys_for, unite_scalars};
use crate::widening::widens;

/// What must be done to `table`, in this order, for it to take rows of the schema `incoming`: fields
/// to add, types to widen and NOT NULL to drop.
///
/// A type that differs only in spelling needs no change. Nor does one that has no lossless widening
/// but whose values may convert, such as `Float64` into `Int64`: [`conform`](crate::conform) judges
/// those value by value.
///
/// # Errors
/// If no change would do, as for a struct where the table has a number.
pub fn changes(table: &Schema, incoming: &Schema) -> Result<Vec<Change>> {
    let mut changes = Vec::new();
    evolve_fields(
        table.fields(),
        incoming.fields(),
        &Path::default(),
        &mut changes,
    )?;
    Ok(changes)
}

/// The type that a field needs in order to hold `incoming`, if that is wider than the one it has.
/// Named fields inside it are left alone, since each has changes of its own.
pub fn wider_type(table: &DataType, incoming: &DataType) -> Option<DataType> {
    let wider = evolve_type(table, incoming, &Path::default(), &mut Vec::new());
    wider.ok().filter(|wider| wider != table)
}

fn evolve_fields(
    table: &Fields,
    incoming: &Fields,
    parent: &Path,
    changes: &mut Vec<Change>,
) -> Result<()> {
    let pairing = pair(table, incoming)?;
    for (field, partner) in table.iter().zip(pairing.partners) {
        let (path, given) = (parent.child(field.name()), partner.map(|at| &incoming[at]));
        if let Some(given) = given {
            let first = changes.len();
            let to = evolve_type(field.data_type(), given.data_type(), &path, changes)
                .map_err(|error| error.within(field.name()))?;
            if &to != field.data_type() {
                // `to` spells the inner fields as they are now, so it goes before their changes.
                changes.insert(
                    first,
                    Change::Widen {
                        path: path.clone(),
                        to,
                    },
                );
            }
        }
        if !field.is_nullable() && given.is_none_or(|given| may_be_null(given)) {
            changes.push(Change::DropNotNull { path });
        }
    }
    changes.extend(
        pairing
            .extra
            .iter()
            .map(|&at| Change::make_room_for(parent, &incoming[at])),
    );
    Ok(())
}

fn may_be_null(field: &Field) -> bool {
    field.is_nullable() || field.data_type().is_null()
}

/// Returns the type that the field at `path` needs, and adds the changes to the fields inside it.
fn evolve_type(
    table: &DataType,
    incoming: &DataType,
    path: &Path,
    changes: &mut Vec<Change>,
) -> Result<DataType> {
    let mut evolve_child = |child: &FieldRef, given: &FieldRef| -> Result<FieldRef> {
        let data_type = evolve_type(child.data_type(), given.data_type(), path, changes)?;
        let nullable = child.is_nullable() || may_be_null(given);
        Ok(Arc::new(
            child
                .as_ref()
                .clone()
                .with_data_type(data_type)
                .with_nullable(nullable),
        ))
    };
    let values = plain(incoming);
    if let Some((item, given)) = list_item(table).zip(list_item(values)) {
        return match (table, values) {
            (FixedSizeList(_, a), FixedSizeList(_, b)) if a != b => {
                Err(Error::types(incoming, table))
            }
            _ => Ok(with_item(table, evolve_child(item, given)?)),
        };
    }
    if let Some(((key, value), (given_key, given_value))) = map_entry(table).zip(map_entry(values))
    {
        let key_type = evolve_keys(key.data_type(), given_key.data_type())?;
        let sorted = matches!((table, values), (Map(_, true), Map(_, true)))
            && widens(given_key.data_type(), &key_type);
        let value = evolve_child(value, given_value)?;
        return Ok(map_like(table, retyped(key, key_type), value, sorted));
    }
    Ok(match (table, values) {
        _ if table == incoming || values.is_null() => table.clone(),
        (Null, _) => widen_dictionary_keys(incoming),
        (Dictionary(keys, held), _) => Dictionary(
            Box::new(keys_for(keys, incoming)),
            Box::new(evolve_type(held, values, path, changes)?),
        ),
        (RunEndEncoded(_, held), _) => {
            with_contents(table, evolve_type(held.data_type(), values, path, changes)?)
        }
        (Struct(fields), Struct(given)) => {
            evolve_fields(fields, given, path, changes)?;
            table.clone()
        }
        _ if table == values || differ_in_spelling(table, values) => table.clone(),
        _ => match unite_scalars(table, values) {
            Some(wider) if widens(table, &wider) => wider,
            _ if Rule::Exact.converts(values, table) => table.clone(),
            _ => return Err(Error::types(incoming, table)),
        },
    })
}

/// No path leads into a map's keys, so they can widen as a whole but cannot gain or lose a field.
fn evolve_keys(table: &DataType, incoming: &DataType) -> Result<DataType> {
    let mut inside = Vec::new();
    let keys =
        evolve_type(table, incoming, &Path::default(), &mut inside).map_err(Error::within_keys)?;
    if inside
        .iter()
        .any(|change| matches!(change, Change::Add { .. }))
    {
        return Err(Error::types(incoming, table).within_keys());
    }
    Ok(keys)
}
