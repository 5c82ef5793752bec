//! One write's share of DataFusion's memory pool, and how it is divided.
//!
//! Half of the share is *working* memory, reserved up front, for sorting blocks, merging, chunks in
//! flight and the writer's stripe. The other half *holds* spooled batches, and is asked for batch
//! by batch; a refusal makes the spool spill.

use std::sync::Arc;

use datafusion::common::{Result, resources_err};
use datafusion::execution::SessionState;
use datafusion::execution::memory_pool::{MemoryConsumer, MemoryLimit, MemoryReservation};
use datafusion::execution::runtime_env::RuntimeEnv;

use crate::limits;

#[derive(Clone)]
pub struct Memory(Arc<Shares>);

struct Shares {
    runtime: Arc<RuntimeEnv>,
    threads: usize,
    working: MemoryReservation,
    held: MemoryReservation,
}

/// Memory that is given back when this is dropped.
pub struct Hold {
    memory: Memory,
    bytes: usize,
}

impl Drop for Hold {
    fn drop(&mut self) {
        self.memory.0.held.shrink(self.bytes);
    }
}

impl Memory {
    pub fn reserve(state: &SessionState) -> Result<Self> {
        let runtime = Arc::clone(state.runtime_env());
        let pool = &runtime.memory_pool;
        // The query that feeds the write needs memory too.
        let share = match pool.memory_limit() {
            MemoryLimit::Finite(limit) => (limit / 2).min(limits::RENDER_BYTES),
            _ => limits::RENDER_BYTES,
        };
        let working = MemoryConsumer::new("RodentStore render")
            .with_can_spill(true)
            .register(pool);
        let mut wanted = (share / 2).max(limits::LEAST_RENDER_BYTES);
        while let Err(refusal) = working.try_grow(wanted) {
            wanted /= 2;
            if wanted < limits::LEAST_RENDER_BYTES {
                return resources_err!(
                    "a write needs at least 1 MiB of the memory pool: {refusal}"
                );
            }
        }
        let cores = std::thread::available_parallelism().map_or(1, usize::from);
        // Every thread needs room for a sort block of useful size.
        let threads = cores.min(wanted >> 23).max(1);
        let held = working.new_empty();
        Ok(Self(Arc::new(Shares {
            runtime,
            threads,
            working,
            held,
        })))
    }

    pub fn runtime(&self) -> &Arc<RuntimeEnv> {
        &self.0.runtime
    }

    pub fn threads(&self) -> usize {
        self.0.threads
    }

    /// Takes `bytes` for something that could be spilled, if there is room.
    pub fn try_hold(&self, bytes: usize) -> Option<Hold> {
        let room = self.0.held.size() + bytes <= self.working();
        room.then(|| self.hold(bytes).ok()).flatten()
    }

    /// Takes `bytes` for something that cannot be spilled.
    pub fn hold(&self, bytes: usize) -> Result<Hold> {
        self.0.held.try_grow(bytes)?;
        Ok(Hold {
            memory: self.clone(),
            bytes,
        })
    }

    /// The rows that one thread sorts at a time, which takes about three times their size.
    pub fn block_bytes(&self) -> usize {
        (self.working() / (3 * self.threads() + 1)).min(32 << 20)
    }

    /// A batch of a sorted run, of which a merge holds a few for each run.
    pub fn merge_batch_bytes(&self) -> usize {
        (self.working() / 512).clamp(16 << 10, 1 << 20)
    }

    /// How many sorted runs one merge reads.
    pub fn fan_in(&self) -> usize {
        (self.working() / (8 * self.merge_batch_bytes())).clamp(4, 128)
    }

    /// A chunk's rows before they are encoded. Each thread has two in flight.
    pub fn chunk_bytes(&self) -> usize {
        (self.working() / (16 * self.threads())).min(limits::CHUNK_BYTES)
    }

    /// The encoded chunks that wait to be placed in the file.
    pub fn stripe_bytes(&self) -> usize {
        self.working() / 3
    }

    fn working(&self) -> usize {
        self.0.working.size()
    }
}
