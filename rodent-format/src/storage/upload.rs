//! Writing one file front to back: a single put if it is small, in parts otherwise.

use std::fs::File;

use bytes::Bytes;
use object_store::{ObjectStoreExt, PutPayload, WriteMultipart};

use super::{Storage, disk};
use crate::{Error, Result};

/// Above S3's least part size of 5 MiB.
const PART_BYTES: usize = 8 << 20;
const PARTS_IN_FLIGHT: usize = 3;

pub(crate) struct Upload {
    storage: Storage,
    name: String,
    written: u64,
    pending: Vec<Bytes>,
    pending_bytes: usize,
    local: Option<File>,
    parts: Option<WriteMultipart>,
}

impl Upload {
    pub fn new(storage: Storage, name: &str) -> Self {
        let name = name.to_owned();
        Self {
            storage,
            name,
            written: 0,
            pending: Vec::new(),
            pending_bytes: 0,
            local: None,
            parts: None,
        }
    }

    /// Where the next byte goes.
    pub fn offset(&self) -> u64 {
        self.written
    }

    pub async fn write(&mut self, bytes: Bytes) -> Result<()> {
        self.written += bytes.len() as u64;
        self.pending_bytes += bytes.len();
        self.pending.push(bytes);
        if self.pending_bytes >= PART_BYTES {
            self.flush().await
        } else {
            Ok(())
        }
    }

    /// Returns once the whole file is durable.
    pub async fn finish(mut self) -> Result<()> {
        if self.storage.disk.is_none() && self.parts.is_none() {
            let payload: PutPayload = self.pending.drain(..).collect();
            let put = self
                .storage
                .store
                .put(&self.storage.path(&self.name), payload)
                .await;
            return put.map(drop).map_err(|error| self.failed(error));
        }
        self.flush().await?;
        if let Some(parts) = self.parts.take() {
            parts.finish().await.map_err(|error| self.failed(error))?;
        }
        if let (Some(file), Some(folder)) = (self.local.take(), &self.storage.disk) {
            let synced = disk::finish(file, folder.path(&self.name)).await;
            synced.map_err(|error| self.failed(error))?;
        }
        Ok(())
    }

    async fn flush(&mut self) -> Result<()> {
        let pieces = std::mem::take(&mut self.pending);
        self.pending_bytes = 0;
        match &self.storage.disk {
            Some(folder) => {
                let file = disk::append(self.local.take(), folder.path(&self.name), pieces).await;
                self.local = Some(file.map_err(|error| self.failed(error))?);
                Ok(())
            }
            None => self.send(pieces).await.map_err(|error| self.failed(error)),
        }
    }

    async fn send(&mut self, pieces: Vec<Bytes>) -> object_store::Result<()> {
        let parts = match &mut self.parts {
            Some(parts) => parts,
            None => {
                let upload = self
                    .storage
                    .store
                    .put_multipart(&self.storage.path(&self.name))
                    .await?;
                self.parts
                    .insert(WriteMultipart::new_with_chunk_size(upload, PART_BYTES))
            }
        };
        parts.wait_for_capacity(PARTS_IN_FLIGHT).await?;
        pieces.into_iter().for_each(|piece| parts.put(piece));
        Ok(())
    }

    fn failed(&self, error: impl std::error::Error + Send + Sync + 'static) -> Error {
        self.storage
            .io_failed("write", &self.name, std::io::Error::other(error))
    }
}

impl Drop for Upload {
    /// Parts of an abandoned upload are billed but not listed, so vacuum cannot find them.
    fn drop(&mut self) {
        if let (Some(parts), Ok(runtime)) =
            (self.parts.take(), tokio::runtime::Handle::try_current())
        {
            runtime.spawn(parts.abort());
        }
    }
}
