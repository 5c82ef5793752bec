//! One bit per row: the answer to a test, or the rows to decode.

use std::ops::Range;

use arrow::buffer::{BooleanBuffer, Buffer};
use arrow::util::bit_iterator::{BitIndexIterator, BitSliceIterator};

use super::error::{CodecError, Result};
use super::simd;
use super::wire::padded;

/// A bitmap in whole words. Bits past its length are zero.
#[derive(Clone)]
pub(super) struct Bits {
    words: Vec<u64>,
    len: usize,
}

impl Bits {
    pub fn from_words(mut words: Vec<u64>, len: usize) -> Self {
        words.resize(len.div_ceil(64), 0);
        if let Some(last) = words.last_mut() {
            *last &= u64::MAX >> (len.wrapping_neg() % 64);
        }
        Self { words, len }
    }

    pub fn filled(value: bool, len: usize) -> Self {
        let word = if value { u64::MAX } else { 0 };
        Self::from_words(vec![word; len.div_ceil(64)], len)
    }

    pub fn from_bytes(bytes: &[u8], len: usize) -> Self {
        let words = bytes.chunks(8).map(|word| u64::from_le_bytes(padded(word)));
        Self::from_words(words.collect(), len)
    }

    pub fn from_buffer(buffer: &BooleanBuffer) -> Self {
        Self::from_words(buffer.bit_chunks().iter_padded().collect(), buffer.len())
    }

    /// Sets the bit of each value that passes.
    pub fn from_values<T: Copy>(values: &[T], passes: impl Fn(T) -> bool) -> Self {
        Self::from_words(simd::bits_where(values, passes), values.len())
    }

    pub fn into_buffer(self) -> BooleanBuffer {
        BooleanBuffer::new(Buffer::from_vec(self.words), 0, self.len)
    }

    pub fn len(&self) -> usize {
        self.len
    }

    pub fn words(&self) -> &[u64] {
        &self.words
    }

    pub fn count(&self) -> usize {
        simd::count_ones(&self.words)
    }

    #[inline]
    pub fn get(&self, row: usize) -> bool {
        self.words[row / 64] >> (row % 64) & 1 == 1
    }

    #[inline]
    pub fn set(&mut self, row: usize, value: bool) {
        let word = &mut self.words[row / 64];
        *word = *word & !(1 << (row % 64)) | u64::from(value) << (row % 64);
    }

    pub fn set_range(&mut self, rows: Range<usize>) {
        let mut row = rows.start;
        while row < rows.end {
            let taken = (64 - row % 64).min(rows.end - row);
            self.words[row / 64] |= u64::MAX >> (64 - taken) << (row % 64);
            row += taken;
        }
    }

    /// Combines two bitmaps of one length, word by word.
    pub fn merge(mut self, other: &Self, combine: impl Fn(u64, u64) -> u64) -> Self {
        for (word, &other) in self.words.iter_mut().zip(&other.words) {
            *word = combine(*word, other);
        }
        Self::from_words(self.words, self.len)
    }

    /// The positions of the set bits.
    pub fn ones(&self) -> BitIndexIterator<'_> {
        BitIndexIterator::new(bytemuck::cast_slice(&self.words), 0, self.len)
    }

    /// The stretches of set bits.
    pub fn stretches(&self) -> impl Iterator<Item = Range<usize>> {
        BitSliceIterator::new(bytemuck::cast_slice(&self.words), 0, self.len)
            .map(|(start, end)| start..end)
    }

    /// Keeps the bits of the selected rows.
    pub fn select(self, selection: Option<&Selection>) -> BooleanBuffer {
        let Some(selection) = selection else {
            return self.into_buffer();
        };
        let kept = simd::select_bits(&self.words, &selection.bits.words);
        Self::from_words(kept, selection.count).into_buffer()
    }
}

/// Some of a node's rows. Decoders take `Option<&Selection>`, where `None` is every row.
pub(super) struct Selection {
    pub bits: Bits,
    pub count: usize,
}

impl Selection {
    /// `None` if every row is selected.
    pub fn new(bits: Bits) -> Option<Self> {
        let count = bits.count();
        (count < bits.len).then_some(Self { bits, count })
    }

    /// Takes a caller's selection, which must have a bit for each of `rows`.
    pub fn from_mask(mask: Option<&BooleanBuffer>, rows: usize) -> Result<Option<Self>> {
        match mask {
            None => Ok(None),
            Some(mask) if mask.len() == rows => Ok(Self::new(Bits::from_buffer(mask))),
            Some(mask) => Err(CodecError::Unsupported(format!(
                "a selection of {} rows does not fit a chunk of {rows}",
                mask.len()
            ))),
        }
    }

    /// How many rows come out of a node of `rows`.
    pub fn count_of(selection: Option<&Self>, rows: usize) -> usize {
        selection.map_or(rows, |selection| selection.count)
    }

    /// The selected rows' positions.
    pub fn indices(&self) -> Vec<i32> {
        self.bits.ones().map(|row| row as i32).collect()
    }

    /// Keeps the selected values, in place.
    pub fn retain<T: Copy>(selection: Option<&Self>, mut values: Vec<T>) -> Vec<T> {
        if let Some(selection) = selection {
            simd::retain(&mut values, &selection.bits.words);
            // Arrow accounts for a buffer by its capacity.
            if values.len() < values.capacity() / 2 {
                values.shrink_to_fit();
            }
        }
        values
    }

    /// Replaces each of `rows` by the number of selected rows before it.
    pub fn rank(&self, rows: &mut [u32]) {
        simd::rank(&self.bits.words, rows);
    }
}
