//! Codecs for strings and binary values, and the step from their bytes to Arrow's arrays.

pub(super) mod column;
pub(super) mod fsst;
pub(super) mod plain;

use super::bits::Selection;
use super::words::runs::start;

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

    /// Copies the selected values, a stretch of neighbours at a time.
    pub fn select(data: &[u8], ends: &[u32], selection: &Selection) -> Self {
        let mut flat = Self {
            data: Vec::with_capacity(share(data.len(), selection.count, ends.len())),
            ends: Vec::with_capacity(selection.count),
        };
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
