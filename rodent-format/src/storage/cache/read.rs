//! Reading a table's files through the cache.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;

use bytes::Bytes;
use twox_hash::XxHash3_128;

use super::{BLOCK_BYTES, BlockCache, FileId, Key};
use crate::storage::download::concat;
use crate::storage::{Medium, Merging, Reads, Storage};
use crate::{ErrorKind, Result};

impl Storage {
    /// Reads data files through `cache` from now on, or through none. This holds for every clone,
    /// and so for segments that are already open. It has no effect unless the store is remote.
    pub fn set_cache(&self, cache: Option<Arc<BlockCache>>) {
        if self.medium == Medium::Remote {
            *self.shared.cache.write() = cache;
        }
    }

    /// The same folder, read straight from the store.
    pub fn without_cache(&self) -> Self {
        Self {
            shared: Arc::default(),
            ..self.clone()
        }
    }

    pub(in crate::storage) fn cache(&self) -> Option<Arc<BlockCache>> {
        self.shared.cache.read().clone()
    }

    /// The name of a data file has a time and 64 random bits, so it alone tells the files of a
    /// re-created table from the old ones. The URL and the store's description add the bucket, or
    /// the account and container.
    pub(in crate::storage) fn cache_id(&self, file: &str) -> FileId {
        let name = format!("{}\0{}\0{}", self.store, self.url, self.path(file));
        XxHash3_128::oneshot(name.as_bytes())
    }

    /// Runs `read`, and once more if it finds damage that may have come from the cache. Reporting
    /// the damage has made the cache forget the file, so the second attempt reads the store.
    pub(crate) async fn refetch_if_damaged<T, F: Future<Output = Result<T>>>(
        &self,
        read: impl Fn() -> F,
    ) -> Result<T> {
        match read().await {
            Err(error) if error.kind() == ErrorKind::Damaged && self.cache().is_some() => {}
            done => return done,
        }
        read().await
    }

    /// Reads and parses a whole file in `data/`. `parse` must verify the file's checksum.
    pub(crate) async fn get_parsed<T>(
        &self,
        file: &str,
        reads: &Reads,
        parse: impl Fn(Bytes) -> Result<T>,
    ) -> Result<T> {
        let cache = self.cache();
        let key = || Key {
            file: self.cache_id(file),
            block: Key::WHOLE_FILE,
        };
        if let Some(cache) = &cache
            && let Some(bytes) = cache.get(&[key()]).await.remove(0)
            && let Ok(parsed) = parse(bytes.clone())
        {
            reads.add_cached(bytes.len() as u64);
            return Ok(parsed);
        }
        let bytes = self.get(file).await?;
        reads.add(bytes.len() as u64, 1);
        let parsed = parse(bytes.clone()).map_err(|error| self.error_in(file, error))?;
        if let Some(cache) = &cache {
            cache.insert(vec![(key(), bytes)]).await;
        }
        Ok(parsed)
    }

    /// Reads `ranges` from the blocks that cover them, fetching the blocks that `cache` lacks.
    pub(in crate::storage) async fn read_blocks(
        &self,
        cache: &BlockCache,
        file: &str,
        ranges: &[Range<u64>],
        merging: Merging,
        reads: &Reads,
    ) -> Result<Vec<Bytes>> {
        let id = self.cache_id(file);
        let key = |block| Key { file: id, block };

        // How much of each block is needed. A file's last block is short, and so is the last one
        // that was read from a truncated file, so a cached block must be checked against this.
        let mut needed = BTreeMap::new();
        for (block, within) in ranges.iter().flat_map(by_block) {
            let length = needed.entry(block).or_insert(0);
            *length = within.end.max(*length);
        }
        let keys: Vec<_> = needed.keys().copied().map(key).collect();
        let (mut blocks, mut missing) = (BTreeMap::new(), Vec::new());
        for ((block, length), cached) in needed.into_iter().zip(cache.get(&keys).await) {
            match cached.filter(|bytes| bytes.len() >= length) {
                Some(bytes) => drop(blocks.insert(block, bytes)),
                None => missing.push(block * BLOCK_BYTES..(block + 1).saturating_mul(BLOCK_BYTES)),
            }
        }
        let pieces = ranges.iter().flat_map(by_block);
        let hits = pieces.filter(|(block, _)| blocks.contains_key(block));
        reads.add_cached(hits.map(|(_, within)| within.len() as u64).sum());

        if !missing.is_empty() {
            let requests = merging.requests(missing);
            let replies = self.fetch(file, &requests).await?;
            let bytes = replies.iter().map(|reply| reply.len() as u64).sum();
            reads.add(bytes, requests.len());
            let mut fetched = Vec::new();
            for (request, reply) in requests.iter().zip(&replies) {
                let numbers = request.start / BLOCK_BYTES..;
                for (block, bytes) in numbers.zip(reply.chunks(BLOCK_BYTES as usize)) {
                    blocks.insert(block, reply.slice_ref(bytes));
                    fetched.push((key(block), reply.slice_ref(bytes)));
                }
            }
            cache.insert(fetched).await;
        }

        let cut = |(block, within): (u64, Range<usize>)| match blocks.get(&block) {
            Some(bytes) if bytes.len() >= within.end => Ok(bytes.slice(within)),
            _ => Err(self.truncated(file)),
        };
        let assemble = |range| by_block(range).map(cut).collect::<Result<_>>().map(concat);
        ranges.iter().map(assemble).collect()
    }
}

/// Each block that `range` overlaps, and the part of that block that it covers.
fn by_block(range: &Range<u64>) -> impl Iterator<Item = (u64, Range<usize>)> + use<> {
    let Range { start, end } = *range;
    let blocks = start / BLOCK_BYTES..end.div_ceil(BLOCK_BYTES);
    blocks.filter(move |_| start < end).map(move |block| {
        let within = |offset: u64| offset.saturating_sub(block * BLOCK_BYTES).min(BLOCK_BYTES);
        (block, within(start) as usize..within(end) as usize)
    })
}
