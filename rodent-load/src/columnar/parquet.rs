//! Reads a Parquet file in batches of bounded size.
//!
//! Two things keep a batch small. The footer says how many bytes a row group's pages hold, which
//! sets the rows that are decoded at once. And a column whose dictionary could expand beyond that is
//! read as views into the dictionary, so that its values are copied only a slice at a time.

use std::collections::HashMap;
use std::fs::File;
use std::sync::Arc;

use arrow::datatypes::{DataType, Field, SchemaRef};
use parquet::arrow::ProjectionMask;
use parquet::arrow::arrow_reader::{
    ArrowReaderMetadata, ArrowReaderOptions, ParquetRecordBatchReaderBuilder,
};
use parquet::basic::{Encoding, LogicalType, Type as PhysicalType};
use parquet::file::metadata::{
    ColumnChunkMetaData, FileMetaData, ParquetMetaData, RowGroupMetaData,
};

use super::leaves::map_leaves;
use super::{Batches, int96};
use crate::column::Int96Times;
use crate::context::LoadContext;
use crate::error::{At, Result};
use crate::input::Input;
use crate::options::ReadOptions;
use crate::{geometry, limits};

const EXTENSION_NAME: &str = "ARROW:extension:name";

/// What the first pass learned. The footer is not kept, since a load may have thousands of files.
pub struct ParquetFile {
    /// The types to ask the reader for.
    read_as: SchemaRef,
    int96: HashMap<usize, Int96Times>,
}

impl ParquetFile {
    /// Also returns the file's columns.
    pub fn open(input: &Input, options: &ReadOptions) -> Result<(Self, SchemaRef)> {
        let footer = footer(input)?;
        let columns = footer.parquet_schema().columns();
        let annotated = map_leaves(footer.schema(), |leaf, field| {
            let logical = columns.get(leaf)?.logical_type_ref()?;
            // The Parquet reader leaves out the logical types that Arrow has only as extensions.
            as_uuid(field, logical)
                .or_else(|| geometry::from_logical_type(field, logical, footer.schema()))
        });
        let (schema, int96) = int96::choose_units(input, footer.metadata(), &annotated, options)?;
        let read_as = match int96.values().any(|times| times.is_distant) {
            true => Arc::clone(&schema),
            false => Arc::clone(footer.schema()),
        };
        Ok((Self { read_as, int96 }, schema))
    }

    pub fn int96(&self, column: usize) -> Option<Int96Times> {
        self.int96.get(&column).cloned()
    }

    /// The columns in `projection`. Their types may be spelled otherwise than in the file's schema.
    pub fn batches(
        &self,
        input: &Input,
        projection: &[usize],
        context: &LoadContext,
    ) -> Result<Batches> {
        let batch_bytes = context.budget.batch_bytes();
        let footer = self
            .with_types(footer(input)?, batch_bytes)
            .at(&input.name)?;
        let mask = ProjectionMask::roots(footer.parquet_schema(), projection.iter().copied());
        let row_width = crate::memory::row_width(footer.schema().fields());
        let groups = footer.metadata().row_groups().iter();
        let sized = groups.map(|group| batch_rows(group, &mask, row_width, batch_bytes));
        let sized: Vec<_> = sized.enumerate().collect();
        // A batch can span the row groups of one reader, which matters if they are small.
        let runs = sized.chunk_by(|a, b| a.1 == b.1);
        let runs = runs.map(|run| (run.iter().map(|group| group.0).collect(), run[0].1));
        let runs: Vec<(Vec<usize>, usize)> = runs.collect();

        let rows = footer.metadata().file_metadata().num_rows().max(1);
        let (file, name) = (input.file()?, input.name.clone());
        let read = move |(groups, rows): (Vec<usize>, usize)| {
            ParquetRecordBatchReaderBuilder::new_with_metadata(
                File::try_clone(&file)?,
                footer.clone(),
            )
            .with_projection(mask.clone())
            .with_row_groups(groups)
            .with_batch_size(rows)
            .build()
        };
        let batches = runs
            .into_iter()
            .map(read)
            .flat_map(move |reader| -> Batches {
                let name = name.clone();
                match reader.at(&name) {
                    Ok(reader) => Box::new(reader.map(move |batch| batch.at(&name))),
                    Err(error) => Box::new(std::iter::once(Err(error))),
                }
            });
        let (progress, row_bytes) = (context.progress.clone(), input.bytes as f64 / rows as f64);
        Ok(Box::new(batches.inspect(move |batch| {
            let rows = batch.as_ref().map_or(0, |batch| batch.num_rows());
            progress.advance((rows as f64 * row_bytes) as u64);
        })))
    }

