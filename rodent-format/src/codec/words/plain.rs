//! Words stored as they are: one for all rows, a bit each, or whole bytes each.

use super::Word;
use crate::codec::bits::{Bits, Selection};
use crate::codec::error::{Result, ensure};
use crate::codec::node::id;
use crate::codec::simd;
use crate::codec::wire::{Put, Reader};

/// Set in the width byte if values are extended with zeros rather than with their sign.
const UNSIGNED: u8 = 0x80;

#[derive(Clone)]
pub(in crate::codec) struct Plain<'a> {
    width: u8,
    unsigned: bool,
    bytes: &'a [u8],
}

impl<'a> Plain<'a> {
    pub fn new(bytes: &'a [u8], width: usize, unsigned: bool) -> Self {
        let width = width as u8;
        Self {
            width,
            unsigned,
            bytes,
        }
    }

    pub fn read(reader: &mut Reader<'a>, rows: usize) -> Result<Self> {
        let byte = reader.byte()?;
        let width = usize::from(byte & !UNSIGNED);
        ensure(
            matches!(width, 1 | 2 | 4 | 8),
            "plain values have an impossible width",
        )?;
        Ok(Self::new(
            reader.take(rows * width)?,
            width,
            byte & UNSIGNED != 0,
        ))
    }

    pub fn decode<T: Word>(&self, selection: Option<&Selection>) -> Vec<T> {
        match (self.width, self.unsigned) {
            (1, false) => self.widen(selection, |bytes| i8::from_le_bytes(bytes).into()),
            (1, true) => self.widen(selection, |bytes| u8::from_le_bytes(bytes).into()),
            (2, false) => self.widen(selection, |bytes| i16::from_le_bytes(bytes).into()),
            (2, true) => self.widen(selection, |bytes| u16::from_le_bytes(bytes).into()),
            (4, false) => self.widen(selection, |bytes| i32::from_le_bytes(bytes).into()),
            (4, true) => self.widen(selection, |bytes| u32::from_le_bytes(bytes).into()),
            _ => self.widen(selection, i64::from_le_bytes),
        }
    }

    fn widen<T: Word, const N: usize>(
        &self,
        selection: Option<&Selection>,
        word: impl Fn([u8; N]) -> i64,
    ) -> Vec<T> {
        let values = self.bytes.as_chunks::<N>().0;
        let Some(selection) = selection else {
            return values
                .iter()
                .map(|&value| T::from_word(word(value)))
                .collect();
        };
        let mut out = Vec::with_capacity(selection.count);
        out.extend(
            selection
                .bits
                .ones()
                .map(|row| T::from_word(word(values[row]))),
        );
        out
    }
}

pub(in crate::codec) fn encode(values: &[i64], width: usize, unsigned: bool) -> Vec<u8> {
    let mut out = vec![id::PLAIN, width as u8 | if unsigned { UNSIGNED } else { 0 }];
    match width {
        1 => out.extend(values.iter().map(|&value| value as u8)),
        2 => out.extend_from_slice(bytemuck::cast_slice(&simd::map(values, i16::from_word))),
        4 => out.extend_from_slice(bytemuck::cast_slice(&simd::map(values, i32::from_word))),
        _ => out.extend_from_slice(bytemuck::cast_slice(values)),
    }
    out
}

/// Stores values in the fewest whole bytes that hold them all.
pub(in crate::codec) fn encode_narrow(values: &[i64]) -> Vec<u8> {
    let magnitude = values
        .iter()
        .fold(0, |all, value| all | (value ^ (value >> 63)));
    let bits = 65 - magnitude.leading_zeros() as usize;
    encode(values, bits.div_ceil(8).next_power_of_two(), false)
}

pub(in crate::codec) fn encode_constant(value: i64) -> Vec<u8> {
    let mut out = vec![id::CONSTANT];
    out.put_signed(value);
    out
}

pub(in crate::codec) fn encode_bitmap(bits: &Bits) -> Vec<u8> {
    let bytes: &[u8] = bytemuck::cast_slice(bits.words());
    [&[id::BITMAP], &bytes[..bits.len().div_ceil(8)]].concat()
}
