//! Reading a window: fetch what the filter needs, filter, then fetch the rest for what survives.

use std::sync::Arc;

use arrow::array::{RecordBatch, UInt32Array};
use arrow::compute::concat_batches;
use datafusion::common::Result;
use futures::{StreamExt, stream};
use rodent_format::segment::Column;
use rodent_format::{ColumnId, ROW_ID};

use super::chunk::Chunk;
use super::filter::{Conjunct, Filter, Subject, Verdicts};
use super::reader::RunReader;
use super::task::{Visit, backing, supplies};
use crate::columns::{Batches, batch, take_rows};
use crate::error::Lift;
use crate::limits::PICK_SPARSITY;

/// Batches smaller than this are joined, since each costs every operator above a fixed price.
const SMALL_BATCH_ROWS: usize = 2048;
/// A dynamic filter is evaluated on rows only while it removes this share of them.
const WORTHWHILE_REMOVAL: f64 = 0.3;

pub async fn read(reader: Arc<RunReader>, visits: Vec<Visit>) -> Result<Batches> {
    // A scan of cached pages in which nothing passes would otherwise never yield.
    tokio::task::coop::consume_budget().await;
    let dynamic = reader
        .reading
        .dynamic
        .as_ref()
        .map(|dynamic| dynamic.current())
        .transpose()?;
    let mut chunks = steps(&reader, visits, dynamic.as_deref())?;
    reader.scan.metrics.chunks_read.add(chunks.len());

    let mut filtered: Vec<_> = chunks
        .iter()
        .flat_map(|(_, steps)| steps)
        .flat_map(|step| step.inputs.ids())
        .copied()
        .collect();
    filtered.extend((reader.deletes.is_some() || reader.task.only.is_some()).then_some(ROW_ID));
    filtered.sort_unstable();
    filtered.dedup();
    let all = [&filtered, reader.output.ids()].concat();

    let visits: Vec<_> = chunks.iter().map(|(chunk, _)| chunk.visit).collect();
    if can_pick(&reader, &all, &visits) {
        let pending = visits
            .iter()
            .fold(0, |pending, visit| pending | visit.pending);
        chunks = vec![(
            Chunk::pick(&reader, &stored(&reader, &all), &visits).await?,
            reader.scan.filter.among(pending).collect(),
        )];
    }
    let (early, late) = phases(&reader, &filtered, &visits);
    let needs = |steps: &[&Conjunct], column: &Column| {
        let inputs = steps
            .iter()
            .flat_map(|step| step.inputs.ids())
            .chain(reader.output.ids())
            .chain([&ROW_ID]);
        inputs
            .into_iter()
            .any(|&id| backing(reader.run(), id).is_some_and(|backing| backing.id() == column.id()))
    };
    fetch(&reader, &mut chunks, &early, needs).await?;
    for (chunk, steps) in &mut chunks {
        steps.sort_by(|a, b| a.rank().total_cmp(&b.rank()));
        chunk.filter(&reader, steps)?;
    }
    chunks.retain(|(chunk, _)| chunk.selected() > 0);
    fetch(&reader, &mut chunks, &late, |_, _| true).await?;

    let chunks: Vec<_> = chunks.into_iter().map(|(chunk, _)| chunk).collect();
    Ok(stream::iter(batches(reader, chunks)).boxed())
}

/// Each visit that the dynamic filter leaves, with the conjuncts to evaluate on its rows.
fn steps<'a>(
    reader: &'a RunReader,
    visits: Vec<Visit>,
    dynamic: Option<&'a Filter>,
) -> Result<Vec<(Chunk, Vec<&'a Conjunct>)>> {
    let run = reader.run();
    let fixed = |visit: Visit| {
        (
            Chunk::new(run, visit),
            reader.scan.filter.among(visit.pending).collect::<Vec<_>>(),
        )
    };
    let Some(dynamic) = dynamic.filter(|dynamic| !dynamic.is_empty()) else {
        return Ok(visits.into_iter().map(fixed).collect());
    };
    let first = visits
        .iter()
        .map(|visit| visit.chunk as usize)
        .min()
        .unwrap_or(0);
    let count = visits
        .iter()
        .map(|visit| visit.chunk as usize + 1 - first)
        .max()
        .unwrap_or(0);
    let zones = |subject: &Subject| {
        Ok(run
            .column(subject.id)
            .map(|column| column.directory().zones().slice(first, count)))
    };
    let rules = dynamic.conjuncts().iter().map(|conjunct| &conjunct.rule);
    let verdicts = Verdicts::new(rules, &run.chunk_rows()[first..first + count], &zones)?;
    let answerable = dynamic.answerable(|id| supplies(&reader.task.segment, run, id));

    let mut chunks = Vec::new();
    for visit in visits {
        let zone = visit.chunk as usize - first;
        if !verdicts.possible.value(zone) {
            reader.scan.metrics.chunks_skipped.add(1);
            continue;
        }
        let (chunk, mut steps) = fixed(visit);
        let open = dynamic.among(verdicts.pending(zone) & answerable);
        steps.extend(
            open.filter(|step| step.removes() >= WORTHWHILE_REMOVAL && step.rank().is_finite()),
        );
        chunks.push((chunk, steps));
    }
    Ok(chunks)
}

