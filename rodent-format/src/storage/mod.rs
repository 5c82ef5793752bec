//! A table's folder on an object store: the only module that does I/O.
//!
//! Files are named relative to the folder, as in `data/x.segment`. A write that returns is durable.

mod disk;
mod ranges;
mod upload;

use std::sync::Arc;

use bytes::Bytes;
use futures::stream::BoxStream;
use futures::{StreamExt, TryStreamExt};
use object_store::path::Path;
use object_store::{ObjectMeta, ObjectStore, ObjectStoreExt, PutMode};
use twox_hash::XxHash3_64;

use crate::{Environment, Error, ErrorKind, Result, System};
use disk::Disk;
pub use ranges::{Merging, Reads};
pub(crate) use upload::Upload;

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

/// What distinguishes a file from an earlier or later one with the same name.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct FileIdentity {
    modified: std::time::SystemTime,
    bytes: u64,
    /// A hash of its ETag, if it is not on a disk and the store gives one.
    pub tag: Option<u64>,
}

/// Hashes an ETag without its quotes, which some stores send in a header but not in a listing.
fn etag_hash(file: &ObjectMeta) -> Option<u64> {
    let tag = file.e_tag.as_ref()?.trim_matches('"');
    Some(XxHash3_64::oneshot(tag.as_bytes()))
}

/// A file in a listing.
#[derive(Clone, Debug)]
pub struct Listed {
    pub(crate) name: String,
    pub(crate) identity: FileIdentity,
}

impl Listed {
    /// Its name within the table's folder.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// Its size.
    pub fn bytes(&self) -> u64 {
        self.identity.bytes
    }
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
}

impl Storage {
    /// The folder `root` of `store`, which is known to users as `url`.
    pub fn new(store: Arc<dyn ObjectStore>, root: Path, url: &str) -> Self {
        // `dyn ObjectStore` cannot be downcast, but a store and its wrappers say what they are.
        let description = store.to_string();
        let disk = url
            .starts_with("file:")
            .then(|| Disk::behind(&description, &root))
            .flatten();
        let medium = match disk {
            Some(_) => Medium::Disk,
            None if description == "InMemory" => Medium::Memory,
            None => Medium::Remote,
        };
        let (disk, environment) = (disk.map(Arc::new), Arc::new(System));
        Self {
            store,
            root,
            url: url.trim_end_matches('/').into(),
            medium,
            disk,
            environment,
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

    /// Reads and parses a whole file in `data/`. `parse` must verify the file's checksum.
    pub(crate) async fn get_parsed<T>(
        &self,
        file: &str,
        reads: &Reads,
        parse: impl Fn(Bytes) -> Result<T>,
    ) -> Result<T> {
        let bytes = self.get(file).await?;
        reads.add(bytes.len() as u64, 1);
        parse(bytes).map_err(|error| self.error_in(file, error))
    }

    /// A whole file and its [tag](FileIdentity::tag).
    pub(crate) async fn get_tagged(&self, file: &str) -> Result<(Bytes, Option<u64>)> {
        let read = async {
            let reply = self.store.get(&self.path(file)).await?;
            let tag = etag_hash(&reply.meta);
            Ok((reply.bytes().await?, tag))
        };
        read.await.map_err(|error| self.failed("read", file, error))
    }

    /// Writes or replaces a file that no version depends on, so it need not survive power loss.
    ///
    /// # Errors
    /// `Storage`.
    pub async fn put_advisory(&self, file: &str, bytes: Bytes) -> Result<()> {
        let put = self.store.put(&self.path(file), bytes.into()).await;
        put.map(drop)
            .map_err(|error| self.failed("write", file, error))
    }

    /// The files in `folder`, in no set order, from after the name `after`.
    pub fn list(&self, folder: &str, after: Option<&str>) -> BoxStream<'static, Result<Listed>> {
        let prefix = self.path(folder);
        let listing = match after {
            Some(after) => self
                .store
                .list_with_offset(Some(&prefix), &self.path(after)),
            None => self.store.list(Some(&prefix)),
        };
        let (storage, folder) = (self.clone(), folder.to_owned());
        let depth = prefix.parts().count() + 1;
        listing
            .try_filter(move |file| std::future::ready(file.location.parts().count() == depth))
            .map(move |file| match file {
                Ok(file) => {
                    let name = file.location.filename().unwrap_or_default();
                    let identity = FileIdentity {
                        modified: file.last_modified.into(),
                        bytes: file.size,
                        tag: etag_hash(&file).filter(|_| storage.disk.is_none()),
                    };
                    Ok(Listed {
                        name: format!("{folder}/{name}"),
                        identity,
                    })
                }
                Err(error) => Err(storage.failed("list", &folder, error)),
            })
            .boxed()
    }

    /// The names of the folders directly inside this one.
    ///
    /// # Errors
    /// `Storage`.
    pub async fn folders(&self) -> Result<Vec<String>> {
        let listing = self.store.list_with_delimiter(Some(&self.root)).await;
        let folders = listing
            .map_err(|error| self.failed("list", "", error))?
            .common_prefixes;
        Ok(folders
            .iter()
            .filter_map(Path::filename)
            .map(str::to_owned)
            .collect())
    }

    /// Deletes files, in the given order on a local disk. A file that is already gone is no error.
    ///
    /// # Errors
    /// `Storage`.
    pub async fn delete(&self, files: Vec<String>) -> Result<()> {
        if let Some(disk) = &self.disk {
            return disk
                .delete(files)
                .await
                .map_err(|error| self.io_failed("delete from", "", error));
        }
        let paths: Vec<_> = files.iter().map(|file| Ok(self.path(file))).collect();
        let mut deleted = self
            .store
            .delete_stream(futures::stream::iter(paths).boxed());
        while let Some(result) = deleted.next().await {
            match result {
                Ok(_) | Err(object_store::Error::NotFound { .. }) => {}
                Err(error) => return Err(self.failed("delete from", "", error)),
            }
        }
        Ok(())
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
            return self.create(file, bytes).await;
        };
        let created = disk.publish(file, previous, scratch, bytes).await;
        created.map_err(|error| self.io_failed("write", file, error))
    }

