//! Particular values, and the words in which they are refused.

use std::sync::Arc;

use arrow::array::*;
use arrow::buffer::{NullBuffer, OffsetBuffer};
use arrow::datatypes::DataType::{self, *};
use arrow::datatypes::{Field, Int8Type, Int32Type, Schema, TimeUnit, UnionFields};
use arrow::util::display::array_value_to_string;
use half::f16;
use rodent_schema::*;

fn shared(array: impl Array + 'static) -> ArrayRef {
    Arc::new(array)
}

fn column(data_type: DataType) -> Field {
    Field::new("c", data_type, true)
}

fn shown(array: &ArrayRef) -> Vec<String> {
    (0..array.len())
        .map(|row| array_value_to_string(array, row).unwrap())
        .collect()
}

fn text(value: &str) -> ArrayRef {
    shared(StringArray::from(vec![value]))
}

fn float(value: f64) -> ArrayRef {
    shared(Float64Array::from(vec![value]))
}

fn integer(value: i64) -> ArrayRef {
    shared(Int64Array::from(vec![value]))
}

fn record(fields: Vec<(&str, ArrayRef)>) -> ArrayRef {
    shared(StructArray::try_from(fields).unwrap())
}

const NANOSECONDS: DataType = Timestamp(TimeUnit::Nanosecond, None);

#[test]
fn scalars_that_convert_exactly_enter() {
    let utc = Timestamp(TimeUnit::Second, Some("UTC".into()));
    let cases = [
        (float(2.0), Int8, "2"),
        (float(f64::NAN), Float32, "NaN"),
        (float(1.1), Decimal128(38, 20), "1.10000000000000000000"),
        (
            float(2_f64.powi(70)),
            Decimal128(38, 0),
            "1180591620717411303424",
        ),
        (float(1200.0), Decimal128(5, -2), "1200"),
        (
            shared(Float16Array::from(vec![f16::from_f32(0.5)])),
            Float64,
            "0.5",
        ),
        (text("12"), Int32, "12"),
        (integer(12), Utf8View, "12"),
        (integer(1), Boolean, "true"),
        (text("2024-02-29"), Date32, "2024-02-29"),
        (
            shared(BinaryArray::from(vec![&b"ab"[..]])),
            FixedSizeBinary(2),
            "6162",
        ),
        (
            shared(Date32Array::from(vec![1])),
            NANOSECONDS,
            "1970-01-02T00:00:00",
        ),
        (
            shared(Time32SecondArray::from(vec![61])),
            Time64(TimeUnit::Microsecond),
            "00:01:01",
        ),
        (
            shared(TimestampSecondArray::from(vec![0]).with_timezone("+02:00")),
            utc,
            "1970-01-01T00:00:00Z",
        ),
    ];
    for (array, to, expected) in cases {
        check(array.data_type(), &column(to.clone())).unwrap();
        assert_eq!(shown(&conform(&array, &column(to)).unwrap()), [expected]);
    }
}

#[test]
fn scalars_that_would_change_are_refused() {
    let cases = [
        (float(2.5), Int64),
        (float(-0.0), Int64),
        (float(-0.0), Decimal128(10, 2)),
        (float(0.1), Float32),
        (float(0.125), Decimal128(10, 2)),
        (float(f64::INFINITY), Decimal128(10, 2)),
        (integer((1 << 53) + 1), Float64),
        (integer(i64::MAX), Float64),
        (integer(2), Boolean),
        (integer(5), NANOSECONDS),
        (integer(5), DataType::new_list(Int64, true)),
        (text("007"), Int32),
        (
            shared(Date64Array::from(vec![253_402_214_400_000])),
            NANOSECONDS,
        ),
        (shared(TimestampSecondArray::from(vec![1])), Date32),
        (
            shared(TimestampSecondArray::from(vec![0])),
            Timestamp(TimeUnit::Second, Some("+02:00".into())),
        ),
    ];
    for (array, to) in cases {
        let error =
            conform(&array, &column(to.clone())).expect_err(&format!("{array:?} into {to}"));
        assert_eq!(error.row(), Some(0));
    }
}

