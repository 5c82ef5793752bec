//! FSST: up to 255 frequent substrings become one-byte codes, and each string decodes alone.
//!
//! `fsst-rs` trains and compresses. Decoding is done here, because that crate's decoder trusts
//! its input and does not say where each string ends.

use std::cmp::Ordering;

use arrow::buffer::BooleanBuffer;
use fsst::{Compressor, ESCAPE_CODE};

use super::plain::Strings;
use super::{Flat, share};
use crate::codec::bits::{Bits, Selection};
use crate::codec::error::{Result, damaged, ensure};
use crate::codec::limits::MAX_BYTES;
use crate::codec::node::id;
use crate::codec::predicate::StringBounds;
use crate::codec::wire::{Put, Reader, padded};
use crate::codec::words::{choose, runs::start};

/// Codes that are expanded at a time, into a buffer that stays in the first-level cache.
const BLOCK: usize = 1024;

/// The substring of each code. Codes that the table lacks stand for nothing.
#[derive(Clone)]
pub(in crate::codec) struct Table {
    symbols: [[u8; 8]; 256],
    lengths: [u8; 256],
}

impl Table {
    pub fn read(reader: &mut Reader) -> Result<Box<Self>> {
        let mut table = Box::new(Self {
            symbols: [[0; 8]; 256],
            lengths: [0; 256],
        });
        let count = reader.byte()?;
        for (code, &length) in reader.take(count.into())?.iter().enumerate() {
            ensure(
                (1..=8).contains(&length),
                "an FSST symbol has an impossible length",
            )?;
            table.lengths[code] = length;
            table.symbols[code] = padded(reader.take(length.into())?);
        }
        Ok(table)
    }

    pub fn write(compressor: &Compressor, out: &mut Vec<u8>) {
        let lengths = compressor.symbol_lengths();
        out.push(lengths.len() as u8);
        out.extend_from_slice(lengths);
        for (symbol, &length) in compressor.symbol_table().iter().zip(lengths) {
            out.extend_from_slice(&symbol.to_u64().to_le_bytes()[..length.into()]);
        }
    }

    /// Expands all strings as one stream, so that no branch depends on a string's length, and
    /// moves `ends` from the codes to the bytes.
    fn expand(&self, codes: &[u8], mut ends: Vec<u32>, capacity: usize) -> Result<Flat> {
        let mut data = Vec::with_capacity(capacity);
        let mut block = Block {
            bytes: [0; 8 * BLOCK + 8],
            ends: [0; BLOCK],
            escaped: false,
        };
        let mut row = ends.partition_point(|&end| end == 0);
        for (index, codes) in codes.chunks(BLOCK).enumerate() {
            let len = block.expand(self, codes);
            ensure(data.len() + len <= MAX_BYTES, "its strings are too long")?;
            while let Some(end) = ends.get_mut(row)
                && let Some(after) = block.ends.get(*end as usize - 1 - index * BLOCK)
            {
                *end = data.len() as u32 + u32::from(*after);
                row += 1;
            }
            data.extend_from_slice(&block.bytes[..len]);
        }
        Ok(Flat { data, ends })
    }

    /// Orders a compressed string against a plain one, expanding only as far as they agree.
    fn compare(&self, mut codes: &[u8], mut other: &[u8]) -> Ordering {
        while let Some(&code) = codes.split_off_first() {
            let (symbol, length) = match code {
                ESCAPE_CODE => (padded(codes.split_off(..1).unwrap_or_default()), 1),
                _ => (
                    self.symbols[usize::from(code)],
                    self.lengths[usize::from(code)].into(),
                ),
            };
            let shared = other.len().min(length);
            let prefix = |bytes| u64::from_be_bytes(bytes).unbounded_shr(64 - 8 * shared as u32);
            let order = prefix(symbol)
                .cmp(&prefix(padded(other)))
                .then(length.cmp(&shared));
            if order.is_ne() {
                return order;
            }
            other = &other[shared..];
        }
        0.cmp(&other.len())
    }
}

struct Block {
    bytes: [u8; 8 * BLOCK + 8],
    /// How many bytes there are after each code.
    ends: [u16; BLOCK],
    /// Whether the next byte of the stream stands for itself.
    escaped: bool,
}

impl Block {
    fn expand(&mut self, table: &Table, codes: &[u8]) -> usize {
        let (mut at, mut escaped) = (0, self.escaped);
        // The remainder changes nothing, but shows the compiler that every write is in bounds.
        let mut put = |symbol: [u8; 8], length: u8| {
            self.bytes[at % (8 * BLOCK)..][..8].copy_from_slice(&symbol);
            at += usize::from(length);
            at as u16
        };
        let entry = |code: u8| {
            (
                table.symbols[usize::from(code)],
                table.lengths[usize::from(code)],
            )
        };
        for (codes, ends) in codes.chunks(8).zip(self.ends.as_chunks_mut::<8>().0) {
            if let Ok(eight) = <[u8; 8]>::try_from(codes)
                && !escaped
                && !has_escape(eight)
            {
                for (code, end) in eight.into_iter().zip(ends) {
                    let (symbol, length) = entry(code);
                    *end = put(symbol, length);
                }
                continue;
            }
            for (&code, end) in codes.iter().zip(ends) {
                let literal = (u64::from(code).to_le_bytes(), 1);
                let (symbol, length) =
                    std::hint::select_unpredictable(escaped, literal, entry(code));
                *end = put(symbol, length);
                escaped = !escaped & (code == ESCAPE_CODE);
            }
        }
        self.escaped = escaped;
        at
    }
}

