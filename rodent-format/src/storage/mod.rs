//! A table's folder on an object store: the only module that does I/O.
//!
//! Files are named relative to the folder, as in `data/x.segment`. A write that returns is durable.
//! A request that has begun runs to its end even if its caller is not polled, so callers are free
//! to read ahead.

mod background;
mod cache;
mod disk;
mod download;
mod failure;
mod listing;
mod ranges;
mod upload;

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use bytes::Bytes;
use futures::{StreamExt, stream};
use object_store::path::Path;
use object_store::{ObjectStore, ObjectStoreExt, PutMode, PutPayload};
use parking_lot::RwLock;

use crate::{Environment, ErrorKind, Result, System};
pub use cache::BlockCache;
use disk::Disk;
use failure::Action;
pub(crate) use listing::FileIdentity;
pub use listing::Listed;
pub use ranges::{Merging, Reads};
pub(crate) use upload::Upload;

/// The file on which a store's conditional put is tried.
pub(crate) const PROBE: &str = "versions/probe";

/// What kind of store a table is on, which decides what a request costs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Medium {
    /// This process's memory.
    Memory,
    /// A local file system.
    Disk,
    /// Anything else.
    Remote,
}

/// A table's folder. Cloning it is cheap.
#[derive(Clone, Debug)]
pub struct Storage {
    store: Arc<dyn ObjectStore>,
    root: Path,
    url: Arc<str>,
    medium: Medium,
    disk: Option<Arc<Disk>>,
    environment: Arc<dyn Environment>,
    shared: Arc<SharedState>,
}

/// What can change in a [`Storage`]. All of its clones see the change.
#[derive(Debug, Default)]
struct SharedState {
    cache: RwLock<Option<Arc<BlockCache>>>,
    missing_files: AtomicU64,
}

impl Storage {
    /// The folder `root` of `store`, which is known to users as `url`.
    pub fn new(store: Arc<dyn ObjectStore>, root: Path, url: &str) -> Self {
        // `dyn ObjectStore` cannot be downcast, but a store and its wrappers say what they are.
        let description = store.to_string();
        let is_local = url.starts_with("file:") && description.contains(disk::DESCRIPTION);
        let disk = is_local.then(|| Disk::at(&root)).flatten();
        let medium = match disk {
            Some(_) => Medium::Disk,
            None if description == "InMemory" => Medium::Memory,
            None => Medium::Remote,
        };
        Self {
            store,
            root,
            url: url.trim_end_matches('/').into(),
            medium,
            disk: disk.map(Arc::new),
            environment: Arc::new(System),
            shared: Arc::default(),
        }
    }

    /// Replaces the system's clock and random source.
    pub fn with_environment(mut self, environment: Arc<dyn Environment>) -> Self {
        self.environment = environment;
        self
    }

    /// The folder's URL, without a closing slash.
    pub fn url(&self) -> &str {
        &self.url
    }

    /// The kind of store.
    pub fn medium(&self) -> Medium {
        self.medium
    }

    /// The clock and random source.
    pub fn environment(&self) -> &Arc<dyn Environment> {
        &self.environment
    }

    /// Reads a whole file.
    ///
    /// # Errors
    /// `NotFound` or `Storage`.
    pub async fn get(&self, file: &str) -> Result<Bytes> {
        self.get_tagged(file).await.map(|(bytes, _)| bytes)
    }

    /// A whole file and its [tag](FileIdentity::tag).
    pub(crate) async fn get_tagged(&self, file: &str) -> Result<(Bytes, Option<u64>)> {
        let get = self.request(file, |store, path| download::get(store, path, None));
        match get.await {
            Ok((bytes, found)) => Ok((bytes, listing::etag_hash(&found))),
            Err(error) => Err(self.store_error(Action::Read, file, error)),
        }
    }

    /// Writes or replaces a file that no version depends on, so it need not survive power loss.
    ///
    /// # Errors
    /// `Storage`.
    pub async fn put_advisory(&self, file: &str, bytes: Bytes) -> Result<()> {
        self.put_in_one_request(file, bytes.into()).await
    }

    async fn put_in_one_request(&self, file: &str, bytes: PutPayload) -> Result<()> {
        let put = self.request(file, |store, path| async move {
            store.put(&path, bytes).await.map(drop)
        });
        put.await
            .map_err(|error| self.store_error(Action::Write, file, error))
    }

