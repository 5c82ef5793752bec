//! Between Arrow's seven kinds of string array and plain bytes.

use std::sync::Arc;

use arrow::array::{
    Array, ArrayRef, AsArray, FixedSizeBinaryArray, GenericByteArray, GenericByteViewArray,
};
use arrow::buffer::{Buffer, NullBuffer, OffsetBuffer};
use arrow::datatypes::{
    ArrowNativeType, BinaryType, BinaryViewType, ByteArrayType, ByteViewType, DataType,
    LargeBinaryType, LargeUtf8Type, StringViewType, Utf8Type,
};

use super::{Flat, SHORT_VALUE_BYTES};
use crate::codec::bits::Selection;
use crate::codec::error::{Result, damaged, ensure};
use crate::codec::limits::{self, MAX_BYTES};
use crate::codec::node::Node;
use crate::codec::wire::padded;
use crate::codec::words::dict;

/// The longest value that a view holds within itself.
const INLINE: usize = 12;

/// Each row's bytes. A null row has none.
pub(in crate::codec) fn items(array: &dyn Array) -> Vec<&[u8]> {
    fn collect<'a, T: AsRef<[u8]> + ?Sized + 'a>(
        values: impl Iterator<Item = Option<&'a T>>,
    ) -> Vec<&'a [u8]> {
        values
            .map(|value| value.map_or(&[][..], T::as_ref))
            .collect()
    }
    match array.data_type() {
        DataType::Utf8 => collect(array.as_string::<i32>().iter()),
        DataType::LargeUtf8 => collect(array.as_string::<i64>().iter()),
        DataType::Utf8View => collect(array.as_string_view().iter()),
        DataType::Binary => collect(array.as_binary::<i32>().iter()),
        DataType::LargeBinary => collect(array.as_binary::<i64>().iter()),
        DataType::BinaryView => collect(array.as_binary_view().iter()),
        _ => collect(array.as_fixed_size_binary().iter()),
    }
}

/// Makes an array, having checked that text is UTF-8.
pub(in crate::codec) fn build(
    data_type: &DataType,
    flat: Flat,
    nulls: Option<NullBuffer>,
) -> Result<ArrayRef> {
    assert!(
        nulls
            .as_ref()
            .is_none_or(|nulls| nulls.len() == flat.ends.len())
    );
    assert!(flat.data.len() <= MAX_BYTES);
    if data_type.is_string() && !flat.data.is_ascii() {
        let text = str::from_utf8(&flat.data).map_err(damaged)?;
        let whole = flat
            .ends
            .iter()
            .all(|&end| text.is_char_boundary(end as usize));
        ensure(whole, "a string ends within a character")?;
    }
    Ok(match data_type {
        DataType::Utf8 => with_offsets::<Utf8Type>(flat, nulls),
        DataType::LargeUtf8 => with_offsets::<LargeUtf8Type>(flat, nulls),
        DataType::Utf8View => with_views::<StringViewType>(flat, nulls),
        DataType::Binary => with_offsets::<BinaryType>(flat, nulls),
        DataType::LargeBinary => with_offsets::<LargeBinaryType>(flat, nulls),
        DataType::BinaryView => with_views::<BinaryViewType>(flat, nulls),
        DataType::FixedSizeBinary(width) => with_width(flat, *width, nulls)?,
        other => unreachable!("{other} is not a string"),
    })
}

fn with_offsets<T: ByteArrayType>(flat: Flat, nulls: Option<NullBuffer>) -> ArrayRef {
    let mut offsets = Vec::with_capacity(flat.ends.len() + 1);
    offsets.push(T::Offset::usize_as(0));
    offsets.extend(
        flat.ends
            .iter()
            .map(|&end| T::Offset::usize_as(end as usize)),
    );
    assert!(offsets[flat.ends.len()].as_usize() <= flat.data.len());
    let (offsets, data) = (
        OffsetBuffer::new(offsets.into()),
        Buffer::from_vec(flat.data),
    );
    // SAFETY: the offsets ascend and end within the data, and `build` checked the text and the
    // length of `nulls`. Arrow's own check is a second, slower pass over every string.
    Arc::new(unsafe { GenericByteArray::<T>::new_unchecked(offsets, data, nulls) })
}