    async fn create(&self, file: &str, bytes: Bytes) -> Result<bool> {
        use object_store::Error::{AlreadyExists, NotImplemented, NotSupported, Precondition};
        match self
            .store
            .put_opts(&self.path(file), bytes.into(), PutMode::Create.into())
            .await
        {
            Ok(_) => Ok(true),
            Err(AlreadyExists { .. } | Precondition { .. }) => Ok(false),
            Err(NotImplemented { .. } | NotSupported { .. }) => Err(self.no_conditional_put()),
            Err(error) => Err(self.failed("write", file, error)),
        }
    }

    /// Refuses a store that lacks conditional puts, or that accepts one and ignores the condition.
    pub(crate) async fn check_conditional_put(&self) -> Result<()> {
        let create = || self.create("versions/probe", Bytes::from_static(b"RodentStore\n"));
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

    /// A file's name as users should see it.
    fn describe(&self, file: &str) -> String {
        format!("{}/{file}", self.url)
    }

    /// Names `file` in an error that came from checking or parsing its bytes.
    pub(crate) fn error_in(&self, file: &str, error: Error) -> Error {
        error.in_file(self.describe(file))
    }

    fn path(&self, file: &str) -> Path {
        file.split('/').fold(self.root.clone(), Path::join)
    }

    fn no_conditional_put(&self) -> Error {
        let message = format!(
            "cannot write to {}: the store has no conditional put (If-None-Match), without which \
             two writers could overwrite each other's commits",
            self.url
        );
        Error::new(ErrorKind::Unsupported, message)
    }

    fn failed(&self, action: &str, file: &str, error: object_store::Error) -> Error {
        match error {
            object_store::Error::NotFound { .. } if action == "read" => self.missing(file),
            _ => self.io_failed(action, file, std::io::Error::other(error)),
        }
    }

    fn io_failed(&self, action: &str, file: &str, error: std::io::Error) -> Error {
        match error.kind() {
            std::io::ErrorKind::NotFound if action == "read" => self.missing(file),
            std::io::ErrorKind::UnexpectedEof => self.truncated(file),
            _ => {
                let message = format!("cannot {action} {}: {error}", self.describe(file));
                Error::new(ErrorKind::Storage, message)
            }
        }
    }

    fn missing(&self, file: &str) -> Error {
        let cause = "it was deleted, or vacuum removed the version being read";
        Error::new(
            ErrorKind::NotFound,
            format!("{} is missing: {cause}", self.describe(file)),
        )
    }

    fn truncated(&self, file: &str) -> Error {
        Error::damaged("it is truncated").in_file(self.describe(file))
    }
}
