//! The operations of `ALTER TABLE`: what is read, and that what is printed is read back.

use std::sync::Arc;

use arrow::datatypes::DataType::{self, *};
use arrow::datatypes::{Field, IntervalUnit, TimeUnit, UnionFields, UnionMode};
use datafusion::prelude::{SessionConfig, SessionContext};
use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rodent_schema::{Change, Path};
use rodent_sql::{Alteration, parse_alterations};

use crate::session::check;

#[test]
fn operations_are_read_and_printed() {
    let state = SessionContext::new().state();
    for (text, expected) in [
        ("add Note text null;", "ADD COLUMN note VARCHAR"),
        (
            "ADD COLUMN IF NOT EXISTS ship.\"Zip\" INT[]",
            "ADD COLUMN IF NOT EXISTS ship.\"Zip\" INT[]",
        ),
        (
            "ADD COLUMN index INT, DROP IF EXISTS a.b",
            "ADD COLUMN index INT, DROP COLUMN IF EXISTS a.b",
        ),
        ("RENAME a.b TO \"to\"", "RENAME COLUMN a.b TO \"to\""),
        (
            "ALTER a SET DATA TYPE 'Float16'",
            "ALTER COLUMN a TYPE 'Float16'",
        ),
        (
            "ALTER COLUMN a DROP NOT NULL",
            "ALTER COLUMN a DROP NOT NULL",
        ),
        (
            "ALTER g TYPE GEOMETRY(4326)",
            "ALTER COLUMN g TYPE GEOMETRY('EPSG:4326')",
        ),
        (
            "ADD g geometry, ADD h GEOMETRY(3857)",
            "ADD COLUMN g GEOMETRY, ADD COLUMN h GEOMETRY('EPSG:3857')",
        ),
        (
            "SET ('rodent.Layout' = 'a''''b', chunk_rows = 9, maintenance = auto)",
            "SET (layout = 'a''''b', chunk_rows = '9', maintenance = 'auto')",
        ),
        (
            "ADD INDEX IF NOT EXISTS \"using\" (a, b.c) USING RTREE",
            "ADD INDEX IF NOT EXISTS \"using\" USING rtree (a, b.c)",
        ),
        (
            "DROP INDEX IF EXISTS (a), DROP INDEX i",
            "DROP INDEX IF EXISTS (a), DROP INDEX i",
        ),
        ("ADD a INT NOT NULL", "error: existing rows get NULL"),
        ("ADD INDEX USING gin (a)", "error: no `gin` index"),
        ("SET (a = 1, A = 2)", "error: `a` is given twice"),
        ("ADD a 'Nonsense'", "error: not one of Arrow's types"),
        ("RENAME TO u", "error: move the folder"),
        ("DROP a; DROP b", "error: cannot read the change"),
        ("", "error: cannot read the change"),
    ] {
        let answer = parse_alterations(&state, text).map(|parsed| {
            let printed = parsed
                .iter()
                .map(ToString::to_string)
                .collect::<Vec<_>>()
                .join(", ");
            assert_eq!(parse_alterations(&state, &printed).unwrap(), parsed);
            printed
        });
        check(
            text,
            &answer.unwrap_or_else(|error| format!("error: {error}")),
            expected,
        );
    }
}

fn any_type(random: &mut ChaCha8Rng, depth: u32) -> DataType {
    let scalars = [
        Null,
        Boolean,
        Int8,
        Int16,
        Int32,
        Int64,
        UInt8,
        UInt16,
        UInt32,
        UInt64,
        Float16,
        Float32,
        Float64,
        Utf8,
        LargeUtf8,
        Binary,
        LargeBinary,
        BinaryView,
        FixedSizeBinary(16),
        Date32,
        Date64,
        Time32(TimeUnit::Second),
        Time64(TimeUnit::Nanosecond),
        Duration(TimeUnit::Millisecond),
        Timestamp(TimeUnit::Second, None),
        Timestamp(TimeUnit::Nanosecond, None),
        Timestamp(TimeUnit::Microsecond, Some("Europe/Oslo".into())),
        Interval(IntervalUnit::MonthDayNano),
        Interval(IntervalUnit::DayTime),
        Decimal32(9, 2),
        Decimal64(18, 0),
        Decimal128(38, 10),
        Decimal128(10, -2),
        Decimal256(20, 2),
        Decimal256(76, 40),
        Dictionary(Box::new(Int32), Box::new(Utf8)),
    ];
    if depth == 0 {
        return scalars.choose(random).unwrap().clone();
    }
    let names = [
        "a",
        "Big",
        "select",
        "two words",
        "it's",
        "q\"uote",
        "back\\slash",
        "é",
        "a.b",
        "int",
        "x: y",
    ];
    let (kind, first) = (
        random.random_range(0..10),
        random.random_range(1..names.len()),
    );
    let mut field = |name: &str| {
        let depth = random.random_range(0..depth);
        Arc::new(Field::new(
            name,
            any_type(random, depth),
            random.random_bool(0.9),
        ))
    };
    match kind {
        0 | 1 => List(field("item")),
        2 => LargeList(field("element")),
        3 => FixedSizeList(field("item"), 3),
        4 => Field::new_map(
            "m",
            "entries",
            Field::new("key", Utf8, false),
            field("value"),
            false,
            true,
        )
        .data_type()
        .clone(),
        5 => RunEndEncoded(
            Arc::new(Field::new("run_ends", Int32, false)),
            Arc::new(Field::new("values", Utf8, true)),
        ),
        6 => Union(
            UnionFields::try_new([0, 1], [field("a"), field("b")]).unwrap(),
            UnionMode::Dense,
        ),
        _ => Struct([field(names[first]), field(names[first - 1])].into()),
    }
}

#[test]
fn every_printed_type_is_read_back() {
    let config =
        SessionConfig::new().set_bool("datafusion.sql_parser.map_string_types_to_utf8view", false);
    let state = SessionContext::new_with_config(config).state();
    let mut random = ChaCha8Rng::seed_from_u64(1);
    for round in 0..1000 {
        let change = Change::add(Path::column("c"), any_type(&mut random, round % 4));
        let text = change.to_string();
        let parsed =
            parse_alterations(&state, &text).unwrap_or_else(|error| panic!("{text}: {error}"));
        assert_eq!(
            parsed,
            [Alteration::Column {
                change,
                conditional: false
            }],
            "{text}"
        );
    }
}
