//! DataFusion on Parquet, with the settings that its experts would try.

use std::fmt;
use std::fs::File;
use std::io::Write;
use std::path::Path;

use datafusion::arrow::array::RecordBatch;
use datafusion::common::Result;
use datafusion::parquet::arrow::ArrowWriter;
use datafusion::parquet::basic::{Compression, Encoding, Type, ZstdLevel};
use datafusion::parquet::file::metadata::ParquetMetaData;
use datafusion::parquet::file::properties::{
    EnabledStatistics, WriterProperties, WriterPropertiesBuilder,
};
use datafusion::parquet::schema::types::ColumnPath;
use datafusion::prelude::{DataFrame, ParquetReadOptions, SessionConfig, SessionContext};

use super::engine::{Engine, mean};
use super::{Bench, size};

/// The encodings that are tried in place of a dictionary, and the types that each takes.
const ENCODINGS: [(Encoding, &[Type]); 5] = [
    (
        Encoding::PLAIN,
        &[
            Type::INT32,
            Type::INT64,
            Type::FLOAT,
            Type::DOUBLE,
            Type::BYTE_ARRAY,
        ],
    ),
    (Encoding::DELTA_BINARY_PACKED, &[Type::INT32, Type::INT64]),
    (
        Encoding::BYTE_STREAM_SPLIT,
        &[
            Type::INT32,
            Type::INT64,
            Type::FLOAT,
            Type::DOUBLE,
            Type::FIXED_LEN_BYTE_ARRAY,
        ],
    ),
    (Encoding::DELTA_LENGTH_BYTE_ARRAY, &[Type::BYTE_ARRAY]),
    (
        Encoding::DELTA_BYTE_ARRAY,
        &[Type::BYTE_ARRAY, Type::FIXED_LEN_BYTE_ARRAY],
    ),
];

/// How a file is written. Each has a page index.
#[derive(Clone, Copy)]
pub struct Settings {
    zstd: bool,
    group_rows: usize,
    page_rows: usize,
    smallest_encodings: bool,
    bloom_filters: &'static [&'static str],
}

impl Settings {
    pub const fn snappy(group_rows: usize, page_rows: usize) -> Self {
        Self {
            zstd: false,
            group_rows,
            page_rows,
            smallest_encodings: false,
            bloom_filters: &[],
        }
    }

    pub const fn zstd(group_rows: usize, page_rows: usize) -> Self {
        Self {
            zstd: true,
            ..Self::snappy(group_rows, page_rows)
        }
    }

    /// Gives each column whichever of a dictionary and the [`ENCODINGS`] makes it smallest.
    pub const fn with_smallest_encodings(self) -> Self {
        Self {
            smallest_encodings: true,
            ..self
        }
    }

    pub const fn with_bloom_filters(self, bloom_filters: &'static [&'static str]) -> Self {
        Self {
            bloom_filters,
            ..self
        }
    }

    /// Writes `batches` at `path`. The file appears only when it is whole.
    pub fn write(&self, path: &str, batches: &[RecordBatch]) -> Result<()> {
        let mut properties = self.properties()?;
        if self.smallest_encodings {
            properties = with_encodings(properties, self.choose_encodings(batches)?);
        }
        for &column in self.bloom_filters {
            properties = properties.set_column_bloom_filter_fpp(column.into(), 0.01);
        }
        let unfinished = format!("{path}.part");
        write(File::create(&unfinished)?, batches, properties)?;
        Ok(std::fs::rename(unfinished, path)?)
    }

    fn properties(&self) -> Result<WriterPropertiesBuilder> {
        Ok(WriterProperties::builder()
            .set_compression(if self.zstd {
                Compression::ZSTD(ZstdLevel::try_new(3)?)
            } else {
                Compression::SNAPPY
            })
            .set_max_row_group_row_count(Some(self.group_rows))
            .set_data_page_row_count_limit(self.page_rows)
            .set_write_batch_size(self.page_rows.min(1024))
            .set_statistics_enabled(EnabledStatistics::Page))
    }

    /// Writes about one row group from the middle in every way, and returns the columns for which
    /// some encoding beats a dictionary.
    fn choose_encodings(&self, batches: &[RecordBatch]) -> Result<Vec<(ColumnPath, Encoding)>> {
        let count = self
            .group_rows
            .div_ceil(batches[0].num_rows())
            .min(batches.len());
        let sample = &batches[(batches.len() - count) / 2..][..count];
        let bytes = |file: &ParquetMetaData, at: usize| -> i64 {
            file.row_groups()
                .iter()
                .map(|group| group.column(at).compressed_size())
                .sum()
        };
        let usual = write(std::io::sink(), sample, self.properties()?)?;
        let columns = usual.file_metadata().schema_descr().columns();
        let mut best: Vec<_> = (0..columns.len())
            .map(|at| (bytes(&usual, at), None))
            .collect();
        for (encoding, types) in ENCODINGS {
            let takers =
                || (0..columns.len()).filter(|&at| types.contains(&columns[at].physical_type()));
            let choice = |at: usize| (columns[at].path().clone(), encoding);
            let tried = write(
                std::io::sink(),
                sample,
                with_encodings(self.properties()?, takers().map(choice)),
            )?;
            for at in takers() {
                if bytes(&tried, at) < best[at].0 {
                    best[at] = (bytes(&tried, at), Some(choice(at)));
                }
            }
        }
        Ok(best.into_iter().filter_map(|(_, choice)| choice).collect())
    }

    /// A name for its file.
    pub fn slug(&self) -> String {
        let codec = if self.zstd { "zstd" } else { "snappy" };
        let smallest = if self.smallest_encodings {
            "-smallest"
        } else {
            ""
        };
        let bloom = if self.bloom_filters.is_empty() {
            ""
        } else {
            "-bloom"
        };
        format!(
            "{codec}-{}-{}{smallest}{bloom}",
            self.group_rows, self.page_rows
        )
    }
}