    /// `footer`, set to read views wherever a column could otherwise exceed `batch_bytes`.
    fn with_types(
        &self,
        footer: ArrowReaderMetadata,
        batch_bytes: usize,
    ) -> parquet::errors::Result<ArrowReaderMetadata> {
        let metadata = Arc::clone(footer.metadata());
        let with_views = map_leaves(&self.read_as, |leaf, field| {
            let view = match field.data_type() {
                DataType::Utf8 | DataType::LargeUtf8 => DataType::Utf8View,
                DataType::Binary | DataType::LargeBinary => DataType::BinaryView,
                _ => return None,
            };
            let groups = metadata.row_groups().iter();
            let mut chunks = groups.filter_map(|group| group.columns().get(leaf));
            chunks
                .any(|chunk| may_expand(chunk, batch_bytes))
                .then(|| field.clone().with_data_type(view))
        });
        let read_as = |schema: &SchemaRef| match schema == footer.schema() {
            true => Ok(footer.clone()),
            false => {
                let options = ArrowReaderOptions::new().with_schema(Arc::clone(schema));
                ArrowReaderMetadata::try_new(Arc::clone(&metadata), options)
            }
        };
        // The reader takes no hints for some of the list encodings that old writers used.
        read_as(&with_views).or_else(|_| read_as(&self.read_as))
    }
}

fn footer(input: &Input) -> Result<ArrowReaderMetadata> {
    ArrowReaderMetadata::load(&input.file()?, ArrowReaderOptions::new())
        .and_then(with_counted_rows)
        .at(format_args!("{}: cannot read it as Parquet", input.name))
}

/// Some writers leave the file's total of rows at 0, and the reader would then give none. The row
/// groups' own counts are right.
fn with_counted_rows(footer: ArrowReaderMetadata) -> parquet::errors::Result<ArrowReaderMetadata> {
    let (file, groups) = (
        footer.metadata().file_metadata(),
        footer.metadata().row_groups(),
    );
    let rows = groups.iter().map(RowGroupMetaData::num_rows);
    let rows = rows.fold(0, i64::saturating_add);
    if file.num_rows() >= rows {
        return Ok(footer);
    }
    let counted = FileMetaData::new(
        file.version(),
        rows,
        file.created_by().map(str::to_owned),
        file.key_value_metadata().cloned(),
        file.schema_descr_ptr(),
        file.column_orders().cloned(),
    );
    let metadata = ParquetMetaData::new(counted, groups.to_vec());
    ArrowReaderMetadata::try_new(Arc::new(metadata), ArrowReaderOptions::new())
}

fn as_uuid(field: &Field, logical: &LogicalType) -> Option<Field> {
    let is_uuid =
        *logical == LogicalType::Uuid && *field.data_type() == DataType::FixedSizeBinary(16);
    (is_uuid && field.extension_type_name().is_none()).then(|| {
        let mut field = field.clone();
        let metadata = field.metadata_mut();
        metadata.insert(EXTENSION_NAME.into(), crate::value::UUID.into());
        field
    })
}

/// Whether the values that a chunk's dictionary stands for could take more than `bytes`.
fn may_expand(chunk: &ColumnChunkMetaData, bytes: usize) -> bool {
    let has_dictionary = chunk.encodings().any(|encoding| {
        matches!(
            encoding,
            Encoding::PLAIN_DICTIONARY | Encoding::RLE_DICTIONARY
        )
    });
    // Without statistics on sizes, each value could be as long as the whole chunk.
    let at_worst = || {
        let nulls = chunk.statistics().and_then(|known| known.null_count_opt());
        let values = chunk.num_values().saturating_sub(nulls.unwrap_or(0) as i64);
        chunk.uncompressed_size().saturating_mul(values)
    };
    let decoded = chunk.unencoded_byte_array_data_bytes();
    has_dictionary && decoded.unwrap_or_else(at_worst) > bytes as i64
}

/// How many rows of `group` take about `batch_bytes` to decode, as a power of two.
fn batch_rows(
    group: &RowGroupMetaData,
    mask: &ProjectionMask,
    row_width: usize,
    batch_bytes: usize,
) -> usize {
    let chunks = group.columns().iter().enumerate();
    let chunks = chunks.filter(|(leaf, _)| mask.leaf_included(*leaf));
    let bytes: f64 = chunks.map(|(_, chunk)| decoded_bytes(chunk)).sum();
    let row_bytes = (bytes / group.num_rows().max(1) as f64).max(row_width as f64);
    let rows = (batch_bytes as f64 / row_bytes.max(1.0)) as usize;
    1 << rows.clamp(1, limits::BATCH_ROWS).ilog2()
}

fn decoded_bytes(chunk: &ColumnChunkMetaData) -> f64 {
    let values = chunk.num_values() as f64;
    match chunk.column_type() {
        PhysicalType::BOOLEAN => values,
        PhysicalType::INT32 | PhysicalType::FLOAT => 4.0 * values,
        PhysicalType::FIXED_LEN_BYTE_ARRAY => {
            values * f64::from(chunk.column_descr().type_length())
        }
        PhysicalType::BYTE_ARRAY => {
            let text = chunk.unencoded_byte_array_data_bytes();
            4.0 * values + text.unwrap_or(chunk.uncompressed_size()) as f64
        }
        _ => 8.0 * values,
    }
}
