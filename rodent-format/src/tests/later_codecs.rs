//! The codecs that need a feature: which files name it, and a stored table that uses them all.

use arrow::array::{BinaryArray, Int64Array, StringArray};
use object_store::local::LocalFileSystem;

use super::*;

const FOLDER: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/fixtures/later-codecs");
const ROWS: u64 = 600;
const FEATURES: [&str; 3] = ["sparse-chunks", "wkb-chunks", "alphabet-chunks"];

fn open() -> Table {
    let root = object_store::path::Path::from_absolute_path(FOLDER).unwrap();
    let storage = Storage::new(Arc::new(LocalFileSystem::new()), root, FOLDER);
    Table::new(storage, Registry::default())
}

/// A column for each of the features.
fn columns() -> [ArrayRef; 3] {
    let rare = (0..ROWS as i64).map(|row| (row % 9 == 0).then_some(row * row));
    let point = |row| {
        let [x, y] = [row * 37 % 1000, row].map(|cents| (cents as f64 / 100.0).to_le_bytes());
        [&[1, 1, 0, 0, 0][..], &x, &y].concat()
    };
    let id = |row: u64| {
        let hash = |at: u64| twox_hash::XxHash3_64::oneshot(&(row << 8 | at).to_le_bytes());
        String::from_iter((0..16).map(|at| char::from(b'0' + hash(at) as u8 % 64)))
    };
    [
        Arc::new(Int64Array::from_iter(rare)),
        Arc::new(BinaryArray::from_iter_values((0..ROWS as u32).map(point))),
        Arc::new(StringArray::from_iter_values(
            (0..ROWS as u32).map(u64::from).map(id),
        )),
    ]
}

#[tokio::test]
async fn a_file_names_only_the_codecs_that_it_uses() {
    let table = new_table();
    for (column, feature) in columns().into_iter().zip(FEATURES) {
        let cases = [
            (column.clone(), Recipe::auto(), vec![feature]),
            (column.clone(), Recipe::named("zstd"), vec![]),
            (column.slice(0, 20), Recipe::auto(), vec![]),
            (
                new_null_array(column.data_type(), 600),
                Recipe::auto(),
                vec![],
            ),
        ];
        for (column, recipe, expected) in cases {
            let placement = (Orientation::Columns, recipe);
            let segment = write_as(&table, &[(0, column.clone())], placement, 600).await;
            assert_eq!(features(&table, segment.file()).await, expected);
            assert_eq!(&read_stored(&table, &segment, 0).await.unwrap(), &column);
        }
    }
}

#[tokio::test]
async fn the_fixture_reads_as_it_was_written() {
    let table = open();
    let latest = table.latest().await.unwrap();
    assert_eq!(read(&table, &latest).await.columns(), columns());
    let file = latest.segments().next().unwrap().file();
    assert_eq!(features(&table, file).await, FEATURES);
}

#[tokio::test]
#[ignore = "shows how the fixture was made; a released fixture is never written again"]
async fn write_the_fixture() {
    std::fs::create_dir(FOLDER).expect("the fixture does not exist yet");
    let table = open();
    let mut change = insertion(&table, &Vec::from_iter((0..).zip(columns()))).await;
    change.define(define(&[
        ("rare", "Int64"),
        ("point", "Binary"),
        ("id", "Utf8"),
    ]));
    commit(&table, None, &change).await.unwrap();
}
