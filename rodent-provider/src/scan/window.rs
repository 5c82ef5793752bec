//! Reading a window: fetch what the filter needs, filter, then fetch the rest for what survives.
//!
//! The [read planner](crate::planner) decides what each of those rounds fetches.

use std::sync::Arc;

use arrow::array::{RecordBatch, UInt32Array};
use arrow::compute::concat_batches;
use arrow::datatypes::DataType;
use datafusion::common::Result;
use futures::{StreamExt, stream};

use super::chunk::{Chunk, Fetched};
use super::reader::{RunReader, keyed_schema};
use crate::batch::{Batches, batch, bytes_of, take_rows};
use crate::error::Lift;
use crate::planner::Visit;
use crate::planner::order::Direction;
use crate::predicate::{ConjunctSet, Filter, Pruned};

/// Batches smaller than this are joined, since each costs every operator above a fixed price.
const SMALL_BATCH_ROWS: usize = 2048;
/// No more are joined once they take this much memory.
const SMALL_BATCH_BYTES: usize = 1 << 20;

pub async fn read(reader: Arc<RunReader>, mut visits: Vec<Visit>) -> Result<Batches> {
    // A scan of cached pages in which nothing passes would otherwise never yield.
    tokio::task::coop::consume_budget().await;
    let dynamic = reader
        .options
        .dynamic
        .as_ref()
        .map(|dynamic| dynamic.current())
        .transpose()?;
    let dynamic = dynamic.as_deref().filter(|filter| !filter.is_empty());
    let dynamic_pending = match dynamic {
        Some(filter) => prune_again(&reader, filter, &mut visits)?,
        None => vec![0; visits.len()],
    };
    let dynamic_conjuncts = |pending| {
        dynamic
            .into_iter()
            .flat_map(move |filter| filter.among(pending))
    };
    reader.scan().metrics.chunks_read.add(visits.len());
    let worth_testing = reader.scan().filter.worth_testing();
    visits
        .iter_mut()
        .for_each(|visit| visit.pending &= worth_testing);
    // A window is small, and a scan cannot spill. So it takes its memory, and leaves less for others.
    let memory = reader.memory.new_empty();
    memory.grow(visits.iter().map(|visit| visit.weight as usize).sum());

    let any_pending = dynamic_pending.iter().fold(0, |all, pending| all | pending);
    let also_filtered = dynamic_conjuncts(any_pending)
        .flat_map(|conjunct| reader.planner.directory.slots_for(conjunct.inputs.ids()));
    let fetches = reader
        .planner
        .fetches(&visits, &Vec::from_iter(also_filtered));

    let mut chunks: Vec<_> = visits
        .iter()
        .map(|visit| Chunk::new(&reader, visit.chunk))
        .collect();
    fetch(&reader, &mut chunks, fetches.before_filter).await?;
    for ((chunk, visit), pending) in chunks.iter_mut().zip(&visits).zip(dynamic_pending) {
        let fixed = reader.scan().filter.among(visit.pending);
        chunk.filter(&reader, fixed.chain(dynamic_conjuncts(pending)).collect())?;
    }
    chunks.retain(|chunk| chunk.selected() > 0);
    let survivors = 0..chunks.len();
    let late = fetches
        .after_filter
        .iter()
        .flat_map(|&slot| survivors.clone().map(move |at| (at, slot)));
    let late = late.collect();
    fetch(&reader, &mut chunks, late).await?;
    Ok(batches(reader, chunks)
        .inspect(move |_| _ = &memory)
        .boxed())
}

/// Reads a task's few wanted rows one by one, and treats them as a single chunk.
pub async fn read_by_offset(reader: Arc<RunReader>, visits: Vec<Visit>) -> Result<Batches> {
    reader.scan().metrics.chunks_read.add(visits.len());
    let mut chunk = Chunk::pick(&reader, &visits).await?;
    chunk.filter(
        &reader,
        reader.scan().filter.among(reader.task.pending()).collect(),
    )?;
    let chunks = Vec::from_iter(Some(chunk).filter(|chunk| chunk.selected() > 0));
    Ok(batches(reader, chunks))
}

