//! What an array holds, worked out with Arrow's accessors and none of the codecs' code.

use arrow::array::{
    Array, AsArray, downcast_dictionary_array, downcast_primitive_array, downcast_run_array,
};
use arrow::buffer::BooleanBuffer;
use arrow::datatypes::{DataType, ToByteSlice};
use rand::Rng;
use rand::seq::IndexedRandom;

#[derive(Debug, PartialEq)]
pub enum Value {
    Null,
    Bytes(Vec<u8>),
    Group(Vec<Value>),
}

pub fn values(array: &dyn Array) -> Vec<Value> {
    (0..array.len()).map(|row| value(array, row)).collect()
}

fn value(array: &dyn Array, row: usize) -> Value {
    use DataType::*;
    let bytes = |bytes: &[u8]| Value::Bytes(bytes.to_vec());
    let group = |items: &dyn Array| Value::Group(values(items));
    match array.data_type() {
        _ if array.is_null(row) => Value::Null,
        Null => Value::Null,
        Boolean => bytes(&[array.as_boolean().value(row).into()]),
        Utf8 => bytes(array.as_string::<i32>().value(row).as_bytes()),
        LargeUtf8 => bytes(array.as_string::<i64>().value(row).as_bytes()),
        Utf8View => bytes(array.as_string_view().value(row).as_bytes()),
        Binary => bytes(array.as_binary::<i32>().value(row)),
        LargeBinary => bytes(array.as_binary::<i64>().value(row)),
        BinaryView => bytes(array.as_binary_view().value(row)),
        FixedSizeBinary(_) => bytes(array.as_fixed_size_binary().value(row)),
        List(_) => group(&array.as_list::<i32>().value(row)),
        LargeList(_) => group(&array.as_list::<i64>().value(row)),
        ListView(_) => group(&array.as_list_view::<i32>().value(row)),
        LargeListView(_) => group(&array.as_list_view::<i64>().value(row)),
        FixedSizeList(..) => group(&array.as_fixed_size_list().value(row)),
        Map(..) => group(&array.as_map().value(row)),
        Struct(_) => Value::Group(
            array
                .as_struct()
                .columns()
                .iter()
                .map(|child| value(child, row))
                .collect(),
        ),
        Union(..) => {
            let union = array.as_union();
            Value::Group(vec![
                bytes(&[union.type_id(row) as u8]),
                group(&union.value(row)),
            ])
        }
        Dictionary(..) => downcast_dictionary_array! {
            array => Value::Group(vec![value(array.values(), array.key(row).unwrap())]),
            _ => unreachable!(),
        },
        RunEndEncoded(..) => downcast_run_array! {
            array => value(array.values(), array.get_physical_index(row)),
            _ => unreachable!(),
        },
        _ => downcast_primitive_array! {
            array => bytes(array.value(row).to_byte_slice()),
            _ => unreachable!(),
        },
    }
}

/// Checks that `actual` is a valid array of the selected rows of `expected`.
#[track_caller]
pub fn assert_selected(
    actual: &dyn Array,
    expected: &dyn Array,
    selection: Option<&BooleanBuffer>,
    context: &str,
) {
    assert_eq!(actual.data_type(), expected.data_type(), "{context}");
    actual.to_data().validate_full().expect(context);
    let rows: Vec<_> = (0..expected.len())
        .filter(|&row| selection.is_none_or(|mask| mask.value(row)))
        .collect();
    assert_eq!(actual.len(), rows.len(), "{context}");
    for (index, row) in rows.into_iter().enumerate() {
        assert_eq!(
            value(actual, index),
            value(expected, row),
            "row {row} of {context}"
        );
    }
}

/// A mask of some density, which starts in the middle of a byte.
pub fn selection(rng: &mut impl Rng, rows: usize) -> BooleanBuffer {
    let density = *[0.0, 0.01, 0.01, 0.2, 0.5, 0.98, 1.0].choose(rng).unwrap();
    BooleanBuffer::from_iter((0..rows + 3).map(|_| rng.random_bool(density))).slice(3, rows)
}

/// Overwrites, flips, removes or inserts a few bytes, mostly near the start, where headers are.
pub fn mutate(rng: &mut impl Rng, bytes: &[u8]) -> Vec<u8> {
    let mut bytes = bytes.to_vec();
    for _ in 0..rng.random_range(1..4) {
        if bytes.is_empty() {
            break;
        }
        let reach = *[12, 60, usize::MAX].choose(rng).unwrap();
        let at = rng.random_range(0..bytes.len().min(reach));
        match rng.random_range(0..10) {
            0 => bytes.truncate(at),
            1 => _ = bytes.remove(at),
            2 => bytes.insert(at, rng.random()),
            3 => bytes[at] = 0xff,
            4 | 5 => bytes[at] = rng.random_range(0..24),
            6 => bytes[at] = rng.random(),
            _ => bytes[at] ^= 1 << rng.random_range(0..8),
        }
    }
    bytes
}
