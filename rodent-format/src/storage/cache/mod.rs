//! A cache of the bytes of remote data files, in memory and in a local folder.
//!
//! Files are cached in aligned blocks, so that a read finds its bytes whatever ranges fetched them.
//! Only the files in `data/` are cached. They never change and their names are never used twice, so
//! an entry needs no check against the store. Manifests and listings always come from the store.

mod folder;
mod read;

use std::path::Path;
use std::sync::Arc;

use bytes::Bytes;

use super::disk::blocking;
use crate::{Error, ErrorKind, Result};
use folder::CacheFolder;

/// Large enough that neighbouring queries share blocks, and small enough to add little to the time
/// of a request.
const BLOCK_BYTES: u64 = 256 << 10;
/// About what an entry takes in memory, apart from its bytes.
const ENTRY_OVERHEAD: u64 = 128;

/// A hash of a file's store and URL.
pub(super) type FileId = u128;

/// A block of a file.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
struct Key {
    file: FileId,
    /// Its offset divided by [`BLOCK_BYTES`], or [`Key::WHOLE_FILE`].
    block: u64,
}

impl Key {
    /// Stands for all of a file that is only ever read whole, such as a deletion bitmap.
    const WHOLE_FILE: u64 = u64::MAX;
}

#[derive(Clone)]
struct ByBytes;

impl quick_cache::Weighter<Key, Bytes> for ByBytes {
    fn weight(&self, _: &Key, bytes: &Bytes) -> u64 {
        bytes.len() as u64 + ENTRY_OVERHEAD
    }
}

/// A size-bounded cache for any number of remote tables. Give it to each with
/// [`Storage::set_cache`](super::Storage::set_cache).
///
/// ```
/// use rodent_format::storage::BlockCache;
///
/// # let folder = tempfile::tempdir().unwrap();
/// let cache = BlockCache::new(256 << 20).with_folder(&folder, 10 << 30)?;
/// assert_eq!(cache.memory_bytes(), 0);
/// # Ok::<(), rodent_format::Error>(())
/// ```
#[derive(Debug)]
pub struct BlockCache {
    memory: quick_cache::sync::Cache<Key, Bytes, ByBytes>,
    folder: Option<Arc<CacheFolder>>,
}

impl BlockCache {
    /// A cache of up to `memory_bytes` in memory, which may be zero.
    pub fn new(memory_bytes: u64) -> Self {
        // This is only an estimate, but memory is reserved for it.
        let blocks = (memory_bytes / BLOCK_BYTES).clamp(1, 1 << 16) as usize;
        Self {
            memory: quick_cache::sync::Cache::with_weighter(blocks, memory_bytes, ByBytes),
            folder: None,
        }
    }

    /// Also keeps up to `bytes` under a local folder, which is created if need be. Any number of
    /// processes can share the folder, and the limit is for all of them together.
    ///
    /// # Errors
    /// `Invalid` if the folder cannot be created, written or locked. Later failures of the disk
    /// only make reads go to the store.
    pub fn with_folder(mut self, folder: impl AsRef<Path>, bytes: u64) -> Result<Self> {
        let folder = folder.as_ref();
        let opened = CacheFolder::open(folder, bytes).map_err(|error| {
            let message = format!("cannot keep a cache in {}: {error}", folder.display());
            Error::new(ErrorKind::Invalid, message)
        });
        self.folder = Some(Arc::new(opened?));
        Ok(self)
    }

    /// The memory that it holds now.
    pub fn memory_bytes(&self) -> u64 {
        self.memory.weight()
    }

    /// The cached bytes of each key. Those found on disk move into memory as well.
    async fn get(&self, keys: &[Key]) -> Vec<Option<Bytes>> {
        let mut found: Vec<_> = keys.iter().map(|key| self.memory.get(key)).collect();
        let Some(folder) = self.folder.clone().filter(|_| found.contains(&None)) else {
            return found;
        };
        let mut missing: Vec<_> = keys.iter().copied().enumerate().collect();
        missing.retain(|&(at, _)| found[at].is_none());
        let read = blocking(move || {
            let read = |(at, key)| Some((at, folder.get(key)?));
            Ok(missing.into_iter().filter_map(read).collect::<Vec<_>>())
        });
        for (at, bytes) in read.await.unwrap_or_default() {
            self.memory.insert(keys[at], bytes.clone());
            found[at] = Some(bytes);
        }
        found
    }

    async fn insert(&self, entries: Vec<(Key, Bytes)>) {
        if self.memory.capacity() > 0 {
            for (key, bytes) in &entries {
                // A copy, so that one block does not keep a whole reply alive.
                self.memory.insert(*key, Bytes::copy_from_slice(bytes));
            }
        }
        if let Some(folder) = self.folder.clone()
            && let Err(error) = blocking(move || folder.insert(&entries)).await
        {
            tracing::debug!(%error, "some blocks are not cached on disk");
        }
    }

    /// Drops every block of a file.
    pub(super) fn forget(&self, file: FileId) {
        self.memory.retain(|key, _| key.file != file);
        if let Some(Err(error)) = self.folder.as_ref().map(|folder| folder.forget(file)) {
            tracing::warn!(%error, "the blocks of a damaged file stay in the cache");
        }
    }
}
