//! The types that text is given, and the values that come out.

use super::csv;

/// A file with a label and these values, which are separated by bars.
fn column(delimiter: char, values: &str) -> super::Load {
    let rows: String = values
        .split('|')
        .map(|value| format!("k{delimiter}{value}\n"))
        .collect();
    csv(format!("k{delimiter}v\n{rows}"))
}

#[track_caller]
fn assert_reads(load: super::Load, expected: &str) -> super::Loaded {
    let loaded = load.ok();
    assert_eq!(
        loaded.show().split_once("\nv ").unwrap().1,
        expected,
        "{}",
        loaded.notes
    );
    loaded
}

#[test]
fn numbers_keep_every_digit() {
    for (values, expected) in [
        ("1|-2|NA||NULL", "Int64: 1|-2|∅|∅|∅"),
        ("1.234|5", "Float64: 1.234|5.0"),
        ("1e-3|NaN|-inf", "Float64: 0.001|NaN|-inf"),
        (
            "0.30000000000000004|0.10000000000000001",
            "Float64: 0.30000000000000004|0.1",
        ),
        ("9007199254740993|1", "Int64: 9007199254740993|1"),
        (
            "9007199254740993|0.5",
            "Decimal128(38, 1): 9007199254740993.0|0.5",
        ),
        ("99999999999999.99", "Decimal128(38, 2): 99999999999999.99"),
        (
            "18446744073709551616",
            "Decimal128(38, 0): 18446744073709551616",
        ),
        ("9007199254740993|1e-3", "Utf8: 9007199254740993|1e-3"),
        ("TRUE|false", "Boolean: true|false"),
    ] {
        assert_reads(column(',', values), expected);
    }
}

#[test]
fn codes_stay_text() {
    for values in [
        "10001|02134",
        "+441632960000",
        "12E3|5E10",
        "Nan|Inf",
        "10.100.200.250",
        "1e999",
    ] {
        assert_reads(column(';', values), &format!("Utf8: {values}"));
    }
}

#[test]
fn a_decimal_mark_is_proven_or_asked_for() {
    column(';', "1.234|7").fails(&[
        "line 2, column `v`",
        "--decimal point if it is 1.234",
        "comma if it is 1234",
    ]);
    column('\t', "1,234").fails(&["ambiguous", "--decimal"]);
    assert_reads(
        column(';', "1.234|7").with("--decimal comma"),
        "Int64: 1234|7",
    );
    assert_reads(column(';', "1.234|7,5"), "Float64: 1234.0|7.5").noting(&["thousands"]);
    assert_reads(column(',', "\"1,234\"|0.5"), "Float64: 1234.0|0.5").noting(&["thousands"]);
    assert_reads(csv("k;v\n0,5;1,234\n"), "Float64: 1.234");
    assert_reads(column(',', "\"1,2\"|3"), "Utf8: 1,2|3").noting(&["--decimal comma"]);
}

#[test]
fn date_spellings() {
    for values in [
        "2020-03-25|2020-04-03",
        "2020/3/25|2020/4/3",
        "25/03/2020|03/04/2020",
        "3/25/2020|4/3/2020",
        "25.03.2020|3.4.2020",
        "25 Mar 2020|3-Apr-2020",
        "March 25, 2020|Apr 3 2020",
    ] {
        assert_reads(column(';', values), "Date32: 2020-03-25|2020-04-03");
    }
    assert_reads(
        column(',', "2020-03-25|2020-03-25 2:05 PM"),
        "Timestamp(µs): 2020-03-25T00:00:00|2020-03-25T14:05:00",
    );
    assert_reads(
        column(',', "2020-03-25T14:05:00.000000001+01:00"),
        "Timestamp(ns, \"UTC\"): 2020-03-25T13:05:00.000000001Z",
    );
    assert_reads(column(',', "14:05:09"), "Time64(ns): 14:05:09");
    assert_reads(
        column(',', "20200325").with("--type v=date"),
        "Date32: 2020-03-25",
    );
}

