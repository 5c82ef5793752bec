//! Parquet and Arrow files, alone and among others.

use std::sync::Arc;

use arrow::array::{ArrayRef, Float64Array, Int32Array, Int64Array, RecordBatch, StringArray};
use arrow::ipc::writer::{FileWriter, StreamWriter};
use parquet::arrow::ArrowWriter;
use parquet::data_type::{FixedLenByteArrayType, Int96, Int96Type};
use parquet::file::writer::SerializedFileWriter;
use parquet::schema::parser::parse_message_type;
use parquet::schema::types::Type;

use super::file;

pub fn batch(values: impl arrow::array::Array + 'static) -> RecordBatch {
    RecordBatch::try_from_iter([("V", Arc::new(values) as ArrayRef)]).unwrap()
}

pub fn parquet(batch: &RecordBatch) -> Vec<u8> {
    let mut writer = ArrowWriter::try_new(Vec::new(), batch.schema(), None).unwrap();
    writer.write(batch).unwrap();
    writer.into_inner().unwrap()
}

#[test]
fn each_format_is_told_from_its_bytes() {
    let batch = batch(Int32Array::from(vec![Some(1), None]));
    let mut random_access = FileWriter::try_new(Vec::new(), &batch.schema()).unwrap();
    let mut stream = StreamWriter::try_new(Vec::new(), &batch.schema()).unwrap();
    random_access.write(&batch).unwrap();
    stream.write(&batch).unwrap();
    let compressed = zstd::encode_all(&parquet(&batch)[..], 1).unwrap();
    for bytes in [
        parquet(&batch),
        compressed,
        random_access.into_inner().unwrap(),
        stream.into_inner().unwrap(),
    ] {
        assert_eq!(file("data", &bytes).ok().batch, batch);
        file("data", &bytes[..bytes.len() - 20]).fails(&["data: "]);
    }
}

#[test]
fn rows_that_the_footers_total_leaves_out_are_loaded() {
    let batch = batch(Int32Array::from(vec![Some(1), None, Some(7)]));
    let mut bytes = parquet(&batch);
    // In Thrift: a 64-bit field with the value 3, and then a list, which is that of the row groups.
    let total = bytes.windows(3).position(|field| field == [0x16, 6, 0x19]);
    bytes[total.unwrap() + 1] = 0;
    assert_eq!(file("data", &bytes).ok().batch, batch);
}

#[test]
fn types_widen_across_files() {
    let small = || file("a.parquet", parquet(&batch(Int32Array::from(vec![1]))));
    small()
        .and(
            "b.parquet",
            parquet(&batch(Int64Array::from(vec![1 << 40]))),
        )
        .ok()
        .is(&["V Int64: 1|1099511627776"]);
    small()
        .and("b.csv", "v\n2.5\n")
        .ok()
        .is(&["V Float64: 1.0|2.5"]);
    small()
        .and("b.parquet", parquet(&batch(StringArray::from(vec!["x"]))))
        .fails(&["b.parquet", "--type V=TYPE"]);
}

#[test]
fn a_cast_that_would_change_a_value_is_refused() {
    let floats = |values: Vec<f64>| file("a.parquet", parquet(&batch(Float64Array::from(values))));
    floats(vec![1.0, 2.0])
        .onto("v Int64")
        .ok()
        .is(&["v Int64: 1|2"]);
    floats(vec![1.0, 2.75])
        .onto("v Int64")
        .fails(&["a.parquet, row 2, column `v`", "`2.75`"]);
    floats(vec![0.1]).onto("v Float32").fails(&["row 1"]);
    floats(vec![1.0]).onto("v Timestamp(s)").fails(&["row 1"]);
}

