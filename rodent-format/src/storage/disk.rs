//! The local file system, used directly for what `object_store`'s own lacks: syncing files and
//! folders before a commit is acknowledged, and reading cached pages without a change of thread.

use std::fs::{self, File};
use std::io::{self, ErrorKind, Read, Seek, SeekFrom, Write};
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use bytes::Bytes;
use object_store::local::LocalFileSystem;

use super::FileIdentity;

/// How `object_store` describes the whole local file system.
const LOCAL: &str = "LocalFileSystem(file:///)";

#[derive(Debug)]
pub(super) struct Disk {
    root: PathBuf,
    /// A wrapper, such as a profiler, must go on seeing reads.
    pub wrapped: bool,
    /// Whether this process has synced the names of the table's folders.
    folders_synced: AtomicBool,
}

impl Disk {
    /// The folder `root`, if `store` describes the local file system or a wrapper of it.
    pub fn behind(store: &str, root: &object_store::path::Path) -> Option<Self> {
        // Resolve a child, because a folder's name need not be valid as a file's.
        let child = LocalFileSystem::new()
            .path_to_filesystem(&root.clone().join("x"))
            .ok()?;
        let root = child.parent()?.to_owned();
        store.contains(LOCAL).then_some(Self {
            root,
            wrapped: store != LOCAL,
            folders_synced: AtomicBool::new(false),
        })
    }

    pub fn path(&self, file: &str) -> PathBuf {
        self.root.join(file)
    }

    pub fn stat(&self, file: &str) -> io::Result<Option<FileIdentity>> {
        match fs::metadata(self.path(file)) {
            Ok(metadata) => Ok(Some(FileIdentity {
                modified: metadata.modified()?,
                bytes: metadata.len(),
                tag: None,
            })),
            Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
            Err(error) => Err(error),
        }
    }

    /// Publishes a complete, synced file under `file` by a hard link, which fails if it exists.
    ///
    /// It also fails if `file` once existed and was vacuumed. Vacuum deletes scratch files first,
    /// then manifests from the oldest on. So if it has deleted `file`, then either `previous` is
    /// already gone when it is checked here, or the scratch file is gone when it is linked.
    pub async fn publish(
        self: &Arc<Self>,
        file: &str,
        previous: Option<&str>,
        scratch: &str,
        bytes: Bytes,
    ) -> io::Result<bool> {
        let (disk, previous) = (Arc::clone(self), previous.map(|file| self.path(file)));
        let (path, scratch) = (self.path(file), self.path(scratch));
        blocking(move || {
            let link = || {
                let mut file = create_file(&scratch)?;
                file.write_all(&bytes)?;
                sync(&file, &scratch)?;
                disk.sync_folders()?;
                if !is_next_in_series(&path, previous.as_deref())? {
                    return Ok(false);
                }
                match fs::hard_link(&scratch, &path).map_err(|error| (error.kind(), error)) {
                    Ok(()) => Ok(true),
                    Err((ErrorKind::AlreadyExists | ErrorKind::NotFound, _)) => Ok(false),
                    Err((kind, error)) => Err(io::Error::new(
                        kind,
                        format!("a commit needs a hard link, and making one failed: {error}"),
                    )),
                }
            };
            let linked = link();
            // Vacuum removes a scratch file that stays behind.
            let _ = fs::remove_file(&scratch);
            if !linked? {
                return Ok(false);
            }
            tracing::trace!(path = %path.display(), "publish");
            sync_parent(&path).map(|()| true)
        })
        .await
    }

    /// Whoever made the table's folders may not have synced them yet, or died before it did.
    fn sync_folders(&self) -> io::Result<()> {
        if !self.folders_synced.load(Relaxed) {
            let data = self.path("data");
            fs::create_dir_all(&data)?;
            sync_parent(&data)?;
            match sync_parent(&self.root) {
                Err(error) if error.kind() == ErrorKind::PermissionDenied => {}
                synced => synced?,
            }
            self.folders_synced.store(true, Relaxed);
        }
        Ok(())
    }

    pub async fn delete(&self, files: Vec<String>) -> io::Result<()> {
        let paths: Vec<_> = files.iter().map(|file| self.path(file)).collect();
        blocking(move || {
            paths
                .iter()
                .try_for_each(|path| match fs::remove_file(path) {
                    Err(error) if error.kind() == ErrorKind::NotFound => Ok(()),
                    other => other,
                })
        })
        .await
    }

