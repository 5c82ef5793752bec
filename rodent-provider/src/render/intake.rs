//! The first step: cutting the input into batches of bounded size, and adding derived columns.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, RecordBatch, UInt32Array, UInt64Array, new_null_array};
use arrow::compute::cast;
use arrow::datatypes::{DataType, Field, FieldRef};
use datafusion::common::Result;
use futures::{StreamExt, TryStreamExt, stream};
use rodent_format::ColumnId;

use super::Blueprint;
use super::memory::Memory;
use super::prejoin::Lookup;
use crate::batch::{Batches, batch, bytes_of, compact, take_rows};
use crate::columns::{ADDRESS, Columns};
use crate::error::Lift;
use crate::limits;

/// A row's position in the input. It breaks ties in every order, and is not stored.
pub const ARRIVAL: ColumnId = ADDRESS - 1;

/// A column that only the renderer sees.
pub fn working_field(id: ColumnId, data_type: DataType) -> FieldRef {
    Arc::new(Field::new(id.to_string(), data_type, true))
}

/// The columns of the batches that [`intake`] gives.
pub fn columns(blueprint: &Blueprint) -> Columns {
    let arrival = working_field(ARRIVAL, DataType::UInt64);
    blueprint
        .working
        .with(blueprint.needs_arrival().then_some((ARRIVAL, &arrival)))
}

pub fn intake(
    blueprint: Arc<Blueprint>,
    joins: Vec<Lookup>,
    memory: &Memory,
    input: Batches,
) -> Batches {
    let (most_bytes, output) = (memory.chunk_bytes(), columns(&blueprint));
    let mut arrived = 0;
    let widen = move |piece: Result<RecordBatch>| {
        let piece = piece?;
        let rows = piece.num_rows();
        let mut columns = derive(&blueprint, &joins, &piece)?;
        if output.position(ARRIVAL).is_some() {
            columns.push(Arc::new(UInt64Array::from_iter_values(
                arrived..arrived + rows as u64,
            )));
        }
        arrived += rows as u64;
        batch(output.schema(), columns, rows)
    };
    input
        .map_ok(move |rows| stream::iter(pieces(rows, most_bytes)))
        .try_flatten()
        .map(widen)
        .boxed()
}

fn pieces(rows: RecordBatch, most_bytes: usize) -> impl Iterator<Item = Result<RecordBatch>> {
    let total = rows.num_rows();
    let step = (most_bytes * total / bytes_of(&rows).max(1)).clamp(1, limits::CHUNK_ROWS);
    (0..total).step_by(step).map(move |start| {
        let piece = rows.slice(start, step.min(total - start));
        // A slice of a nested array keeps all of its children, which would be spilled with it.
        let nested = piece
            .columns()
            .iter()
            .any(|array| array.data_type().is_nested());
        let all = || UInt32Array::from_iter_values(0..piece.num_rows() as u32);
        let piece = if nested {
            take_rows(&piece, &all())?
        } else {
            piece
        };
        if step < total {
            compact(piece)
        } else {
            Ok(piece)
        }
    })
}

/// All of the plan's columns for a batch of the table's, in their working types.
fn derive(blueprint: &Blueprint, joins: &[Lookup], table: &RecordBatch) -> Result<Vec<ArrayRef>> {
    let (rows, schema) = (table.num_rows(), blueprint.columns.schema());
    let mut columns = table.columns().to_vec();
    columns.extend(
        schema.fields()[columns.len()..]
            .iter()
            .map(|field| new_null_array(field.data_type(), rows)),
    );

    // A plan lists each column after those that it is derived from.
    let mut joined = 0;
    for (at, column) in blueprint.plan.columns().iter().enumerate() {
        use rodent_algebra::Source::{Field, Joined, Matched};
        if let Joined { join, .. } | Matched { join } = *column.source() {
            for (number, lookup) in joins.iter().enumerate().take(join + 1).skip(joined) {
                lookup.join(blueprint, number, &mut columns)?;
            }
            joined = joined.max(join + 1);
        } else if let Field { column, .. } = *column.source() {
            columns[at] = blueprint
                .columns
                .tree()
                .value(blueprint.id(at), &columns[column])
                .lift()?;
        } else if let Some((_, expr)) = blueprint
            .computed
            .iter()
            .find(|(computed, _)| *computed == at)
        {
            let value = expr.evaluate(&batch(schema, columns.clone(), rows)?);
            let value = value.map_err(|error| {
                error.context(format!("computing `{}` for the layout", column.name()))
            })?;
            columns[at] = value.into_array(rows)?;
        }
    }
    let unpack = |(array, (_, field)): (ArrayRef, (_, &FieldRef))| match array.data_type()
        == field.data_type()
    {
        true => Ok(array),
        false => Ok(cast(&array, field.data_type())?),
    };
    columns
        .into_iter()
        .zip(blueprint.working.iter())
        .map(unpack)
        .collect()
}
