//! Pcodec: entropy coding of integers. The smallest of the word codecs, and the slowest.
//!
//! Pages are written in version 4.1 of pco's format, the newest that every RodentStore release can
//! read. The crate has no setting for the version, and a minor release of it may write a newer one.
//! So `Cargo.toml` allows only patch releases, and a test compares what is written with fixtures.

use std::panic::catch_unwind;

use pco::errors::PcoResult;
use pco::metadata::DeltaEncoding;
use pco::wrapped::{FileCompressor, FileDecompressor};
use pco::{ChunkConfig, DeltaSpec, ModeSpec, PagingSpec};

use super::Word;
use crate::codec::error::{Result, damaged, ensure};
use crate::codec::node::id;
use crate::codec::wire::{Put, Reader, padded};

/// Values in each page but the last.
const PAGE: usize = 1 << 18;
const LEVEL: usize = 8;
/// The first four bits of pco's chunk metadata, when a 25-bit dictionary length follows.
const DICT_MODE: u32 = 4;

#[derive(Clone)]
pub(in crate::codec) struct Pco<'a> {
    rows: usize,
    pages: Vec<&'a [u8]>,
}

impl<'a> Pco<'a> {
    pub fn read(reader: &mut Reader<'a>, rows: usize) -> Result<Self> {
        let pages = (0..rows.div_ceil(PAGE)).map(|_| reader.sized());
        Ok(Self {
            rows,
            pages: pages.collect::<Result<_>>()?,
        })
    }

    pub fn decode<T: Word>(&self) -> Result<Vec<T>> {
        Ok(self.words()?.into_iter().map(T::from_word).collect())
    }

    fn words(&self) -> Result<Vec<i64>> {
        // The checks in `decode_page` cover the known ways to upset pco; this covers the rest.
        let decoded = catch_unwind(|| {
            let mut words = vec![0; self.rows];
            let mut pages = self.pages.iter().zip(words.chunks_mut(PAGE));
            pages.try_for_each(|(page, out)| decode_page(page, out))?;
            Ok(words)
        });
        decoded.unwrap_or_else(|_| Err(damaged("pco could not read a page")))
    }
}

fn decode_page(page: &[u8], out: &mut [i64]) -> Result<()> {
    let (file, rest) = FileDecompressor::new(page).map_err(damaged)?;
    // pco allocates its dictionary and its window at whatever size the bytes state.
    let mode = u32::from_le_bytes(padded(rest));
    let entries = (mode >> 4 & ((1 << 25) - 1)) as usize;
    ensure(
        mode & 15 != DICT_MODE || entries <= out.len(),
        "pco's dictionary is too large",
    )?;
    let (mut chunk, rest) = file.chunk_decompressor::<i64, _>(rest).map_err(damaged)?;
    if let DeltaEncoding::Lookback { config, .. } = &chunk.meta().delta_encoding {
        ensure(
            config.window_n_log <= PAGE.ilog2(),
            "pco's window is too large",
        )?;
    }
    let mut page = chunk.page_decompressor(rest, out.len()).map_err(damaged)?;
    let progress = page.read(out).map_err(damaged)?;
    ensure(progress.n_processed == out.len(), "a pco page is short")
}

/// With `differenced`, the values are differences already and pco does not look for more.
pub(in crate::codec) fn encode(values: &[i64], differenced: bool) -> Vec<u8> {
    let config = ChunkConfig::default()
        .with_compression_level(LEVEL)
        .with_mode_spec(ModeSpec::Auto)
        .with_paging_spec(PagingSpec::EqualPagesUpTo(PAGE))
        .with_delta_spec(if differenced {
            DeltaSpec::NoOp
        } else {
            DeltaSpec::Auto
        });
    let mut out = vec![id::PCO];
    for page in values.chunks(PAGE) {
        let page = encode_page(page, &config);
        out.put_sized(&page.expect("the settings are valid and the page is not empty"));
    }
    out
}

fn encode_page(values: &[i64], config: &ChunkConfig) -> PcoResult<Vec<u8>> {
    let file = FileCompressor::default();
    let mut chunk = file.chunk_compressor(values, config)?;
    let head = chunk.write_meta(file.write_header(Vec::new())?)?;
    chunk.write_page(0, head)
}
