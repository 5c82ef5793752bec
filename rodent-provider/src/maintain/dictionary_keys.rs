//! Widening a dictionary's 8- or 16-bit keys once the table has more values than they can number.
//!
//! Each chunk has a dictionary of its own, so the table can store any number of values. But a sort or
//! a grouping gathers them in one array, and would overflow. A column keeps the type that it was
//! written with for as long as that cannot happen.

use std::collections::HashSet;
use std::sync::Arc;

use arrow::array::{AsArray, make_array};
use arrow::datatypes::{DataType, Field, FieldRef};
use arrow::row::{RowConverter, SortField};
use datafusion::common::Result;
use datafusion::execution::{SendableRecordBatchStream, SessionState};
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use futures::{StreamExt, TryStreamExt, stream};
use rodent_format::table::{Definition, Snapshot};
use rodent_schema::{Change, Path, widen_dictionary_keys};

use crate::columns::Columns;
use crate::error::Lift;
use crate::limits;
use crate::scan::{self, Scan};
use crate::store::TableStore;
use crate::write::Transaction;

/// Commits wider keys for the columns of `version` that need them, and returns the newest version.
pub async fn widen_if_needed(
    state: &SessionState,
    table: &Arc<TableStore>,
    version: &Arc<Snapshot>,
) -> Result<Arc<Snapshot>> {
    let columns = Columns::of(version.definition());
    let widened = |field: &FieldRef| {
        Some(widen_dictionary_keys(field.data_type())).filter(|to| to != field.data_type())
    };
    // Counting reads the whole column, which a large table cannot afford at each write.
    let (rows, segments) = (version.version().rows(), version.version().segments());
    let counts = rows <= limits::COUNTED_DICTIONARY_ROWS || segments == 1;
    let mut changes = Vec::new();
    for (at, field) in columns.schema().fields().iter().enumerate() {
        if let Some(to) = widened(field)
            && (!counts || overflows(table, version, &columns.project(&[at])?).await?)
        {
            changes.push(Change::Widen {
                path: Path::column(field.name()),
                to,
            });
        }
    }
    if changes.is_empty() {
        return Ok(Arc::clone(version));
    }
    let mut definition = version.definition().clone();
    for change in &changes {
        definition = definition.with_change(change).lift()?;
    }
    let mut transaction =
        Transaction::begin(state, table, Some(Arc::clone(version)), "alter").await?;
    let text: Vec<_> = changes.iter().map(Change::to_string).collect();
    transaction.change().explain(text.join(", "));
    transaction.change().define(definition);
    transaction.commit().await
}

/// `table` with wider keys where the first batch of `rows` has a dictionary that its own cannot
/// number, and the same rows.
pub async fn widen_for(
    mut table: Definition,
    mut rows: SendableRecordBatchStream,
) -> Result<(Definition, SendableRecordBatchStream)> {
    let (own, given) = (Arc::clone(table.schema()), rows.schema());
    let small_keys = |field| Some((field, small_key_capacity(Field::data_type(field))?));
    let at_risk: Vec<_> = own
        .fields()
        .iter()
        .map(Arc::as_ref)
        .filter_map(small_keys)
        .collect();
    if at_risk.is_empty() {
        return Ok((table, rows));
    }
    let first = rows.try_next().await?;
    for (field, capacity) in at_risk {
        let column = first
            .as_ref()
            .and_then(|first| first.column_by_name(field.name()));
        let dictionary = column.and_then(|column| column.as_any_dictionary_opt());
        if dictionary.is_some_and(|dictionary| dictionary.values().len() > capacity) {
            let (path, to) = (
                Path::column(field.name()),
                widen_dictionary_keys(field.data_type()),
            );
            table = table.with_change(&Change::Widen { path, to }).lift()?;
        }
    }
    let rows = stream::iter(first.map(Ok)).chain(rows);
    Ok((table, Box::pin(RecordBatchStreamAdapter::new(given, rows))))
}

/// Whether some dictionary in the one `column` has more values, over all rows, than its keys allow.
async fn overflows(table: &Arc<TableStore>, version: &Snapshot, column: &Columns) -> Result<bool> {
    let mut batches = Scan::unfiltered(table, column)?.stored(scan::all(version));
    // For each dictionary within the column's type, the values that have been met.
    let mut seen = Vec::<HashSet<Box<[u8]>>>::new();
    while let Some(rows) = batches.try_next().await? {
        let (mut unvisited, mut number) = (vec![rows.column(0).to_data()], 0);
        while let Some(data) = unvisited.pop() {
            unvisited.extend_from_slice(data.child_data());
            let Some(capacity) = small_key_capacity(data.data_type()) else {
                continue;
            };
            let values = make_array(data.child_data()[0].clone());
            let Ok(converter) = RowConverter::new(vec![SortField::new(values.data_type().clone())])
            else {
                continue;
            };
            seen.resize_with(seen.len().max(number + 1), HashSet::new);
            let values = converter.convert_columns(&[values])?;
            seen[number].extend(values.iter().map(|value| value.data().into()));
            if seen[number].len() > capacity {
                return Ok(true);
            }
            number += 1;
        }
    }
    Ok(false)
}

fn small_key_capacity(data_type: &DataType) -> Option<usize> {
    let DataType::Dictionary(keys, _) = data_type else {
        return None;
    };
    let bits = 8 * keys.primitive_width().filter(|&width| width < 4)?;
    Some(1 << (bits - usize::from(keys.is_signed_integer())))
}
