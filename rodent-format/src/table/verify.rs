//! Checking every file of a version against its checksums, past any cache.

use futures::{StreamExt, TryStreamExt, stream};

use super::manifest::Manifest;
use super::{Segment, Snapshot, Table};
use crate::segment::{Mirror, Run, SegmentFile};
use crate::storage::Reads;
use crate::{Error, ErrorKind, Result, limits};

/// What was found in one file.
#[derive(Clone, Debug)]
pub struct Finding {
    file: String,
    problem: Option<String>,
}

impl Finding {
    /// The file's name within the table's folder.
    pub fn file(&self) -> &str {
        &self.file
    }

    /// What is wrong with it, if anything.
    pub fn problem(&self) -> Option<&str> {
        self.problem.as_deref()
    }

    /// Turns damage into a finding. A failure of the store says nothing about the file, so it
    /// stays an error.
    fn of(file: &str, checked: Result<()>) -> Result<Self> {
        match checked {
            Err(error) if error.is_store_failure() => Err(error),
            _ => Ok(Self {
                file: file.to_owned(),
                problem: checked.err().map(|error| error.to_string()),
            }),
        }
    }
}

impl Table {
    /// Reads and decodes all that `snapshot` consists of, and reports on each file.
    ///
    /// # Errors
    /// If the store fails. Damage is a finding, not an error.
    pub async fn verify(&self, snapshot: &Snapshot) -> Result<Vec<Finding>> {
        let uncached = Table::new(self.storage.without_cache(), self.codecs.clone());
        uncached.verify_files(snapshot).await
    }

    /// Checks that each segment's file is in this table's folder, with the size that its entry
    /// states. Call it before committing entries that another process wrote. It reads no rows.
    ///
    /// # Errors
    /// `NotFound` for a missing file, and `Damaged` for an impossible entry or another size.
    pub async fn check_files(&self, segments: &[Segment]) -> Result<()> {
        let checks = Vec::from_iter(segments.iter().map(|segment| self.check_file(segment)));
        let checks = stream::iter(checks).buffered(limits::CONCURRENT_REQUESTS);
        checks.try_collect().await
    }

    async fn check_file(&self, segment: &Segment) -> Result<()> {
        segment.check()?;
        let (file, stated) = (segment.file(), segment.bytes());
        match self.storage.size(file).await? {
            Some(bytes) if bytes == stated => Ok(()),
            Some(bytes) => {
                let cause = format!("it has {bytes} bytes, but {stated} were written");
                Err(self.storage.error_in(file, Error::damaged(cause)))
            }
            None => {
                let message = format!(
                    "{}/{file} was written, but is not there; check that this location means the \
                     same folder to every process that writes the table",
                    self.storage.url()
                );
                Err(Error::new(ErrorKind::NotFound, message))
            }
        }
    }

    async fn verify_files(&self, snapshot: &Snapshot) -> Result<Vec<Finding>> {
        let number = snapshot.version.number;
        let manifest = self.read_manifest(number).await.map(drop);
        let mut findings = vec![Finding::of(&Manifest::file(number), manifest)?];
        for list in snapshot.lists.iter().filter_map(|list| list.file.as_ref()) {
            let read = self.read_list(list, &[]).await.map(drop);
            findings.push(Finding::of(list, read)?);
        }
        for segment in snapshot.segments() {
            findings.push(Finding::of(
                segment.file(),
                self.verify_segment(snapshot, segment).await,
            )?);
            if segment.deleted_rows > 0 {
                let deletes = self
                    .read_deletes(segment, &Reads::default())
                    .await
                    .map(drop);
                findings.push(Finding::of(&segment.deletes_file, deletes)?);
            }
        }
        Ok(findings)
    }

    async fn verify_segment(&self, snapshot: &Snapshot, segment: &Segment) -> Result<()> {
        let file = SegmentFile::open(
            &self.storage,
            &self.codecs,
            &self.cache.types,
            segment,
            &Reads::default(),
        )
        .await?;
        let runs = file.mirrors().iter().flat_map(Mirror::runs);
        for column in runs.flat_map(Run::columns) {
            snapshot
                .check_type(segment, column)
                .map_err(|cause| file.damaged(cause))?;
        }
        let describe = |(column, chunk, fault): (&crate::segment::Column, Option<usize>, Error)| {
            let name = snapshot.definition.name(column.id());
            let name = name
                .as_deref()
                .or(snapshot.rendering(segment).name(column.id()))
                .unwrap_or("(internal)");
            match chunk {
                Some(chunk) => format!("column `{name}`, chunk {chunk}: {fault}"),
                None => format!("column `{name}`, Bloom filter: {fault}"),
            }
        };
        let faults: Vec<_> = file.verify().await?.into_iter().map(describe).collect();
        if faults.is_empty() {
            Ok(())
        } else {
            Err(Error::damaged(faults.join("; ")))
        }
    }
}