#[inline(always)]
fn has_escape(codes: [u8; 8]) -> bool {
    let word = u64::from_le_bytes(codes);
    (!word).wrapping_sub(0x0101_0101_0101_0101) & word & 0x8080_8080_8080_8080 != 0
}

#[derive(Clone)]
pub(in crate::codec) struct Fsst<'a> {
    /// `None` if the chunk uses its column's shared table.
    table: Option<Box<Table>>,
    expanded_len: usize,
    codes: Strings<'a>,
}

impl<'a> Fsst<'a> {
    pub fn read(id: u8, reader: &mut Reader<'a>, rows: usize) -> Result<Self> {
        let table = (id == id::FSST).then(|| Table::read(reader)).transpose()?;
        let (expanded_len, codes) = (reader.count(MAX_BYTES)?, Strings::read(reader, rows)?);
        ensure(
            expanded_len.div_ceil(8) <= codes.data.len(),
            "FSST's codes are too few",
        )?;
        Ok(Self {
            table,
            expanded_len,
            codes,
        })
    }

    pub fn name(&self) -> &'static str {
        if self.table.is_some() {
            "fsst"
        } else {
            "fsst(shared)"
        }
    }

    fn table<'t>(&'t self, shared: Option<&'t Table>) -> Result<&'t Table> {
        let table = self.table.as_deref().or(shared);
        table.ok_or_else(|| damaged("its shared FSST table is missing"))
    }

    pub fn decode(&self, shared: Option<&Table>, selection: Option<&Selection>) -> Result<Flat> {
        let (table, data, ends) = (self.table(shared)?, self.codes.data, self.codes.ends()?);
        let Some(selection) = selection else {
            return table.expand(data, ends, self.expanded_len);
        };
        let codes = Flat::select(data, &ends, selection);
        let capacity = share(self.expanded_len, codes.data.len(), data.len());
        table.expand(&codes.data, codes.ends, capacity)
    }

    /// Which rows lie within `bounds`. Most are settled by their first code alone.
    pub fn test(
        &self,
        shared: Option<&Table>,
        bounds: &StringBounds,
        within: Option<&Bits>,
    ) -> Result<Bits> {
        let (table, ends, data) = (self.table(shared)?, self.codes.ends()?, self.codes.data);
        let passes = |codes: &[u8]| bounds.contains(|bound| table.compare(codes, bound));
        let by_first_code: [_; 256] = std::array::from_fn(|code| {
            let symbol = &table.symbols[code][..table.lengths[code].into()];
            let settles = code as u8 != ESCAPE_CODE && !bounds.any_starts_with(symbol);
            settles.then(|| passes(&[code as u8]))
        });
        let row_passes = |row: usize| {
            let codes = &data[start(&ends, row)..ends[row] as usize];
            let settled = codes
                .first()
                .and_then(|&code| by_first_code[usize::from(code)]);
            settled.unwrap_or_else(|| passes(codes))
        };
        let Some(within) = within else {
            return Ok(Bits::from_buffer(&BooleanBuffer::collect_bool(
                ends.len(),
                row_passes,
            )));
        };
        let mut bits = Bits::filled(false, ends.len());
        within.ones().for_each(|row| bits.set(row, row_passes(row)));
        Ok(bits)
    }
}

pub(in crate::codec) fn train(items: &[&[u8]]) -> Compressor {
    Compressor::train(
        &items
            .iter()
            .copied()
            .filter(|item| !item.is_empty())
            .collect(),
    )
}

pub(in crate::codec) fn encode(items: &[&[u8]], compressor: &Compressor, shared: bool) -> Vec<u8> {
    let (mut codes, mut ends) = (Vec::new(), vec![0]);
    compressor
        .compress_bulk_into::<{ Compressor::DEFAULT_BULK_LANES }>(items, &mut codes, &mut ends);
    if codes.len() > MAX_BYTES {
        // Escapes have grown the strings past what a reader takes.
        return super::plain::encode(items, choose::lengths);
    }
    let lengths: Vec<_> = ends
        .windows(2)
        .map(|pair| (pair[1] - pair[0]) as i64)
        .collect();
    let mut out = vec![if shared { id::SHARED_FSST } else { id::FSST }];
    if !shared {
        Table::write(compressor, &mut out);
    }
    out.put_count(super::total_len(items));
    out.extend(choose::lengths(&lengths));
    out.put_sized(&codes);
    out
}
