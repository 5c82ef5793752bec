//! Pages: the parts into which a chunk of large values is cut, so that one value can be fetched
//! without its thousands of neighbours.
//!
//! ```text
//! | 0 | page count | rows and length of each page | checksum | page | page | ...
//! ```
//!
//! A page is an ordinary column chunk with its own checksum. The directory says where each lies, for
//! a reader that wants a few. The header says the same, for one that has only the chunk's bytes. An
//! ordinary chunk starts with its row count, which is never zero, so the first byte tells them apart.

use std::ops::Range;

use arrow::array::{Array, ArrayRef, BooleanBufferBuilder};
use arrow::buffer::BooleanBuffer;
use bytes::{Buf, BufMut, Bytes};

use crate::codec::{self, Additions, Decoder, Encoder, Test, memory};
use crate::envelope::{CHECKSUM_BYTES, append_checksum, strip_checksum};
use crate::error::ensure;
use crate::{Error, Result};

/// A chunk is paged if it takes more memory than this, in values of at least the size below. Smaller
/// values are many to a page, and would pay more for a page's codec headers than they gain.
const PAGED_CHUNK_BYTES: u64 = 256 << 10;
const LARGE_VALUE_BYTES: u64 = 128;
/// The memory that a page's values take at most, unless it has only one.
const PAGE_BYTES: u64 = 96 << 10;
/// The same for values that compress well. Such a page is still smaller in the file, and zstd finds
/// more repeats in it.
const COMPRESSIBLE_PAGE_BYTES: u64 = 192 << 10;

const MARKER: u8 = 0;
const WRONG_PAGES: &str = "a chunk's pages do not add up to it";

/// A page's rows, and its length with its checksum.
pub(super) type PageSize = (u32, u32);
/// Which rows of its chunk a page has, and where it lies.
pub(super) type PageExtent = (Range<u32>, Range<u64>);

/// Whether a chunk with so many bytes in memory is worth paging.
pub(super) fn is_large(bytes: u64, rows: usize) -> bool {
    bytes > PAGED_CHUNK_BYTES && bytes >= LARGE_VALUE_BYTES * rows as u64
}

/// The rows of each page, such that none of the `large` columns overflows one. They all get the
/// same pages, so that a scan can go through them in step.
pub(super) fn cut(large: &[(&ArrayRef, &Encoder)], rows: usize) -> Vec<Range<usize>> {
    if large.is_empty() {
        return Vec::new();
    }
    let (mut pages, mut start) = (Vec::new(), 0);
    let limit = |(_, encoder): &(_, &Encoder)| match encoder.is_compressible() {
        true => COMPRESSIBLE_PAGE_BYTES,
        false => PAGE_BYTES,
    };
    let limits = Vec::from_iter(large.iter().map(limit));
    let (mut filled, mut next) = (vec![0; large.len()], Vec::new());
    for row in 0..rows {
        next.clear();
        next.extend(large.iter().map(|(column, _)| memory::one(column, row)));
        if row > start && (0..large.len()).any(|at| filled[at] + next[at] > limits[at]) {
            pages.push(start..row);
            start = row;
            filled.fill(0);
        }
        (filled.iter_mut().zip(&next)).for_each(|(sum, value)| *sum += value);
    }
    pages.push(start..rows);
    pages
}

/// Writes a paged chunk to `out`, which is empty.
pub(super) fn encode(
    encoder: &Encoder,
    array: &dyn Array,
    pages: &[Range<usize>],
    out: &mut Vec<u8>,
    additions: &mut Additions,
) -> Result<Vec<PageSize>> {
    out.resize(header_bytes(pages.len()), 0);
    let mut header = vec![MARKER];
    header.put_u32_le(pages.len() as u32);
    let mut sizes = Vec::with_capacity(pages.len());
    for rows in pages {
        let start = out.len();
        encoder.encode(&array.slice(rows.start, rows.len()), out)?;
        additions.note(&out[start..])?;
        append_checksum(out, start);
        // The caller refuses a chunk that is too long for 32 bits.
        let (rows, length) = (rows.len() as u32, (out.len() - start) as u32);
        header.put_u32_le(rows);
        header.put_u32_le(length);
        sizes.push((rows, length));
    }
    append_checksum(&mut header, 0);
    out[..header.len()].copy_from_slice(&header);
    Ok(sizes)
}

fn header_bytes(pages: usize) -> usize {
    1 + size_of::<u32>() + pages * size_of::<PageSize>() + CHECKSUM_BYTES
}

