//! Checks that two engines give the same rows, in whatever order, types and number.

use datafusion::arrow::array::{ArrayRef, RecordBatch};
use datafusion::arrow::compute::{CastOptions, cast_with_options};
use datafusion::arrow::datatypes::Schema;
use datafusion::common::hash_utils::{RandomState, create_hashes};
use datafusion::common::{Result, exec_err};

use super::engine::{agree, answer};

/// Larger answers are compared by hash, which is quick but allows no difference in a float.
const MOST_CELLS_AS_TEXT: usize = 100_000;

pub fn count(rows: &[RecordBatch]) -> usize {
    rows.iter().map(RecordBatch::num_rows).sum()
}

/// Fails unless what `engine` has `given` is what is `expected`, once it has the same types.
pub fn same_rows(engine: &str, given: &[RecordBatch], expected: &[RecordBatch]) -> Result<()> {
    let rows = count(expected);
    if count(given) != rows {
        return exec_err!("{engine} gives {} rows, not {rows}", count(given));
    }
    let Some(schema) = expected.first().map(RecordBatch::schema) else {
        return Ok(());
    };
    let given = (given.iter())
        .map(|batch| with_types(batch, &schema))
        .collect::<Result<Vec<_>>>()?;
    if rows * schema.fields().len() <= MOST_CELLS_AS_TEXT {
        agree(engine, "this query", &answer(&given)?, &answer(expected)?)
    } else if digest(&given)? == digest(expected)? {
        Ok(())
    } else {
        exec_err!("{engine} gives the expected {rows} rows, but with other values")
    }
}

fn with_types(batch: &RecordBatch, schema: &Schema) -> Result<RecordBatch> {
    let (given, expected) = (batch.num_columns(), schema.fields().len());
    if given != expected {
        return exec_err!("an answer has {given} columns, not {expected}");
    }
    let strict = CastOptions {
        safe: false,
        ..CastOptions::default()
    };
    let columns = (schema.fields().iter().zip(batch.columns()))
        .map(|(field, values)| {
            let values = cast_with_options(values, field.data_type(), &strict)?;
            Ok((field.name(), values))
        })
        .collect::<Result<Vec<(_, ArrayRef)>>>()?;
    Ok(RecordBatch::try_from_iter(columns)?)
}

/// A sum of the rows' hashes, so that their order does not matter.
fn digest(rows: &[RecordBatch]) -> Result<u64> {
    let mut sum = 0u64;
    for batch in rows {
        let mut hashes = vec![0u64; batch.num_rows()];
        // DataFusion passes over nulls, so hashing the columns together would not say which was null.
        for column in batch.columns() {
            let mut own = vec![0; batch.num_rows()];
            create_hashes([column], &RandomState::default(), &mut own)?;
            for (hash, own) in hashes.iter_mut().zip(own) {
                *hash = (hash.rotate_left(23) ^ own).wrapping_mul(0x9e37_79b9_7f4a_7c15);
            }
        }
        sum = hashes.into_iter().fold(sum, u64::wrapping_add);
    }
    Ok(sum)
}
