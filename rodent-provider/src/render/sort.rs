//! A stable external sort: blocks sorted on all cores, spooled, and merged by DataFusion.
//!
//! DataFusion's own `SortExec` is not stable, and can fail when the pool is small.

use std::ops::Range;
use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, RecordBatch};
use arrow::compute::SortOptions;
use arrow::datatypes::{SchemaRef, UInt64Type};
use arrow::row::{RowConverter, SortField};
use datafusion::common::Result;
use datafusion::common::runtime::SpawnedTask;
use futures::{StreamExt, TryStreamExt, stream};

use super::memory::Memory;
use super::spool::{Spool, SpoolWriter};
use crate::batch::{Batches, bytes_of, interleave_rows};
use crate::error::joined;
use crate::{limits, merge};

/// Columns by position, each with its direction.
pub type Keys = Arc<[(usize, SortOptions)]>;

/// A sorted run, how many rows make a batch of it, and how many merges it has been through.
struct SortedRun {
    spool: Spool,
    batch_rows: usize,
    merges: usize,
}

pub async fn sort(
    memory: &Memory,
    schema: SchemaRef,
    keys: Keys,
    input: Batches,
) -> Result<Batches> {
    let sort_one = |block: Vec<RecordBatch>| {
        let (memory, keys) = (memory.clone(), Arc::clone(&keys));
        spawn(move || sort_block(&memory, &keys, &block))
    };
    let mut sorted = blocks(input, memory.block_bytes())
        .map_ok(sort_one)
        .try_buffered(memory.threads())
        .boxed();

    let mut runs = Runs {
        memory: memory.clone(),
        schema,
        keys: Arc::clone(&keys),
        runs: Vec::new(),
        merging: None,
    };
    while let Some(run) = sorted.try_next().await? {
        runs.push(run).await?;
    }
    runs.finish().await
}

/// Sorted runs in the order of the input. Only neighbours are merged, so the sort is stable.
struct Runs {
    memory: Memory,
    schema: SchemaRef,
    keys: Keys,
    runs: Vec<SortedRun>,
    /// A merge that goes on beside the sorting of later blocks, and where its run belongs.
    merging: Option<(usize, SpawnedTask<Result<SortedRun>>)>,
}

impl Runs {
    async fn push(&mut self, run: SortedRun) -> Result<()> {
        self.runs.push(run);
        if self.equals().is_some() {
            self.settle().await?;
            let equals = self.equals().expect("a settled merge parts no equals");
            self.start(equals)?;
        }
        Ok(())
    }

    /// More runs than one merge reads that have been through as many merges. Merging those as they
    /// gather keeps every row's merges few.
    fn equals(&self) -> Option<Range<usize>> {
        let fan_in = self.memory.fan_in();
        let are_equals = |runs: &[SortedRun]| runs[0].merges == runs[fan_in].merges;
        let first = self.runs.windows(fan_in + 1).position(are_equals)?;
        Some(first..first + fan_in)
    }

    fn start(&mut self, which: Range<usize>) -> Result<()> {
        let (first, memory) = (which.start, self.memory.clone());
        let merges = self.runs[first].merges + 1;
        let (merged, batch_rows) = self.merge(which)?;
        let task = SpawnedTask::spawn(async move {
            Ok(SortedRun {
                spool: Spool::collect(&memory, merged).await?,
                batch_rows,
                merges,
            })
        });
        self.merging = Some((first, task));
        Ok(())
    }

    async fn settle(&mut self) -> Result<()> {
        if let Some((at, task)) = self.merging.take() {
            self.runs.insert(at, joined(task).await??);
        }
        Ok(())
    }

    fn merge(&mut self, which: Range<usize>) -> Result<(Batches, usize)> {
        let sizes = self.runs[which.clone()].iter().map(|run| run.batch_rows);
        let batch_rows = sizes.min().unwrap_or(1);
        let streams = self.runs.drain(which).map(|run| run.spool.into_stream());
        let merged = merge::merge(
            &self.schema,
            &self.keys,
            streams.collect(),
            batch_rows,
            None,
        )?;
        Ok((merged, batch_rows))
    }

    async fn finish(mut self) -> Result<Batches> {
        self.settle().await?;
        // The last runs are the shortest, and no more of them are merged than must be.
        let fan_in = self.memory.fan_in();
        while self.runs.len() > fan_in {
            let count = (self.runs.len() - fan_in + 1).min(fan_in);
            self.start(self.runs.len() - count..self.runs.len())?;
            self.settle().await?;
        }
        let (merged, _) = self.merge(0..self.runs.len())?;
        // The stream keeps the write's share of the pool reserved.
        let memory = self.memory;
        Ok(merged.inspect(move |_| _ = &memory).boxed())
    }
}

