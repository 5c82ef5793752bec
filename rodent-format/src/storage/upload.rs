//! Writing one file front to back: a single put if it is small, in parts otherwise.

use std::collections::VecDeque;
use std::fs::File;

use bytes::Bytes;
use object_store::{MultipartUpload, ObjectStoreExt, PutPayload};
use tokio::task::JoinSet;

use super::failure::Action;
use super::{Storage, background, disk};
use crate::Result;

/// Above S3's least part size of 5 MiB. Some stores need all parts but the last to be equal.
const PART_BYTES: usize = 8 << 20;
const PARTS_IN_FLIGHT: usize = 3;

/// A file that is being written. After an error it can only be dropped.
pub(crate) struct Upload {
    storage: Storage,
    name: String,
    written: u64,
    /// The bytes that do not yet fill a part.
    pending: VecDeque<Bytes>,
    pending_bytes: usize,
    local: Option<File>,
    multipart: Option<Multipart>,
}

impl Upload {
    pub fn new(storage: Storage, name: &str) -> Self {
        Self {
            storage,
            name: name.to_owned(),
            written: 0,
            pending: VecDeque::new(),
            pending_bytes: 0,
            local: None,
            multipart: None,
        }
    }

    /// Where the next byte goes.
    pub fn offset(&self) -> u64 {
        self.written
    }

    pub async fn write(&mut self, bytes: Bytes) -> Result<()> {
        self.written += bytes.len() as u64;
        self.pending_bytes += bytes.len();
        self.pending.push_back(bytes);
        while self.pending_bytes >= PART_BYTES {
            self.write_part().await?;
        }
        Ok(())
    }

    /// Returns once the whole file is durable.
    pub async fn finish(mut self) -> Result<()> {
        if self.storage.disk.is_none() && self.multipart.is_none() {
            let bytes = self.pending.drain(..).collect();
            return self.storage.put_in_one_request(&self.name, bytes).await;
        }
        if self.pending_bytes > 0 || self.written == 0 {
            self.write_part().await?;
        }
        let (storage, name) = (&self.storage, &self.name);
        if let Some(multipart) = self.multipart {
            let completed = background::run(storage.medium, multipart.complete()).await;
            completed.map_err(|error| storage.store_error(Action::Write, name, error))?;
        }
        if let (Some(file), Some(folder)) = (self.local, &storage.disk) {
            let synced = disk::finish(file, folder.path(name)).await;
            synced.map_err(|error| storage.disk_error(Action::Write, name, error))?;
        }
        Ok(())
    }

    /// Writes up to one part's worth of the pending bytes.
    async fn write_part(&mut self) -> Result<()> {
        let (mut part, mut room) = (Vec::new(), PART_BYTES.min(self.pending_bytes));
        self.pending_bytes -= room;
        while let Some(mut piece) = self.pending.pop_front() {
            if piece.len() > room {
                part.push(piece.split_to(room));
                self.pending.push_front(piece);
                break;
            }
            room -= piece.len();
            part.push(piece);
        }
        let Some(folder) = &self.storage.disk else {
            let sent = self.send(part.into_iter().collect()).await;
            return sent
                .map_err(|error| self.storage.store_error(Action::Write, &self.name, error));
        };
        let file = disk::append(self.local.take(), folder.path(&self.name), part).await;
        let file = file.map_err(|error| self.storage.disk_error(Action::Write, &self.name, error));
        self.local = Some(file?);
        Ok(())
    }

    async fn send(&mut self, part: PutPayload) -> object_store::Result<()> {
        let multipart = match &mut self.multipart {
            Some(multipart) => multipart,
            None => {
                let begin = self.storage.request(&self.name, |store, path| async move {
                    Ok(Multipart {
                        upload: Some(store.put_multipart(&path).await?),
                        parts: JoinSet::new(),
                    })
                });
                self.multipart.insert(begin.await?)
            }
        };
        multipart.send(part).await
    }
}

/// A multipart upload that is aborted unless it completes. The parts of an abandoned upload are
/// billed but not listed, so vacuum could not find them. (`object_store`'s `WriteMultipart` loses
/// the upload if a part fails while it is finishing.)
struct Multipart {
    /// `None` once it is complete or aborted.
    upload: Option<Box<dyn MultipartUpload>>,
    /// Each part is a task, so that it goes on while the writer encodes the next.
    parts: JoinSet<object_store::Result<()>>,
}

impl Multipart {
    async fn send(&mut self, part: PutPayload) -> object_store::Result<()> {
        self.wait_for_parts(PARTS_IN_FLIGHT - 1).await?;
        let part = self.upload()?.put_part(part);
        self.parts.spawn(part);
        Ok(())
    }

    async fn complete(mut self) -> object_store::Result<()> {
        self.wait_for_parts(0).await?;
        if let Err(error) = self.upload()?.complete().await {
            self.abort().await;
            return Err(error);
        }
        self.upload = None;
        Ok(())
    }

    /// Waits until at most `in_flight` parts are unfinished.
    async fn wait_for_parts(&mut self, in_flight: usize) -> object_store::Result<()> {
        while self.parts.len() > in_flight
            && let Some(joined) = self.parts.join_next().await
        {
            if let Err(error) = joined.unwrap_or_else(|error| Err(error.into())) {
                // Wait for the abort, since the process may exit as soon as it has the error.
                self.abort().await;
                return Err(error);
            }
        }
        Ok(())
    }

    fn upload(&mut self) -> object_store::Result<&mut Box<dyn MultipartUpload>> {
        self.upload
            .as_mut()
            .ok_or_else(|| object_store::Error::Generic {
                store: "multipart upload",
                source: "an earlier part failed".into(),
            })
    }

    /// Stops the parts, and then has the store delete them.
    fn abort(&mut self) -> impl Future<Output = ()> + use<> {
        let (upload, mut parts) = (self.upload.take(), std::mem::take(&mut self.parts));
        // A task, so that the abort goes on if whoever waits for it is dropped.
        let task = upload.zip(tokio::runtime::Handle::try_current().ok());
        let task = task.map(|(mut upload, runtime)| {
            runtime.spawn(async move {
                parts.shutdown().await;
                if let Err(error) = upload.abort().await {
                    tracing::warn!(%error, "the parts of a failed upload stay in the store");
                }
            })
        });
        futures::FutureExt::map(futures::future::OptionFuture::from(task), drop)
    }
}

impl Drop for Multipart {
    fn drop(&mut self) {
        drop(self.abort());
    }
}
