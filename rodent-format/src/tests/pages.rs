//! Chunks of large values: how they are cut, and that they read the same by page and whole.

use std::ops::{Bound, Range};
use std::sync::Arc;

use arrow::array::{ArrayRef, BinaryArray, Int64Array, StringArray, StructArray};
use arrow::buffer::BooleanBuffer;
use bytes::Bytes;
use rand::{Rng, RngCore};

use super::*;
use crate::ErrorKind;
use crate::codec::tests::oracle::{self, assert_selected};
use crate::codec::tests::{rng, seeds};
use crate::codec::{Test, arbitrary};
use crate::segment::{Column, SegmentFile};
use crate::storage::Merging;

/// Values that do not compress, of these lengths.
fn blobs(lengths: impl IntoIterator<Item = usize>) -> ArrayRef {
    let rng = &mut rng(0);
    let blob = |length| {
        let mut bytes = vec![0; length];
        rng.fill_bytes(&mut bytes);
        bytes
    };
    Arc::new(BinaryArray::from_iter_values(Vec::from_iter(
        lengths.into_iter().map(blob),
    )))
}

/// A segment in which these columns are one chunk.
async fn store(
    table: &Table,
    arrays: &[ArrayRef],
    how: Orientation,
) -> (Segment, Arc<SegmentFile>) {
    let columns = Vec::from_iter((0..).zip(arrays.iter().cloned()));
    let segment = write_as(table, &columns, (how, Recipe::auto()), 1 << 16).await;
    let file = table.open(&segment, &Reads::default()).await.unwrap();
    file.load_all(&Reads::default()).await.unwrap();
    (segment, file)
}

fn column(file: &SegmentFile, id: ColumnId) -> &Column {
    file.mirrors()[0].runs()[0].column(id).unwrap()
}

fn page_rows(file: &SegmentFile, id: ColumnId) -> Option<Vec<Range<u32>>> {
    let pages = column(file, id).directory().pages(0)?;
    Some(pages.map(|(rows, _)| rows).collect())
}

async fn fetch(file: &SegmentFile, range: Range<u64>, reads: &Reads) -> Bytes {
    let fetched = file.read(&[range], Merging::new(0, 0), reads).await;
    fetched.unwrap().remove(0)
}

#[tokio::test]
async fn one_vector_is_fetched_without_the_rest_of_its_chunk() {
    let (table, vectors) = (new_table(), blobs([784; 4000]));
    let (segment, file) = store(&table, std::slice::from_ref(&vectors), Orientation::Columns).await;
    assert_eq!(features(&table, segment.file()).await, ["paged-chunks"]);
    let (column, reads) = (column(&file, 0), Reads::default());
    let mut pages = column.directory().pages(0).unwrap();
    let (rows, bytes) = pages.find(|(rows, _)| rows.contains(&2345)).unwrap();
    let selection = BooleanBuffer::from_iter(rows.clone().map(|row| row == 2345));
    let bytes = fetch(&file, bytes, &reads).await;
    let vector = file.decode_page(column, rows.len(), &bytes, Some(&selection));
    assert_eq!(&vector.unwrap(), &vectors.slice(2345, 1));
    assert!(reads.bytes() + segment.bytes() - segment.directories().start < 100 << 10);
    assert_eq!(column.directory().memory_bytes(0), Some(4000 * 788));
}

#[tokio::test]
async fn only_large_chunks_of_large_values_are_paged_and_all_at_the_same_rows() {
    let table = new_table();
    let lengths = [40 << 10, 40 << 10, 40 << 10, 1 << 20, 10, 10, 10];
    let others = [10, 10, 10, 10, 10, 300 << 10, 10];
    let numbers = Arc::new(Int64Array::from_iter_values(0..7));
    let arrays = [blobs(lengths), blobs(others), numbers];
    let (_, file) = store(&table, &arrays, Orientation::Pax(None)).await;
    let expected = vec![0..2, 2..3, 3..4, 4..5, 5..6, 6..7];
    assert_eq!(page_rows(&file, 0), Some(expected.clone()));
    assert_eq!(page_rows(&file, 1), Some(expected));
    assert_eq!(page_rows(&file, 2), None);
    assert_eq!(column(&file, 2).directory().memory_bytes(0), Some(56));

    let unpaged = [
        (blobs([100; 4000]), Orientation::Columns),
        (blobs([1000; 250]), Orientation::Columns),
        (blobs([1000; 4000]).slice(7, 250), Orientation::Columns),
        (blobs([1 << 20]), Orientation::Columns),
        (blobs([1000; 1000]), Orientation::Rows),
    ];
    for (array, orientation) in unpaged {
        let (segment, file) = store(&table, &[array], orientation).await;
        assert_eq!(page_rows(&file, 0), None);
        assert_eq!(features(&table, segment.file()).await, [""; 0]);
    }
}

