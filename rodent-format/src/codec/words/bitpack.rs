//! Unsigned integers of 0 to 32 bits, packed with no padding.
//!
//! Whole groups of 512 are interleaved over 16 lanes, the idea of FastLanes: one vector shift
//! yields 16 consecutive values. The width is a run-time shift count, so one small kernel serves
//! every width, reads any alignment and keeps values in order. What is left over follows as an
//! ordinary bit stream.

use multiversion::multiversion;

use crate::codec::bits::{Bits, Selection};
use crate::codec::error::Result;
use crate::codec::simd::{self, GROUP, GROUP_WORDS, Group};
use crate::codec::wire::{Reader, padded};

const LANES: usize = 16;
/// With fewer rows wanted than this, fetching each beats unpacking their group.
const MIN_ROWS_TO_UNPACK: usize = 16;

#[derive(Clone)]
pub(super) struct Plane<'a> {
    bytes: &'a [u8],
    width: usize,
    rows: usize,
}

impl<'a> Plane<'a> {
    pub fn read(reader: &mut Reader<'a>, width: usize, rows: usize) -> Result<Self> {
        let bytes = reader.take((rows as u64 * width as u64).div_ceil(8) as usize)?;
        Ok(Self { bytes, width, rows })
    }

    pub fn rows(&self) -> usize {
        self.rows
    }

    /// The bytes from a group's start on, and how many values the group has.
    fn group(&self, index: usize) -> (&'a [u8], usize) {
        let bytes = &self.bytes[index * self.width * (GROUP / 8)..];
        (bytes, GROUP.min(self.rows - index * GROUP))
    }

    fn unpack(&self, index: usize, out: &mut Group) {
        match self.group(index) {
            _ if self.width == 0 => out.0.fill(0),
            (bytes, GROUP) => unpack_lanes(bytes, self.width, out),
            (bytes, len) => match self.width {
                ..=8 => unpack_stream::<8>(bytes, self.width, len, out),
                9..=14 => unpack_stream::<4>(bytes, self.width, len, out),
                15..=28 => unpack_stream::<2>(bytes, self.width, len, out),
                _ => unpack_stream::<1>(bytes, self.width, len, out),
            },
        }
    }

    /// Puts a group's selected values at the front of `out`.
    fn fetch(&self, index: usize, mask: &[u64; GROUP_WORDS], out: &mut Group) {
        let (bytes, len) = self.group(index);
        let interleaved = len == GROUP && self.width > 0;
        let mut kept = 0;
        for (index, mut word) in mask.iter().copied().enumerate() {
            while word != 0 {
                let row = index * 64 + word.trailing_zeros() as usize;
                out.0[kept] = match interleaved {
                    true => get_from_lanes(bytes, self.width, row),
                    false => get_from_stream(bytes, self.width, row),
                };
                kept += 1;
                word &= word - 1;
            }
        }
    }

    /// Hands the selected values to `sink`, a cache-sized batch at a time.
    pub fn scan(&self, selection: Option<&Selection>, sink: &mut dyn FnMut(&[u32])) {
        let mut group = Group::new();
        for index in 0..self.rows.div_ceil(GROUP) {
            let len = self.group(index).1;
            let mask = selection.map(|selection| group_mask(&selection.bits, index));
            let count = mask.map_or(len, |mask| simd::count_ones(&mask));
            match mask {
                Some(_) if count == 0 => continue,
                Some(mask) if count < MIN_ROWS_TO_UNPACK => self.fetch(index, &mask, &mut group),
                Some(mask) if count < len => {
                    self.unpack(index, &mut group);
                    simd::compact(&mut group, &mask);
                }
                _ => self.unpack(index, &mut group),
            }
            sink(&group.0[..count]);
        }
    }

    /// Unpacks the selected values through `map`, in one pass over the output.
    pub fn map<T>(&self, selection: Option<&Selection>, map: impl Fn(u32) -> T + Copy) -> Vec<T> {
        let mut out = Vec::with_capacity(Selection::count_of(selection, self.rows));
        self.scan(selection, &mut |values| simd::extend(&mut out, values, map));
        out
    }

