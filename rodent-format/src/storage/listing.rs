//! Listing a folder's files and sub-folders.

use std::io;
use std::sync::Arc;
use std::time::SystemTime;

use futures::stream::{self, BoxStream};
use futures::{Stream, StreamExt, TryFutureExt, TryStreamExt};
use object_store::ObjectMeta;
use object_store::path::Path;
use twox_hash::XxHash3_64;

use super::disk::Disk;
use super::failure::Action;
use super::{Storage, background};
use crate::Result;

/// Local files are looked up this many at a time, since a caller may want only the first few.
const DISK_PAGE: usize = 1024;

/// What distinguishes a file from an earlier or later one with the same name.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct FileIdentity {
    modified: SystemTime,
    bytes: u64,
    /// A hash of its ETag, if it is not on a disk and the store gives one.
    pub tag: Option<u64>,
}

impl FileIdentity {
    pub(super) fn on_disk(file: &std::fs::Metadata) -> io::Result<Self> {
        Ok(Self {
            modified: file.modified()?,
            bytes: file.len(),
            tag: None,
        })
    }
}

/// Hashes an ETag without its quotes, which some stores send in a header but not in a listing.
pub(super) fn etag_hash(file: &ObjectMeta) -> Option<u64> {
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

impl Storage {
    /// The files in `folder`, in no set order, from after the name `after`. On a local disk, names
    /// that no object can have are left out: those with control characters, or not in UTF-8.
    pub fn list(&self, folder: &str, after: Option<&str>) -> BoxStream<'static, Result<Listed>> {
        let (storage, folder) = (self.clone(), folder.to_owned());
        let after = after.map(str::to_owned);
        match self.disk.clone() {
            Some(disk) => list_disk(disk, folder.clone(), after)
                .map_err(move |error| storage.disk_error(Action::List, &folder, error))
                .boxed(),
            None => storage.list_store(folder, after),
        }
    }

    /// The `wanted` file of `folder` whose name sorts last. Only a local disk has one.
    pub(crate) async fn last_on_disk(
        &self,
        folder: &str,
        wanted: impl Fn(&str) -> bool,
    ) -> Result<Option<Listed>> {
        let Some(disk) = &self.disk else {
            return Ok(None);
        };
        let find = async {
            let names = disk.names(folder).await?.into_iter().rev();
            for name in names.map(|name| format!("{folder}/{name}")) {
                if wanted(&name)
                    && let Some((name, file)) = disk.look_up(vec![name]).await?.pop()
                    && file.is_file()
                {
                    let identity = FileIdentity::on_disk(&file)?;
                    return Ok(Some(Listed { name, identity }));
                }
            }
            Ok(None)
        };
        (find.await).map_err(|error| self.disk_error(Action::List, folder, error))
    }

    fn list_store(
        self,
        folder: String,
        after: Option<String>,
    ) -> BoxStream<'static, Result<Listed>> {
        let (prefix, medium) = (self.path(&folder), self.medium);
        let listing = match after {
            Some(after) => (self.store).list_with_offset(Some(&prefix), &self.path(&after)),
            None => self.store.list(Some(&prefix)),
        };
        // A page is requested only when its first file is wanted, and is then read to its end.
        let listing = stream::try_unfold(listing, move |mut listing| {
            background::run(medium, async move {
                Ok(listing.try_next().await?.map(|file| (file, listing)))
            })
        });
        let depth = prefix.parts().count() + 1;
        listing
            .try_filter(move |file| std::future::ready(file.location.parts().count() == depth))
            .map(move |file| match file {
                Ok(file) => Ok(Listed {
                    name: format!("{folder}/{}", file.location.filename().unwrap_or_default()),
                    identity: FileIdentity {
                        modified: file.last_modified.into(),
                        bytes: file.size,
                        tag: etag_hash(&file),
                    },
                }),
                Err(error) => Err(self.store_error(Action::List, &folder, error)),
            })
            .boxed()
    }

    /// The names of the folders directly inside this one, in order. On a local disk it leaves out
    /// the same names as [`list`](Self::list), and broken links.
    ///
    /// # Errors
    /// `Storage`.
    pub async fn folders(&self) -> Result<Vec<String>> {
        if let Some(disk) = &self.disk {
            let entries = disk.names("").and_then(|names| disk.look_up(names)).await;
            let entries = entries.map_err(|error| self.disk_error(Action::List, "", error))?;
            let folders = entries.into_iter().filter(|(_, entry)| entry.is_dir());
            return Ok(folders.map(|(name, _)| name).collect());
        }
        let listing = self.request("", |store, root| async move {
            store.list_with_delimiter(Some(&root)).await
        });
        let listing = listing.await;
        let listing = listing.map_err(|error| self.store_error(Action::List, "", error))?;
        let names = listing.common_prefixes.iter().filter_map(Path::filename);
        Ok(names.map(str::to_owned).collect())
    }
}

fn list_disk(
    disk: Arc<Disk>,
    folder: String,
    after: Option<String>,
) -> impl Stream<Item = io::Result<Listed>> {
    let pages = async move {
        let names = disk.names(&folder).await?.into_iter();
        let names = names
            .filter(|name| !is_being_written(name))
            .map(move |name| format!("{folder}/{name}"))
            .filter(move |name| after.as_ref().is_none_or(|after| name > after));
        let pages = stream::iter(names).chunks(DISK_PAGE).then(move |names| {
            let disk = Arc::clone(&disk);
            async move { disk.look_up(names).await }
        });
        io::Result::Ok(pages)
    };
    let files = |page: Vec<(String, std::fs::Metadata)>| {
        let files = page.into_iter().filter(|(_, entry)| entry.is_file());
        stream::iter(files).map(|(name, file)| {
            FileIdentity::on_disk(&file).map(|identity| Listed { name, identity })
        })
    };
    pages.try_flatten_stream().map_ok(files).try_flatten()
}

/// `object_store` writes a local file as `name#1`, and then renames it.
fn is_being_written(name: &str) -> bool {
    (name.split_once('#')).is_some_and(|(_, suffix)| suffix.parse::<u64>().is_ok())
}
