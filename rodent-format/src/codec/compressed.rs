//! Zstandard and LZ4, over the bytes of another node.

use std::cell::RefCell;

use zstd::zstd_safe::{self, CCtx, DCtx};

use super::error::{CodecError, Result, damaged, ensure};
use super::limits::{self, MAX_BYTES};
use super::node::{Node, id};
use super::wire::{Put, Reader};

const ZSTD_LEVEL: i32 = 3;
/// No block of either format expands by more than this.
const ZSTD_RATIO: usize = 1 << 15;
const LZ4_RATIO: usize = 255;

thread_local! {
    // Setting up a context costs about as much as coding a chunk with it.
    static COMPRESSOR: RefCell<CCtx<'static>> = RefCell::new(CCtx::create());
    static DECOMPRESSOR: RefCell<DCtx<'static>> = RefCell::new(DCtx::create());
}

#[derive(Clone)]
pub(super) struct Compressed<'a> {
    id: u8,
    len: usize,
    bytes: &'a [u8],
    depth: usize,
}

impl<'a> Compressed<'a> {
    pub fn read(id: u8, reader: &mut Reader<'a>) -> Result<Self> {
        ensure(!reader.compressed, "a compressed block holds another")?;
        let (len, bytes) = (reader.count(MAX_BYTES)?, reader.sized()?);
        let ratio = if id == id::ZSTD {
            ZSTD_RATIO
        } else {
            LZ4_RATIO
        };
        ensure(
            len / ratio <= bytes.len(),
            "a compressed block is too short",
        )?;
        Ok(Self {
            id,
            len,
            bytes,
            depth: reader.depth,
        })
    }

    pub fn name(&self) -> &'static str {
        if self.id == id::ZSTD { "zstd" } else { "lz4" }
    }

    /// Decompresses the inner node and lends it to `visit`.
    pub fn open<T>(&self, rows: usize, visit: impl FnOnce(&Node) -> Result<T>) -> Result<T> {
        let bytes = match self.id {
            id::ZSTD => self.unzstd()?,
            _ => lz4_flex::block::decompress(self.bytes, self.len).map_err(damaged)?,
        };
        ensure(
            bytes.len() == self.len,
            "a compressed block has the wrong length",
        )?;
        let mut reader = Reader::new(&bytes);
        (reader.depth, reader.compressed) = (self.depth, true);
        let node = Node::read(&mut reader, rows)?;
        reader.finish()?;
        visit(&node)
    }

    fn unzstd(&self) -> Result<Vec<u8>> {
        let current = self
            .bytes
            .starts_with(&zstd_safe::MAGICNUMBER.to_le_bytes());
        let stated = current.then(|| zstd_safe::get_frame_content_size(self.bytes).ok()?);
        ensure(
            stated.flatten() == Some(self.len as u64),
            "a zstd frame has the wrong header",
        )?;
        let mut out = Vec::with_capacity(self.len);
        DECOMPRESSOR
            .with_borrow_mut(|context| context.decompress(&mut out, self.bytes))
            .map_err(|code| damaged(zstd_safe::get_error_name(code)))?;
        Ok(out)
    }
}

pub(super) fn encode(id: u8, node: &[u8]) -> Result<Vec<u8>> {
    limits::check(node.len(), MAX_BYTES, "bytes to compress")?;
    let mut out = vec![id];
    out.put_count(node.len());
    out.put_sized(&match id {
        id::ZSTD => zstd(node)?,
        _ => lz4_flex::block::compress(node),
    });
    Ok(out)
}

fn zstd(bytes: &[u8]) -> Result<Vec<u8>> {
    let mut out = Vec::with_capacity(zstd_safe::compress_bound(bytes.len()));
    COMPRESSOR
        .with_borrow_mut(|context| context.compress(&mut out, bytes, ZSTD_LEVEL))
        .map_err(|code| CodecError::Limit(format!("zstd: {}", zstd_safe::get_error_name(code))))?;
    Ok(out)
}
