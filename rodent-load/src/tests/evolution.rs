//! Files that differ from one another or from the table, with and without `--evolve`.

use std::sync::Arc;

use arrow::array::{ArrayRef, Int32Array, Int64Array, ListArray, StringArray, StructArray};
use arrow::buffer::OffsetBuffer;
use arrow::datatypes::Field;

use super::columnar::{batch, parquet};
use super::{Load, csv, file};

/// Checks that `load` is refused with `change` and the flag, and gives `columns` with the flag.
#[track_caller]
fn needs(load: impl Fn() -> Load, change: &str, columns: &[&str]) {
    load().fails(&[&format!("`{change}`"), "--evolve"]);
    load().with("--evolve").ok().is(columns).noting(&[change]);
}

fn list_of(fields: Vec<(&str, ArrayRef)>) -> Vec<u8> {
    let items = Arc::new(StructArray::try_from(fields).unwrap()) as ArrayRef;
    let item = Field::new_list_field(items.data_type().clone(), true);
    parquet(&batch(ListArray::new(
        item.into(),
        OffsetBuffer::from_lengths([1]),
        items,
        None,
    )))
}

#[test]
fn files_are_united_inside_lists_and_structs() {
    let old = list_of(vec![("n", Arc::new(Int32Array::from(vec![1])))]);
    let text: ArrayRef = Arc::new(StringArray::from(vec!["0150"]));
    let new = list_of(vec![
        ("zip", text.clone()),
        ("n", Arc::new(Int64Array::from(vec![1 << 40]))),
    ]);
    file("old.parquet", &old)
        .and("new.parquet", &new)
        .and("more.json", r#"{"V": [{"ok": true}]}"#)
        .ok()
        .is(&[r#"V List(Struct("n": Int64, "zip": Utf8, "ok": Boolean)): [{n: 1, zip: ∅, ok: ∅}]|[{n: 1099511627776, zip: 0150, ok: ∅}]|[{n: ∅, zip: ∅, ok: true}]"#]);
    file("old.parquet", &old)
        .and("bad.parquet", list_of(vec![("n", text)]))
        .fails(&["bad.parquet", r#"`"V".n`"#, "Int32 and Utf8"]);
    needs(
        || file("new.parquet", &new).onto(r#"v List(Struct("n": Int64))"#),
        "ADD COLUMN v.zip VARCHAR",
        &[r#"v List(Struct("n": Int64, "zip": Utf8)): [{n: 1099511627776, zip: 0150}]"#],
    );
}

#[test]
fn each_refusal_names_the_change_that_the_flag_then_makes() {
    let wide = parquet(&batch(Int64Array::from(vec![3_000_000_000])));
    let widen = "ALTER COLUMN v TYPE BIGINT";
    needs(
        || file("a.parquet", &wide).onto("v Int32"),
        widen,
        &["v Int64: 3000000000"],
    );
    needs(
        || csv("v\n3000000000\n").onto("v Int32"),
        widen,
        &["v Int64: 3000000000"],
    );
    needs(
        || file("a.parquet", &wide).onto("v Null"),
        widen,
        &["v Int64: 3000000000"],
    );
    needs(
        || csv("v\n2.75\n").onto("v Int32"),
        "ALTER COLUMN v TYPE DOUBLE",
        &["v Float64: 2.75"],
    );
    needs(
        || csv("v\n2.75\n").onto("v Int64"),
        "ALTER COLUMN v TYPE DECIMAL(21, 2)",
        &["v Decimal128(21, 2): 2.75"],
    );
    needs(
        || csv("v,Unit Price\n1,2.5\n").onto("v Int32"),
        "ADD COLUMN unit_price DOUBLE",
        &["v Int32: 1", "unit_price Float64: 2.5"],
    );
    for text in ["a,v\n1,\n", "a\n1\n"] {
        needs(
            || csv(text).onto("a Int8; v Utf8 NOT NULL"),
            "ALTER COLUMN v DROP NOT NULL",
            &["a Int8: 1", "v Utf8: ∅"],
        );
    }
    needs(
        || file("a.json", r#"{"s": {"y": "b", "x": 1}}"#).onto(r#"s Struct("x": Int8)"#),
        "ADD COLUMN s.y VARCHAR",
        &[r#"s Struct("x": Int64, "y": Utf8): {x: 1, y: b}"#],
    );
}

#[test]
fn text_that_fits_changes_nothing_and_text_that_cannot_is_still_refused() {
    let table = "a Int8 NOT NULL; b Int64; c Utf8; d Float32";
    let loaded = csv("a,b,c,d\n7,12.0,5,0.1\n")
        .onto(table)
        .with("--evolve")
        .ok();
    assert!(!loaded.batch.schema().field(0).is_nullable() && loaded.notes.is_empty());
    loaded.is(&["a Int8: 7", "b Int64: 12", "c Utf8: 5", "d Float32: 0.1"]);

    for flags in ["", "--evolve"] {
        let error = csv("a\n1\nmany\n")
            .onto("a Int8")
            .with(flags)
            .run()
            .unwrap_err()
            .to_string();
        assert!(
            error.contains("line 3") && !error.contains("--evolve"),
            "{error}"
        );
    }
}

#[test]
fn several_columns_change_in_one_load() {
    csv("a,b\n1000,\n1,70000\n")
        .and("u.csv", "a,c\n2,x\n")
        .onto("a Int8; b Int16 NOT NULL")
        .with("--evolve")
        .ok()
        .is(&["a Int64: 1000|1|2", "b Int64: ∅|70000|∅", "c Utf8: ∅|∅|x"]);
}

#[test]
fn a_blank_column_has_no_type_until_it_has_a_value() {
    let blank = || csv("id,discount\n1,\n");
    blank()
        .ok()
        .is(&["id Int64: 1", "discount Null: ∅"])
        .noting(&["`discount`", "no type yet"]);
    blank()
        .and("u.csv", "id,discount\n2,9\n")
        .ok()
        .is(&["id Int64: 1|2", "discount Int64: ∅|9"]);
    file("t.json", r#"{"l": [], "s": {"x": null}}"#)
        .ok()
        .is(&["l List(Null): []", r#"s Struct("x": Null): {x: ∅}"#]);
    csv("id,country\n1,\"NA\"\n")
        .ok()
        .is(&["id Int64: 1", "country Utf8: NA"]);
    blank()
        .onto("id Int64; discount Null")
        .with("--type discount=float")
        .ok()
        .is(&["id Int64: 1", "discount Float64: ∅"]);
}

#[test]
fn text_gives_a_first_type_without_the_flag_and_makes_no_other_change() {
    csv("v\n9\n10\n")
        .onto("v Null")
        .ok()
        .is(&["v Int64: 9|10"])
        .noting(&["ALTER COLUMN v TYPE BIGINT"]);
    let onto =
        |text| file("t.json", text).onto(r#"s Struct("l": List(Null), "x": Null, "n": Int8)"#);
    onto(r#"{"s": {"l": ["a"], "x": 2.5, "n": 1}}"#)
        .ok()
        .is(&[r#"s Struct("l": List(Utf8), "x": Float64, "n": Int8): {l: [a], x: 2.5, n: 1}"#]);
    onto(r#"{"s": {"x": 2.5, "n": 1000}}"#).fails(&["ALTER COLUMN s.n TYPE BIGINT"]);
}