    pub fn between(&self, low: u32, high: u32, within: Option<&Bits>) -> Bits {
        let mut group = Group::new();
        let mut words = vec![[0; GROUP_WORDS]; self.rows.div_ceil(GROUP)];
        for (index, words) in words.iter_mut().enumerate() {
            if within.is_none_or(|within| group_mask(within, index) != [0; GROUP_WORDS]) {
                self.unpack(index, &mut group);
                *words = simd::between(&group, low, high - low);
            }
        }
        Bits::from_words(words.into_flattened(), self.rows)
    }
}

fn group_mask(bits: &Bits, index: usize) -> [u64; GROUP_WORDS] {
    let words = &bits.words()[index * GROUP_WORDS..];
    bytemuck::cast(padded::<{ GROUP / 8 }>(bytemuck::cast_slice(words)))
}

#[inline(always)]
fn low_bits(width: usize) -> u32 {
    ((1_u64 << width) - 1) as u32
}

#[multiversion(targets = "simd")]
fn unpack_lanes(bytes: &[u8], width: usize, out: &mut Group) {
    let vectors = &bytes.as_chunks::<{ 4 * LANES }>().0[..width];
    let mask = low_bits(width);
    for (step, out) in out.0.as_chunks_mut::<LANES>().0.iter_mut().enumerate() {
        let (first, shift) = (step * width / 32, step * width % 32);
        let low: [u32; LANES] = bytemuck::cast(vectors[first]);
        let high: [u32; LANES] = bytemuck::cast(vectors[(first + 1).min(width - 1)]);
        for lane in 0..LANES {
            out[lane] = (low[lane] >> shift | high[lane] << 1 << (31 - shift)) & mask;
        }
    }
}

#[inline(always)]
fn get_from_lanes(bytes: &[u8], width: usize, row: usize) -> u32 {
    let words = bytes.as_chunks::<4>().0;
    let (bit, lane) = (row / LANES * width, row % LANES);
    let word = |vector: usize| u64::from(u32::from_le_bytes(words[vector * LANES + lane]));
    let both = word(bit / 32) | word((bit + width - 1) / 32) << 32;
    (both >> (bit % 32)) as u32 & low_bits(width)
}

/// Takes `N` values from each 64-bit load, which must hold them at any bit offset they can have.
#[multiversion(targets = "simd")]
fn unpack_stream<const N: usize>(bytes: &[u8], width: usize, len: usize, out: &mut Group) {
    let loads = out
        .0
        .as_chunks_mut::<N>()
        .0
        .iter_mut()
        .take(len.div_ceil(N));
    for (load, out) in loads.enumerate() {
        let bit = load * N * width;
        let word = u64::from_le_bytes(padded(&bytes[bit / 8..])) >> (bit % 8);
        for (index, out) in out.iter_mut().enumerate() {
            *out = (word >> (index * width)) as u32 & low_bits(width);
        }
    }
}

#[inline(always)]
fn get_from_stream(bytes: &[u8], width: usize, row: usize) -> u32 {
    let bit = row * width;
    (u64::from_le_bytes(padded(&bytes[bit / 8..])) >> (bit % 8)) as u32 & low_bits(width)
}

/// Appends values that fit in `width` bits.
pub(super) fn pack(values: &[u32], width: usize, out: &mut Vec<u8>) {
    let (groups, rest) = values.as_chunks::<GROUP>();
    for group in groups {
        pack_lanes(group, width, out);
    }
    let (mut pending, mut bits) = (0_u64, 0);
    for &value in rest {
        pending |= u64::from(value) << bits;
        bits += width;
        if bits >= 32 {
            out.extend_from_slice(&(pending as u32).to_le_bytes());
            (pending, bits) = (pending >> 32, bits - 32);
        }
    }
    out.extend_from_slice(&pending.to_le_bytes()[..bits.div_ceil(8)]);
}

#[multiversion(targets = "simd")]
fn pack_lanes(group: &[u32; GROUP], width: usize, out: &mut Vec<u8>) {
    let mut vectors = [[0_u32; LANES]; 33];
    for (step, values) in group.as_chunks::<LANES>().0.iter().enumerate() {
        let (first, shift) = (step * width / 32, step * width % 32);
        for (lane, value) in values.iter().enumerate() {
            vectors[first][lane] |= value << shift;
            vectors[first + 1][lane] = value >> 1 >> (31 - shift);
        }
    }
    out.extend_from_slice(bytemuck::cast_slice(&vectors[..width]));
}
