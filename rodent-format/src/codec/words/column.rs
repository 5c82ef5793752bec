//! Between Arrow's arrays of numbers and words.

use arrow::array::{Array, ArrayRef};
use arrow::buffer::{Buffer, NullBuffer};
use arrow::datatypes::{DataType, i256};

use super::plain::Plain;
use super::{Word, patch};
use crate::codec::bits::{Bits, Selection};
use crate::codec::error::Result;
use crate::codec::node::{Kind, Node};
use crate::codec::physical::{self, Class, Number};

/// An array's values as words, with null rows filled in. Values wider than a word come as one
/// vector for each 64 bits, low first; but 128-bit values that all fit in a word come as one.
pub(in crate::codec) fn limbs(array: &dyn Array, number: Number) -> Vec<Vec<i64>> {
    let bytes = physical::number_bytes(array);
    let words = |width| Plain::new(bytes, width, number.class == Class::Unsigned).decode(None);
    let mut limbs = match number.width / 8 {
        0 | 1 => vec![words(number.width)],
        count => {
            let words: &[i64] = bytemuck::cast_slice(bytes);
            let limb = |index| {
                words
                    .chunks_exact(count)
                    .map(|value| value[index])
                    .collect()
            };
            (0..count).map(limb).collect()
        }
    };
    if let Some(nulls) = physical::nulls(array) {
        let holes = Bits::from_buffer(&!nulls.inner());
        limbs.iter_mut().for_each(|limb| patch::fill(limb, &holes));
    }
    if let [low, high] = &limbs[..]
        && low
            .iter()
            .zip(high)
            .fold(true, |fits, (low, high)| fits & (low >> 63 == *high))
    {
        limbs.pop();
    }
    limbs
}

pub(in crate::codec) fn decode(
    node: &Node,
    data_type: &DataType,
    number: Number,
    selection: Option<&Selection>,
    nulls: Option<NullBuffer>,
) -> Result<ArrayRef> {
    let values = match (&node.kind, number.width) {
        (Kind::Parts(limbs), 16 | 32)
            if limbs.len() * 8 == number.width
                && limbs.iter().all(|limb| limb.rows == node.rows) =>
        {
            join(limbs, selection)?
        }
        (_, 1) => buffer::<i8>(node, selection)?,
        (_, 2) => buffer::<i16>(node, selection)?,
        (_, 4) => buffer::<i32>(node, selection)?,
        (_, 8) => buffer::<i64>(node, selection)?,
        (_, 16) => buffer::<i128>(node, selection)?,
        _ => return Err(node.unexpected_codec(data_type)),
    };
    Ok(physical::number_array(data_type, values, nulls))
}

fn buffer<T: Word>(node: &Node, selection: Option<&Selection>) -> Result<Buffer> {
    Ok(Buffer::from_vec(super::decode::<T>(node, selection)?))
}

fn join(limbs: &[Node], selection: Option<&Selection>) -> Result<Buffer> {
    let pair = |low: &Node, high: &Node| -> Result<Vec<i128>> {
        let pairs = super::decode::<i64>(low, selection)?
            .into_iter()
            .zip(super::decode::<i64>(high, selection)?);
        Ok(pairs
            .map(|(low, high)| i128::from(low as u64) | i128::from(high) << 64)
            .collect())
    };
    let low = pair(&limbs[0], &limbs[1])?;
    let [_, _, third, fourth] = limbs else {
        return Ok(Buffer::from_vec(low));
    };
    let halves = low.into_iter().zip(pair(third, fourth)?);
    Ok(Buffer::from_vec(
        halves
            .map(|(low, high)| i256::from_parts(low as u128, high))
            .collect(),
    ))
}
