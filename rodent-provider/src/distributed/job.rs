//! An executor's part in a write: rendering rows into files that no version names yet.
//!
//! Every attempt writes files of its own, and only the receipt of the attempt that the engine
//! accepts reaches the commit. So a task may run any number of times, and vacuum clears the rest.

use std::sync::Arc;

use datafusion::common::Result;
use datafusion::execution::{SendableRecordBatchStream, SessionState, TaskContext};
use prost::Message;
use rodent_algebra::Layout;
use rodent_format::table::{Definition, Rendering, Segment};

use super::{SharedScanExec, Tables, decode, plain_session};
use crate::batch::Batches;
use crate::columns::Columns;
use crate::error::Lift;
use crate::render::{self, Blueprint};
use crate::scan::Scan;
use crate::store::{Sizes, TableStore};
use crate::write::conform;

/// How to render rows for one table.
#[derive(Clone, Debug)]
pub struct RenderJob {
    pub(super) location: String,
    pub(super) definition: Definition,
}

#[derive(Message)]
struct SentJob {
    #[prost(string, tag = "1")]
    location: String,
    #[prost(bytes = "vec", tag = "2")]
    definition: Vec<u8>,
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

    async fn write(&self, position: u64, rows: Batches, context: &TaskContext) -> Result<Vec<u8>> {
        let (state, table) = (plain_session(context), Tables::at(context, &self.location)?);
        table.check_writable(&state)?;
        let blueprint = self.blueprint(&state, &table).await?;
        // The commit checks these files against the table's version, so none is read here.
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
