//! Reading and making Arrow arrays by the width of their values, and finding runs in them.

use arrow::array::{
    Array, ArrayData, ArrayRef, AsArray, RecordBatch, RecordBatchOptions, make_array,
};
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

/// Whether a value of this type fits in a word.
pub fn is_word(data_type: &DataType) -> bool {
    data_type.primitive_width().is_some_and(|width| width <= 8)
}

/// The values of an array of words, read as signed integers, with anything in the place of a null.
pub fn widened(array: &dyn Array) -> ScalarBuffer<i64> {
    fn widen<N: ArrowNativeType + Into<i64>>(array: &dyn Array) -> ScalarBuffer<i64> {
        natives::<N>(array)
            .iter()
            .map(|&value| value.into())
            .collect()
    }
    match array.data_type().primitive_width() {
        Some(1) => widen::<i8>(array),
        Some(2) => widen::<i16>(array),
        Some(4) => widen::<i32>(array),
        _ => natives(array),
    }
}

/// What gives each row's bytes, for an array of a type that [`is_bytes`] accepts.
pub fn bytes_by_row<'a>(array: &'a dyn Array) -> Box<dyn Fn(usize) -> &'a [u8] + 'a> {
    macro_rules! of {
        ($typed:expr) => {{
            let typed = $typed;
            Box::new(move |row| typed.value(row).as_ref())
        }};
    }
    match array.data_type() {
        DataType::Utf8 => of!(array.as_string::<i32>()),
        DataType::LargeUtf8 => of!(array.as_string::<i64>()),
        DataType::Utf8View => of!(array.as_string_view()),
        DataType::Binary => of!(array.as_binary::<i32>()),
        DataType::LargeBinary => of!(array.as_binary::<i64>()),
        _ => of!(array.as_binary_view()),
    }
}

/// The type in which a scan gives a column as a dictionary.
pub fn dictionary_of(values: &DataType) -> DataType {
    DataType::Dictionary(Box::new(DataType::UInt32), Box::new(values.clone()))
}

/// Whether these are the numbers from zero, in order.
pub fn counts_up(numbers: &[u32]) -> bool {
    // Not stopping at the first difference lets the compiler compare many at once.
    let differences = numbers
        .iter()
        .enumerate()
        .map(|(at, &number)| number ^ at as u32);
    differences.fold(0, |any, difference| any | difference) == 0
}