#[test]
fn a_structs_fields_are_matched_by_name() {
    let field = |name, value| (name, Arc::new(Int32Array::from(vec![value])) as ArrayRef);
    let point = arrow::array::StructArray::try_from(vec![field("x", 1), field("y", 2)]).unwrap();
    let onto = |table| file("a.parquet", parquet(&batch(point.clone()))).onto(table);
    onto(r#"v Struct("y": Int64, "x": Int64)"#)
        .ok()
        .is(&[r#"v Struct("y": Int64, "x": Int64): {y: 2, x: 1}"#]);
    onto(r#"v Struct("y": Int64, "z": Int64)"#).fails(&["row 1"]);
}

/// A file of one row, whose columns each hold one value at the deepest level of `schema`.
pub fn one_row<T: parquet::data_type::DataType>(schema: Type, values: &[T::T]) -> Vec<u8> {
    let mut writer =
        SerializedFileWriter::new(Vec::new(), Arc::new(schema), Arc::default()).unwrap();
    let mut group = writer.next_row_group().unwrap();
    for value in values {
        let mut column = group.next_column().unwrap().unwrap();
        let defined = [column.typed::<T>().get_descriptor().max_def_level()];
        let value = std::slice::from_ref(value);
        column
            .typed::<T>()
            .write_batch(value, Some(&defined), Some(&[0]))
            .unwrap();
        column.close().unwrap();
    }
    group.close().unwrap();
    writer.into_inner().unwrap()
}

const JULIAN_1970: u32 = 2_440_588;
const JULIAN_END_OF_9999: u32 = 5_373_484;

/// INT96 times, each given as its Julian day and nanoseconds.
fn spark(fields: &str, times: &[(u32, u32)]) -> Vec<u8> {
    let times = times
        .iter()
        .map(|&(day, nanos)| Int96::from(vec![nanos, 0, day]));
    let schema = parse_message_type(&format!("message m {{ {fields} }}")).unwrap();
    one_row::<Int96Type>(schema, &times.collect::<Vec<_>>())
}

#[test]
fn a_distant_spark_timestamp_does_not_wrap_at_any_depth() {
    let fields = "required int96 t;
        optional group s { optional int96 near; optional int96 far; }
        optional group l (LIST) { repeated group list { optional int96 element; } }";
    let (near, far) = ((JULIAN_1970, 1), (JULIAN_END_OF_9999, 0));
    file("t.parquet", spark(fields, &[far, near, far, far])).ok().is(&[
        "t Timestamp(µs): 9999-12-31T00:00:00",
        r#"s Struct("near": Timestamp(ns), "far": Timestamp(µs)): {near: 1970-01-01T00:00:00.000000001, far: 9999-12-31T00:00:00}"#,
        "l List(Timestamp(µs), field: 'element'): [9999-12-31T00:00:00]",
    ]);
}

#[test]
fn spark_files_agree_on_a_unit_and_never_lose_nanoseconds_unasked() {
    let at = |day, nanos| spark("required int96 t;", &[(day, nanos)]);
    let near = || file("near.parquet", at(JULIAN_1970, 0));
    near().ok().is(&["t Timestamp(ns): 1970-01-01T00:00:00"]);
    near()
        .and("far.parquet", at(JULIAN_END_OF_9999, 0))
        .ok()
        .is(&["t Timestamp(µs): 1970-01-01T00:00:00|9999-12-31T00:00:00"]);
    near()
        .onto("t Timestamp(µs)")
        .with("--evolve")
        .ok()
        .is(&["t Timestamp(µs): 1970-01-01T00:00:00"]);
    let both = || file("t.parquet", at(JULIAN_END_OF_9999, 1001));
    both().fails(&["INT96", "--type t=timestamp"]);
    both()
        .with("--type t=timestamp")
        .ok()
        .is(&["t Timestamp(µs): 9999-12-31T00:00:00.000001"]);
}

#[test]
fn a_uuid_stays_one_and_takes_text() {
    let schema = parse_message_type("message m { optional fixed_len_byte_array(16) id (UUID); }");
    let bytes = one_row::<FixedLenByteArrayType>(schema.unwrap(), &[vec![0xab; 16].into()]);
    let text = "id\n3f2b8c1e-7a45-4d09-9c6e-51b0a7d2e884\n";
    let loaded = file("a.parquet", bytes).and("b.csv", text).ok();
    assert_eq!(
        loaded.batch.schema().field(0).extension_type_name(),
        Some("arrow.uuid")
    );
    loaded.is(&[
        "id FixedSizeBinary(16): abababababababababababababababab|3f2b8c1e7a454d099c6e51b0a7d2e884",
    ]);
}
