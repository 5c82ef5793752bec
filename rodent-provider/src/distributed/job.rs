//! An executor's part in a write: rendering rows into files that no version names yet.
//!
//! Every attempt writes files of its own, and only the receipt of the attempt that the engine
//! accepts reaches the commit. So a task may run any number of times, and vacuum clears the rest.

use std::sync::Arc;

use datafusion::common::DataFusionError;
use datafusion::common::Result;
use datafusion::execution::{SendableRecordBatchStream, SessionState, TaskContext};
use prost::Message;
use rodent_algebra::Layout;
use rodent_format::ErrorKind;
use rodent_format::table::Snapshot;
use rodent_format::table::{Definition, Rendering, Segment};

use super::{SharedScanExec, Tables, decode, plain_session};
use crate::batch::Batches;
use crate::columns::Columns;
use crate::error::Lift;
use crate::error::failure;
use crate::render::{self, Blueprint};
use crate::scan::Scan;
use crate::store::{Sizes, TableStore};
use crate::write::conform;

/// How to render rows for one table.
#[derive(Clone, Debug)]
pub struct RenderJob {
    pub(super) location: String,
    pub(super) definition: Definition,
    /// The id of the table that the client found at the location, if it found one.
    pub(super) table_id: Option<u64>,
}

#[derive(Message)]
struct SentJob {
    #[prost(string, tag = "1")]
    location: String,
    #[prost(bytes = "vec", tag = "2")]
    definition: Vec<u8>,
    #[prost(fixed64, optional, tag = "3")]
    table_id: Option<u64>,
}

/// Neighbouring segments that are to be rendered again.
#[derive(Message)]
pub(super) struct Stretch {
    /// Its place among the stretches, whose order is that of the rows' arrival.
    #[prost(uint64, tag = "1")]
    pub position: u64,
    #[prost(message, repeated, tag = "2")]
    pub segments: Vec<Segment>,
}

/// What one task has rendered.
#[derive(Message)]
pub(super) struct Receipt {
    #[prost(uint64, tag = "1")]
    pub position: u64,
    #[prost(message, required, tag = "2")]
    pub rendering: Rendering,
    #[prost(message, repeated, tag = "3")]
    pub segments: Vec<Segment>,
}

impl RenderJob {
    /// The table's URL.
    pub fn location(&self) -> &str {
        &self.location
    }

    /// The most rows in a segment. Fewer than these are better rendered by one task.
    pub fn segment_rows(&self) -> usize {
        Sizes::of(&self.definition).segment_rows()
    }

    /// It as bytes.
    pub fn encode(&self) -> Vec<u8> {
        let sent = SentJob {
            location: self.location.clone(),
            definition: self.definition.to_bytes(),
            table_id: self.table_id,
        };
        sent.encode_to_vec()
    }

    /// The job that was [encoded](Self::encode).
    ///
    /// # Errors
    /// If `bytes` are anything else.
    pub fn decode(bytes: &[u8]) -> Result<Self> {
        let sent: SentJob = decode(bytes)?;
        Ok(Self {
            location: sent.location,
            definition: Definition::from_bytes(&sent.definition).lift()?,
            table_id: sent.table_id,
        })
    }

    /// Renders `rows`, whose columns are matched with the table's by name, and returns a receipt.
    ///
    /// # Errors
    /// If `rows` or the store fails, or the rows do not fit the table.
    pub async fn render(
        &self,
        rows: SendableRecordBatchStream,
        context: &TaskContext,
    ) -> Result<Vec<u8>> {
        let rows = conform(rows, &self.definition, &self.location)?;
        self.write(0, rows, context).await
    }

    /// As [`render`](Self::render), for one partition of a [source](SharedScanExec::source) of
    /// [stored rows](super::Rows::Stored).
    ///
    /// # Errors
    /// If the store fails, or the rows do not fit the layout.
    pub async fn render_stored(
        &self,
        share: SendableRecordBatchStream,
        context: &TaskContext,
    ) -> Result<Vec<u8>> {
        let stretch: Stretch = decode(&SharedScanExec::share(share).await?)?;
        let wanted = |segment: Segment| segment.check().map(|()| (0, Arc::new(segment), None));
        let wanted: Result<_, _> = stretch.segments.into_iter().map(wanted).collect();
        let table = Tables::at(context, &self.location)?;
        let scan = Scan::unfiltered(&table, &Columns::of(&self.definition))?;
        self.write(stretch.position, scan.stored(wanted.lift()?), context)
            .await
    }

    pub(super) async fn blueprint(
        &self,
        state: &SessionState,
        table: &TableStore,
    ) -> Result<Arc<Blueprint>> {
        let layout = Layout::parse(self.definition.layout()).lift()?;
        Blueprint::new(state, &self.definition, &layout, table.files().codecs()).await
    }

    /// Fails if this process finds another table at the location than the client did, or none.
    async fn check_identity(&self, table: &TableStore) -> Result<()> {
        let id = |version: Arc<Snapshot>| version.table_id();
        if self.table_id.is_none()
            || self.table_id == table.files().cached().map(id)
            || self.table_id == table.files().find().await.lift()?.map(id)
        {
            return Ok(());
        }
        Err(elsewhere(
            &self.location,
            &"an executor does not find the client's table there",
        ))
    }

    async fn write(&self, position: u64, rows: Batches, context: &TaskContext) -> Result<Vec<u8>> {
        let (state, table) = (plain_session(context), Tables::at(context, &self.location)?);
        table.check_writable(&state)?;
        let blueprint = self.blueprint(&state, &table).await?;
        self.check_identity(&table).await?;
        // The commit checks these files against the table's version.
        let draft = table.files().draft(None).await.lift()?;
        match render::render(&state, &blueprint, &draft, rows).await {
            Ok(segments) => {
                let receipt = Receipt {
                    position,
                    rendering: blueprint.rendering().clone(),
                    segments,
                };
                Ok(receipt.encode_to_vec())
            }
            Err(error) => {
                draft.abandon().await;
                Err(error)
            }
        }
    }
}

/// The error for a location that is one place to the client and another to an executor.
pub(super) fn elsewhere(location: &str, cause: &dyn std::fmt::Display) -> DataFusionError {
    let message = format!(
        "cannot write to {location} on the cluster: {cause}; nothing was changed. \
         Check that the client and the executors use the same store, or share that folder"
    );
    failure(ErrorKind::Invalid, message)
}
