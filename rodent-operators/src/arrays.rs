//! Reading and making Arrow arrays by the width of their values, and finding runs in them.

use arrow::array::{Array, ArrayData, ArrayRef, RecordBatch, RecordBatchOptions, make_array};
use arrow::buffer::{BooleanBuffer, Buffer, NullBuffer, ScalarBuffer};
use arrow::compute::kernels::cmp::distinct;
use arrow::datatypes::{ArrowNativeType, DataType, SchemaRef};
use datafusion::common::Result;

/// The values of a primitive array, as any native type of the same width.
pub fn natives<N: ArrowNativeType>(array: &dyn Array) -> ScalarBuffer<N> {
    let data = array.to_data();
    ScalarBuffer::new(data.buffers()[0].clone(), data.offset(), data.len())
}

/// A primitive array of `data_type`, from any native type of the same width.
pub fn from_natives<N: ArrowNativeType>(
    data_type: &DataType,
    values: Vec<N>,
    nulls: Option<NullBuffer>,
) -> Result<ArrayRef> {
    let data = ArrayData::builder(data_type.clone())
        .len(values.len())
        .add_buffer(Buffer::from_vec(values))
        .nulls(nulls);
    Ok(make_array(data.build()?))
}

/// A batch that may have no columns.
pub fn batch(schema: &SchemaRef, columns: Vec<ArrayRef>, rows: usize) -> Result<RecordBatch> {
    let options = RecordBatchOptions::new().with_row_count(Some(rows));
    Ok(RecordBatch::try_new_with_options(
        schema.clone(),
        columns,
        &options,
    )?)
}

/// Whether two values of this type are equal in SQL exactly when their bits are. A float's two zeros
/// are not.
pub fn has_plain_equality(data_type: &DataType) -> bool {
    match data_type {
        DataType::Dictionary(_, values) => has_plain_equality(values),
        DataType::Boolean | DataType::FixedSizeBinary(_) => true,
        other => is_bytes(other) || (other.is_primitive() && !other.is_floating()),
    }
}

/// Whether this is a string or binary type of variable length.
pub fn is_bytes(data_type: &DataType) -> bool {
    use DataType::{Binary, BinaryView, LargeBinary};
    data_type.is_string() || matches!(data_type, Binary | LargeBinary | BinaryView)
}

/// For each of `rows` rows but the first, whether some column differs from the row before.
pub fn changes(columns: &[ArrayRef], rows: usize) -> Result<BooleanBuffer> {
    let pairs = rows.saturating_sub(1);
    let mut changed = BooleanBuffer::new_unset(pairs);
    for column in columns.iter().filter(|_| pairs > 0) {
        let differs = distinct(&column.slice(0, pairs), &column.slice(1, pairs))?;
        changed = &changed | differs.values();
    }
    Ok(changed)
}