/// Drops the visits that a dynamic filter rules out, and returns the conjuncts of it that are worth
/// evaluating on the rows of each that is left.
fn prune_again(
    reader: &RunReader,
    filter: &Filter,
    visits: &mut Vec<Visit>,
) -> Result<Vec<ConjunctSet>> {
    let (open, chunks) = (reader.open(), || {
        visits.iter().map(|visit| visit.chunk as usize)
    });
    let (first, end) = (
        chunks().min().unwrap_or(0),
        chunks().max().map_or(0, |last| last + 1),
    );
    let pruned = Pruned::new(
        &filter.rules(&reader.stored),
        &open.run().chunk_rows()[first..end],
        &|column| {
            Ok(open
                .zones(column)
                .map(|zones| zones.slice(first, end - first)))
        },
    )?;
    let planned = visits.len();
    visits.retain(|visit| pruned.possible.value(visit.chunk as usize - first));
    open.scan.metrics.chunks_skipped.add(planned - visits.len());

    let worthwhile =
        filter.worth_testing() & filter.answerable(|id| reader.output.position(id).is_some());
    Ok(visits
        .iter()
        .map(|visit| pruned.pending(visit.chunk as usize - first) & worthwhile)
        .collect())
}

/// Makes one round of requests, for pairs of a position among `chunks` and a column's slot.
async fn fetch(
    reader: &RunReader,
    chunks: &mut [Chunk],
    wanted: Vec<(usize, usize)>,
) -> Result<()> {
    let (columns, scan, file) = (
        &reader.planner.directory,
        reader.scan(),
        &reader.open().file,
    );
    let (merging, reads) = (scan.table.profile().merging(), &scan.metrics.reads);
    let (mut whole, mut paged) = (Vec::new(), Vec::new());
    for (at, slot) in wanted {
        match chunks[at].wanted_pages(columns.column(slot)) {
            Some(pages) => paged.push((at, slot, pages)),
            None => whole.push((at, slot)),
        }
    }
    let chunk = |&(at, slot): &(usize, usize)| (columns.column(slot), chunks[at].number as usize);
    let whole_chunks: Vec<_> = whole.iter().map(chunk).collect();
    let pages = paged.iter().flat_map(|(.., pages)| pages);
    let ranges: Vec<_> = pages.map(|(_, bytes)| bytes.clone()).collect();
    let read_pages = async {
        match ranges.is_empty() {
            true => Ok(Vec::new()),
            false => file.read(&ranges, merging, reads).await,
        }
    };
    let (fetched, pages) =
        futures::try_join!(file.read_chunks(&whole_chunks, merging, reads), read_pages).lift()?;
    for ((at, slot), bytes) in whole.into_iter().zip(fetched) {
        chunks[at].supply(slot, Fetched::Whole(bytes));
    }
    let mut pages = pages.into_iter();
    for (at, slot, wanted) in paged {
        let rows = wanted.into_iter().map(|(rows, _)| rows);
        chunks[at].supply(slot, Fetched::Pages(rows.zip(&mut pages).collect()));
    }
    Ok(())
}

/// Decodes the surviving rows, one batch at a time so that each is still in cache when it is used.
fn batches(reader: Arc<RunReader>, chunks: Vec<Chunk>) -> Batches {
    let schema = keyed_schema(reader.output.schema(), &reader.options.keyed);
    // Joining dictionaries can overflow their keys.
    let is_flat = |data_type: &DataType| {
        !data_type.is_nested() && !matches!(data_type, DataType::Dictionary(..))
    };
    let joinable = schema
        .fields()
        .iter()
        .all(|field| is_flat(field.data_type()));
    let has_text = schema
        .fields()
        .iter()
        .any(|field| !field.data_type().is_primitive());
    let mut chunks = chunks.into_iter().peekable();
    let mut next = move || -> Result<Option<RecordBatch>> {
        let (mut parts, mut rows, mut bytes) = (Vec::new(), 0, 0);
        let joins = |chunk: &Chunk, rows: usize| {
            rows == 0
                || (joinable && rows < SMALL_BATCH_ROWS && chunk.selected() < SMALL_BATCH_ROWS)
        };
        while let Some(mut chunk) =
            chunks.next_if(|chunk| bytes < SMALL_BATCH_BYTES && joins(chunk, rows))
        {
            let count = chunk.selected();
            let part = batch(&schema, chunk.output(&reader)?, count)?;
            if has_text && count < SMALL_BATCH_ROWS {
                bytes += bytes_of(&part);
            }
            parts.push(match reader.task.direction {
                Direction::Forward => part,
                Direction::Backward => take_rows(
                    &part,
                    &UInt32Array::from_iter_values((0..count as u32).rev()),
                )?,
            });
            rows += count;
        }
        Ok(if parts.len() > 1 {
            Some(concat_batches(&schema, &parts)?)
        } else {
            parts.pop()
        })
    };
    stream::iter(std::iter::from_fn(move || next().transpose())).boxed()
}
