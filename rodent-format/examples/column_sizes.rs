//! Stores a Parquet file's rows as the default layout would, and prints where bytes and time go.
//!
//! ```text
//! cargo run --release -p rodent-format --example column_sizes -- trips.parquet [ROWS]
//! ```
//!
//! Each column is written to memory by itself, and read back and compared with the input. Times are
//! of CPU. The totals are of all columns in one table, with its footer and manifest.

use std::collections::BTreeMap;
use std::error::Error;
use std::fs::File;
use std::sync::Arc;

use arrow::array::{ArrayRef, RecordBatch};
use object_store::memory::InMemory;
use parquet::arrow::arrow_reader::ParquetRecordBatchReaderBuilder;
use rodent_format::ColumnId;
use rodent_format::codec::{Recipe, Registry};
use rodent_format::segment::{MirrorKind, Orientation, RunEncoder, RunSpec};
use rodent_format::storage::{Merging, Reads, Storage};
use rodent_format::table::{Change, Definition, Rendering, Segment, Table};

type Result<T> = std::result::Result<T, Box<dyn Error>>;

const CHUNK_ROWS: usize = 8192;
const TRAINING_CHUNKS: usize = 4;

/// A top-level column, or a field of a struct.
struct Column {
    id: ColumnId,
    name: String,
    chunks: Vec<ArrayRef>,
}

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<()> {
    let mut arguments = std::env::args().skip(1);
    let path = arguments.next().ok_or("give a Parquet file's path")?;
    let reader = ParquetRecordBatchReaderBuilder::try_new(File::open(&path)?)?;
    let definition = Definition::new(reader.schema().clone(), "columns(T)".into())?;
    let rows = arguments
        .next()
        .map_or(Ok(usize::MAX), |rows| rows.parse())?;
    let reader = reader
        .with_batch_size(CHUNK_ROWS)
        .with_limit(rows)
        .build()?;
    let batches = reader.collect::<std::result::Result<Vec<_>, _>>()?;
    if batches.is_empty() {
        return Err("the file has no rows".into());
    }
    let columns = split(&definition, &batches)?;

    println!("    chunks directory train ms write ms  read ms  column: commonest codecs");
    let mut totals = [0.0; 3];
    for column in &columns {
        let table = new_table();
        let (segment, [train, write]) = write(&table, std::slice::from_ref(column)).await?;
        let (codecs, read) = read(&table, &segment, column).await?;
        let (directory, name) = (segment.directories(), &column.name);
        let (chunks, directory) = (directory.start, directory.end - directory.start);
        println!("{chunks:10} {directory:9} {train:8.2} {write:8.2} {read:8.2}  {name}: {codecs}");
        totals = [totals[0] + train, totals[1] + write, totals[2] + read];
    }
    let [train, write, read] = totals;
    println!("{:20} {train:8.2} {write:8.2} {read:8.2}  all", "");
    print_table(definition, &columns, std::fs::metadata(path)?.len()).await
}

async fn print_table(definition: Definition, columns: &[Column], parquet: u64) -> Result<()> {
    let table = new_table();
    let (segment, _) = write(&table, columns).await?;
    let (_, open) = timed(table.open(&segment, &Reads::default())).await;
    let (bytes, footer) = (segment.bytes(), segment.bytes() - segment.directories().end);
    let mut change = Change::new("load");
    change.define(definition);
    let rendering = Rendering::new("columns(T)".into(), [].into(), [].into(), Vec::new());
    change.add(&rendering, vec![segment]);
    let draft = table.draft(None).await?;
    table.commit(&draft, None, &change).await?;
    let manifest = format!("versions/{:020}.manifest", 1);
    let manifest = table.storage().get(&manifest).await?.len() as u64;
    let ratio = (bytes + manifest) as f64 / parquet as f64;
    println!("segment {bytes} with footer {footer}, opened in {open:.3} ms; manifest {manifest}");
    println!("{ratio:.3} times the whole Parquet file's {parquet} bytes");
    Ok(())
}

