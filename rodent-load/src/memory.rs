//! The readers' share of DataFusion's memory pool, and the size of batch that it allows.

use std::sync::Arc;

use arrow::datatypes::{DataType, Fields};
use datafusion::execution::memory_pool::{
    MemoryConsumer, MemoryLimit, MemoryPool, MemoryReservation,
};

use crate::error::{Error, Result};
use crate::{limits, pipeline};

/// Memory for every batch that can be between the files and the writer at once.
pub struct ReadBudget(MemoryReservation);

impl ReadBudget {
    /// Takes an eighth of a limited pool, or less if that is not free. The writer needs the rest.
    pub fn reserve(pool: &Arc<dyn MemoryPool>) -> Result<Self> {
        let mut wanted = limits::READ_BYTES.min(limits::BATCH_BYTES * batches_in_flight());
        if let MemoryLimit::Finite(limit) = pool.memory_limit() {
            wanted = wanted.min(limit / 8);
        }
        let reservation = MemoryConsumer::new("RodentStore load").register(pool);
        while let Err(refusal) = reservation.try_grow(wanted) {
            wanted /= 2;
            if wanted < limits::MIN_BATCH_BYTES {
                return Err(Error::from(refusal));
            }
        }
        Ok(Self(reservation))
    }

    /// The most bytes in a batch of more than one row.
    pub fn batch_bytes(&self) -> usize {
        (self.0.size() / batches_in_flight()).max(limits::MIN_BATCH_BYTES)
    }

    /// Accounts for `bytes` that a file makes its reader hold at once, such as a large Arrow batch.
    /// They are in memory already, so if the pool has no room the load goes on without it.
    pub fn hold(&self, bytes: usize) -> MemoryReservation {
        let excess = self.0.new_empty();
        let _ = excess.try_grow(bytes.saturating_sub(self.batch_bytes()));
        excess
    }

    /// How much text makes one batch, if a row has about `row_text` bytes of it and takes
    /// `row_overhead` more once it is parsed.
    pub fn text_bytes(&self, row_text: usize, row_overhead: usize) -> usize {
        let row_text = row_text.max(1);
        let rows = self.batch_bytes() / (2 * row_text + row_overhead);
        (rows * row_text).max(limits::MIN_BLOCK_BYTES)
    }
}

/// The batches that are being parsed, and those that wait for the writer.
fn batches_in_flight() -> usize {
    2 * (pipeline::cores() + 1)
}

/// The bytes that a row of `fields` takes even if it is all nulls.
pub fn row_width(fields: &Fields) -> usize {
    let widths = fields.iter().map(|field| value_width(field.data_type()));
    widths.fold(0, usize::saturating_add)
}

/// The bytes that a value takes, not counting its text or the items of its lists.
pub fn value_width(data_type: &DataType) -> usize {
    match data_type {
        DataType::Null | DataType::Boolean => 1,
        DataType::Utf8View | DataType::BinaryView => 16,
        DataType::FixedSizeBinary(size) => *size as usize,
        DataType::FixedSizeList(item, size) => {
            value_width(item.data_type()).saturating_mul(*size as usize)
        }
        DataType::Struct(fields) => row_width(fields),
        other => other.primitive_width().unwrap_or(4),
    }
}
