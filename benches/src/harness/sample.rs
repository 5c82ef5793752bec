//! A small share of a file of real data, for a trial run.

use std::fs::File;
use std::path::Path;

use datafusion::arrow::array::RecordBatchReader;
use datafusion::common::Result;
use datafusion::parquet::arrow::ArrowWriter;
use datafusion::parquet::arrow::arrow_reader::ParquetRecordBatchReaderBuilder;
use datafusion::parquet::file::properties::WriterProperties;

/// A dimension table is kept whole, so that joins still find their rows.
const FEWEST_ROWS: usize = 4000;

/// Copies the first `share` of a Parquet file's rows to `copy`, unless that is done, and returns it.
pub fn first_rows(source: &Path, share: f64, copy: String) -> Result<String> {
    if Path::new(&copy).exists() {
        return Ok(copy);
    }
    let file = ParquetRecordBatchReaderBuilder::try_new(File::open(source)?)?;
    let about = file.metadata().file_metadata();
    // GeoParquet says here which column is a geometry.
    let properties = WriterProperties::builder()
        .set_key_value_metadata(about.key_value_metadata().cloned())
        .build();
    let rows = FEWEST_ROWS.max((about.num_rows() as f64 * share) as usize);
    let batches = file.with_limit(rows).build()?;
    let unfinished = format!("{copy}.part");
    let mut writer = ArrowWriter::try_new(
        File::create(&unfinished)?,
        batches.schema(),
        Some(properties),
    )?;
    for batch in batches {
        writer.write(&batch?)?;
    }
    writer.close()?;
    std::fs::rename(unfinished, &copy)?;
    Ok(copy)
}
