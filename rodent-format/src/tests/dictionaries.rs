//! Shared dictionaries that grow while a run is written.

use std::ops::Range;

use arrow::array::{AsArray, StringArray};

use super::*;
use crate::segment::{EncodedChunk, SegmentFile};
use crate::storage::Merging;

/// A chunk in which each of these numbers is a string four times.
fn names(numbers: impl Iterator<Item = usize> + Clone) -> ArrayRef {
    let rows = std::iter::repeat_n(numbers, 4).flatten();
    let rows = Vec::from_iter(rows.map(|number| format!("name {number}")));
    Arc::new(StringArray::from(rows))
}

fn train(first: &ArrayRef) -> Arc<RunEncoder> {
    let mut spec = RunSpec::default();
    let column = (0, DataType::Utf8, Recipe::auto());
    spec.add_group(Orientation::Columns, vec![column]);
    Arc::new(RunEncoder::train(spec, &[vec![first.clone()]], &Registry::default()).unwrap())
}

fn encode(encoder: &RunEncoder, chunk: &ArrayRef) -> EncodedChunk {
    let arrays = std::slice::from_ref(chunk);
    encoder.encode(arrays, chunk.len()).unwrap()
}

/// Writes a segment and checks its rows. Gives it, and each chunk's dictionary of values.
async fn store(
    encoder: &Arc<RunEncoder>,
    chunks: &[ArrayRef],
    encoded: Vec<EncodedChunk>,
) -> (Arc<SegmentFile>, Vec<ArrayRef>) {
    let table = new_table();
    let mut writer = table.draft(None).await.unwrap().segment(1 << 20);
    writer.begin_mirror(MirrorKind::Data, "T").await.unwrap();
    writer.begin_run(0, Arc::clone(encoder)).await.unwrap();
    for chunk in encoded {
        writer.push(chunk, None).await.unwrap();
    }
    let expected = crate::codec::concat(chunks).unwrap();
    let segment = writer.finish(expected.len() as u32).await.unwrap();
    assert_eq!(&read_stored(&table, &segment, 0).await.unwrap(), &expected);
    assert_eq!(features(&table, segment.file()).await, [""; 0]);

    let reads = Reads::default();
    let file = table.open(&segment, &reads).await.unwrap();
    let run = &file.mirrors()[0].runs()[0];
    let (column, mut values) = (&run.columns()[0], Vec::new());
    for chunk in 0..chunks.len() {
        let wanted = [(column, chunk)];
        let bytes = file.read_chunks(&wanted, Merging::new(0, 0), &reads).await;
        let keyed = file.decode_keyed(run, column, (chunk, &bytes.unwrap()[0]), None);
        values.push(keyed.unwrap().unwrap().as_any_dictionary().values().clone());
    }
    (file, values)
}

async fn store_in_order(chunks: &[ArrayRef]) -> (Arc<SegmentFile>, Vec<ArrayRef>) {
    let encoder = train(&chunks[0]);
    let encoded = chunks.iter().map(|chunk| encode(&encoder, chunk)).collect();
    store(&encoder, chunks, encoded).await
}

fn distinct_values(file: &SegmentFile) -> Option<u64> {
    let column = &file.mirrors()[0].runs()[0].columns()[0];
    column.directory().distinct_values()
}

#[tokio::test]
async fn values_that_the_sample_missed_join_the_dictionary() {
    let chunks = [names(0..500), names(100..600), names(900..910), names(0..1)];
    let (file, values) = store_in_order(&chunks).await;
    assert!(values.iter().all(|other| Arc::ptr_eq(other, &values[0])));
    assert_eq!((values[0].len(), distinct_values(&file)), (610, Some(610)));
}

#[tokio::test]
async fn a_chunk_of_new_values_keeps_them_to_itself() {
    let (file, values) = store_in_order(&[names(0..500), names(500..1000), names(0..501)]).await;
    let lengths = Vec::from_iter(values.iter().map(|values| values.len()));
    assert_eq!(
        (lengths, distinct_values(&file)),
        (vec![501, 500, 501], None)
    );
}

#[tokio::test]
async fn chunks_that_are_encoded_at_once_stay_right_when_the_dictionary_fills() {
    let with_known = |new: Range<usize>| names((0..1000).chain(new));
    let chunks = (0..24).map(|chunk| with_known(1000 + 400 * chunk..1450 + 400 * chunk));
    let chunks = Vec::from_iter(chunks.chain([with_known(99_000..99_001)]));
    let encoder = train(&chunks[0]);
    // A first segment is finished while the dictionary can still grow.
    store(&encoder, &chunks[1..2], vec![encode(&encoder, &chunks[1])]).await;
    let encoded = std::thread::scope(|scope| {
        let encoder = &encoder;
        let start = |chunk| scope.spawn(move || encode(encoder, chunk));
        let threads = Vec::from_iter(chunks.iter().map(start));
        Vec::from_iter(threads.into_iter().map(|thread| thread.join().unwrap()))
    });
    let (file, _) = store(&encoder, &chunks, encoded).await;
    assert_eq!(distinct_values(&file), None);
}
