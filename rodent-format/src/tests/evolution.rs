//! Changes of schema: what old segments then give, their zones, and which commits conflict.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, Int64Array};
use arrow::datatypes::{DataType, Int64Type};
use prost::Message;
use rodent_schema::{Change as Alter, Path};

use super::*;
use crate::codec::{Codec, CodecError, Decoder, Encoder};
use crate::{ErrorKind, FIRST_FIELD, Zones};

const SHIP: &str = r#"Struct("city": Utf8, "n": Int16, "stops": List(Struct("at": Int32)))"#;
const ROWS: &str = r#"
    {"k": 1, "ship": {"city": "Oslo", "n": 5, "stops": [{"at": 1}, null]}}
    {"k": 2}
    {"k": 3, "ship": {"n": -7}}"#;

fn path(dotted: &str) -> Path {
    Path::new(dotted.split('.'))
}

pub(super) fn widen(dotted: &str, to: &str) -> Alter {
    let (path, to) = (path(dotted), parse(to));
    Alter::Widen { path, to }
}

pub(super) fn add(dotted: &str, data_type: &str) -> Alter {
    Alter::add(path(dotted), parse(data_type))
}

pub(super) fn drop_path(dotted: &str) -> Alter {
    Alter::Drop { path: path(dotted) }
}

pub(super) fn rename(dotted: &str, to: &str) -> Alter {
    let (path, to) = (path(dotted), to.to_owned());
    Alter::Rename { path, to }
}

fn drop_not_null(dotted: &str) -> Alter {
    Alter::DropNotNull { path: path(dotted) }
}

pub(super) async fn alter(table: &Table, changes: &[Alter]) -> Result<Arc<Snapshot>> {
    let base = table.latest().await?;
    let definition =
        (changes.iter()).try_fold(base.definition().clone(), Definition::with_change)?;
    redefine(table, Some(&base), definition).await
}

pub(super) type Layout = fn(&Definition, &RecordBatch) -> Vec<(ColumnId, ArrayRef)>;

pub(super) async fn insert(table: &Table, layout: Layout, json: &str) -> Arc<Snapshot> {
    let base = table.latest().await.unwrap();
    let columns = layout(base.definition(), &rows(base.definition(), json));
    let change = insertion(table, &columns).await;
    commit(table, Some(&base), &change).await.unwrap()
}

async fn create(columns: &[(&str, &str)]) -> (Table, Arc<Snapshot>) {
    let table = new_table();
    let created = redefine(&table, None, define(columns)).await.unwrap();
    (table, created)
}

async fn restore(table: &Table, version: &Arc<Snapshot>) -> Arc<Snapshot> {
    let (base, mut change) = (table.latest().await.unwrap(), Change::new("restore"));
    change.restore(Arc::clone(version));
    commit(table, Some(&base), &change).await.unwrap()
}

fn id(snapshot: &Snapshot, dotted: &str) -> ColumnId {
    let (definition, names) = (snapshot.definition(), Vec::from_iter(dotted.split('.')));
    let column = definition.ids()[definition.schema().index_of(names[0]).unwrap()];
    (definition.fields().find(column, &names[1..])).map_or(column, |node| node.id())
}

/// Each segment's zone, as text.
fn zones(snapshot: &Snapshot, dotted: &str) -> Vec<String> {
    let id = id(snapshot, dotted);
    let data_type = snapshot.definition().stored_type(id).unwrap();
    let mut described = Vec::new();
    for list in snapshot.lists() {
        let zones = snapshot.zones(list, id, data_type, 0).unwrap();
        let show = |bound: &ArrayRef, at| {
            assert_eq!(bound.data_type(), data_type);
            arrow::util::display::array_value_to_string(bound, at).unwrap()
        };
        described.extend(zones.nulls().iter().enumerate().map(|(at, nulls)| {
            match zones.bounds().filter(|(min, _)| min.is_valid(at)) {
                _ if !zones.slice(at, 1).is_exact() => "unknown".to_owned(),
                Some((min, max)) => format!("{nulls} null, {}..{}", show(min, at), show(max, at)),
                None => format!("{nulls} null"),
            }
        }));
    }
    described
}

