//! Columns that are mostly null: their validity, then only the values that are there.
//!
//! Nulls then take no room among the values, and no time to encode.

use arrow::array::{Array, ArrayRef, new_null_array};
use arrow::buffer::{MutableBuffer, NullBuffer};
use arrow::datatypes::DataType;

use super::bits::{Bits, Selection};
use super::error::{Result, ensure};
use super::gather::gather;
use super::node::{Node, id};
use super::physical::{self, Physical};
use super::simd;
use super::wire::{Put, Reader};
use super::words::{self, plain};

/// Fewer rows than this save too little to be worth shutting out older readers.
const MIN_ROWS: usize = 256;

#[derive(Clone)]
pub(super) struct Sparse<'a> {
    validity: Node<'a>,
    pub values: Node<'a>,
}

impl<'a> Sparse<'a> {
    pub fn read(reader: &mut Reader<'a>, rows: usize) -> Result<Self> {
        Ok(Self {
            validity: Node::read(reader, rows)?,
            values: Node::read_counted(reader, rows)?,
        })
    }

    /// Which of the selected rows have a value, and which of the stored values those are.
    pub fn select(&self, selection: Option<&Selection>) -> Result<(Bits, Option<Selection>)> {
        let valid = words::decode_bits(&self.validity)?;
        ensure(
            valid.count() == self.values.rows,
            "its values do not match its validity",
        )?;
        let Some(selection) = selection else {
            return Ok((valid, None));
        };
        let keep = |bits: &Bits, mask: &Bits, count| {
            Bits::from_words(simd::select_bits(bits.words(), mask.words()), count)
        };
        Ok((
            keep(&valid, &selection.bits, selection.count),
            Selection::new(keep(&selection.bits, &valid, self.values.rows)),
        ))
    }

    /// Turns a bit for each stored value into a bit for each row.
    pub fn spread_bits(&self, verdict: &Bits) -> Result<Bits> {
        let (valid, _) = self.select(None)?;
        let mut bits = Bits::filled(false, valid.len());
        for (value, row) in valid.ones().enumerate() {
            bits.set(row, verdict.get(value));
        }
        Ok(bits)
    }
}

/// Whether a null of this type takes a few bytes once decoded, whatever the chunk says.
pub(super) fn takes(data_type: &DataType) -> bool {
    match Physical::of(data_type) {
        Physical::Number(_) => true,
        Physical::Bytes => !matches!(data_type, DataType::FixedSizeBinary(_)),
        Physical::Boolean | Physical::Nested => false,
    }
}

/// The array's values without its nulls, if at least half are null.
pub(super) fn values(array: &dyn Array) -> Result<Option<ArrayRef>> {
    let is_sparse = |nulls: &&NullBuffer| {
        takes(array.data_type()) && nulls.len() >= MIN_ROWS && 2 * nulls.null_count() >= nulls.len()
    };
    let rows = |nulls: &NullBuffer| nulls.valid_indices().map(|row| row as i32).collect();
    let nulls = array.nulls().filter(is_sparse);
    nulls
        .map(|nulls| gather(array, rows(nulls), None))
        .transpose()
}

pub(super) fn write(validity: Vec<u8>, count: usize, values: Vec<u8>) -> Vec<u8> {
    let mut out = vec![id::SPARSE];
    out.extend(validity);
    out.put_count(count);
    out.extend(values);
    out
}

/// The node for an array of only nulls, if the type has one that does not depend on the array.
pub(super) fn all_null(data_type: &DataType, rows: usize) -> Option<Vec<u8>> {
    let zeros = plain::encode_constant(0);
    Some([vec![id::NULLABLE], zeros, filler(data_type, rows)?].concat())
}

/// Zeros, empty strings or empty lists.
fn filler(data_type: &DataType, rows: usize) -> Option<Vec<u8>> {
    let zeros = plain::encode_constant(0);
    match (data_type, Physical::of(data_type)) {
        (_, Physical::Boolean) => Some(zeros),
        (_, Physical::Number(number)) => (number.width <= 16).then_some(zeros),
        (_, Physical::Bytes) => Some([&[id::STRINGS], &zeros[..], &[0]].concat()),
        (DataType::List(item) | DataType::LargeList(item), _) => {
            let mut out = vec![id::PARTS, 2];
            out.put_count(rows);
            out.extend([zeros, vec![0], filler(item.data_type(), 0)?].concat());
            Some(out)
        }
        _ => None,
    }
}

/// Puts `values` in the `valid` rows, which are as many. The other rows get the default.
pub(super) fn scatter<T: Copy + Default>(values: impl Iterator<Item = T>, valid: &Bits) -> Vec<T> {
    let mut out = vec![T::default(); valid.len()];
    for (row, value) in valid.ones().zip(values) {
        out[row] = value;
    }
    out
}

/// An array with `values` in the `valid` rows, which are as many, and nulls elsewhere.
pub(super) fn spread(values: &dyn Array, valid: Bits) -> Result<ArrayRef> {
    let data_type = values.data_type();
    if values.is_empty() {
        return Ok(new_null_array(data_type, valid.len()));
    }
    let nulls = |valid: Bits| Some(NullBuffer::new(valid.into_buffer()));
    let Some(width) = data_type.primitive_width() else {
        return gather(values, scatter(0.., &valid), nulls(valid));
    };
    let mut out = MutableBuffer::from_len_zeroed(valid.len() * width);
    let mut rest = physical::number_bytes(values);
    for rows in valid.stretches() {
        let these;
        (these, rest) = rest.split_at(rows.len() * width);
        out[rows.start * width..rows.end * width].copy_from_slice(these);
    }
    Ok(physical::number_array(data_type, out.into(), nulls(valid)))
}
