//! The cache's tier on local disk: one file for each entry, in a folder that processes share.
//!
//! An entry holds its own key and a checksum, so one that is torn, damaged or misnamed is simply a
//! miss. That is why readers take no lock, and nothing is synced.
//!
//! Writers lock the file `usage`, which holds the total size of the entries. One that would pass the
//! limit first deletes the least recently used entries, and counts the rest again. The total is
//! raised before entries are written, so a crash can only leave it too high.

use std::fs::{self, DirBuilder, File, TryLockError};
use std::io::{self, Read, Seek, Write};
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};

use bytes::Bytes;
use parking_lot::Mutex;

use super::{FileId, Key};
use crate::envelope::{self, Magic};
use crate::storage::disk::remove_if_present;

/// The cache keeps to this sub-folder, so it never deletes a file of the user's.
const SUBFOLDER: &str = "rodent-blocks-1";
const USAGE_FILE: &str = "usage";
const ENTRY_MAGIC: Magic = *b"RDCB";
const USAGE_MAGIC: Magic = *b"RDCU";
/// File systems allocate whole pages, so entries are counted in them.
const PAGE_BYTES: u64 = 4096;
/// A process that is suspended while it holds the lock must not stop the others' queries.
const LOCK_ATTEMPTS: u32 = 200;
const LOCK_PAUSE: Duration = Duration::from_millis(1);

#[derive(Debug)]
pub(super) struct CacheFolder {
    path: PathBuf,
    limit: u64,
    /// This process's writers queue here, so that only one of them polls the file's lock.
    writing: Mutex<()>,
}

impl CacheFolder {
    pub fn open(parent: &Path, limit: u64) -> io::Result<Self> {
        let folder = Self {
            path: std::path::absolute(parent)?.join(SUBFOLDER),
            limit,
            writing: Mutex::default(),
        };
        // This shows that the folder can be used, and shrinks it if its limit used to be higher.
        match folder.insert(&[]) {
            Err(error) if error.kind() != io::ErrorKind::WouldBlock => Err(error),
            _ => Ok(folder),
        }
    }

    pub fn get(&self, key: Key) -> Option<Bytes> {
        let name = entry_name(key);
        let mut file = File::open(self.path.join(&name)).ok()?;
        let mut sealed = Vec::new();
        file.read_to_end(&mut sealed).ok()?;
        let body = envelope::open(ENTRY_MAGIC, sealed.into()).ok()?;
        let bytes = body.slice_ref(body.strip_prefix(name.as_bytes())?);
        // Eviction goes by this time. If it cannot be set, the entry only goes sooner.
        let _ = file.set_modified(SystemTime::now());
        Some(bytes)
    }

    /// Adds as many of `entries` as the limit allows, evicting others.
    pub fn insert(&self, entries: &[(Key, Bytes)]) -> io::Result<()> {
        let (mut files, mut added) = (Vec::new(), 0);
        for (key, bytes) in entries {
            let name = entry_name(*key);
            let sealed = envelope::seal(ENTRY_MAGIC, &[name.as_bytes(), bytes].concat());
            let size = (sealed.len() as u64).next_multiple_of(PAGE_BYTES);
            if added + size <= self.limit {
                added += size;
                files.push((name, sealed));
            }
        }

        let _writing = self.writing.lock();
        let mut usage = self.lock_usage()?;
        let used = match read_total(&mut usage) {
            Some(used) if used <= self.limit - added => used,
            // Free a tenth more than is needed, so that the folder is not listed for every write.
            _ => self.evict_down_to((self.limit - added).saturating_sub(self.limit / 10))?,
        };
        usage.rewind()?;
        let total = envelope::seal(USAGE_MAGIC, &(used + added).to_le_bytes());
        usage.write_all(&total)?;
        usage.set_len(total.len() as u64)?;
        (files.iter()).try_for_each(|(name, sealed)| fs::write(self.path.join(name), sealed))
    }

    pub fn forget(&self, file: FileId) -> io::Result<()> {
        let prefix = format!("{file:032x}-");
        for entry in fs::read_dir(&self.path)? {
            let entry = entry?;
            if entry.file_name().to_string_lossy().starts_with(&prefix) {
                remove_if_present(&entry.path())?;
            }
        }
        Ok(())
    }

    /// Opens and locks the usage file, until it is dropped. The folder may have been deleted.
    fn lock_usage(&self) -> io::Result<File> {
        if let Some(parent) = self.path.parent().filter(|_| !self.path.is_dir()) {
            fs::create_dir_all(parent)?;
            let mut folder = DirBuilder::new();
            // It will hold the rows of tables that other users may have no right to read.
            #[cfg(unix)]
            std::os::unix::fs::DirBuilderExt::mode(&mut folder, 0o700);
            folder.recursive(true).create(&self.path)?;
        }
        let mut options = File::options();
        options.read(true).write(true).create(true).truncate(false);
        let usage = options.open(self.path.join(USAGE_FILE))?;
        for _ in 0..LOCK_ATTEMPTS {
            match usage.try_lock() {
                Ok(()) => return Ok(usage),
                Err(TryLockError::WouldBlock) => std::thread::sleep(LOCK_PAUSE),
                Err(TryLockError::Error(error)) => return Err(error),
            }
        }
        Err(io::ErrorKind::WouldBlock.into())
    }

    /// Deletes the least recently used entries, and returns the size of those that are left.
    fn evict_down_to(&self, target: u64) -> io::Result<u64> {
        let mut entries = Vec::new();
        for entry in fs::read_dir(&self.path)? {
            let entry = entry?;
            if let Ok(file) = entry.metadata()
                && file.is_file()
                && entry.file_name() != USAGE_FILE
            {
                let size = file.len().next_multiple_of(PAGE_BYTES);
                entries.push((file.modified()?, size, entry.path()));
            }
        }
        entries.sort_unstable();
        let mut used = entries.iter().map(|(_, size, _)| size).sum();
        for (_, size, path) in entries {
            if used <= target {
                break;
            }
            remove_if_present(&path)?;
            used -= size;
        }
        Ok(used)
    }
}

fn entry_name(key: Key) -> String {
    format!("{:032x}-{:016x}", key.file, key.block)
}

/// The total in the usage file, unless that is new or damaged.
fn read_total(usage: &mut File) -> Option<u64> {
    let mut sealed = Vec::new();
    usage.read_to_end(&mut sealed).ok()?;
    let total = envelope::open(USAGE_MAGIC, sealed.into()).ok()?;
    Some(u64::from_le_bytes(total[..].try_into().ok()?))
}