#[test]
fn assignment_casts_scalars_and_never_makes_a_null() {
    assert_eq!(shown(&assign(&float(2.5), &column(Int32)).unwrap()), ["2"]);
    assert_eq!(shown(&assign(&text("007"), &column(Int32)).unwrap()), ["7"]);
    let far = shared(Date64Array::from(vec![253_402_214_400_000]));
    for (array, to) in [
        (text("x"), Int32),
        (integer(1 << 32), Decimal32(9, 0)),
        (float(f64::NAN), Int8),
        (far, NANOSECONDS),
    ] {
        check_assign(array.data_type(), &column(to.clone())).unwrap();
        assert_eq!(
            assign(&array, &column(to)).unwrap_err().kind(),
            ErrorKind::Value
        );
    }
}

#[test]
fn fields_are_never_paired_by_position() {
    let to = column(
        record(vec![("x", integer(0)), ("y", integer(0))])
            .data_type()
            .clone(),
    );
    let swapped = record(vec![("y", float(2.0)), ("x", integer(1))]);
    let renamed = record(vec![("lat", integer(1)), ("lon", integer(2))]);
    for convert in [conform, assign] {
        assert_eq!(shown(&convert(&swapped, &to).unwrap()), ["{x: 1, y: 2}"]);
        let error = convert(&renamed, &to).unwrap_err();
        assert_eq!(
            error.to_string(),
            "column `c.lat`: the table has no such column"
        );
        assert_eq!(error.cure().unwrap().to_string(), "ADD COLUMN c.lat BIGINT");
    }
    assert_eq!(
        check_assign(renamed.data_type(), &to).unwrap_err().kind(),
        ErrorKind::UnknownField
    );
}

#[test]
fn an_error_names_the_path_the_row_and_the_value() {
    let members = |ages: ArrayRef| {
        let items = record(vec![("age", ages)]);
        let item = Arc::new(Field::new_list_field(items.data_type().clone(), true));
        shared(ListArray::new(
            item,
            OffsetBuffer::from_lengths([2, 1]),
            items,
            None,
        ))
    };
    let to = Field::new(
        "members",
        members(shared(Int8Array::from(vec![0; 3])))
            .data_type()
            .clone(),
        true,
    );
    let error = conform(&members(shared(Int32Array::from(vec![1, 2, 300]))), &to).unwrap_err();
    assert_eq!(
        error.to_string(),
        "column `members.age`: `300` (Int32) does not fit the column's type, Int8, exactly"
    );
    assert_eq!(error.row(), Some(1));
    assert_eq!(
        error.cure().unwrap().to_string(),
        "ALTER COLUMN members.age TYPE INT"
    );
}

#[test]
fn a_batch_is_matched_by_name() {
    let table = Arc::new(Schema::new(vec![
        Field::new("id", Int32, false),
        Field::new("note", Utf8, true),
    ]));
    let conformed = |columns: Vec<(&str, ArrayRef)>| {
        conform_batch(&RecordBatch::try_from_iter(columns).unwrap(), &table)
    };
    let rows = conformed(vec![("id", integer(7))]).unwrap();
    assert_eq!(
        (
            rows.schema(),
            shown(rows.column(0)),
            rows.column(1).null_count()
        ),
        (Arc::clone(&table), vec!["7".into()], 1)
    );

    let missing = conformed(vec![("note", text("a"))]).unwrap_err();
    assert_eq!(missing.kind(), ErrorKind::MissingField);
    assert_eq!(
        missing.cure().unwrap().to_string(),
        "ALTER COLUMN id DROP NOT NULL"
    );
    let twice = conformed(vec![("id", integer(1)), ("id", integer(2))]).unwrap_err();
    assert_eq!(twice.to_string(), "column `id`: it is given twice");
    let null = conformed(vec![("id", new_null_array(&Null, 1))]).unwrap_err();
    assert_eq!(
        null.to_string(),
        "column `id` is NOT NULL, and a row has NULL for it"
    );
}

