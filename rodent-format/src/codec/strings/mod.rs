//! Codecs for strings and binary values, and the step from their bytes to Arrow's arrays.

pub(super) mod alphabet;
pub(super) mod column;
pub(super) mod fsst;
pub(super) mod plain;
pub(super) mod wkb;

use super::bits::Selection;
use super::words::runs::start;

/// Values of up to this many bytes are copied by one move.
pub(super) const SHORT_VALUE_BYTES: usize = 32;

/// Values end to end.
#[derive(Default)]
pub(super) struct Flat {
    pub data: Vec<u8>,
    /// Where each value ends. They never descend, and the last is the length of `data`.
    pub ends: Vec<u32>,
}

impl Flat {
    /// The caller keeps the total within the limit on a chunk's bytes.
    pub fn from_items<'a>(items: impl Iterator<Item = &'a [u8]>, bytes: usize) -> Self {
        let mut data = Vec::with_capacity(bytes);
        let ends = items.map(|item| {
            data.extend_from_slice(item);
            data.len() as u32
        });
        Self {
            ends: ends.collect(),
            data,
        }
    }

    pub fn with_capacity(rows: usize, bytes: usize) -> Self {
        Self {
            data: Vec::with_capacity(bytes + SHORT_VALUE_BYTES),
            ends: Vec::with_capacity(rows),
        }
    }

    /// Appends the first `len` bytes of `from` as a value.
    #[inline]
    pub fn push(&mut self, from: &[u8], len: usize) {
        // Copying a fixed size and dropping the excess spares short values a call and its branches.
        match from.first_chunk::<SHORT_VALUE_BYTES>() {
            Some(short) if len <= SHORT_VALUE_BYTES => {
                let end = self.data.len() + len;
                self.data.extend_from_slice(short);
                self.data.truncate(end);
            }
            _ => self.data.extend_from_slice(&from[..len]),
        }
        self.ends.push(self.data.len() as u32);
    }

    /// Copies the selected values: one by one, or in stretches if nearly all are.
    pub fn select(data: &[u8], ends: &[u32], selection: &Selection) -> Self {
        let bytes = share(data.len(), selection.count, ends.len());
        let mut flat = Self::with_capacity(selection.count, bytes);
        if selection.count < ends.len() - ends.len() / 8 {
            for row in selection.bits.ones() {
                let start = start(ends, row);
                flat.push(&data[start..], ends[row] as usize - start);
            }
            return flat;
        }
        for rows in selection.bits.stretches() {
            let bytes = start(ends, rows.start)..start(ends, rows.end);
            let skipped = (bytes.start - flat.data.len()) as u32;
            flat.ends.extend(ends[rows].iter().map(|end| end - skipped));
            flat.data.extend_from_slice(&data[bytes]);
        }
        flat
    }

    pub fn items(&self) -> impl Iterator<Item = &[u8]> {
        (0..self.ends.len()).map(|row| &self.data[start(&self.ends, row)..self.ends[row] as usize])
    }
}

/// Room for `part` of `whole` values that take `bytes` in all, with a margin for longer ones.
fn share(bytes: usize, part: usize, whole: usize) -> usize {
    let even = (bytes as u64 * part as u64 / whole.max(1) as u64) as usize;
    bytes.min(even + even / 8 + 64)
}

pub(super) fn total_len(items: &[&[u8]]) -> usize {
    items.iter().map(|item| item.len()).sum()
}