    /// Reads ranges on this thread while they are in the page cache, and the rest on another.
    pub async fn read(&self, file: &str, ranges: &[Range<u64>]) -> io::Result<Vec<Bytes>> {
        let mut file = File::open(self.path(file))?;
        let length = file.metadata()?.len();
        if ranges.iter().any(|range| range.end > length) {
            return Err(ErrorKind::UnexpectedEof.into());
        }
        let mut read: Vec<_> = ranges
            .iter()
            .map_while(|range| read_from_page_cache(&file, range))
            .collect();
        let rest = ranges[read.len()..].to_vec();
        if rest.is_empty() {
            return Ok(read);
        }
        blocking(move || {
            for range in rest {
                let mut buffer = vec![0; (range.end - range.start) as usize];
                file.seek(SeekFrom::Start(range.start))?;
                file.read_exact(&mut buffer)?;
                read.push(buffer.into());
            }
            Ok(read)
        })
        .await
    }
}

/// Whether the series ends with `previous`, or is empty if there is none.
fn is_next_in_series(path: &Path, previous: Option<&Path>) -> io::Result<bool> {
    if let Some(previous) = previous {
        return Ok(!path.try_exists()? && previous.try_exists()?);
    }
    for entry in fs::read_dir(path.with_file_name(""))? {
        if entry?.path().extension() == path.extension() {
            return Ok(false);
        }
    }
    Ok(true)
}

#[cfg(target_os = "linux")]
fn read_from_page_cache(file: &File, range: &Range<u64>) -> Option<Bytes> {
    use rustix::io::{ReadWriteFlags, preadv2};
    let mut buffer = vec![0; (range.end - range.start) as usize];
    let slices = &mut [io::IoSliceMut::new(&mut buffer)];
    let read = preadv2(file, slices, range.start, ReadWriteFlags::NOWAIT).ok()?;
    (read == buffer.len()).then(|| buffer.into())
}

#[cfg(not(target_os = "linux"))]
fn read_from_page_cache(_: &File, _: &Range<u64>) -> Option<Bytes> {
    None
}

/// Appends to the file at `path`, creating it on the first call.
pub(super) async fn append(
    file: Option<File>,
    path: PathBuf,
    pieces: Vec<Bytes>,
) -> io::Result<File> {
    blocking(move || {
        let file = file.map_or_else(|| create_file(&path), Ok)?;
        let mut writer = io::BufWriter::with_capacity(1 << 18, file);
        pieces
            .iter()
            .try_for_each(|piece| writer.write_all(piece))?;
        Ok(writer.into_inner()?)
    })
    .await
}

/// Makes a finished file and its name durable.
pub(super) async fn finish(file: File, path: PathBuf) -> io::Result<()> {
    blocking(move || sync(&file, &path).and_then(|()| sync_parent(&path))).await
}

/// Creates a file, and first the folders above it, durably, if need be.
fn create_file(path: &Path) -> io::Result<File> {
    match (File::create_new(path), path.parent()) {
        (Err(error), Some(parent)) if error.kind() == ErrorKind::NotFound => {
            let created: Vec<_> = parent
                .ancestors()
                .take_while(|folder| !folder.exists())
                .collect();
            fs::create_dir_all(parent)?;
            created.into_iter().try_for_each(sync_parent)?;
            File::create_new(path)
        }
        (made, _) => made,
    }
}

fn sync(file: &File, path: &Path) -> io::Result<()> {
    file.sync_all()?;
    tracing::trace!(path = %path.display(), "sync");
    Ok(())
}

fn sync_parent(path: &Path) -> io::Result<()> {
    match path.parent() {
        // Windows cannot open a folder as a file; NTFS journals the name with the file.
        Some(parent) if cfg!(unix) => sync(&File::open(parent)?, parent),
        _ => Ok(()),
    }
}

async fn blocking<T: Send + 'static>(
    work: impl FnOnce() -> io::Result<T> + Send + 'static,
) -> io::Result<T> {
    let subscriber = tracing::dispatcher::get_default(Clone::clone);
    tokio::task::spawn_blocking(move || tracing::dispatcher::with_default(&subscriber, work))
        .await?
}
