//! Batches kept to be read again: in memory while the pool allows, and then in a temporary file.

use std::io::BufWriter;
use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::datatypes::SchemaRef;
use arrow::ipc::writer::StreamWriter;
use datafusion::common::Result;
use datafusion::execution::spill_file::{SpillFile, SpillWriter};
use datafusion::physical_plan::SpillManager;
use datafusion::physical_plan::metrics::{ExecutionPlanMetricsSet, SpillMetrics};
use futures::{StreamExt, TryStreamExt, stream};
use parking_lot::Mutex;

use super::memory::{Hold, Memory};
use crate::columns::{Batches, bytes_of, compact};

enum Piece {
    Held(
        RecordBatch,
        #[expect(dead_code, reason = "held for its drop")] Hold,
    ),
    Spilled(SpillManager, Arc<dyn SpillFile>),
}

/// A sequence of batches. A piece is freed when the last spool or stream that needs it lets go.
#[derive(Clone, Default)]
pub struct Spool {
    pieces: Vec<Arc<Piece>>,
}

impl Spool {
    pub async fn collect(memory: &Memory, mut input: Batches) -> Result<Self> {
        let mut writer = SpoolWriter::new(memory);
        while let Some(batch) = input.try_next().await? {
            writer.push(batch)?;
        }
        writer.finish()
    }

    pub fn append(&mut self, other: Spool) {
        self.pieces.extend(other.pieces);
    }

    pub fn into_stream(self) -> Batches {
        let read = |piece: Arc<Piece>| -> Result<Batches> {
            Ok(match &*piece {
                Piece::Held(batch, _) => stream::iter([Ok(batch.clone())]).boxed(),
                Piece::Spilled(spills, file) => spills
                    .read_spill_as_stream_unbuffered(Arc::clone(file), None)?
                    .boxed(),
            })
        };
        stream::iter(self.pieces).map(read).try_flatten().boxed()
    }
}

type SpillStream = StreamWriter<BufWriter<Box<dyn SpillWriter>>>;

pub struct SpoolWriter {
    memory: Memory,
    spool: Spool,
    /// The lock only makes it `Sync`.
    spill: Option<(SchemaRef, Arc<dyn SpillFile>, Mutex<SpillStream>)>,
}

impl SpoolWriter {
    pub fn new(memory: &Memory) -> Self {
        Self {
            memory: memory.clone(),
            spool: Spool::default(),
            spill: None,
        }
    }

    pub fn push(&mut self, batch: RecordBatch) -> Result<()> {
        let batch = compact(batch)?;
        let (_, _, spill) = match &mut self.spill {
            Some(spill) => spill,
            None => {
                if let Some(hold) = self.memory.try_hold(bytes_of(&batch)) {
                    self.spool.pieces.push(Arc::new(Piece::Held(batch, hold)));
                    return Ok(());
                }
                let file = self
                    .memory
                    .runtime()
                    .disk_manager
                    .create_tmp_file("rendering a layout")?;
                let stream =
                    StreamWriter::try_new_buffered(file.open_writer()?, batch.schema_ref())?;
                self.spill
                    .insert((batch.schema(), file, Mutex::new(stream)))
            }
        };
        Ok(spill.get_mut().write(&batch)?)
    }

    pub fn finish(mut self) -> Result<Spool> {
        if let Some((schema, file, stream)) = self.spill {
            stream
                .into_inner()
                .into_inner()?
                .into_inner()
                .map_err(std::io::Error::from)?
                .finish()?;
            let metrics = SpillMetrics::new(&ExecutionPlanMetricsSet::new(), 0);
            let spills = SpillManager::new(Arc::clone(self.memory.runtime()), metrics, schema);
            self.spool
                .pieces
                .push(Arc::new(Piece::Spilled(spills, file)));
        }
        Ok(self.spool)
    }
}