fn new_table() -> Table {
    let storage = Storage::new(Arc::new(InMemory::new()), "t".into(), "memory:///t");
    Table::new(storage, Registry::default())
}

fn split(definition: &Definition, batches: &[RecordBatch]) -> Result<Vec<Column>> {
    let (tree, mut columns) = (definition.fields(), Vec::new());
    for (index, &id) in definition.ids().iter().enumerate() {
        let chunks = batches.iter().map(|batch| batch.column(index));
        if tree.node(id).is_none() {
            let name = definition.schema().field(index).name().clone();
            let chunks = chunks.cloned().collect();
            columns.push(Column { id, name, chunks });
            continue;
        }
        for node in tree.subtree(id) {
            let (id, name) = (node.id(), node.path().join("."));
            let chunks = chunks.clone().map(|chunk| tree.stored(id, chunk));
            let chunks = chunks.collect::<rodent_format::Result<_>>()?;
            columns.push(Column { id, name, chunks });
        }
    }
    Ok(columns)
}

/// A segment of these columns, and the time taken to train and to write.
async fn write(table: &Table, columns: &[Column]) -> Result<(Segment, [f64; 2])> {
    let member = |column: &Column| {
        (
            column.id,
            column.chunks[0].data_type().clone(),
            Recipe::auto(),
        )
    };
    let mut spec = RunSpec::default();
    spec.add_group(Orientation::Columns, columns.iter().map(member).collect());
    let chunk = |at: usize| Vec::from_iter(columns.iter().map(|column| column.chunks[at].clone()));
    let chunks = Vec::from_iter((0..columns[0].chunks.len()).map(chunk));
    let sample = &chunks[..chunks.len().min(TRAINING_CHUNKS)];
    let (encoder, train) = timed(async { RunEncoder::train(spec, sample, table.codecs()) }).await;
    let encoder = Arc::new(encoder?);
    let (segment, write) = timed(async {
        let mut writer = table.draft(None).await?.segment(64 << 20);
        writer.begin_mirror(MirrorKind::Data, "columns(T)").await?;
        writer.begin_run(0, Arc::clone(&encoder)).await?;
        for arrays in &chunks {
            let chunk = encoder.encode(arrays, arrays[0].len())?;
            writer.push(chunk, None).await?;
        }
        let rows = chunks.iter().map(|arrays| arrays[0].len() as u32);
        writer.finish(rows.sum()).await
    })
    .await;
    Ok((segment?, [train, write]))
}

/// The codecs that hold most of the column's bytes, and the time taken to decode it.
async fn read(table: &Table, segment: &Segment, column: &Column) -> Result<(String, f64)> {
    let reads = Reads::default();
    let file = table.open(segment, &reads).await?;
    file.load_all(&reads).await?;
    let run = &file.mirrors()[0].runs()[0];
    let stored = &run.columns()[0];
    let wanted = Vec::from_iter((0..column.chunks.len()).map(|chunk| (stored, chunk)));
    let chunks = file
        .read_chunks(&wanted, Merging::new(0, 0), &reads)
        .await?;
    let (mut codecs, mut time) = (BTreeMap::<String, usize>::new(), 0.0);
    for (chunk, bytes) in chunks.iter().enumerate() {
        *codecs.entry(file.codec(stored, bytes)?).or_default() += bytes.len();
        let decode = async { file.decode(run, &[stored], (chunk, bytes), None) };
        let (decoded, taken) = timed(decode).await;
        assert_eq!(&decoded?[0], &column.chunks[chunk]);
        time += taken;
    }
    let commonest = codecs.into_iter().max_by_key(|(_, bytes)| *bytes);
    Ok((commonest.unwrap_or_default().0, time))
}

async fn timed<T>(work: impl Future<Output = T>) -> (T, f64) {
    let start = cpu_time::ProcessTime::now();
    (work.await, start.elapsed().as_secs_f64() * 1e3)
}
