//! Batches kept to be read again: in memory while the pool allows, and then in a temporary file.

use std::sync::Arc;

use arrow::array::RecordBatch;
use datafusion::common::Result;
use futures::{StreamExt, TryStreamExt, stream};

use super::memory::{Hold, Memory};
use super::spill::{Spilled, Spiller};
use crate::batch::{Batches, bytes_of, compact};

enum SpooledBatch {
    Held(
        RecordBatch,
        #[expect(dead_code, reason = "held for its drop")] Hold,
    ),
    Spilled(Spilled),
}

/// A sequence of batches. A piece is freed when the last spool or stream that needs it lets go.
#[derive(Clone, Default)]
pub struct Spool {
    pieces: Vec<Arc<SpooledBatch>>,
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
        let read = |piece: Arc<SpooledBatch>| -> Result<Batches> {
            Ok(match &*piece {
                SpooledBatch::Held(batch, _) => stream::iter([Ok(batch.clone())]).boxed(),
                SpooledBatch::Spilled(spilled) => spilled.read()?,
            })
        };
        stream::iter(self.pieces).map(read).try_flatten().boxed()
    }
}

pub struct SpoolWriter {
    memory: Memory,
    spool: Spool,
    spiller: Option<Spiller>,
}

impl SpoolWriter {
    pub fn new(memory: &Memory) -> Self {
        Self {
            memory: memory.clone(),
            spool: Spool::default(),
            spiller: None,
        }
    }

    pub fn push(&mut self, batch: RecordBatch) -> Result<()> {
        if let Some(spiller) = &mut self.spiller {
            return spiller.push(&batch);
        }
        let batch = compact(batch)?;
        if let Some(hold) = self.memory.try_hold(bytes_of(&batch)) {
            self.spool
                .pieces
                .push(Arc::new(SpooledBatch::Held(batch, hold)));
            return Ok(());
        }
        let spiller = Spiller::new(self.memory.runtime(), batch.schema())?;
        self.spiller.insert(spiller).push(&batch)
    }

    pub fn finish(mut self) -> Result<Spool> {
        if let Some(spiller) = self.spiller {
            let piece = SpooledBatch::Spilled(spiller.finish()?);
            self.spool.pieces.push(Arc::new(piece));
        }
        Ok(self.spool)
    }
}
