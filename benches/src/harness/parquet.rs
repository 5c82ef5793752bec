//! DataFusion on Parquet, with the settings that its experts would try.

use std::fmt;
use std::fs::File;
use std::path::Path;

use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::datatypes::DataType;
use datafusion::common::Result;
use datafusion::parquet::arrow::ArrowWriter;
use datafusion::parquet::basic::{Compression, Encoding, ZstdLevel};
use datafusion::parquet::file::properties::{EnabledStatistics, WriterProperties};
use datafusion::prelude::{DataFrame, ParquetReadOptions, SessionConfig, SessionContext};

use super::engine::Engine;
use super::size;

/// How a file is written. Each has a page index.
#[derive(Clone, Copy)]
pub struct Settings {
    pub zstd: bool,
    pub group_rows: usize,
    pub page_rows: usize,
    /// Difference coding for times, in place of the default dictionary.
    pub delta_times: bool,
}

impl Settings {
    /// Writes `batches` at `path`, unless an earlier run has.
    pub fn write(&self, path: &str, batches: &[RecordBatch]) -> Result<()> {
        let schema = batches[0].schema();
        let mut properties = WriterProperties::builder()
            .set_compression(if self.zstd {
                Compression::ZSTD(ZstdLevel::try_new(3)?)
            } else {
                Compression::SNAPPY
            })
            .set_max_row_group_row_count(Some(self.group_rows))
            .set_data_page_row_count_limit(self.page_rows)
            .set_statistics_enabled(EnabledStatistics::Page);
        for time in schema.fields().iter().filter(|field| {
            self.delta_times && matches!(field.data_type(), DataType::Timestamp(..))
        }) {
            let column = || time.name().as_str().into();
            properties = properties
                .set_column_dictionary_enabled(column(), false)
                .set_column_encoding(column(), Encoding::DELTA_BINARY_PACKED);
        }
        let unfinished = format!("{path}.part");
        let mut writer =
            ArrowWriter::try_new(File::create(&unfinished)?, schema, Some(properties.build()))?;
        batches.iter().try_for_each(|batch| writer.write(batch))?;
        writer.close()?;
        Ok(std::fs::rename(unfinished, path)?)
    }

    /// A name for its file.
    pub fn slug(&self) -> String {
        format!(
            "{}-{}-{}{}",
            if self.zstd { "zstd" } else { "snappy" },
            self.group_rows,
            self.page_rows,
            if self.delta_times { "-delta" } else { "" }
        )
    }
}

impl fmt::Display for Settings {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (codec, delta) = (
            if self.zstd { "zstd" } else { "snappy" },
            if self.delta_times {
                ", delta times"
            } else {
                ""
            },
        );
        write!(
            f,
            "{codec}, groups of {}K, pages of {}K{delta}",
            self.group_rows >> 10,
            self.page_rows >> 10
        )
    }
}

/// A session that evaluates filters inside the Parquet reader, or does not.
pub fn engine(name: &str, pushdown: bool) -> Engine {
    let mut config = SessionConfig::new();
    let parquet = &mut config.options_mut().execution.parquet;
    (parquet.pushdown_filters, parquet.reorder_filters) = (pushdown, pushdown);
    Engine::plain(
        &format!("{name}{}", if pushdown { ", pushdown" } else { "" }),
        config,
    )
}

pub async fn register(engine: &mut Engine, table: &str, path: &str) -> Result<()> {
    engine.bytes += size(Path::new(path))?;
    engine
        .ctx
        .register_parquet(table, path, ParquetReadOptions::default())
        .await
}

/// A file's rows, in the file's order.
pub async fn rows(path: &str) -> Result<DataFrame> {
    SessionContext::new_with_config(SessionConfig::new().with_target_partitions(1))
        .read_parquet(path, ParquetReadOptions::default())
        .await
}
