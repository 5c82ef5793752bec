//! The build side of a spatial join: its rows, an R-tree of their envelopes, and their shapes.

use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};

use arrow::array::RecordBatch;
use arrow::compute::concat_batches;
use datafusion::common::utils::memory::get_record_batch_memory_size;
use datafusion::common::{Result, exec_err};
use datafusion::execution::SendableRecordBatchStream;
use datafusion::execution::memory_pool::MemoryReservation;
use datafusion::physical_expr::expressions::Column;
use futures::TryStreamExt;
use geo::{LineString, MultiLineString};

use super::condition::{Condition, geometries};
use crate::binary;
use crate::column::WkbColumn;
use crate::envelope::{Envelope, EnvelopeIndex};

use crate::shape::{Predicate, Shape};

/// The most boxes in the filter that prunes the probe side.
const OUTLINE_BOXES: usize = 512;

/// A row whose geometry has a position. No other can match.
pub struct Entry {
    pub row: u32,
    pub envelope: Envelope,
    /// Parsed by the first probe that needs it, so rows that nothing comes near cost nothing.
    shape: OnceLock<Box<Shape>>,
}

pub struct BuildSide {
    pub rows: RecordBatch,
    pub entries: Vec<Entry>,
    /// Of the entries.
    pub index: EnvelopeIndex,
    geometries: WkbColumn,
    is_matched: Vec<AtomicBool>,
    probes_left: AtomicUsize,
    memory: MemoryReservation,
}

impl BuildSide {
    pub async fn collect(
        mut input: SendableRecordBatchStream,
        condition: &Condition,
        probes: usize,
        memory: MemoryReservation,
    ) -> Result<Self> {
        let mut batches = Vec::new();
        while let Some(batch) = input.try_next().await? {
            memory.try_grow(get_record_batch_memory_size(&batch))?;
            batches.push(batch);
        }
        let rows = concat_batches(&input.schema(), &batches)?;
        drop(batches);
        if u32::try_from(rows.num_rows()).is_err() {
            return exec_err!(
                "the smaller side of a spatial join has too many rows; filter it first"
            );
        }
        let key = &condition.build;
        let geometries = geometries(key, &rows)?;
        let computed = if key.is::<Column>() {
            0
        } else {
            geometries.array().get_buffer_memory_size()
        };
        let per_row = size_of::<Entry>() + EnvelopeIndex::BYTES_PER_ENTRY + size_of::<AtomicBool>();
        memory.try_resize(
            get_record_batch_memory_size(&rows) + computed + rows.num_rows() * per_row,
        )?;

        let mut entries = Vec::with_capacity(rows.num_rows());
        for (wkb, row) in geometries.iter().zip(0..) {
            if let Some(envelope) = wkb.map_or(Ok(None), binary::envelope)? {
                entries.push(Entry {
                    row,
                    envelope: condition.predicate.extent(envelope),
                    shape: OnceLock::new(),
                });
            }
        }
        Ok(Self {
            index: EnvelopeIndex::new(entries.iter().map(|entry| entry.envelope)),
            is_matched: (0..rows.num_rows())
                .map(|_| AtomicBool::new(false))
                .collect(),
            probes_left: AtomicUsize::new(probes),
            rows,
            entries,
            geometries,
            memory,
        })
    }

    #[inline]
    pub fn wkb(&self, row: u32) -> &[u8] {
        self.geometries.get(row as usize).unwrap_or_default()
    }

    #[inline]
    pub fn shape<'a>(&self, entry: &'a Entry) -> Result<&'a Shape> {
        match entry.shape.get() {
            Some(shape) => Ok(shape),
            None => self.prepare(entry),
        }
    }

    #[cold]
    fn prepare<'a>(&self, entry: &'a Entry) -> Result<&'a Shape> {
        let wkb = self.wkb(entry.row);
        let bytes = Shape::most_bytes(wkb)?;
        self.memory.try_grow(bytes)?;
        let mut parsed = Some(Box::new(Shape::read(wkb)?));
        let shape = entry
            .shape
            .get_or_init(|| parsed.take().expect("it is taken only here"));
        // Another partition came first.
        if parsed.is_some() {
            self.memory.shrink(bytes);
        }
        Ok(shape)
    }

    /// The diagonals of some boxes, one of which every matching geometry must meet. `None` if the
    /// predicate reaches everywhere.
    pub fn outline(&self, predicate: Predicate) -> Option<MultiLineString> {
        let diagonal = |envelope| {
            let reach = predicate.reach(envelope);
            let [low, _, high, _] = reach.corners();
            reach.is_finite().then(|| LineString(vec![low, high]))
        };
        self.index
            .outline(OUTLINE_BOXES)
            .into_iter()
            .map(diagonal)
            .collect()
    }

    #[inline]
    pub fn is_matched(&self, row: u32) -> bool {
        self.is_matched[row as usize].load(Ordering::Relaxed)
    }

    pub fn set_matched(&self, row: u32) {
        // Writing only once spares the other cores' caches.
        if !self.is_matched(row) {
            self.is_matched[row as usize].store(true, Ordering::Relaxed);
        }
    }

    /// Notes that a partition has ended. The last is told so, and sees every match.
    pub fn finish_probe(&self) -> bool {
        self.probes_left.fetch_sub(1, Ordering::AcqRel) == 1
    }
}
