//! Building, measuring and copying record batches.

use std::sync::Arc;

use arrow::array::{
    Array, ArrayRef, AsArray, MutableArrayData, RecordBatch, RecordBatchOptions, UInt32Array,
    make_array,
};
use arrow::datatypes::{DataType, Field, FieldRef, Schema, SchemaRef};
use datafusion::common::Result;
use futures::stream::BoxStream;

pub type Batches = BoxStream<'static, Result<RecordBatch>>;

/// A batch that keeps its row count even if it has no columns.
pub fn batch(schema: &SchemaRef, columns: Vec<ArrayRef>, rows: usize) -> Result<RecordBatch> {
    let options = RecordBatchOptions::new().with_row_count(Some(rows));
    Ok(RecordBatch::try_new_with_options(
        Arc::clone(schema),
        columns,
        &options,
    )?)
}

/// The bytes that a batch's own rows take, not counting what else its buffers hold.
pub fn bytes_of(rows: &RecordBatch) -> usize {
    let of = |array: &ArrayRef| {
        let viewed = match array.data_type() {
            DataType::Utf8View => array.as_string_view().total_buffer_bytes_used(),
            DataType::BinaryView => array.as_binary_view().total_buffer_bytes_used(),
            _ if array.data_type().is_nested() => return array.get_buffer_memory_size(),
            _ => 0,
        };
        viewed
            + array
                .to_data()
                .get_slice_memory_size()
                .unwrap_or_else(|_| array.get_buffer_memory_size())
    };
    rows.columns().iter().map(of).sum()
}

/// Copies string views out of buffers that mostly hold other rows' strings.
pub fn compact(rows: RecordBatch) -> Result<RecordBatch> {
    let sparse = |buffers: &[arrow::buffer::Buffer], used: usize| {
        buffers
            .iter()
            .map(|buffer| buffer.capacity())
            .sum::<usize>()
            > used + used / 4
    };
    let compact = |array: &ArrayRef| -> ArrayRef {
        match (array.as_string_view_opt(), array.as_binary_view_opt()) {
            (Some(views), _) if sparse(views.data_buffers(), views.total_buffer_bytes_used()) => {
                Arc::new(views.gc())
            }
            (_, Some(views)) if sparse(views.data_buffers(), views.total_buffer_bytes_used()) => {
                Arc::new(views.gc())
            }
            _ => Arc::clone(array),
        }
    };
    batch(
        rows.schema_ref(),
        rows.columns().iter().map(compact).collect(),
        rows.num_rows(),
    )
}

/// A copy of some of a batch's rows.
pub fn take_rows(rows: &RecordBatch, wanted: &UInt32Array) -> Result<RecordBatch> {
    let take = |array: &ArrayRef| match has_zero_width(array.data_type()) {
        true => copy(
            &[array],
            wanted.values().iter().map(|&row| (0, row as usize)),
        ),
        false => Ok(arrow::compute::take(array, wanted, None)?),
    };
    batch(
        rows.schema_ref(),
        rows.columns().iter().map(take).collect::<Result<_>>()?,
        wanted.len(),
    )
}

/// A copy of rows of several batches, each given as the number of a batch and of a row in it.
pub fn interleave_rows(batches: &[RecordBatch], wanted: &[(usize, usize)]) -> Result<RecordBatch> {
    let column = |at: usize| {
        let arrays: Vec<&dyn Array> = batches.iter().map(|rows| &**rows.column(at)).collect();
        match has_zero_width(arrays[0].data_type()) {
            true => copy(&arrays, wanted.iter().copied()),
            false => Ok(arrow::compute::interleave(&arrays, wanted)?),
        }
    };
    let columns = (0..batches[0].num_columns()).map(column);
    batch(
        batches[0].schema_ref(),
        columns.collect::<Result<_>>()?,
        wanted.len(),
    )
}

/// Slower than Arrow's kernels, which lose the length of an array whose values take no space.
fn copy(arrays: &[&dyn Array], mut rows: impl Iterator<Item = (usize, usize)>) -> Result<ArrayRef> {
    let data: Vec<_> = arrays.iter().map(|array| array.to_data()).collect();
    let mut copied = MutableArrayData::new(data.iter().collect(), false, rows.size_hint().0);
    rows.try_for_each(|(array, row)| copied.try_extend(array, row, row + 1))?;
    Ok(make_array(copied.freeze()))
}

/// Whether some values in a type take no space.
pub fn has_zero_width(data_type: &DataType) -> bool {
    use DataType::*;
    let has = |field: &FieldRef| has_zero_width(field.data_type());
    match data_type {
        FixedSizeBinary(0) | FixedSizeList(_, 0) => true,
        FixedSizeList(item, _)
        | List(item)
        | LargeList(item)
        | ListView(item)
        | LargeListView(item)
        | Map(item, _)
        | RunEndEncoded(_, item) => has(item),
        Struct(fields) => fields.iter().any(has),
        Union(fields, _) => fields.iter().any(|(_, field)| has(field)),
        Dictionary(_, values) => has_zero_width(values),
        _ => false,
    }
}

/// `rows` with the column names of `names`, position by position.
pub fn renamed(rows: &RecordBatch, names: &SchemaRef) -> Result<RecordBatch> {
    let pairs = || rows.schema_ref().fields().iter().zip(names.fields());
    if pairs().all(|(field, named)| field.name() == named.name()) {
        return Ok(rows.clone());
    }
    let fields = pairs().map(|(field, named)| Field::clone(field).with_name(named.name()));
    let schema = Arc::new(Schema::new(fields.collect::<Vec<_>>()));
    batch(&schema, rows.columns().to_vec(), rows.num_rows())
}
