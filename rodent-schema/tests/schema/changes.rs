//! Uniting schemas, finding changes, and their text.

use std::collections::HashMap;

use arrow::datatypes::DataType::{self, *};
use arrow::datatypes::{Field, Schema};
use rodent_schema::*;
use sqlparser::dialect::GenericDialect;
use sqlparser::parser::Parser;

fn parsed(text: &str) -> DataType {
    text.replace('\n', " ").parse().unwrap()
}

/// A schema from the text of a struct's fields.
fn schema(fields: &str) -> Schema {
    match parsed(&format!("Struct({fields})")) {
        Struct(fields) => Schema::new(fields),
        other => panic!("{other} is no struct"),
    }
}

#[test]
fn scalars_unite_in_the_narrowest_type() {
    let cases = [
        ["Int8", "UInt8", "Int16"],
        ["Int64", "UInt64", "Decimal128(20, 0)"],
        ["Int16", "Float16", "Float32"],
        ["Int32", "Float32", "Float64"],
        ["Int64", "Float64", "Float64"],
        ["Int32", "Decimal128(5, 2)", "Decimal128(12, 2)"],
        [
            "Decimal128(38, 0)",
            "Decimal128(38, 10)",
            "Decimal256(48, 10)",
        ],
        ["Date32", "Timestamp(ms)", "Timestamp(ms)"],
        ["Time32(s)", "Time64(µs)", "Time64(µs)"],
        ["Utf8", "LargeUtf8", "LargeUtf8"],
        [
            "FixedSizeList(2 x Int8)",
            "FixedSizeList(3 x Null)",
            "List(Int8)",
        ],
    ];
    for case in cases {
        let [a, b, both] = case.map(|text| Field::new("c", parsed(text), true));
        assert_eq!(unite_fields(&a, &b).unwrap(), both);
        assert_eq!(unite_fields(&b, &a).unwrap(), both);
    }
}

#[test]
fn unrelated_types_are_named_with_their_path() {
    let (a, b) = (
        schema(r#""m": List(Struct("Id": Int32))"#),
        schema(r#""m": List(Struct("Id": Utf8))"#),
    );
    assert_eq!(
        unite(&a, &b).unwrap_err().to_string(),
        "column `m.\"Id\"`: no type holds both Int32 and Utf8"
    );
    let error = changes(&a, &schema(r#""m": Struct("Id": Int32)"#)).unwrap_err();
    assert_eq!(
        (error.kind(), error.path()),
        (ErrorKind::Type, &Path::column("m"))
    );
}

#[test]
fn evolving_lists_what_is_needed_and_no_more() {
    let table = schema(
        r#""id": non-null Int32, "name": Utf8, "big": Int64, "blank": Null, "tags": List(non-null Int8),
           "members": List(Struct("age": Int8, "role": non-null Utf8))"#,
    );
    let incoming = schema(
        r#""name": LargeUtf8, "id": Int64, "big": Float64, "blank": Date32, "tags": LargeList(Int16),
           "members": List(Struct("age": Float32, "Zip code": Utf8)), "order": Dictionary(Int8, Utf8)"#,
    );
    let texts: Vec<_> = changes(&table, &incoming)
        .unwrap()
        .iter()
        .map(Change::to_string)
        .collect();
    let expected = [
        "ALTER COLUMN id TYPE BIGINT",
        "ALTER COLUMN id DROP NOT NULL",
        "ALTER COLUMN blank TYPE DATE",
        "ALTER COLUMN tags TYPE SMALLINT[]",
        "ALTER COLUMN members.age TYPE REAL",
        "ALTER COLUMN members.role DROP NOT NULL",
        "ADD COLUMN members.\"Zip code\" VARCHAR",
        "ADD COLUMN \"order\" 'Dictionary(Int32, Utf8)'",
    ];
    assert_eq!(texts, expected);
}

#[test]
fn sql_names_of_types_parse() {
    let cases = [
        ("List(List(UInt64))", "BIGINT UNSIGNED[][]"),
        (
            r#"List(Struct("date": Date32, "a b": List(Timestamp(ms))))"#,
            r#"STRUCT<date DATE, "a b" TIMESTAMP(3)[]>[]"#,
        ),
        ("Decimal256(50, 2)", "DECIMAL(50, 2)"),
    ];
    for (arrow, sql) in cases {
        assert_eq!(sql_type(&parsed(arrow)), sql);
        let mut parser = Parser::new(&GenericDialect).try_with_sql(sql).unwrap();
        assert_eq!(
            parser
                .parse_data_type()
                .unwrap()
                .to_string()
                .replace(' ', ""),
            sql.replace(' ', "")
        );
    }
}

#[test]
fn edits_reach_through_lists_and_maps() {
    let with = |fields: &str| {
        schema(&format!(
            r#""m": Map("e": non-null Struct("k": non-null Utf8, "v": List(Struct({fields}))), unsorted)"#
        ))
    };
    let (table, path) = (with(r#""a": Int8, "b": Utf8"#), |name: &str| {
        Path::new(["m", name])
    });
    let rename = |to: &str| Change::Rename {
        path: path("a"),
        to: to.into(),
    };
    assert_eq!(path("b").find(&table).unwrap().data_type(), &Utf8);
    assert_eq!(
        rename("z").apply(&table).unwrap(),
        with(r#""z": Int8, "b": Utf8"#)
    );
    let dropped = Change::Drop { path: path("a") }.apply(&table).unwrap();
    assert_eq!(dropped, with(r#""b": Utf8"#));

    let refused = [
        (rename("b"), &table, "column `m.b`: it already exists"),
        (
            Change::add(path("b"), Int8),
            &table,
            "column `m.b`: it already exists",
        ),
        (
            Change::add(path("b").child("x"), Int8),
            &table,
            "column `m.b`: it holds Utf8, which has no fields",
        ),
        (
            Change::DropNotNull { path: path("x") },
            &table,
            "column `m.x`: the table has no such column",
        ),
        (
            Change::Drop { path: path("b") },
            &dropped,
            "column `m.b`: it cannot be dropped",
        ),
        (
            Change::Widen {
                path: path("a"),
                to: UInt64,
            },
            &table,
            "column `m.a`: its type cannot change from Int8 to UInt64",
        ),
    ];
    for (change, schema, message) in refused {
        let error = change.apply(schema).unwrap_err().to_string();
        assert!(error.starts_with(message), "{error}");
    }
}

#[test]
fn widening_keeps_the_names_and_metadata_that_its_text_cannot_spell() {
    let list = |item: DataType| {
        let metadata = HashMap::from([("PARQUET:field_id".to_owned(), "7".to_owned())]);
        Field::new_list(
            "tags",
            Field::new("element", item, true).with_metadata(metadata),
            true,
        )
    };
    let change = Change::Widen {
        path: Path::column("tags"),
        to: parsed("List(Int64)"),
    };
    assert_eq!(change.apply_to_field(&list(Int32)).unwrap(), list(Int64));
}

#[test]
fn small_dictionary_keys_widen_at_any_depth() {
    let with = |keys: &str| {
        parsed(&format!(
            r#"List(Struct("a": Dictionary({keys}, Utf8), "b": Dictionary(UInt64, Utf8)))"#
        ))
    };
    assert_eq!(widen_dictionary_keys(&with("UInt16")), with("Int32"));
    assert!(widens(&with("UInt16"), &with("Int32")));
}
