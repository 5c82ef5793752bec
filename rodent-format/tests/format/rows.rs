//! Tables of one integer column, written and read without a query engine.

use std::ops::Range;
use std::sync::Arc;

use arrow::array::{ArrayRef, AsArray, Int64Array};
use arrow::datatypes::{DataType, Field, Int64Type, Schema};
use futures::TryStreamExt;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rodent_format::codec::{Recipe, Registry};
use rodent_format::segment::{MirrorKind, Orientation, RunEncoder, RunSpec};
use rodent_format::storage::{Merging, Reads, Storage};
use rodent_format::table::{Change, Definition, Draft, Rendering, Segment, Snapshot, Table};
use rodent_format::{ErrorKind, Result};

pub const CHUNK_ROWS: usize = 4096;
pub const MERGING: Merging = Merging::new(0, 4 << 20);

/// A new handle, which has cached nothing.
pub fn open(storage: &Storage) -> Table {
    Table::new(storage.clone(), Registry::default())
}

/// Random values that take `kibibytes` in a file.
pub fn noise(seed: u64, kibibytes: usize) -> Vec<i64> {
    let mut random = ChaCha8Rng::seed_from_u64(seed);
    (0..kibibytes * 128).map(|_| random.random()).collect()
}

pub async fn write_segment(draft: &Draft, values: &[i64]) -> Result<Segment> {
    let mut spec = RunSpec::default();
    let column = (0, DataType::Int64, Recipe::named("plain"));
    spec.add_group(Orientation::Columns, vec![column]);
    let encoder = Arc::new(RunEncoder::train(spec, &[], &Registry::default())?);
    let mut writer = draft.segment(1 << 20);
    writer.begin_mirror(MirrorKind::Data, "T").await?;
    writer.begin_run(0, Arc::clone(&encoder)).await?;
    for chunk in values.chunks(CHUNK_ROWS) {
        let array: ArrayRef = Arc::new(Int64Array::from(chunk.to_vec()));
        writer
            .push(encoder.encode(&[array], chunk.len())?, None)
            .await?;
    }
    writer.finish(values.len() as u32).await
}

/// Commits `values` as a new segment, together with `change`. Creates the table if there is none.
pub async fn append_with(table: &Table, values: &[i64], mut change: Change) -> Result<u64> {
    let base = table.find().await?;
    if base.is_none() {
        let schema = Schema::new(vec![Field::new("value", DataType::Int64, false)]);
        change.define(Definition::new(Arc::new(schema), "T".into())?);
    }
    let draft = table.draft(base.as_deref()).await?;
    let rendering = Rendering::new("T".into(), [].into(), [].into(), Vec::new());
    change.add(&rendering, vec![write_segment(&draft, values).await?]);
    let committed = table.commit(&draft, base.as_deref(), &change).await?;
    Ok(committed.version().number())
}

pub async fn append(table: &Table, values: &[i64]) -> Result<u64> {
    append_with(table, values, Change::new("insert")).await
}

pub async fn overwrite(table: &Table, values: &[i64]) -> Result<u64> {
    let mut change = Change::new("overwrite");
    change.clear();
    append_with(table, values, change).await
}

/// Deletes one row of the first segment of `base`.
pub async fn delete(table: &Table, base: &Snapshot, row: u32) -> Result<Arc<Snapshot>> {
    let mut change = Change::new("delete");
    change.delete(base.segments().next().unwrap(), [row].into());
    let draft = table.draft(Some(base)).await?;
    table.commit(&draft, Some(base), &change).await
}

/// The values in those of a segment's `chunks` that exist, deleted or not.
pub async fn read_chunks(
    table: &Table,
    segment: &Segment,
    chunks: Range<usize>,
) -> Result<Vec<i64>> {
    let reads = Reads::default();
    let file = table.open(segment, &reads).await?;
    file.load_all(&reads).await?;
    let run = &file.mirrors()[0].runs()[0];
    let column = run.column(0).unwrap();
    let chunks = chunks.start..chunks.end.min(run.chunk_rows().len());
    let wanted: Vec<_> = chunks.clone().map(|chunk| (column, chunk)).collect();
    let mut values = Vec::new();
    for (chunk, bytes) in chunks.zip(file.read_chunks(&wanted, MERGING, &reads).await?) {
        let decoded = file.decode(run, &[column], (chunk, &bytes), None)?;
        values.extend(decoded[0].as_primitive::<Int64Type>().values());
    }
    Ok(values)
}

pub async fn read_version(table: &Table, version: &Snapshot) -> Result<Vec<i64>> {
    let mut values = Vec::new();
    for segment in version.segments() {
        let deleted = table.deletes(segment, &Reads::default()).await?;
        let deleted = deleted.unwrap_or_default();
        let stored = (0..).zip(read_chunks(table, segment, 0..usize::MAX).await?);
        values.extend(stored.filter_map(|(row, value)| (!deleted.contains(row)).then_some(value)));
    }
    Ok(values)
}

/// The values of the newest version, through a new handle.
pub async fn read(storage: &Storage) -> Result<Vec<i64>> {
    let table = open(storage);
    read_version(&table, &*table.latest().await?).await
}

pub async fn first_segment(table: &Table) -> Arc<Segment> {
    Arc::clone(table.latest().await.unwrap().segments().next().unwrap())
}

/// The files in a folder after the name `after`, in order.
pub async fn names(storage: &Storage, folder: &str, after: Option<&str>) -> Vec<String> {
    let names = storage
        .list(folder, after)
        .map_ok(|file| file.name().to_owned());
    let mut names: Vec<_> = names.try_collect().await.unwrap();
    names.sort();
    names
}

#[track_caller]
pub fn assert_fails<T>(result: Result<T>, kind: ErrorKind, words: &str) {
    let Err(error) = result else {
        panic!("it succeeded, and should have failed with `{words}`");
    };
    assert_eq!(error.kind(), kind, "{error}");
    assert!(error.to_string().contains(words), "{error}");
}
