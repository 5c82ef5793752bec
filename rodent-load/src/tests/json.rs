//! JSON Lines and JSON arrays.

use super::file;

fn json(text: &str) -> super::Load {
    file("t.jsonl", text)
}

#[test]
fn lines_arrays_and_indented_records_are_alike() {
    for text in [
        "{\"a\":1,\"s\":\"}é\"}\n{\"s\":null,\"a\":2.5}",
        "\u{feff}{\"a\":1,\"s\":\"}\\u00e9\"}\r\n\r\n{\"a\":2.5}\r\n",
        "[\n {\n  \"a\": 1,\n  \"s\": \"}é\"\n },\n {\"a\": 25e-1}\n]\n",
    ] {
        file("no-extension", text)
            .ok()
            .is(&["a Float64: 1.0|2.5", "s Utf8: }é|∅"]);
    }
}

#[test]
fn strings_may_be_dates_but_are_never_numbers() {
    let text = r#"{"n":"12","d":"2020-03-25","e":"","na":"NA","big":18446744073709551615}"#;
    json(text).ok().is(&[
        "n Utf8: 12",
        "d Date32: 2020-03-25",
        "e Utf8: ",
        "na Utf8: NA",
        "big Decimal128(38, 0): 18446744073709551615",
    ]);
}

#[test]
fn nested_values_get_types_and_mixed_ones_stay_json() {
    let text = r#"{"l":[1,null],"o":{"x":1},"m":1} {"l":[2.5],"o":{"y":[true]},"m":{"k": "v"}} {}"#;
    json(text).ok().is(&[
        "l List(Float64): [1.0, ∅]|[2.5]|∅",
        r#"o Struct("x": Int64, "y": List(Boolean)): {x: 1, y: ∅}|{x: ∅, y: [true]}|∅"#,
        r#"m Utf8: 1|{"k": "v"}|∅"#,
    ]);
    let deep = format!("{{\"d\":{}{}}}", "[".repeat(5000), "]".repeat(5000));
    assert_eq!(json(&deep).ok().batch.num_rows(), 1);
}

#[test]
fn a_key_or_a_decimal_that_comes_late_is_kept() {
    let text =
        "{\"n\":1,\"pad\":\"a } in \\\" a string\"}\n".repeat(20_000) + r#"{"n":2.75,"late":true}"#;
    let loaded = json(&text).ok();
    let last = super::Loaded {
        batch: loaded.batch.slice(20_000, 1),
        ..loaded
    };
    last.is(&["n Float64: 2.75", "pad Utf8: ∅", "late Boolean: true"]);
}

#[test]
fn pythons_floats_are_read_at_any_depth_and_its_strings_are_left_alone() {
    let text = r#"{"x": NaN, "l": [Infinity, 1], "o": {"NaN": -Infinity}, "s": "a \" NaN", "m": [NaN]}
                  {"x": 1e+16, "l": [], "o": {"NaN": 2.5}, "s": "Infinity", "m": "é"}"#;
    json(text).ok().is(&[
        "x Float64: NaN|1e16",
        "l List(Float64): [inf, 1.0]|[]",
        r#"o Struct("NaN": Float64): {NaN: -inf}|{NaN: 2.5}"#,
        r#"s Utf8: a " NaN|Infinity"#,
        "m Utf8: [NaN]|é",
    ]);
    json(r#"{"x": NaN5}"#).fails(&["line 1", "not valid JSON"]);
    json(r#"{"x": NaN}"#).onto("x Int64").fails(&["`NaN`"]);
}

#[test]
fn objects_fill_maps_and_csv_cells_may_hold_json() {
    let table = r#"m Map("entries": non-null Struct("key": non-null Int32, "value": List(Utf8)), unsorted)"#;
    let shown = |load: super::Load| load.onto(table).ok().show();
    let from_json = shown(json(r#"{"m": {"1": ["a"], "2": null}} {"m": null}"#));
    assert!(from_json.ends_with(": {1: [a], 2: ∅}|∅"), "{from_json}");
    assert_eq!(
        shown(super::csv(
            "m\n\"{\"\"1\"\":[\"\"a\"\"],\"\"2\"\":null}\"\nNULL\n"
        )),
        from_json
    );
    json("{\"m\": {}}\n{\"m\": {\"x\": []}}")
        .onto(table)
        .fails(&["line 2", "`x`"]);
}

#[test]
fn bad_records_are_named_by_line() {
    json("{\"a\":1}\n{\"a\":2,}\n").fails(&["t.jsonl, line 2", "not valid JSON"]);
    json("{\"a\":1}\n// note\n").fails(&["line 2", "expected a JSON object"]);
    json("{\"a\":1,\"a\":2}").fails(&["line 1, column `a`", "twice"]);
    json("[{\"a\":1},\n").fails(&["cut short"]);
    json("{\"l\":[1]}\n{\"l\":[2,3.5]}")
        .onto("l List(Int64)")
        .fails(&["line 2, column `l`", "`3.5`"]);
    json("{\"o\":{\"y\":1}}")
        .onto("o Struct(\"x\": Int64)")
        .fails(&["no key `y`"]);
}
