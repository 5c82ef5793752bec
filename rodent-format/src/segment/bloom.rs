//! Bloom filters, one per chunk, interleaved so that a lookup reads a few bytes of each.
//!
//! Each is a split-block filter: a value sets eight bits in one 32-byte block. Consecutive chunks
//! form a *band*, whose filters all have the same number of blocks. A band is stored transposed:
//! block 0 of every chunk, then block 1 of every chunk, and so on. A lookup needs the same block of
//! each filter, so it reads one such *row*, which has its own checksum.

use std::ops::Range;

use arrow::array::{Array, ArrayRef};
use arrow::buffer::BooleanBuffer;
use arrow::compute::cast;
use twox_hash::XxHash3_64;

use super::footer::{Band, checked_range};
use super::{Column, SegmentFile};
use crate::envelope::{CHECKSUM_BYTES, append_checksum, strip_checksum};
use crate::error::ensure;
use crate::storage::{Merging, Reads};
use crate::{Result, value};

const BLOCK_BYTES: usize = 32;
/// Sixteen bits a value, for about one false match in a thousand chunks.
const VALUES_PER_BLOCK: usize = 16;
/// A band ends at this many values, which bounds the writer's memory.
const BAND_VALUES: usize = 1 << 20;
/// A band also ends at this many chunks, which bounds the row that a lookup reads.
const BAND_CHUNKS: usize = 1024;

/// The distinct hashes of the values that are not null.
pub(super) fn hashes(array: &ArrayRef) -> Result<Vec<u64>> {
    let mut hashes = Vec::with_capacity(array.len());
    if let Some(bound_type) = value::bound_type(array.data_type()) {
        value::for_each(&cast(array, bound_type)?, |bytes| {
            hashes.push(XxHash3_64::oneshot(bytes))
        })?;
    }
    hashes.sort_unstable();
    hashes.dedup();
    hashes.shrink_to_fit();
    Ok(hashes)
}

fn block_of(hash: u64, blocks: u32) -> u64 {
    ((hash >> 40) * u64::from(blocks)) >> 24
}

/// The byte and bit that `hash` sets in each of a block's eight words.
fn bits_of(hash: u64) -> impl Iterator<Item = (usize, u8)> {
    (0..8).map(move |word| {
        let bit = (hash >> (5 * word)) as usize & 31;
        (4 * word + bit / 8, 1 << (bit % 8))
    })
}

impl Band {
    fn row_bytes(&self) -> u64 {
        u64::from(self.chunks) * BLOCK_BYTES as u64 + CHECKSUM_BYTES as u64
    }

    /// Where one block of every chunk's filter lies.
    pub(super) fn row(&self, block: u64) -> Range<u64> {
        let start = self.offset + block * self.row_bytes();
        start..start + self.row_bytes()
    }
}

/// Checks that the bands lie within the file's data and cover exactly `chunks` chunks.
pub(super) fn check(bands: &[Band], chunks: usize, data_end: u64) -> Result<()> {
    for band in bands {
        ensure(band.blocks > 0, "a Bloom filter is empty")?;
        checked_range(
            band.offset,
            band.row_bytes().saturating_mul(band.blocks.into()),
            data_end,
        )?;
    }
    let covered: usize = bands.iter().map(|band| band.chunks as usize).sum();
    ensure(
        covered == chunks,
        "the Bloom filters do not match the chunks",
    )
}

/// The hashes of the chunks whose filters are yet to be written.
#[derive(Default)]
pub(super) struct BandBuilder {
    chunks: Vec<Vec<u64>>,
    most_hashes: usize,
}

impl BandBuilder {
    /// Adds a chunk and returns whether the band is full.
    pub fn push(&mut self, hashes: Vec<u64>) -> bool {
        self.most_hashes = self.most_hashes.max(hashes.len());
        self.chunks.push(hashes);
        self.chunks.len() >= BAND_CHUNKS || self.most_hashes * self.chunks.len() >= BAND_VALUES
    }

    /// The band so far, to be written at `offset`.
    pub fn take(&mut self, offset: u64) -> Option<(Band, Vec<u8>)> {
        let Self {
            chunks,
            most_hashes,
        } = std::mem::take(self);
        let blocks = most_hashes.div_ceil(VALUES_PER_BLOCK).max(1);
        let row = chunks
            .len()
            .checked_mul(BLOCK_BYTES)
            .filter(|&row| row > 0)?;
        let mut bits = vec![0u8; blocks * row];
        for (chunk, hashes) in chunks.iter().enumerate() {
            for &hash in hashes {
                let start = block_of(hash, blocks as u32) as usize * row + chunk * BLOCK_BYTES;
                bits_of(hash).for_each(|(byte, bit)| bits[start + byte] |= bit);
            }
        }
        let mut bytes = Vec::with_capacity(blocks * (row + CHECKSUM_BYTES));
        for row in bits.chunks_exact(row) {
            let start = bytes.len();
            bytes.extend_from_slice(row);
            append_checksum(&mut bytes, start);
        }
        Some((
            Band {
                offset,
                chunks: chunks.len() as u32,
                blocks: blocks as u32,
            },
            bytes,
        ))
    }
}

impl SegmentFile {
    /// Narrows `candidates`, a bit for each chunk, to the chunks whose Bloom filter on `column`
    /// admits one of `values`. Values are compared bit for bit.
    ///
    /// # Errors
    /// If the filters cannot be read or are damaged.
    pub async fn probe(
        &self,
        column: &Column,
        values: &ArrayRef,
        candidates: &BooleanBuffer,
        reads: &Reads,
    ) -> Result<BooleanBuffer> {
        if !column.bloom || value::bound_type(&column.data_type).is_none() {
            return Ok(candidates.clone());
        }
        let hashes = hashes(values)?;
        let (mut probes, mut ranges, mut first_chunk) = (Vec::new(), Vec::new(), 0);
        for band in &column.directory().blooms {
            if candidates
                .slice(first_chunk, band.chunks as usize)
                .count_set_bits()
                > 0
            {
                probes.extend(hashes.iter().map(|&hash| (first_chunk, hash)));
                ranges.extend(
                    hashes
                        .iter()
                        .map(|&hash| band.row(block_of(hash, band.blocks))),
                );
            }
            first_chunk += band.chunks as usize;
        }
        let rows = self
            .read(&ranges, Merging::for_metadata(self.storage.medium()), reads)
            .await?;
        let mut admitted = vec![false; candidates.len()];
        for ((first_chunk, hash), row) in probes.into_iter().zip(rows) {
            let row = self.name_file_in_error(strip_checksum(row))?;
            for (admitted, block) in admitted[first_chunk..]
                .iter_mut()
                .zip(row.chunks_exact(BLOCK_BYTES))
            {
                *admitted |= bits_of(hash).all(|(byte, bit)| block[byte] & bit != 0);
            }
        }
        Ok(candidates & &BooleanBuffer::from(admitted))
    }
}