/// The rows and bytes of pages of these sizes, checked to fill a chunk of `rows` rows at `chunk`.
pub(super) fn locate(
    sizes: impl ExactSizeIterator<Item = PageSize>,
    rows: u32,
    chunk: Range<u64>,
) -> Result<Vec<PageExtent>> {
    let (mut row, mut offset) = (0, chunk.start + header_bytes(sizes.len()) as u64);
    let mut pages = Vec::with_capacity(sizes.len());
    for (page_rows, length) in sizes {
        ensure(
            (1..=rows - row).contains(&page_rows) && length as usize > CHECKSUM_BYTES,
            WRONG_PAGES,
        )?;
        let (start, end) = ((row, offset), (row + page_rows, offset + u64::from(length)));
        pages.push((start.0..end.0, start.1..end.1));
        (row, offset) = end;
    }
    ensure(
        !pages.is_empty() && (row, offset) == (rows, chunk.end),
        WRONG_PAGES,
    )?;
    Ok(pages)
}

/// A paged chunk that was read in one piece.
pub(super) struct PagedChunk<'a> {
    bytes: &'a Bytes,
    rows: u32,
    pages: Vec<PageExtent>,
}

impl<'a> PagedChunk<'a> {
    /// Reads a chunk's header. Gives `None` if the chunk is not paged.
    pub fn parse(bytes: &'a Bytes) -> Result<Option<Self>> {
        let Some((&MARKER, mut rest)) = bytes.split_first() else {
            return Ok(None);
        };
        let count = rest.try_get_u32_le().map_err(Error::damaged)? as usize;
        ensure(
            count < bytes.len() && header_bytes(count) <= bytes.len(),
            WRONG_PAGES,
        )?;
        strip_checksum(bytes.slice(..header_bytes(count)))?;
        let sizes: Vec<_> = (0..count)
            .map(|_| (rest.get_u32_le(), rest.get_u32_le()))
            .collect();
        let rows = (sizes.iter()).fold(0, |sum: u32, (rows, _)| sum.saturating_add(*rows));
        let pages = locate(sizes.into_iter(), rows, 0..bytes.len() as u64)?;
        Ok(Some(Self { bytes, rows, pages }))
    }

    /// Checks each page's checksum.
    pub fn check(&self) -> Result<()> {
        self.pages.iter().try_for_each(|(_, page)| {
            strip_checksum(self.bytes.slice(page.start as usize..page.end as usize)).map(drop)
        })
    }

    /// Decodes the pages that have selected rows, and joins them.
    pub fn decode(
        &self,
        decoder: &Decoder,
        rows: usize,
        selection: Option<&BooleanBuffer>,
    ) -> Result<ArrayRef> {
        let mut arrays = Vec::new();
        for (rows, page, selected) in self.with_selection(rows, selection)? {
            // The first page gives the array its type even if no row is selected.
            if arrays.is_empty() || is_wanted(selected.as_ref()) {
                arrays.push(decoder.decode(&page, rows, selected.as_ref())?);
            }
        }
        if arrays.len() > 1 {
            arrays.retain(|array| !array.is_empty());
        }
        Ok(codec::concat(&arrays)?)
    }

    /// As [`Decoder::test`], which has to answer for every page that has rows `within`.
    pub fn test(
        &self,
        decoder: &Decoder,
        rows: usize,
        test: &Test,
        within: Option<&BooleanBuffer>,
    ) -> Result<Option<BooleanBuffer>> {
        let mut passing = BooleanBufferBuilder::new(rows);
        for (rows, page, within) in self.with_selection(rows, within)? {
            if !is_wanted(within.as_ref()) {
                passing.append_n(rows, false);
            } else if let Some(answers) = decoder.test(&page, rows, test, within.as_ref())? {
                passing.append_buffer(&answers);
            } else {
                return Ok(None);
            }
        }
        Ok(Some(passing.finish()))
    }

    /// The first page, without its checksum.
    pub fn first_page(&self) -> Bytes {
        self.body(&self.pages[0].1)
    }

    fn body(&self, page: &Range<u64>) -> Bytes {
        (self.bytes).slice(page.start as usize..page.end as usize - CHECKSUM_BYTES)
    }

    /// Each page's row count, its body and its part of a selection over the chunk's `rows`.
    fn with_selection(
        &self,
        rows: usize,
        selection: Option<&BooleanBuffer>,
    ) -> Result<impl Iterator<Item = (usize, Bytes, Option<BooleanBuffer>)>> {
        let fits = selection.is_none_or(|selection| selection.len() == rows);
        ensure(fits && self.rows as usize == rows, WRONG_PAGES)?;
        Ok(self.pages.iter().map(move |(rows, page)| {
            let selected = selection.map(|all| all.slice(rows.start as usize, rows.len()));
            (rows.len(), self.body(page), selected)
        }))
    }
}

fn is_wanted(selection: Option<&BooleanBuffer>) -> bool {
    selection.is_none_or(|selection| selection.count_set_bits() > 0)
}