#[tokio::test]
async fn old_segments_are_converted_as_they_are_read() {
    let (table, _) = create(&[("k", "Int32"), ("ship", SHIP), ("z", "Null")]).await;
    let first = insert(&table, whole, ROWS).await;
    assert_eq!(manifest_features(&table, &first).await, [""; 0]);
    let second = insert(&table, split, ROWS).await;
    assert_eq!(manifest_features(&table, &second).await, ["split-structs"]);
    let is_split = second.segments().map(|segment| segment.is_split());
    assert_eq!(Vec::from_iter(is_split), [false, true]);

    let changes = [
        widen("k", "Int64"),
        widen("ship.n", "Int32"),
        rename("ship.n", "count"),
        drop_path("ship.city"),
        add("ship.city", "Int8"),
        add("ship.stops.note", "Utf8"),
        widen("z", r#"Struct("a": Utf8)"#),
    ];
    alter(&table, &changes).await.unwrap();
    let newer = r#"{"k": 4, "ship": {"count": 70000, "city": 1}, "z": {"a": "x"}}"#;
    insert(&table, split, newer).await;
    alter(&table, &[widen("ship.count", "Float64")])
        .await
        .unwrap();

    let reopened = Table::new(table.storage().clone(), Registry::default());
    let last = reopened.latest().await.unwrap();
    let older = ROWS
        .replace(r#""city": "Oslo","#, "")
        .replace("\"n\"", "\"count\"");
    let expected = rows(last.definition(), &format!("{older}{older}{newer}"));
    assert_eq!(read(&reopened, &last).await, expected);
    let features = manifest_features(&table, &last).await;
    assert_eq!(features, ["split-structs", "former-types"]);

    let count = id(&last, "ship.count");
    let former = |segment: &Arc<Segment>| last.rendering(segment).former_type(count).cloned();
    let expected = [DataType::Int16, DataType::Int16, DataType::Int32].map(Some);
    assert_eq!(Vec::from_iter(last.segments().map(former)), expected);
    let counts = ["unknown", "1 null, -7.0..5.0", "0 null, 70000.0..70000.0"];
    assert_eq!(zones(&last, "ship.count"), counts);
    let cities = ["3 null", "3 null", "0 null, 1..1"];
    assert_eq!(zones(&last, "ship.city"), cities);
    assert_eq!(zones(&last, "ship")[..2], ["1 null", "1 null, true..true"]);
    let notes = ["unknown", "unknown", "1 null"];
    assert_eq!(zones(&last, "ship.stops.note"), notes);
    assert_eq!(zones(&last, "z.a"), ["3 null", "3 null", "0 null, x..x"]);
    assert_eq!(zones(&last, "z")[0], "3 null");
}

#[tokio::test]
async fn versions_that_share_a_list_each_get_zones_of_their_own_type() {
    let (table, mut before) = create(&[("t", "Duration(s)")]).await;
    for _ in 0..20 {
        before = insert(&table, whole, r#"{"t": 2}"#).await;
    }
    let after = alter(&table, &[widen("t", "Duration(ms)")]).await.unwrap();
    assert!(Arc::ptr_eq(&before.lists()[0], &after.lists()[0]));
    for (snapshot, expected) in [(&before, 2), (&after, 2000), (&before, 2)] {
        let data_type = snapshot.definition().stored_type(0).unwrap();
        let zones = snapshot.zones(&snapshot.lists()[0], 0, data_type, 0);
        let min = arrow::compute::cast(zones.unwrap().bounds().unwrap().0, &DataType::Int64);
        assert_eq!(min.unwrap().as_primitive::<Int64Type>().value(0), expected);
    }
    assert_eq!(manifest_features(&table, &after).await, ["former-types"]);

    let mut truncate = Change::new("truncate");
    truncate.clear();
    let cleared = commit(&table, Some(&after), &truncate).await.unwrap();
    assert_eq!(manifest_features(&table, &cleared).await, [""; 0]);
}

#[test]
fn zones_widen_with_their_column() {
    let chunk: ArrayRef = Arc::new(Int64Array::from(vec![Some(-3), None, Some(8)]));
    let decimal = parse("Decimal128(22, 2)");
    let widened = Zones::of(&DataType::Int64, std::slice::from_ref(&chunk)).unwrap();
    let widened = widened.widen(&decimal).unwrap();
    let expected = Zones::of(&decimal, &[arrow::compute::cast(&chunk, &decimal).unwrap()]).unwrap();
    assert_eq!(widened.bounds(), expected.bounds());
    assert_eq!(widened.nulls(), [1]);
    assert!(widened.widen(&DataType::Int8).is_err());
}

#[tokio::test]
async fn a_finer_unit_is_refused_if_any_value_would_overflow() {
    let cases: [(_, _, _, _, Layout); 5] = [
        ("Timestamp(s)", "@", "c", "Timestamp(ns)", split),
        (
            "List(Timestamp(s))",
            "[0, @]",
            "c",
            "List(Timestamp(ns))",
            split,
        ),
        (
            r#"Struct("t": Duration(s))"#,
            r#"{"t": @}"#,
            "c.t",
            "Duration(ns)",
            split,
        ),
        (
            r#"Struct("t": Duration(s))"#,
            r#"{"t": @}"#,
            "c.t",
            "Duration(ns)",
            whole,
        ),
        (
            r#"List(Struct("t": Duration(s)))"#,
            r#"[{"t": @}]"#,
            "c.t",
            "Duration(ns)",
            split,
        ),
    ];
    for (data_type, value, path, to, layout) in cases {
        for (seconds, fits) in [("9000000000", true), ("-10000000000", false)] {
            let (table, _) = create(&[("c", data_type)]).await;
            let json = format!(r#"{{"c": {}}}"#, value.replace('@', seconds));
            let before = insert(&table, layout, &json).await;
            match alter(&table, &[widen(path, to)]).await {
                Ok(after) => assert!(fits && read(&table, &after).await.num_rows() == 1),
                Err(error) => {
                    assert!(!fits && error.kind() == ErrorKind::Invalid, "{error}");
                    assert!(
                        error
                            .to_string()
                            .contains(&format!("`{path}` a finer unit"))
                    );
                    assert!(table.latest().await.unwrap().version() == before.version());
                }
            }
        }
    }
}

#[tokio::test]
async fn a_widening_covers_segments_that_were_added_meanwhile() {
    for (seconds, fits) in [(5, true), (10_000_000_000_i64, false)] {
        let (table, base) = create(&[("t", "Timestamp(s)")]).await;
        let finer = (base.definition().clone()).with_change(&widen("t", "Timestamp(ns)"));
        insert(&table, whole, &format!(r#"{{"t": {seconds}}}"#)).await;
        let widened = redefine(&table, Some(&base), finer.unwrap()).await;
        assert_eq!(widened.is_ok(), fits);
        if let Ok(widened) = widened {
            let expected = rows(widened.definition(), r#"{"t": 5000000000}"#);
            assert_eq!(read(&table, &widened).await, expected);
        }
    }
}

const STRICT: [(&str, &str); 3] = [
    ("k", "non-null Int32"),
    ("s", r#"Struct("a": non-null Int32, "b": Utf8)"#),
    ("z", "Null"),
];
const STRICT_ROW: &str = r#"{"k": 1, "s": {"a": 2}}"#;

/// Inserts a row that was rendered under `base`, whatever has been committed since.
async fn insert_late(table: &Table, base: &Snapshot, json: &str) -> Result<Arc<Snapshot>> {
    let columns = split(base.definition(), &rows(base.definition(), json));
    commit(table, Some(base), &insertion(table, &columns).await).await
}

#[tokio::test]
async fn an_insert_conflicts_only_with_changes_to_stored_types() {
    let cases = [
        (widen("k", "Int64"), true),
        (widen("s.a", "Int64"), true),
        (widen("z", r#"Struct("x": Int8)"#), true),
        (add("n", "Utf8"), false),
        (add("s.n", r#"Struct("x": non-null Int8)"#), false),
        (drop_path("s.a"), false),
        (drop_path("s"), false),
        (rename("s.a", "c"), false),
        (drop_not_null("k"), false),
        (drop_not_null("s.a"), false),
    ];
    for (change, conflicts) in cases {
        let (table, base) = create(&STRICT).await;
        alter(&table, std::slice::from_ref(&change)).await.unwrap();
        match insert_late(&table, &base, STRICT_ROW).await {
            Ok(last) => assert!(!conflicts && read(&table, &last).await.num_rows() == 1),
            Err(error) => assert!(conflicts && error.kind() == ErrorKind::Conflict, "{change}"),
        }
    }
}

#[tokio::test]
async fn an_insert_conflicts_with_a_restore_that_its_rows_may_not_fit() {
    let cases = [
        (drop_not_null("k"), r#"{}"#, "NOT NULL on `k`"),
        (drop_path("s.b"), STRICT_ROW, "restored"),
        (drop_not_null("s.a"), r#"{"k": 1, "s": {}}"#, "restored"),
        (widen("k", "Int64"), STRICT_ROW, "type of `k`"),
    ];
    for (change, json, cause) in cases {
        let (table, first) = create(&STRICT).await;
        let base = alter(&table, &[change]).await.unwrap();
        restore(&table, &first).await;
        let error = insert_late(&table, &base, json).await.unwrap_err();
        assert_eq!(error.kind(), ErrorKind::Conflict);
        assert!(error.to_string().contains(cause), "{error}");
    }
}

#[tokio::test]
async fn one_change_may_widen_and_add_rows_of_the_new_type() {
    let (table, _) = create(&[("k", "Int8")]).await;
    let base = insert(&table, whole, r#"{"k": 1}"#).await;
    let wider = (base.definition().clone().with_change(&widen("k", "Int64"))).unwrap();
    let mut change = insertion(&table, &whole(&wider, &rows(&wider, r#"{"k": 1000}"#))).await;
    change.define(wider);
    let last = commit(&table, Some(&base), &change).await.unwrap();
    assert_eq!(zones(&last, "k"), ["0 null, 1..1", "0 null, 1000..1000"]);
    let expected = rows(last.definition(), r#"{"k": 1} {"k": 1000}"#);
    assert_eq!(read(&table, &last).await, expected);
}

#[tokio::test]
async fn field_ids_are_not_given_out_again_after_a_restore() {
    let (table, first) = create(&STRICT).await;
    let added = alter(&table, &[add("s.n", "Utf8")]).await.unwrap();
    assert_eq!(manifest_features(&table, &added).await, ["split-structs"]);
    restore(&table, &first).await;
    let again = alter(&table, &[add("s.n", "Int8")]).await.unwrap();
    assert_eq!(id(&added, "s.n"), FIRST_FIELD + 2);
    assert_eq!(id(&again, "s.n"), FIRST_FIELD + 3);
}

#[tokio::test]
async fn an_edited_column_may_not_be_stored_whole() {
    let (table, _) = create(&STRICT).await;
    let base = alter(&table, &[drop_path("s.a")]).await.unwrap();
    let columns = whole(base.definition(), &rows(base.definition(), STRICT_ROW));
    let refused = commit(&table, Some(&base), &insertion(&table, &columns).await).await;
    assert!(refused.unwrap_err().to_string().contains("stored split"));
}

#[test]
fn a_definition_without_field_ids_gets_the_same_ones_every_time() {
    /// The message as the first release knows it.
    #[derive(prost::Message)]
    struct FirstRelease {
        #[prost(bytes = "vec", tag = "1")]
        schema: Vec<u8>,
        #[prost(uint32, repeated, tag = "2")]
        ids: Vec<u32>,
        #[prost(uint32, tag = "3")]
        next_id: u32,
        #[prost(string, tag = "4")]
        layout: String,
    }
    let strip = |bytes: Vec<u8>| FirstRelease::decode(&bytes[..]).unwrap().encode_to_vec();
    let nested = define(&[("k", "Int32"), ("ship", SHIP)]);
    assert_ne!(strip(nested.to_bytes()), nested.to_bytes());
    assert_eq!(
        Definition::from_bytes(&strip(nested.to_bytes())).unwrap(),
        nested
    );
    let flat = define(&[("k", "Int32")]);
    assert_eq!(strip(flat.to_bytes()), flat.to_bytes());
}

/// An application's codec that takes nothing but structs.
#[derive(Debug)]
struct StructsOnly;

impl Codec for StructsOnly {
    fn name(&self) -> &str {
        "structs"
    }

    fn encode(&self, values: &dyn Array) -> Result<Vec<u8>, CodecError> {
        let (structs, mut bytes) = (values.as_struct(), Vec::new());
        Encoder::train(
            structs.data_type(),
            &Recipe::plain(),
            &[],
            &Registry::default(),
        )?
        .encode(structs, &mut bytes)?;
        Ok(bytes)
    }

    fn decode(&self, bytes: &[u8], of: &DataType, rows: usize) -> Result<ArrayRef, CodecError> {
        let decoder = Decoder::new(of, Default::default(), &Registry::default())?;
        decoder.decode(&bytes.to_vec().into(), rows, None)
    }
}

#[tokio::test]
async fn a_column_may_stay_whole_for_its_codec_or_give_a_built_in_one_to_its_fields() {
    let mut codecs = Registry::default();
    codecs.register(Arc::new(StructsOnly)).unwrap();
    let (table, definition) = (table_with(codecs), define(&[("ship", SHIP)]));
    let (batch, mut change) = (rows(&definition, ROWS), Change::new("create"));
    for (layout, codec) in [(whole as Layout, "structs"), (split, "zstd")] {
        let placement = (Orientation::Columns, Recipe::named(codec));
        let segment = write_as(&table, &layout(&definition, &batch), placement, 2).await;
        change.add(&rendering(), vec![segment]);
    }
    change.define(definition);
    let created = commit(&table, None, &change).await.unwrap();
    let expected = rows(created.definition(), &ROWS.repeat(2));
    assert_eq!(read(&table, &created).await, expected);
}

#[tokio::test]
async fn a_segment_may_split_one_column_and_keep_another_whole() {
    let (table, _) = create(&[("ship", SHIP), ("s", r#"Struct("a": Int8)"#)]).await;
    let mixed: Layout = |definition, rows| {
        let mut columns = split(definition, rows);
        columns.truncate(columns.len() - 2);
        columns.extend(whole(definition, rows).pop());
        columns
    };
    let json = r#"{"ship": {"n": 1}, "s": {"a": 2}}"#;
    let last = insert(&table, mixed, json).await;
    assert_eq!(read(&table, &last).await, rows(last.definition(), json));
    assert_eq!(zones(&last, "ship.n"), ["0 null, 1..1"]);
    assert_eq!(zones(&last, "s.a"), ["unknown"]);
}

#[tokio::test]
async fn metadata_and_options_are_stored_and_leave_the_rows_alone() {
    let (table, _) = create(&[("k", "Int32"), ("ship", SHIP)]).await;
    let before = insert(&table, split, ROWS).await;
    let metadata = std::collections::HashMap::from([("unit".to_owned(), "m".to_owned())]);
    let definition = (before.definition().clone())
        .with_field_metadata(1, metadata.clone())
        .with_option("chunk_rows", Some("7".to_owned()));
    redefine(&table, Some(&before), definition).await.unwrap();

    let reopened = Table::new(table.storage().clone(), Registry::default());
    let after = reopened.latest().await.unwrap();
    assert_eq!(after.definition().schema().field(1).metadata(), &metadata);
    assert!(after.definition().options().eq([("chunk_rows", "7")]));
    let (before, after) = (read(&table, &before).await, read(&table, &after).await);
    assert_eq!(before.columns(), after.columns());
}
