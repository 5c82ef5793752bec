//! Codecs for 64-bit words, which hold integers, booleans, the bits of floats, and every
//! length, code and position that another codec needs.
//!
//! Encoders take `&[i64]` and return a node's bytes. Decoders write straight into the width that
//! the caller wants.

pub(super) mod alp;
mod bitpack;
pub(super) mod choose;
pub(super) mod column;
pub(super) mod delta;
pub(super) mod dict;
pub(super) mod entropy;
pub(super) mod frame;
pub(super) mod patch;
pub(super) mod pco;
pub(super) mod plain;
pub(super) mod ramp;
pub(super) mod range;
pub(super) mod runs;

use arrow::datatypes::ArrowNativeType;

use self::range::Range;
use super::bits::{Bits, Selection};
use super::error::Result;
use super::node::{Kind, Node};

/// An integer that words decode into, by truncation or sign extension.
pub(super) trait Word: ArrowNativeType {
    fn from_word(word: i64) -> Self;
    fn to_word(self) -> i64;
}

macro_rules! words {
    ($($t:ty),*) => {$(
        impl Word for $t {
            #[inline(always)]
            fn from_word(word: i64) -> Self {
                word as Self
            }

            #[inline(always)]
            fn to_word(self) -> i64 {
                self as i64
            }
        }
    )*};
}
words!(i8, i16, i32, i64, i128);

/// The selected values of a node.
pub(super) fn decode<T: Word>(node: &Node, selection: Option<&Selection>) -> Result<Vec<T>> {
    let count = Selection::count_of(selection, node.rows);
    match &node.kind {
        Kind::Constant(value) => Ok(vec![T::from_word(*value); count]),
        Kind::Plain(plain) => Ok(plain.decode(selection)),
        Kind::Bitmap(bytes) => {
            let bits = Bits::from_bytes(bytes, node.rows).select(selection);
            Ok(bits.iter().map(|bit| T::from_word(bit.into())).collect())
        }
        Kind::Packed(packed) => Ok(packed.decode(selection)),
        Kind::Patched(patched) => patched.decode(selection),
        Kind::Delta(delta) => Ok(Selection::retain(selection, delta.decode(node.rows)?)),
        Kind::Ramps(ramps) => Ok(Selection::retain(selection, ramps.decode()?)),
        Kind::Runs(runs) => runs.decode(selection),
        Kind::Dict(dict) => dict.decode(selection),
        Kind::Alp(alp) => alp.decode(selection),
        Kind::Pco(pco) => Ok(Selection::retain(selection, pco.decode()?)),
        _ => Err(node.unexpected_codec("numbers")),
    }
}

/// Which values lie in `range`. Rows outside `within` may be answered either way.
pub(super) fn test(node: &Node, range: Range, within: Option<&Bits>) -> Result<Bits> {
    match &node.kind {
        Kind::Constant(value) => Ok(Bits::filled(range.contains(*value), node.rows)),
        Kind::Bitmap(bytes) => {
            let [zero, one] = [0, 1].map(|bit| if range.contains(bit) { u64::MAX } else { 0 });
            let bits = Bits::from_bytes(bytes, node.rows);
            Ok(bits
                .clone()
                .merge(&bits, |word, _| word & one | !word & zero))
        }
        Kind::Packed(packed) => Ok(packed.test(range, within)),
        Kind::Patched(patched) => patched.test(range, within),
        Kind::Runs(runs) => runs.spread(&test(&runs.values, range, None)?),
        Kind::Dict(dict) => dict::look_up(&dict.codes, &test(&dict.values, range, None)?, within),
        Kind::Alp(alp) => alp.test(range, within),
        _ => Ok(range.test(&decode(node, None)?)),
    }
}

/// Whether [`test`] is any faster than decoding and comparing.
pub(super) fn tests_in_place(node: &Node) -> bool {
    match &node.kind {
        Kind::Patched(patched) => tests_in_place(&patched.base),
        Kind::Alp(alp) => tests_in_place(&alp.integers),
        Kind::Plain(_) | Kind::Delta(_) | Kind::Ramps(_) | Kind::Pco(_) => false,
        _ => true,
    }
}

/// A node of zeros and ones, as a bitmap.
pub(super) fn decode_bits(node: &Node) -> Result<Bits> {
    test(node, Range::signed(1, 1), None)
}