#[tokio::test]
async fn paged_chunks_of_any_type_read_the_same_by_page_and_whole() {
    for seed in seeds(80) {
        let (table, rng) = (new_table(), &mut rng(seed));
        let (data_type, rows) = (arbitrary::data_type(rng, 2), rng.random_range(30..60));
        let field = Field::new("any", data_type.clone(), true);
        if Definition::new(Arc::new(Schema::new(vec![field.clone()])), String::new()).is_err() {
            continue;
        }
        let padding = StringArray::from(vec!["x".repeat(10_000); rows]);
        let array: ArrayRef = Arc::new(StructArray::new(
            vec![field, Field::new("padding", DataType::Utf8, false)].into(),
            vec![
                arbitrary::array(rng, &data_type, rows, true),
                Arc::new(padding),
            ],
            None,
        ));
        let (_, file) = store(&table, std::slice::from_ref(&array), Orientation::Columns).await;
        let (run, column) = (&file.mirrors()[0].runs()[0], column(&file, 0));
        let (selection, context) = (oracle::selection(rng, rows), format!("seed {seed}"));
        let chunk = fetch(&file, column.directory().range(0), &Reads::default()).await;
        let chunk = file.check(column, chunk).unwrap();
        for selection in [None, Some(&selection)] {
            let decoded = file.decode(run, &[column], (0, &chunk), selection).unwrap();
            assert_selected(&decoded[0], &array, selection, &context);
        }
        for (rows, bytes) in column.directory().pages(0).unwrap() {
            let bytes = fetch(&file, bytes, &Reads::default()).await;
            let page = file.decode_page(column, rows.len(), &bytes, None).unwrap();
            assert_selected(
                &page,
                &array.slice(rows.start as usize, rows.len()),
                None,
                &context,
            );
        }
    }
}

#[tokio::test]
async fn a_paged_chunk_is_tested_and_described_and_any_damage_is_found() {
    let text = |row: usize| ["a", "b", "c"][row % 3].repeat(2000);
    let array: ArrayRef = Arc::new(StringArray::from_iter_values((0..300).map(text)));
    let table = new_table();
    let placement = (Orientation::Columns, Recipe::named("dict"));
    let segment = write_as(&table, &[(0, array.clone())], placement, 300).await;
    let file = table.open(&segment, &Reads::default()).await.unwrap();
    file.load_all(&Reads::default()).await.unwrap();
    let column = column(&file, 0);
    let stored = fetch(&file, column.directory().range(0), &Reads::default()).await;
    let chunk = file.check(column, stored.clone()).unwrap();
    assert!(file.codec(column, &chunk).unwrap().contains("dict"));
    let test = Test::range(Bound::Excluded(array.slice(1, 1)), Bound::Unbounded).unwrap();
    let passing = file.test(column, (300, &chunk), &test, None).unwrap();
    let expected = BooleanBuffer::from_iter((0..300).map(|row| row % 3 == 2));
    assert_eq!(passing, Some(expected));

    for at in (0..100).chain((100..stored.len()).step_by(37)) {
        let mut flipped = stored.to_vec();
        flipped[at] ^= 1 << (at % 8);
        for damaged in [flipped.into(), stored.slice(..at)] {
            let error = file.check(column, damaged).unwrap_err();
            assert_eq!(error.kind(), ErrorKind::Damaged);
        }
    }
}