#[test]
fn a_date_order_is_proven_or_asked_for() {
    column(',', "01/01/2020|03/04/2020").fails(&[
        "line 3, column `v`",
        "`03/04/2020`",
        "--date-order",
    ]);
    assert_reads(
        column(',', "03/04/2020").with("--date-order mdy"),
        "Date32: 2020-03-04",
    );
    assert_reads(
        column(',', "03/04/2020").with("--type v=text"),
        "Utf8: 03/04/2020",
    );
    assert_reads(csv("k,v\n3/25/2020,3/4/2020\n"), "Date32: 2020-03-04").noting(&["month first"]);
    assert_reads(column(',', "25/03/20"), "Utf8: 25/03/20").noting(&["--date-order"]);
    assert_reads(
        column(',', "25/03/20").with("--date-order dmy"),
        "Date32: 2020-03-25",
    );
    assert_reads(
        column(',', "25/03/2020|03/25/2020"),
        "Utf8: 25/03/2020|03/25/2020",
    )
    .noting(&["line 3", "same order"]);
    assert_reads(
        column(',', "2020-01-01 10:00Z|2020-01-01 10:00"),
        "Utf8: 2020-01-01 10:00Z|2020-01-01 10:00",
    )
    .noting(&["zone"]);
}

#[test]
fn na_among_text_is_null_only_on_evidence() {
    assert_reads(column(',', "FR|NA"), "Utf8: FR|NA").noting(&["line 3", "--null NA"]);
    assert_reads(column(',', "FR|NA").with("--null NA"), "Utf8: FR|∅");
    assert_reads(column(',', "\"FR\"|NA|\"NA\""), "Utf8: FR|∅|NA");
    assert_reads(csv("k,v\n1,FR\nNA,NA\n"), "Utf8: FR|∅").noting(&["as null"]);
    assert_reads(column(',', "1|-999").with("--null -999"), "Int64: 1|∅");
}

#[test]
fn a_stray_value_makes_text_and_says_where() {
    assert_reads(column(',', "1|#DIV/0!|3"), "Utf8: 1|#DIV/0!|3")
        .noting(&["t.csv, line 3, column `v`", "`#DIV/0!`"]);
    assert_reads(column(',', "$1|$2"), "Utf8: $1|$2").noting(&["units"]);
    assert_reads(
        column(',', "2020-01-01|2021-02-29"),
        "Utf8: 2020-01-01|2021-02-29",
    )
    .noting(&["line 3", "not a date"]);
}

#[test]
fn a_spreadsheets_day_numbers_are_pointed_out() {
    csv("order_date\n43915\n")
        .ok()
        .is(&["order_date Int64: 43915"])
        .noting(&["spreadsheet"]);
}

#[test]
fn a_table_takes_only_what_it_holds_exactly() {
    let onto = |data_type, values| column(',', values).onto(&format!("k Utf8; v {data_type}"));
    for (data_type, values, expected) in [
        ("Int16", "12.0|1e2", "12|100"),
        ("Decimal128(5, 2)", "1.5|-0.250", "1.50|-0.25"),
        ("Boolean", "yes|0", "true|false"),
        ("Time32(s)", "10:30", "10:30:00"),
        ("Dictionary(Int8, Utf8)", "007", "007"),
        (
            "Timestamp(s, \"+02:00\")",
            "2020-01-01 10:00|2020-01-01 10:00Z",
            "2020-01-01T10:00:00+02:00|2020-01-01T12:00:00+02:00",
        ),
    ] {
        assert_reads(onto(data_type, values), &format!("{data_type}: {expected}"));
    }
    for (data_type, values) in [
        ("Int64", "1|2.75"),
        ("UInt8", "1|256"),
        ("Float32", "1|1e40"),
        ("Decimal128(5, 2)", "1|1.005"),
        ("Decimal128(5, 2)", "1|1000"),
        ("Date32", "2020-01-01|2020-01-01 10:00"),
        ("Timestamp(s)", "2020-01-01|2020-01-01 10:00:00.5"),
        ("Timestamp(s)", "2020-01-01|2020-01-01 10:00+02:00"),
    ] {
        onto(data_type, values).fails(&["t.csv, line 3, column `v`"]);
    }
}
