//! Parquet and Arrow files, alone and among others.

use std::sync::Arc;

use arrow::array::{ArrayRef, Float64Array, Int32Array, Int64Array, RecordBatch, StringArray};
use arrow::ipc::writer::{FileWriter, StreamWriter};
use parquet::arrow::ArrowWriter;
use parquet::data_type::{Int96, Int96Type};
use parquet::file::writer::SerializedFileWriter;

use super::file;

fn batch(values: impl arrow::array::Array + 'static) -> RecordBatch {
    RecordBatch::try_from_iter([("V", Arc::new(values) as ArrayRef)]).unwrap()
}

fn parquet(batch: &RecordBatch) -> Vec<u8> {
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

#[test]
fn a_distant_spark_timestamp_does_not_wrap() {
    let schema = parquet::schema::parser::parse_message_type("message m { required int96 t; }");
    let mut writer =
        SerializedFileWriter::new(Vec::new(), Arc::new(schema.unwrap()), Arc::default()).unwrap();
    let mut group = writer.next_row_group().unwrap();
    let mut column = group.next_column().unwrap().unwrap();
    let last_julian_day_of_9999 = Int96::from(vec![0, 0, 5_373_484]);
    column
        .typed::<Int96Type>()
        .write_batch(&[last_julian_day_of_9999], None, None)
        .unwrap();
    column.close().unwrap();
    group.close().unwrap();
    file("t.parquet", writer.into_inner().unwrap())
        .ok()
        .is(&["t Timestamp(µs): 9999-12-31T00:00:00"]);
}
