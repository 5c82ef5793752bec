//! A stored table with split structs, former types and pages. If this fails, so would users' tables.

use std::sync::Arc;

use object_store::local::LocalFileSystem;

use super::evolution::{add, alter, drop_path, insert, rename, widen};
use super::*;
use crate::{FIRST_DERIVED, FIRST_FIELD};

const FOLDER: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/fixtures/evolved");

fn open() -> Table {
    let root = object_store::path::Path::from_absolute_path(FOLDER).unwrap();
    let storage = Storage::new(Arc::new(LocalFileSystem::new()), root, FOLDER);
    Table::new(storage, Registry::default())
}

/// Rows whose text is long enough to be paged, and takes little room once it is compressed.
fn long_rows() -> String {
    let row = |k: usize| {
        format!(
            r#"{{"k": {k}, "text": "{}"}}"#,
            k.to_string().repeat(20_000)
        )
    };
    (10..18).map(row).collect()
}

#[tokio::test]
async fn the_fixture_reads_as_it_was_written() {
    let table = open();
    let last = table.latest().await.unwrap();
    let ship = r#"Struct("count": Int64, "stops": List(Struct("at": Int32, "note": Utf8)))"#;
    let columns = define(&[("k", "Int64"), ("ship", ship), ("text", "Utf8")]);
    assert_eq!(last.definition().schema(), columns.schema());
    let expected = r#"
        {"k": 1, "ship": {"count": 5, "stops": [{"at": 1}, null]}} {"k": 2}
        {"k": 3, "ship": {"count": -7, "stops": [{"at": 2}]}}
        {"k": 4, "ship": {"count": 70000, "stops": [{"note": "late"}]}}"#;
    let expected = rows(&columns, &(expected.to_owned() + &long_rows()));
    assert_eq!(read(&table, &last).await, expected);

    let segments = Vec::from_iter(last.segments());
    let former = last.rendering(segments[1]).former_type(FIRST_FIELD + 1);
    assert_eq!(former, Some(&DataType::Int16));
    let rendering = last.rendering(segments[3]);
    assert_eq!(rendering.engine(), "engine 1");
    assert_eq!(rendering.computed_type(FIRST_DERIVED), Some("Int64"));
    assert_eq!(last.rendering(segments[0]).engine(), "");

    let file = table.open(segments[3], &Reads::default()).await.unwrap();
    let text = file.mirrors()[0].runs()[0].column(2).unwrap().directory();
    let pages = text.pages(0).unwrap().map(|(rows, _)| rows);
    assert_eq!(Vec::from_iter(pages), [0..2, 2..4, 4..6, 6..8]);
    assert_eq!(text.memory_bytes(0), Some(8 * 40_004));
}

#[tokio::test]
#[ignore = "shows how the fixture was made; a released fixture is never written again"]
async fn write_the_fixture() {
    std::fs::create_dir(FOLDER).expect("the fixture does not exist yet");
    let ship = r#"Struct("city": Utf8, "n": Int16, "stops": List(Struct("at": Int32)))"#;
    let (table, columns) = (open(), [("k", "Int32"), ("ship", ship), ("text", "Utf8")]);
    redefine(&table, None, define(&columns)).await.unwrap();
    let first = r#"{"k": 1, "ship": {"city": "a", "n": 5, "stops": [{"at": 1}, null]}} {"k": 2}"#;
    insert(&table, whole, first).await;
    let second = r#"{"k": 3, "ship": {"n": -7, "stops": [{"at": 2}]}}"#;
    insert(&table, split, second).await;
    let changes = [
        widen("k", "Int64"),
        widen("ship.n", "Int64"),
        rename("ship.n", "count"),
        drop_path("ship.city"),
        add("ship.stops.note", "Utf8"),
    ];
    alter(&table, &changes).await.unwrap();
    let third = r#"{"k": 4, "ship": {"count": 70000, "stops": [{"note": "late"}]}}"#;
    let base = insert(&table, split, third).await;

    let columns = split(base.definition(), &rows(base.definition(), &long_rows()));
    let placement = (Orientation::Columns, Recipe::named("zstd"));
    let segment = write_as(&table, &columns, placement, 8).await;
    let types = [(FIRST_DERIVED, "Int64".to_owned())].into();
    let rendering = rendering().with_meaning("engine 1".to_owned(), types);
    let mut change = Change::new("insert");
    change.add(&rendering, vec![segment]);
    commit(&table, Some(&base), &change).await.unwrap();
}
