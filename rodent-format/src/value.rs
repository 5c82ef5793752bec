//! Single values of ordered types as bytes: the form that manifests and Bloom filters use.
//!
//! A fixed-width value is its little-endian bytes, a boolean one byte, a string its own bytes.

use std::sync::Arc;

use arrow::array::{
    Array, ArrayData, ArrayRef, AsArray, BinaryArray, BooleanArray, GenericByteArray,
    downcast_primitive_array, make_array,
};
use arrow::buffer::{MutableBuffer, NullBuffer};
use arrow::compute::{self, CastOptions, cast_with_options};
use arrow::datatypes::{ArrowNativeType, ByteArrayType, DataType, ToByteSlice};

use crate::Result;
use crate::error::ensure;

/// The type in which a column's bounds are kept, if it has bounds.
pub(crate) fn bound_type(data_type: &DataType) -> Option<&DataType> {
    use DataType::*;
    match data_type {
        // DataFusion tells -0.0 from 0.0 in a dictionary and nowhere else.
        Dictionary(_, values) if !values.is_floating() => bound_type(values),
        Boolean | Utf8 | LargeUtf8 | Utf8View | Binary | LargeBinary | BinaryView => {
            Some(data_type)
        }
        FixedSizeBinary(1..=64) => Some(data_type),
        _ => data_type.is_primitive().then_some(data_type),
    }
}

/// The least and greatest values that are not null, in Arrow's total order.
pub(crate) fn extremes(array: &dyn Array) -> Option<(Vec<u8>, Vec<u8>)> {
    fn both<T: AsRef<[u8]>>(min: Option<T>, max: Option<T>) -> Option<(Vec<u8>, Vec<u8>)> {
        Some((min?.as_ref().to_vec(), max?.as_ref().to_vec()))
    }
    macro_rules! by {
        ($array:expr, $min:ident, $max:ident) => {
            both(compute::$min($array), compute::$max($array))
        };
    }
    downcast_primitive_array!(
        array => {
            let (min, max) = (compute::min(array)?, compute::max(array)?);
            both(Some(min.to_byte_slice()), Some(max.to_byte_slice()))
        }
        DataType::Boolean => {
            let array = array.as_boolean();
            let byte = |bit: Option<bool>| bit.map(|bit| [u8::from(bit)]);
            both(byte(compute::min_boolean(array)), byte(compute::max_boolean(array)))
        }
        DataType::Utf8 => string_extremes(array.as_string::<i32>()),
        DataType::LargeUtf8 => string_extremes(array.as_string::<i64>()),
        DataType::Utf8View => by!(array.as_string_view(), min_string_view, max_string_view),
        DataType::Binary => string_extremes(array.as_binary::<i32>()),
        DataType::LargeBinary => string_extremes(array.as_binary::<i64>()),
        DataType::BinaryView => by!(array.as_binary_view(), min_binary_view, max_binary_view),
        DataType::FixedSizeBinary(_) => {
            by!(array.as_fixed_size_binary(), min_fixed_size_binary, max_fixed_size_binary)
        }
        _ => None,
    )
}

