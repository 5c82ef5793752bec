//! The local file system, used directly for what `object_store`'s own lacks: syncing files and
//! folders before a commit is acknowledged, listing past oddly named files, and reading cached
//! pages without a change of thread.

use std::fs::{self, File};
use std::io::{self, ErrorKind, Read, Seek, SeekFrom, Write};
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use bytes::Bytes;
use object_store::local::LocalFileSystem;
use object_store::path::PathPart;

use super::FileIdentity;

/// How `object_store` describes the whole local file system.
pub(super) const DESCRIPTION: &str = "LocalFileSystem(file:///)";

/// A table's folder on the local file system.
#[derive(Debug)]
pub(super) struct Disk {
    root: PathBuf,
    /// Whether this process has synced the names of the table's folders.
    folders_synced: AtomicBool,
}

impl Disk {
    pub fn at(root: &object_store::path::Path) -> Option<Self> {
        // Resolve a child, because a folder's name need not be valid as a file's.
        let child = LocalFileSystem::new()
            .path_to_filesystem(&root.clone().join("x"))
            .ok()?;
        Some(Self {
            root: child.parent()?.to_owned(),
            folders_synced: AtomicBool::new(false),
        })
    }

    pub fn path(&self, file: &str) -> PathBuf {
        self.root.join(file)
    }

    pub fn stat(&self, file: &str) -> io::Result<Option<FileIdentity>> {
        match fs::metadata(self.path(file)) {
            Ok(metadata) => FileIdentity::on_disk(&metadata).map(Some),
            Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
            Err(error) => Err(error),
        }
    }

    /// The names in `folder`, in order. A folder that does not exist has none.
    ///
    /// `object_store` fails a whole listing on one name that it cannot represent. No file of a
    /// table has such a name, so this leaves them out.
    pub async fn names(&self, folder: &str) -> io::Result<Vec<String>> {
        use ErrorKind::{NotADirectory, NotFound};
        let folder = self.path(folder);
        blocking(move || {
            let listing = match fs::read_dir(folder) {
                Err(error) if matches!(error.kind(), NotFound | NotADirectory) => {
                    return Ok(Vec::new());
                }
                listing => listing?,
            };
            let mut names = Vec::new();
            for entry in listing {
                let name = entry?.file_name().into_string().ok();
                names.extend(name.filter(|name| PathPart::parse(name).is_ok()));
            }
            names.sort_unstable();
            Ok(names)
        })
        .await
    }

    /// Looks up each of `names`, following links. Broken links and vanished names are left out.
    pub async fn look_up(&self, names: Vec<String>) -> io::Result<Vec<(String, fs::Metadata)>> {
        let root = self.root.clone();
        blocking(move || {
            let look_up = |name: String| match fs::metadata(root.join(&name)) {
                Ok(metadata) => Some(Ok((name, metadata))),
                Err(error) if error.kind() == ErrorKind::NotFound => None,
                Err(_) if root.join(&name).is_symlink() => None,
                Err(error) => Some(Err(error)),
            };
            names.into_iter().filter_map(look_up).collect()
        })
        .await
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
        blocking(move || paths.iter().try_for_each(|path| remove_if_present(path))).await
    }

    /// A folder that has files, is a link or a mount point, or may not be removed, simply stays.
    pub async fn remove_empty_folders(&self, folders: &[&str]) -> io::Result<()> {
        let paths: Vec<_> = folders.iter().map(|folder| self.path(folder)).collect();
        self.folders_synced.store(false, Relaxed);
        blocking(move || {
            for path in paths {
                if let Err(error) = fs::remove_dir(&path) {
                    tracing::debug!(%error, path = %path.display(), "the folder stays");
                }
            }
            Ok(())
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

pub(super) fn remove_if_present(path: &Path) -> io::Result<()> {
    match fs::remove_file(path) {
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(()),
        removed => removed,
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

/// Makes the name of `path` durable, as far as its file system can.
#[cfg(unix)]
fn sync_parent(path: &Path) -> io::Result<()> {
    use rustix::io::Errno;
    // Some network and FUSE file systems cannot sync a folder, and answer with one of these. There
    // is nothing more to ask of them. Any other error may mean that the name was lost.
    const NO_FOLDER_SYNC: [Errno; 4] =
        [Errno::INVAL, Errno::NOTSUP, Errno::OPNOTSUPP, Errno::NOSYS];
    let Some(parent) = path.parent() else {
        return Ok(());
    };
    sync(&File::open(parent)?, parent).or_else(|error| match Errno::from_io_error(&error) {
        Some(errno) if NO_FOLDER_SYNC.contains(&errno) => Ok(()),
        _ => Err(error),
    })
}

/// Windows cannot open a folder as a file. NTFS journals the name with the file.
#[cfg(not(unix))]
fn sync_parent(_: &Path) -> io::Result<()> {
    Ok(())
}

/// Runs `work` on a thread that may block.
pub(super) async fn blocking<T: Send + 'static>(
    work: impl FnOnce() -> io::Result<T> + Send + 'static,
) -> io::Result<T> {
    let subscriber = tracing::dispatcher::get_default(Clone::clone);
    tokio::task::spawn_blocking(move || tracing::dispatcher::with_default(&subscriber, work))
        .await?
}

#[cfg(all(test, target_os = "linux"))]
mod tests {
    use super::*;

    #[test]
    fn a_folder_that_cannot_be_synced_is_no_error_but_a_missing_one_is() {
        let refused = File::open("/proc").unwrap().sync_all().unwrap_err();
        assert_eq!(refused.kind(), ErrorKind::InvalidInput);
        sync_parent(Path::new("/proc/file")).unwrap();
        let missing = sync_parent(Path::new("/proc/no such folder/file"));
        assert_eq!(missing.unwrap_err().kind(), ErrorKind::NotFound);
    }
}