/// The stored columns behind `ids`, each once.
fn stored<'a>(reader: &'a RunReader, ids: &[ColumnId]) -> Vec<&'a Column> {
    let mut columns: Vec<_> = ids
        .iter()
        .filter_map(|&id| backing(reader.run(), id))
        .collect();
    columns.sort_by_key(|column| column.id());
    columns.dedup_by_key(|column| column.id());
    columns
}

/// The columns to fetch before filtering, and those to fetch after. Fetching later skips the
/// chunks in which nothing passes, but costs a round trip.
fn phases<'a>(
    reader: &'a RunReader,
    filtered: &[ColumnId],
    visits: &[Visit],
) -> (Vec<&'a Column>, Vec<&'a Column>) {
    let filtered = stored(reader, filtered);
    let round_trip = reader.scan.table.profile().round_trip_bytes();
    let bytes = |column: &Column| Some(column.directory().range(visits.first()?.chunk as usize));
    // A short chunk beside one that is being read costs little more than a request of its own.
    let is_beside = |a: &Column, b: &Column| {
        bytes(a).zip(bytes(b)).is_some_and(|(a, b)| {
            (a.start == b.end || a.end == b.start) && a.end - a.start <= 2 * round_trip
        })
    };
    let comes_with = |a: &Column, b: &Column| {
        a.id() == b.id() || (a.group() == b.group() && (a.is_row_major() || is_beside(a, b)))
    };
    let (mut early, mut late) = (filtered.clone(), Vec::new());
    for column in stored(reader, reader.output.ids()) {
        match filtered.iter().find(|other| comes_with(column, other)) {
            None => late.push(column),
            Some(_) if early.iter().any(|other| other.id() == column.id()) => {}
            Some(_) => early.push(column),
        }
    }
    let ranges = late.iter().flat_map(|column| {
        visits
            .iter()
            .map(|visit| column.directory().range(visit.chunk as usize))
    });
    let worthwhile = ranges.map(|range| range.end - range.start).sum::<u64>() > round_trip;
    if !(worthwhile && reader.scan.switches.late_reads) {
        early.append(&mut late);
    }
    (early, late)
}

async fn fetch(
    reader: &RunReader,
    chunks: &mut [(Chunk, Vec<&Conjunct>)],
    columns: &[&Column],
    needs: impl Fn(&[&Conjunct], &Column) -> bool,
) -> Result<()> {
    let (mut wanted, mut ranges) = (Vec::new(), Vec::new());
    for &column in columns {
        for (at, (chunk, steps)) in chunks.iter().enumerate() {
            if !chunk.is_picked() && needs(steps, column) {
                wanted.push((at, column));
                ranges.push(column.directory().range(chunk.visit.chunk as usize));
            }
        }
    }
    let merging = reader.scan.table.profile().merging();
    let fetched = reader
        .file
        .read(&ranges, merging, &reader.scan.metrics.reads)
        .await
        .lift()?;
    for ((at, column), bytes) in wanted.into_iter().zip(fetched) {
        chunks[at]
            .0
            .supply(column.id(), reader.file.check(column, bytes).lift()?);
    }
    Ok(())
}

/// Whether the rows wanted are few, known by position, and all in one row-major group.
pub fn can_pick(reader: &RunReader, ids: &[ColumnId], visits: &[Visit]) -> bool {
    let (run, Some(only)) = (reader.run(), &reader.task.only) else {
        return false;
    };
    let columns = stored(reader, ids);
    let together = columns.first().is_some_and(|first| {
        columns
            .iter()
            .all(|column| column.is_row_major() && column.group() == first.group())
    });
    let visited: u64 = visits
        .iter()
        .map(|visit| u64::from(run.chunk_rows()[visit.chunk as usize]))
        .sum();
    together && run.first_row().is_some() && only.len() * PICK_SPARSITY <= visited
}

/// Decodes the surviving rows, one batch at a time so that each is still in cache when it is used.
fn batches(
    reader: Arc<RunReader>,
    chunks: Vec<Chunk>,
) -> impl Iterator<Item = Result<RecordBatch>> {
    let schema = Arc::clone(reader.output.schema());
    // Joining dictionaries can overflow their keys.
    let joinable = schema.fields().iter().all(|field| {
        !field.data_type().is_nested()
            && !matches!(
                field.data_type(),
                arrow::datatypes::DataType::Dictionary(..)
            )
    });
    let mut chunks = chunks.into_iter().peekable();
    let mut next = move || {
        let (mut pieces, mut rows) = (Vec::new(), 0);
        let joins = |chunk: &Chunk, rows: usize| {
            rows == 0
                || (joinable && rows < SMALL_BATCH_ROWS && chunk.selected() < SMALL_BATCH_ROWS)
        };
        while let Some(mut chunk) = chunks.next_if(|chunk| joins(chunk, rows)) {
            let count = chunk.selected();
            let piece = batch(&schema, chunk.output(&reader)?, count)?;
            let backwards = || UInt32Array::from_iter_values((0..count as u32).rev());
            pieces.push(if reader.task.reverse {
                take_rows(&piece, &backwards())?
            } else {
                piece
            });
            rows += count;
        }
        Ok(if pieces.len() > 1 {
            Some(concat_batches(&schema, &pieces)?)
        } else {
            pieces.pop()
        })
    };
    std::iter::from_fn(move || next().transpose())
}