#[test]
fn hidden_values_cannot_fail_a_cast() {
    let nulls = Some(NullBuffer::from(vec![false, true]));
    let bytes = BinaryArray::new(
        OffsetBuffer::from_lengths([1, 1]),
        b"\xffa".into(),
        nulls.clone(),
    );
    for to in [Utf8, LargeUtf8, Utf8View] {
        assert_eq!(
            shown(&conform(&shared(bytes.clone()), &column(to)).unwrap()),
            ["", "a"]
        );
    }
    let dates = shared(Date64Array::new(vec![i64::MAX, 0].into(), nulls));
    assert_eq!(
        shown(&conform(&dates, &column(NANOSECONDS)).unwrap()),
        ["", "1970-01-01T00:00:00"]
    );
}

#[test]
fn a_null_among_a_dictionarys_values_counts_only_where_a_row_uses_it() {
    let list = |keys: Vec<i8>| {
        let items = DictionaryArray::<Int8Type>::new(
            keys.into(),
            shared(StringArray::from(vec![Some("a"), None])),
        );
        let item = Arc::new(Field::new_list_field(items.data_type().clone(), true));
        shared(ListArray::new(
            item,
            OffsetBuffer::from_lengths([2]),
            shared(items),
            None,
        ))
    };
    let to = column(DataType::new_list(
        Dictionary(Box::new(Int8), Box::new(Utf8)),
        false,
    ));
    assert_eq!(shown(&conform(&list(vec![0, 0]), &to).unwrap()), ["[a, a]"]);
    assert_eq!(
        conform(&list(vec![0, 1]), &to).unwrap_err().kind(),
        ErrorKind::Null
    );
}

#[test]
fn small_keys_and_run_ends_overflow_with_an_error() {
    let small = column(Dictionary(Box::new(Int8), Box::new(Utf8)));
    let labels = |distinct: usize| {
        shared(StringArray::from_iter_values(
            (0..300).map(|n| (n % distinct).to_string()),
        ))
    };
    assert_eq!(
        shown(&conform(&labels(128), &small).unwrap()),
        shown(&labels(128))
    );
    let error = conform(&labels(129), &small).unwrap_err();
    assert_eq!(
        error.cure().unwrap().to_string(),
        "ALTER COLUMN c TYPE 'Dictionary(Int32, Utf8)'"
    );

    let runs = RunEndEncoded(
        Arc::new(Field::new("run_ends", Int16, false)),
        Arc::new(Field::new("values", Int8, true)),
    );
    for array in [
        new_null_array(&Null, 40_000),
        shared(Int8Array::from(vec![1; 40_000])),
    ] {
        assert_eq!(
            conform(&array, &column(runs.clone())).unwrap_err().kind(),
            ErrorKind::Value
        );
    }
}

#[test]
fn a_union_under_a_null_struct_is_null() {
    let fields = UnionFields::try_new(
        [3, 5],
        [Field::new("n", Int32, true), Field::new("s", Utf8, true)],
    )
    .unwrap();
    for offsets in [None, Some(vec![0, 1].into())] {
        let children = vec![
            shared(Int32Array::from(vec![1, 2])),
            shared(StringArray::from(vec!["a", "b"])),
        ];
        let union = shared(
            UnionArray::try_new(fields.clone(), vec![3, 5].into(), offsets, children).unwrap(),
        );
        let parent = StructArray::new(
            vec![column(union.data_type().clone())].into(),
            vec![union],
            Some(vec![true, false].into()),
        );
        let field = struct_field(&parent, 0).unwrap();
        assert_eq!(field.logical_nulls(), Some(vec![true, false].into()));
        assert_eq!(
            field
                .as_union()
                .value(0)
                .as_primitive::<Int32Type>()
                .value(0),
            1
        );
    }
}
