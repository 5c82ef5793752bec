//! Giving arrays and batches exactly a table's types, without changing a value.

mod not_null;
mod walk;

use std::sync::Arc;

use arrow::array::{ArrayRef, RecordBatch, RecordBatchOptions};
use arrow::datatypes::{DataType, Field, SchemaRef};

use crate::cast::Rule;
use crate::error::{Error, Result};
use crate::widening::widens;

/// The values of `array`, in exactly the type of the column `to`.
///
/// - Fields are matched by name at every depth. A nullable field that `array` lacks is null.
/// - Types may differ in spelling: views, wide offsets, dictionaries, runs, the kind of list, the
///   names of list items and map entries, metadata, and the name of UTC.
/// - Any other scalar must come back unchanged when it is converted and converted back. So `2.0`
///   enters an integer column and `2.5` does not. A number is never taken for a time.
/// - An array that shows only nulls fits any type.
/// - What lies under a null or outside a slice is not looked at.
///
/// An array that already has the type is returned as it is.
///
/// # Errors
/// If a value would change, a field would be lost, or a null is given where the column, or a field
/// or item in it, is NOT NULL.
pub fn conform(array: &ArrayRef, to: &Field) -> Result<ArrayRef> {
    walk::column(array, to, Rule::Exact)
}

/// As [`conform`], for each column of `to`. Columns are matched by name, as fields are.
///
/// # Errors
/// As [`conform`], and if a column is unknown, or missing and NOT NULL.
pub fn conform_batch(rows: &RecordBatch, to: &SchemaRef) -> Result<RecordBatch> {
    convert_batch(rows, to, Rule::Exact)
}

/// As [`conform`], but each scalar takes the cast that SQL makes on assignment, which may round a
/// number or parse text. The keys of a map must still convert exactly, so that they stay distinct.
///
/// # Errors
/// As [`conform`], except that a scalar is refused only if its cast fails.
pub fn assign(array: &ArrayRef, to: &Field) -> Result<ArrayRef> {
    walk::column(array, to, Rule::Assignment)
}

/// As [`assign`], for each column of `to`.
///
/// # Errors
/// As [`assign`], and if a column is unknown, or missing and NOT NULL.
pub fn assign_batch(rows: &RecordBatch, to: &SchemaRef) -> Result<RecordBatch> {
    convert_batch(rows, to, Rule::Assignment)
}

/// Converts values or bounds that were stored before their type was widened to `to`.
///
/// # Errors
/// If `to` does not [widen](widens) the array's type, or a time is out of a finer unit's range.
pub fn widen(array: &ArrayRef, to: &DataType) -> Result<ArrayRef> {
    match array.data_type() {
        from if from == to => Ok(Arc::clone(array)),
        from if widens(from, to) => walk::convert(array, to, Rule::Exact),
        from => Err(Error::types(from, to)),
    }
}

fn convert_batch(rows: &RecordBatch, to: &SchemaRef, rule: Rule) -> Result<RecordBatch> {
    let convert = |at: usize, field: &Field| walk::column(rows.column(at), field, rule);
    let columns = walk::by_name(
        rows.schema_ref().fields(),
        to.fields(),
        rows.num_rows(),
        convert,
    )?;
    let options = RecordBatchOptions::new().with_row_count(Some(rows.num_rows()));
    RecordBatch::try_new_with_options(Arc::clone(to), columns, &options).map_err(Error::arrow)
}