/// One pass, in which most strings are settled by their first bytes, compared as an integer.
/// Arrow's kernels take two passes, and call `memcmp` for every string in each.
fn string_extremes<T: ByteArrayType>(array: &GenericByteArray<T>) -> Option<(Vec<u8>, Vec<u8>)> {
    const HEAD: usize = size_of::<u128>();
    let (offsets, data) = (array.value_offsets(), array.value_data());
    let keyed = |row: usize| {
        let (start, end) = (offsets[row].as_usize(), offsets[row + 1].as_usize());
        let head = data[start..].first_chunk().copied().unwrap_or_else(|| {
            std::array::from_fn(|at| data.get(start + at).copied().unwrap_or(0))
        });
        let beyond = u128::MAX.unbounded_shr(8 * (end - start).min(HEAD) as u32);
        (u128::from_be_bytes(head) & !beyond, &data[start..end])
    };
    let is_less = |a: (u128, &[u8]), b: (u128, &[u8])| match a.0 == b.0 {
        true if a.1.len().min(b.1.len()) <= HEAD => a.1.len() < b.1.len(),
        true => a.1 < b.1,
        false => a.0 < b.0,
    };
    let mut extremes = None;
    let visit = |row| {
        let value = keyed(row);
        let (min, max) = extremes.get_or_insert((value, value));
        if is_less(value, *min) {
            *min = value;
        } else if is_less(*max, value) {
            *max = value;
        }
    };
    match array.nulls() {
        Some(nulls) => nulls.valid_indices().for_each(visit),
        None => (0..array.len()).for_each(visit),
    }
    extremes.map(|((_, min), (_, max))| (min.to_vec(), max.to_vec()))
}

/// Calls `visit` with the bytes of each value that is not null. `array` has a bound type.
pub(crate) fn for_each(array: &dyn Array, mut visit: impl FnMut(&[u8])) -> Result<()> {
    downcast_primitive_array!(
        array => array.iter().flatten().for_each(|value| visit(value.to_byte_slice())),
        DataType::Boolean => {
            array.as_boolean().iter().flatten().for_each(|bit| visit(&[u8::from(bit)]));
        }
        DataType::FixedSizeBinary(_) => array.as_fixed_size_binary().iter().flatten().for_each(visit),
        _ => {
            let views = compute::cast(array, &DataType::BinaryView)?;
            views.as_binary_view().iter().flatten().for_each(visit);
        }
    );
    Ok(())
}

/// Builds an array of a bound type from its values' bytes.
pub(crate) fn to_array(data_type: &DataType, values: &[Option<&[u8]>]) -> Result<ArrayRef> {
    let width = match data_type {
        DataType::Boolean => {
            let bits = values.iter().map(|value| value.map(|byte| byte == [1]));
            return Ok(Arc::new(bits.collect::<BooleanArray>()));
        }
        DataType::FixedSizeBinary(width) => Some(*width as usize),
        other => other.primitive_width(),
    };
    let Some(width) = width else {
        let strict = CastOptions {
            safe: false,
            ..CastOptions::default()
        };
        let bytes = values.iter().copied().collect::<BinaryArray>();
        return Ok(cast_with_options(&bytes, data_type, &strict)?);
    };
    let mut buffer = MutableBuffer::from_len_zeroed(width * values.len());
    for (slot, value) in buffer.chunks_exact_mut(width).zip(values) {
        if let Some(value) = value {
            ensure(value.len() == width, "a bound has the wrong width")?;
            slot.copy_from_slice(value);
        }
    }
    let data = ArrayData::builder(data_type.clone())
        .len(values.len())
        .nulls(Some(
            values.iter().map(Option::is_some).collect::<NullBuffer>(),
        ))
        .add_buffer(buffer.into());
    Ok(make_array(data.build()?))
}

#[cfg(test)]
mod tests {
    use rand::Rng;

    use super::*;

    #[test]
    fn the_extremes_of_strings_are_arrows() {
        let rng = &mut crate::codec::tests::rng(0);
        for _ in 0..2000 {
            let stem = vec![rng.random_range(0..2); rng.random_range(0..19)];
            let mut value = |_| {
                let tail =
                    Vec::from_iter((0..rng.random_range(0..4)).map(|_| rng.random_range(0..2)));
                rng.random_bool(0.8).then(|| [&stem[..], &tail].concat())
            };
            let array = BinaryArray::from_iter((0..5).map(&mut value)).slice(1, 4);
            let expected = compute::min_binary(&array).zip(compute::max_binary(&array));
            let expected = expected.map(|(min, max)| (min.to_vec(), max.to_vec()));
            assert_eq!(extremes(&array), expected, "{array:?}");
        }
    }
}