fn with_encodings(
    properties: WriterPropertiesBuilder,
    encodings: impl IntoIterator<Item = (ColumnPath, Encoding)>,
) -> WriterPropertiesBuilder {
    encodings
        .into_iter()
        .fold(properties, |properties, (column, encoding)| {
            properties
                .set_column_dictionary_enabled(column.clone(), false)
                .set_column_encoding(column, encoding)
        })
}

fn write(
    to: impl Write + Send,
    batches: &[RecordBatch],
    properties: WriterPropertiesBuilder,
) -> Result<ParquetMetaData> {
    let mut writer = ArrowWriter::try_new(to, batches[0].schema(), Some(properties.build()))?;
    batches.iter().try_for_each(|batch| writer.write(batch))?;
    Ok(writer.close()?)
}

impl fmt::Display for Settings {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let rows = |rows: usize| {
            if rows < 1024 {
                rows.to_string()
            } else {
                format!("{}K", rows >> 10)
            }
        };
        let codec = if self.zstd { "zstd" } else { "snappy" };
        write!(
            f,
            "{codec}, groups of {}, pages of {}",
            rows(self.group_rows),
            rows(self.page_rows)
        )?;
        if self.smallest_encodings {
            write!(f, ", smallest encodings")?;
        }
        if !self.bloom_filters.is_empty() {
            write!(f, ", Bloom filters")?;
        }
        Ok(())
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

/// Of some files, each a name and a path, the one that answers `queries` of `table` fastest, with
/// or without pushdown. Returns its engine and its position.
pub async fn fastest(
    files: &[(String, String)],
    table: &str,
    queries: &[String],
) -> Result<(Engine, usize)> {
    let mut tried = Vec::new();
    for (at, (name, path)) in files.iter().enumerate() {
        for pushdown in [false, true] {
            let (mut engine, mut times) = (engine(name, pushdown), Vec::new());
            register(&mut engine, table, path).await?;
            for query in queries {
                times.push(engine.drain(query, 2).await?);
            }
            tried.push((mean(&times), engine, at));
        }
    }
    let best = tried.into_iter().min_by(|a, b| a.0.total_cmp(&b.0));
    Ok(best
        .map(|(_, engine, at)| (engine, at))
        .expect("there are files"))
}

/// The [`fastest`] of `rows` under each of `settings`, as the table `t`.
pub async fn fastest_of(
    bench: &Bench,
    name: &str,
    rows: &[RecordBatch],
    settings: &[Settings],
    queries: &[String],
) -> Result<Engine> {
    let mut files = Vec::new();
    for settings in settings {
        let path = bench.path(&format!("{name}-{}.parquet", settings.slug()));
        if !Path::new(&path).exists() {
            settings.write(&path, rows)?;
        }
        files.push((format!("Parquet ({settings})"), path));
    }
    Ok(fastest(&files, "t", queries).await?.0)
}

/// A file's rows, in the file's order.
pub async fn rows(path: &str) -> Result<DataFrame> {
    SessionContext::new_with_config(SessionConfig::new().with_target_partitions(1))
        .read_parquet(path, ParquetReadOptions::default())
        .await
}
