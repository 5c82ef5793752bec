//! Batches are sized by their bytes, whatever the file.

use std::sync::Arc;

use arrow::array::{AsArray, BinaryArray, Int32Array, ListArray, RecordBatch};
use arrow::buffer::OffsetBuffer;
use arrow::datatypes::{DataType, Field};
use arrow::ipc::writer::StreamWriter;
use parquet::arrow::ArrowWriter;
use parquet::file::properties::{EnabledStatistics, WriterProperties};

use super::columnar::{batch, parquet};
use super::{csv, file};

const POOL: usize = 8 << 20;
/// The readers have an eighth of the pool, for at least four batches.
const BATCH: usize = POOL / 8 / 4;
const BLOB: usize = 64 << 10;

fn blobs(count: usize) -> BinaryArray {
    BinaryArray::from_iter_values(std::iter::repeat_n(vec![7; BLOB], count))
}

/// A file whose footer does not say how much its dictionary stands for.
fn without_statistics(rows: &RecordBatch, has_dictionary: bool) -> Vec<u8> {
    let properties = WriterProperties::builder()
        .set_statistics_enabled(EnabledStatistics::None)
        .set_dictionary_enabled(has_dictionary);
    let mut writer =
        ArrowWriter::try_new(Vec::new(), rows.schema(), Some(properties.build())).unwrap();
    writer.write(rows).unwrap();
    writer.into_inner().unwrap()
}

#[test]
fn large_values_come_a_few_at_a_time() {
    let item = Arc::new(Field::new_list_field(DataType::Binary, true));
    let lists = ListArray::new(
        item,
        OffsetBuffer::from_lengths([1; 40]),
        Arc::new(blobs(40)),
        None,
    );
    for rows in [batch(blobs(40)), batch(lists)] {
        let mut stream = StreamWriter::try_new(Vec::new(), &rows.schema()).unwrap();
        stream.write(&rows).unwrap();
        for bytes in [
            parquet(&rows),
            without_statistics(&rows, true),
            without_statistics(&rows, false),
            stream.into_inner().unwrap(),
        ] {
            let loaded = file("data", bytes).in_memory(POOL).ok();
            assert!(loaded.batch == rows);
            assert!(loaded.most_rows * BLOB <= BATCH, "{}", loaded.most_rows);
        }
    }
}

#[test]
fn short_rows_for_a_wide_table_come_a_few_at_a_time() {
    let table = "v Int32; vector FixedSizeList(256 x Float32)";
    let rows = 60_000;
    for load in [
        file(
            "a.parquet",
            parquet(&batch(Int32Array::from_value(1, rows))),
        ),
        file("a.json", "{\"v\":1}\n".repeat(rows)),
        csv(format!("v\n{}", "1000000\n".repeat(rows))),
    ] {
        let loaded = load.onto(table).in_memory(POOL).ok();
        assert_eq!(
            loaded
                .batch
                .column(1)
                .as_fixed_size_list()
                .iter()
                .flatten()
                .count(),
            0
        );
        // The last block of text has 64 KiB more than the others.
        assert!(
            loaded.batch.num_rows() == rows && loaded.most_rows < 9000,
            "{}",
            loaded.most_rows
        );
    }
}
