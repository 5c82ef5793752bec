//! Keeping a table's captured scans, and saving them in its folder.
//!
//! Each save writes a new file with the scans since the last, so processes never overwrite one
//! another. A save that finds too many files merges them into its own. No version depends on these
//! files: one that is lost or damaged only makes the advice less informed.

use std::collections::HashSet;
use std::sync::Arc;

use datafusion::common::{Result, exec_datafusion_err};
use futures::TryStreamExt;
use futures::future::join_all;
use parking_lot::Mutex;
use rodent_format::storage::{Medium, Storage};
use serde::{Deserialize, Serialize};
use tokio::runtime::{Builder, Handle};

use super::log::{Clock, Log};
use super::stored::{CapturedScan, SavedScan, class_of};
use crate::error::Lift;
use crate::limits;
use crate::store::Attachment;

const FOLDER: &str = "workload";

#[derive(Debug)]
pub struct Recorder {
    storage: Storage,
    unsaved: Mutex<Unsaved>,
    /// Held while scans are on their way from memory to a file, and so in neither.
    saving: tokio::sync::Mutex<()>,
}

#[derive(Clone, Debug, Default)]
struct Unsaved {
    table: u64,
    half_life: u64,
    log: Log<CapturedScan>,
    /// Whether they may be saved. If so, a task is waiting to.
    due: bool,
}

#[derive(Serialize, Deserialize)]
struct File {
    table: u64,
    /// The files whose scans it includes, which count no more if their deletion failed.
    covers: Vec<String>,
    scans: Log<SavedScan>,
}

impl Attachment for Recorder {
    fn new(storage: &Storage) -> Self {
        Self {
            storage: storage.clone(),
            unsaved: Mutex::default(),
            saving: Default::default(),
        }
    }

    fn has_unsaved_work(&self) -> bool {
        !self.unsaved.lock().log.is_empty()
    }
}

impl Recorder {
    /// Counts a scan of the table with the id `table`. This does no I/O.
    pub fn record(
        self: &Arc<Self>,
        table: u64,
        seen: &CapturedScan,
        half_life: u64,
        may_save: bool,
    ) {
        let (class, clock) = (class_of(&seen.request), self.clock(half_life));
        let mut unsaved = self.unsaved.lock();
        if unsaved.table != table {
            unsaved.log = Log::default();
        }
        (unsaved.table, unsaved.half_life) = (table, half_life);
        unsaved.log.record(class, clock, || seen.bounded());
        if may_save && !std::mem::replace(&mut unsaved.due, true) {
            self.save_later();
        }
    }

    fn save_later(self: &Arc<Self>) {
        let Ok(runtime) = Handle::try_current() else {
            return;
        };
        // Only a local disk can be written from `drop`, so elsewhere this must outlive the table.
        let keep = (self.storage.medium() == Medium::Remote).then(|| Arc::clone(self));
        let recorder = Arc::downgrade(self);
        runtime.spawn(async move {
            tokio::time::sleep(limits::WORKLOAD_DELAY).await;
            if let Some(recorder) = keep.or(recorder.upgrade()) {
                recorder.save_or_warn().await;
            }
        });
    }

    /// Saves what is unsaved. Failing to is no reason for anything else to fail.
    pub async fn save_or_warn(&self) {
        if let Err(error) = self.save().await {
            tracing::warn!(%error, "some captured scans of {} are lost", self.storage.url());
        }
    }

    async fn save(&self) -> Result<()> {
        let _saving = self.saving.lock().await;
        let unsaved = {
            let mut unsaved = self.unsaved.lock();
            if !unsaved.due {
                return Ok(());
            }
            std::mem::take(&mut *unsaved)
        };
        // A table that has been removed must not get its folder back.
        if self
            .storage
            .list("versions", None)
            .try_next()
            .await
            .lift()?
            .is_none()
        {
            return Ok(());
        }
        let (clock, mut scans) = (
            self.clock(unsaved.half_life),
            unsaved.log.map(CapturedScan::stored),
        );
        let mut covers = self.list().await?;
        if covers.len() < limits::WORKLOAD_FILES {
            covers.clear();
        }
        scans.merge(self.load(&covers, unsaved.table, clock).await, clock);

        let file = File {
            table: unsaved.table,
            covers,
            scans,
        };
        let name = format!(
            "{FOLDER}/{:016x}-{:016x}.json",
            clock.now,
            self.storage.environment().random()
        );
        let json = serde_json::to_vec(&file).map_err(|error| exec_datafusion_err!("{error}"))?;
        self.storage.put_advisory(&name, json.into()).await.lift()?;
        if !file.covers.is_empty() {
            self.storage.delete(file.covers).await.lift()?;
        }
        Ok(())
    }

    /// The scans of `table`, saved or not.
    pub(super) async fn read(&self, table: u64, half_life: u64) -> Result<Log<SavedScan>> {
        let _saving = self.saving.lock().await;
        let clock = self.clock(half_life);
        let mut scans = self.load(&self.list().await?, table, clock).await;
        let unsaved = self.unsaved.lock().clone();
        if unsaved.table == table && !unsaved.log.is_empty() {
            scans.merge(unsaved.log.map(CapturedScan::stored), clock);
        }
        Ok(scans)
    }

    /// Forgets all scans, and returns how many files held them.
    pub async fn forget(&self) -> Result<usize> {
        let _saving = self.saving.lock().await;
        *self.unsaved.lock() = Unsaved::default();
        let files = self.list().await?;
        self.storage.delete(files.clone()).await.lift()?;
        Ok(files.len())
    }

    /// Newest first.
    async fn list(&self) -> Result<Vec<String>> {
        let names = self
            .storage
            .list(FOLDER, None)
            .map_ok(|file| file.name().to_owned());
        let mut names: Vec<_> = names.try_collect().await.lift()?;
        names.sort_by(|a, b| b.cmp(a));
        Ok(names)
    }

    async fn load(&self, names: &[String], table: u64, clock: Clock) -> Log<SavedScan> {
        let (mut scans, mut counted) = (Log::default(), HashSet::new());
        let contents = join_all(names.iter().map(|name| self.storage.get(name))).await;
        for (name, bytes) in names.iter().zip(contents) {
            let file = bytes
                .ok()
                .and_then(|bytes| serde_json::from_slice::<File>(&bytes).ok());
            let Some(file) = file.filter(|file| file.table == table) else {
                continue;
            };
            // Two processes may have merged the same files.
            if !file
                .covers
                .iter()
                .chain([name])
                .any(|name| counted.contains(name))
            {
                counted.extend(file.covers);
                scans.merge(file.scans, clock);
            }
        }
        scans
    }

    fn clock(&self, half_life: u64) -> Clock {
        Clock {
            now: self.storage.environment().now(),
            half_life,
        }
    }
}

impl Drop for Recorder {
    fn drop(&mut self) {
        if self.storage.medium() != Medium::Disk || !self.unsaved.get_mut().due {
            return;
        }
        // This thread may be a runtime's, and that runtime may be shutting down.
        let save = || {
            Builder::new_current_thread()
                .enable_all()
                .build()
                .map(|runtime| runtime.block_on(self.save_or_warn()))
        };
        std::thread::scope(|scope| {
            let _ = std::thread::Builder::new()
                .spawn_scoped(scope, save)
                .map(|saving| saving.join());
        });
    }
}