    /// Deletes files, in the given order on a local disk. A file that is already gone is no error.
    ///
    /// # Errors
    /// `Storage`.
    pub async fn delete(&self, files: Vec<String>) -> Result<()> {
        if let Some(disk) = &self.disk {
            let deleted = disk.delete(files).await;
            return deleted.map_err(|error| self.disk_error(Action::Delete, "", error));
        }
        let paths: Vec<_> = files.iter().map(|file| Ok(self.path(file))).collect();
        let delete = self.request("", |store, _| async move {
            let mut deleted = store.delete_stream(stream::iter(paths).boxed());
            while let Some(result) = deleted.next().await {
                match result {
                    Ok(_) | Err(object_store::Error::NotFound { .. }) => {}
                    Err(error) => return Err(error),
                }
            }
            Ok(())
        });
        delete
            .await
            .map_err(|error| self.store_error(Action::Delete, "", error))
    }

    /// Removes those of `folders` that are empty, in order. Only a local disk has any.
    pub(crate) async fn remove_empty_folders(&self, folders: &[&str]) -> Result<()> {
        let Some(disk) = &self.disk else {
            return Ok(());
        };
        let removed = disk.remove_empty_folders(folders).await;
        removed.map_err(|error| self.disk_error(Action::Delete, "", error))
    }

    /// A file's size as the store has it now, or `None` if it is missing.
    pub(crate) async fn size(&self, file: &str) -> Result<Option<u64>> {
        let head = self.request(file, |store, path| async move { store.head(&path).await });
        match head.await {
            Ok(found) => Ok(Some(found.size)),
            Err(object_store::Error::NotFound { .. }) => Ok(None),
            Err(error) => Err(self.store_error(Action::Read, file, error)),
        }
    }

    /// Writes a file whose name no other writer can have chosen.
    pub(crate) async fn put(&self, file: &str, bytes: Vec<u8>) -> Result<()> {
        let mut upload = Upload::new(self.clone(), file);
        upload.write(bytes.into()).await?;
        upload.finish().await
    }

    /// Writes `file`, which follows `previous` in a series, atomically unless it exists, and
    /// returns whether it did. A local disk uses the unique name `scratch` on the way, and also
    /// refuses a file that existed once: see [`Disk::publish`].
    pub(crate) async fn publish(
        &self,
        file: &str,
        previous: Option<&str>,
        scratch: &str,
        bytes: Bytes,
    ) -> Result<bool> {
        let Some(disk) = &self.disk else {
            return self.put_if_absent(file, bytes).await;
        };
        let created = disk.publish(file, previous, scratch, bytes).await;
        created.map_err(|error| self.disk_error(Action::Write, file, error))
    }

    async fn put_if_absent(&self, file: &str, bytes: Bytes) -> Result<bool> {
        use object_store::Error::{AlreadyExists, Precondition};
        let put = self.request(file, |store, path| async move {
            (store.put_opts(&path, bytes.into(), PutMode::Create.into())).await
        });
        match put.await {
            Ok(_) => Ok(true),
            Err(AlreadyExists { .. } | Precondition { .. }) => Ok(false),
            Err(error) => match self.store_error(Action::Write, file, error) {
                error if error.kind() == ErrorKind::Unsupported => Err(self.no_conditional_put()),
                error => Err(error),
            },
        }
    }

    /// Refuses a store that lacks conditional puts, or that accepts one and ignores the condition.
    pub(crate) async fn check_conditional_put(&self) -> Result<()> {
        let create = || self.put_if_absent(PROBE, Bytes::from_static(b"RodentStore\n"));
        if self.disk.is_none() && create().await? && create().await? {
            return Err(self.no_conditional_put());
        }
        Ok(())
    }

    /// Looks a file up with one system call and no request: `Some(None)` if it is missing, and
    /// `None` if that cannot tell, as on any store but a local disk.
    pub(crate) fn stat(&self, file: &str) -> Option<Option<FileIdentity>> {
        self.disk.as_ref()?.stat(file).ok()
    }

    /// How many reads have found their file missing so far.
    pub(crate) fn missing_files(&self) -> u64 {
        self.shared.missing_files.load(Relaxed)
    }

    /// Makes a request about `file`, or about the folder itself if that is empty, in the
    /// [background].
    async fn request<T, F>(
        &self,
        file: &str,
        request: impl FnOnce(Arc<dyn ObjectStore>, Path) -> F,
    ) -> object_store::Result<T>
    where
        T: Send + 'static,
        F: Future<Output = object_store::Result<T>> + Send + 'static,
    {
        let request = request(Arc::clone(&self.store), self.path(file));
        background::run(self.medium, request).await
    }

    /// A file's name as users should see it.
    fn describe(&self, file: &str) -> String {
        format!("{}/{file}", self.url)
    }

    fn path(&self, file: &str) -> Path {
        file.split_terminator('/')
            .fold(self.root.clone(), Path::join)
    }
}