/// Runs `work` on another core. Dropping the future cancels it if it has not begun.
pub fn spawn<T: Send + 'static>(
    work: impl FnOnce() -> Result<T> + Send + 'static,
) -> impl Future<Output = Result<T>> {
    let task = SpawnedTask::spawn(async move { work() });
    async { joined(task).await? }
}

fn blocks(input: Batches, most: usize) -> stream::BoxStream<'static, Result<Vec<RecordBatch>>> {
    let next = move |mut input: stream::Fuse<Batches>| async move {
        let (mut block, mut bytes) = (Vec::new(), 0);
        while bytes < most
            && let Some(batch) = input.try_next().await?
        {
            bytes += bytes_of(&batch) + batch.num_rows() * size_of::<(u128, u32)>() / 2;
            block.extend(Some(batch).filter(|batch| batch.num_rows() > 0));
        }
        Ok((!block.is_empty()).then_some((block, input)))
    };
    stream::try_unfold(input.fuse(), next).boxed()
}

fn sort_block(memory: &Memory, keys: &Keys, block: &[RecordBatch]) -> Result<SortedRun> {
    let locations = block
        .iter()
        .enumerate()
        .flat_map(|(at, batch)| (0..batch.num_rows() as u32).map(move |row| (at as u32, row)));
    let locations: Vec<_> = locations.collect();
    let order = order(keys, block, locations.len())?;
    let bytes: usize = block.iter().map(bytes_of).sum();
    let batch_rows =
        (memory.merge_batch_bytes() * order.len() / bytes.max(1)).clamp(1, limits::CHUNK_ROWS);

    let mut spool = SpoolWriter::new(memory);
    for rows in order.chunks(batch_rows) {
        let rows = rows.iter().map(|&row| locations[row as usize]);
        let rows: Vec<_> = rows.map(|(at, row)| (at as usize, row as usize)).collect();
        spool.push(interleave_rows(block, &rows)?)?;
    }
    Ok(SortedRun {
        spool: spool.finish()?,
        batch_rows,
        merges: 0,
    })
}

/// The block's row numbers in sorted order.
fn order(keys: &Keys, block: &[RecordBatch], rows: usize) -> Result<Vec<u32>> {
    if let Some(order) = order_by_cell(keys, block) {
        return Ok(order);
    }
    let columns = |batch: &RecordBatch| -> Vec<ArrayRef> {
        keys.iter()
            .map(|&(at, _)| Arc::clone(batch.column(at)))
            .collect()
    };
    let fields = keys.iter().map(|&(at, options)| {
        SortField::new_with_options(block[0].column(at).data_type().clone(), options)
    });
    let converter = RowConverter::new(fields.collect())?;
    let mut encoded = converter.empty_rows(rows, 0);
    block
        .iter()
        .try_for_each(|batch| converter.append(&mut encoded, &columns(batch)))?;

    // Most comparisons are settled by the keys' first bytes, held beside the row number.
    const PREFIX: usize = 20;
    let prefixed = |(row, key): (usize, arrow::row::Row<'_>)| {
        let mut bytes = [0; PREFIX + 4];
        let known = key.data().len().min(PREFIX);
        bytes[..known].copy_from_slice(&key.data()[..known]);
        bytes[PREFIX..].copy_from_slice(&(row as u32).to_be_bytes());
        let (words, _) = bytes.as_chunks();
        (
            u64::from_be_bytes(words[0]),
            u64::from_be_bytes(words[1]),
            u64::from_be_bytes(words[2]),
        )
    };
    let mut sorted: Vec<_> = encoded.iter().enumerate().map(prefixed).collect();
    sorted.sort_unstable();
    for tied in sorted.chunk_by_mut(|a, b| (a.0, a.1, a.2 >> 32) == (b.0, b.1, b.2 >> 32)) {
        tied.sort_by_key(|entry| encoded.row(entry.2 as u32 as usize));
    }
    Ok(sorted.into_iter().map(|entry| entry.2 as u32).collect())
}

/// The common case of a grid with nothing sorted inside it: one small unsigned key.
fn order_by_cell(keys: &Keys, block: &[RecordBatch]) -> Option<Vec<u32>> {
    let [
        (
            at,
            SortOptions {
                descending: false, ..
            },
        ),
    ] = keys[..]
    else {
        return None;
    };
    let mut packed = Vec::new();
    for batch in block {
        let cells = batch
            .column(at)
            .as_primitive_opt::<UInt64Type>()
            .filter(|cells| cells.null_count() == 0)?;
        if cells.values().iter().any(|cell| cell >> 32 != 0) {
            return None;
        }
        let first = packed.len() as u64;
        packed.extend(
            cells
                .values()
                .iter()
                .zip(first..)
                .map(|(cell, row)| cell << 32 | row),
        );
    }
    packed.sort_unstable();
    Some(packed.into_iter().map(|entry| entry as u32).collect())
}
