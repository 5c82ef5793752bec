//! Puts nested arrays together from untrusted parts, with Arrow's validation.

use arrow::array::{ArrayData, ArrayDataBuilder, ArrayRef, make_array};
use arrow::buffer::{Buffer, NullBuffer};
use arrow::datatypes::{ArrowNativeType, DataType, UnionFields, UnionMode};

use crate::codec::error::{CodecError, Result, damaged, ensure};
use crate::codec::physical;
use crate::codec::words::runs::start;

fn builder(
    data_type: &DataType,
    rows: usize,
    children: &[ArrayRef],
    nulls: Option<NullBuffer>,
) -> ArrayDataBuilder {
    let children = children.iter().map(|child| child.to_data()).collect();
    ArrayData::builder(data_type.clone())
        .len(rows)
        .nulls(nulls)
        .child_data(children)
}

fn finish(builder: ArrayDataBuilder) -> Result<ArrayRef> {
    Ok(make_array(builder.build().map_err(damaged)?))
}

/// A struct, a fixed-size list or `Null`: a type with no buffer of its own.
pub(in crate::codec) fn bare(
    data_type: &DataType,
    rows: usize,
    children: &[ArrayRef],
    nulls: Option<NullBuffer>,
) -> Result<ArrayRef> {
    finish(builder(data_type, rows, children, nulls))
}

/// Any list of varying length, or a map.
pub(in crate::codec) fn list(
    data_type: &DataType,
    ends: &[u32],
    items: ArrayRef,
    nulls: Option<NullBuffer>,
) -> Result<ArrayRef> {
    fn buffers<O: ArrowNativeType>(ends: &[u32], view: bool) -> Vec<Buffer> {
        let offsets = (0..ends.len() + usize::from(!view)).map(|row| O::usize_as(start(ends, row)));
        let sizes = (0..ends.len()).map(|row| O::usize_as(ends[row] as usize - start(ends, row)));
        let mut buffers = vec![Buffer::from_vec(offsets.collect())];
        buffers.extend(view.then(|| Buffer::from_vec(sizes.collect())));
        buffers
    }
    let buffers = match data_type {
        DataType::LargeList(_) => buffers::<i64>(ends, false),
        DataType::ListView(_) => buffers::<i32>(ends, true),
        DataType::LargeListView(_) => buffers::<i64>(ends, true),
        _ => buffers::<i32>(ends, false),
    };
    finish(builder(data_type, ends.len(), &[items], nulls).buffers(buffers))
}

/// The position among `fields` of the one with this type id.
pub(in crate::codec) fn variant(fields: &UnionFields, id: i8) -> Result<usize> {
    let position = fields.iter().position(|(known, _)| known == id);
    position.ok_or_else(|| damaged("a union has an unknown type id"))
}

/// The children of a dense union hold their rows' values in order, and no others.
pub(in crate::codec) fn union(
    fields: &UnionFields,
    mode: UnionMode,
    ids: Vec<i8>,
    children: &[ArrayRef],
) -> Result<ArrayRef> {
    let mut counts = vec![0; fields.len()];
    let mut offsets = Vec::with_capacity(ids.len());
    for &id in &ids {
        let count = &mut counts[variant(fields, id)?];
        offsets.push(*count as i32);
        *count += 1;
    }
    let (rows, dense) = (ids.len(), mode == UnionMode::Dense);
    let expected = counts
        .into_iter()
        .map(|count| if dense { count } else { rows });
    ensure(
        expected.eq(children.iter().map(|child| child.len())),
        "a union's children have the wrong lengths",
    )?;
    let mut buffers = vec![Buffer::from_vec(ids)];
    buffers.extend(dense.then(|| Buffer::from_vec(offsets)));
    finish(builder(&DataType::Union(fields.clone(), mode), rows, children, None).buffers(buffers))
}

pub(in crate::codec) fn dictionary(
    data_type: &DataType,
    keys: Vec<i32>,
    values: ArrayRef,
    nulls: Option<NullBuffer>,
) -> Result<ArrayRef> {
    let DataType::Dictionary(key_type, _) = data_type else {
        unreachable!("{data_type} is not a dictionary");
    };
    let rows = keys.len();
    let keys = integers(key_type, keys, values.len().saturating_sub(1))?;
    finish(builder(data_type, rows, &[values], nulls).add_buffer(keys))
}

pub(in crate::codec) fn run_ends(
    data_type: &DataType,
    ends: &[u32],
    values: ArrayRef,
) -> Result<ArrayRef> {
    let DataType::RunEndEncoded(end_field, _) = data_type else {
        unreachable!("{data_type} has no run ends");
    };
    let (end_type, rows) = (end_field.data_type(), start(ends, ends.len()));
    let ends = integers(end_type, ends.iter().map(|&end| end as i32).collect(), rows)?;
    finish(builder(
        data_type,
        rows,
        &[physical::number_array(end_type, ends, None), values],
        None,
    ))
}

/// Converts keys or run ends to their type, which must reach `largest`.
fn integers(data_type: &DataType, values: Vec<i32>, largest: usize) -> Result<Buffer> {
    let width = data_type.primitive_width().unwrap_or(8);
    let bits = 8 * width as u32 - u32::from(data_type.is_signed_integer());
    if (largest as u64).unbounded_shr(bits) != 0 {
        return Err(CodecError::Limit(format!(
            "{data_type} keys or run ends cannot count to {largest}; read fewer rows at a time"
        )));
    }
    Ok(match width {
        1 => Buffer::from_vec(values.iter().map(|&value| value as i8).collect()),
        2 => Buffer::from_vec(values.iter().map(|&value| value as i16).collect()),
        4 => Buffer::from_vec(values),
        _ => Buffer::from_vec(values.iter().map(|&value| i64::from(value)).collect()),
    })
}