fn with_views<T: ByteViewType>(flat: Flat, nulls: Option<NullBuffer>) -> ArrayRef {
    /// The bytes that a view keeps of a value, by the value's length: all, or the first four.
    const INLINE_MASKS: [u128; INLINE + 2] = {
        let (mut kept, mut len) = ([u32::MAX as u128; INLINE + 2], 0);
        while len <= INLINE {
            kept[len] = (1 << (8 * len)) - 1;
            len += 1;
        }
        kept
    };
    let data = &flat.data[..];
    assert!(
        flat.ends
            .last()
            .is_none_or(|&end| end as usize <= data.len())
    );
    let mut start = 0;
    let views = flat.ends.iter().map(move |&end| {
        let len = end.strict_sub(start);
        let head = u128::from_le_bytes(padded(&data[start as usize..]));
        let offset = if len as usize > INLINE { start } else { 0 };
        start = end;
        let kept = head & INLINE_MASKS[(len as usize).min(INLINE + 1)];
        u128::from(len) | kept << 32 | u128::from(offset) << 96
    });
    let views: Vec<_> = views.collect();
    let any_long = views.iter().any(|&view| view as u32 as usize > INLINE);
    let buffers = Vec::from_iter(any_long.then(|| Buffer::from_vec(flat.data)));
    // SAFETY: each view holds its value padded with zeros, or its prefix and a range within
    // buffer 0. `build` checked the text and the length of `nulls`.
    Arc::new(unsafe { GenericByteViewArray::<T>::new_unchecked(views.into(), buffers, nulls) })
}

/// Null rows are stored empty, and come back as zeros.
fn with_width(flat: Flat, width: i32, nulls: Option<NullBuffer>) -> Result<ArrayRef> {
    let (rows, size) = (flat.ends.len(), width as usize);
    limits::check(rows.saturating_mul(size), MAX_BYTES, "bytes of strings")?;
    let fits = |item: &[u8]| item.is_empty() || item.len() == size;
    ensure(
        flat.items().all(fits),
        "a fixed-size value has another size",
    )?;
    let data = if flat.data.len() == rows * size {
        flat.data
    } else {
        let mut data = vec![0; rows * size];
        for (slot, item) in data.chunks_mut(size).zip(flat.items()) {
            slot[..item.len()].copy_from_slice(item);
        }
        data
    };
    let data = Buffer::from_vec(data);
    Ok(Arc::new(FixedSizeBinaryArray::try_new_with_len(
        width, data, nulls, rows,
    )?))
}

/// Looks up each selected code in strings that have no nulls, copying their bytes.
pub(in crate::codec) fn expand_bytes(
    values: &dyn Array,
    codes: &Node,
    selection: Option<&Selection>,
    nulls: Option<NullBuffer>,
) -> Result<ArrayRef> {
    let (mut data, mut places) = (Vec::new(), Vec::with_capacity(values.len()));
    for item in items(values) {
        places.push((data.len() as u32, item.len() as u32));
        data.extend_from_slice(item);
    }
    limits::check(data.len(), MAX_BYTES, "bytes of strings")?;
    data.extend([0; SHORT_VALUE_BYTES]);
    let places = dict::expand(&places, codes, selection)?;
    let bytes = places.iter().map(|&(_, len)| len as usize).sum();
    limits::check(bytes, MAX_BYTES, "bytes of strings")?;
    let mut flat = Flat::with_capacity(places.len(), bytes);
    for (start, len) in places {
        flat.push(&data[start as usize..], len as usize);
    }
    build(values.data_type(), flat, nulls)
}

/// Looks up each selected code in views that have no nulls, sharing their buffers.
pub(in crate::codec) fn expand_views<T: ByteViewType>(
    values: &GenericByteViewArray<T>,
    codes: &Node,
    selection: Option<&Selection>,
    nulls: Option<NullBuffer>,
) -> Result<ArrayRef> {
    let views = dict::expand(values.views(), codes, selection)?;
    assert!(
        nulls
            .as_ref()
            .is_none_or(|nulls| nulls.len() == views.len())
    );
    let buffers = values.data_buffers().to_vec();
    // SAFETY: every view is a copy of a valid one over the same buffers.
    Ok(Arc::new(unsafe {
        GenericByteViewArray::<T>::new_unchecked(views.into(), buffers, nulls)
    }))
}
