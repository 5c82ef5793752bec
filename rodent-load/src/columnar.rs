//! Parquet and Arrow IPC files, which bring their own types.

use std::io::BufReader;
use std::sync::Arc;

use crate::progress::Meter;
use arrow::array::{AsArray, RecordBatch, RecordBatchReader};
use arrow::datatypes::{DataType, Schema, SchemaRef, TimeUnit, TimestampSecondType};
use arrow::ipc::reader::{FileReader, StreamReader};
use parquet::arrow::ProjectionMask;
use parquet::arrow::arrow_reader::{ArrowReaderOptions, ParquetRecordBatchReaderBuilder};
use parquet::basic::Type as PhysicalType;

use crate::cast::cast_exactly;
use crate::error::{At, Error, Result};
use crate::input::{Input, head};
use crate::limits;
use crate::mapping::Mapping;
use crate::options::Format;
use crate::pipeline::{Job, Jobs};
use crate::quote::quoted;

pub struct ColumnarFile {
    input: Arc<Input>,
    schema: SchemaRef,
    /// Set for Parquet.
    parquet: Option<(ArrowReaderOptions, u64)>,
}

type Batches = Box<dyn RecordBatchReader + Send>;

impl ColumnarFile {
    pub fn open(input: Arc<Input>, format: Format) -> Result<Self> {
        if format == Format::Arrow {
            let schema = arrow_batches(&input, &Meter::default())?.schema();
            return Ok(Self {
                input,
                schema,
                parquet: None,
            });
        }
        let mut options = ArrowReaderOptions::new();
        let reader = parquet_reader(&input, options.clone())?;
        let mut schema = Arc::clone(reader.schema());
        let rows = reader.metadata().file_metadata().num_rows().max(1) as u64;
        let distant = distant_int96_columns(&input, &reader)?;
        if !distant.is_empty() {
            schema = with_unit(&schema, &distant, TimeUnit::Microsecond);
            options = options.with_schema(Arc::clone(&schema));
        }
        Ok(Self {
            input,
            schema,
            parquet: Some((options, rows)),
        })
    }

    pub fn schema(&self) -> &SchemaRef {
        &self.schema
    }

    pub fn read(&self, mapping: Mapping, progress: &Meter) -> Result<Jobs<RecordBatch>> {
        let (input, mapping, progress) =
            (Arc::clone(&self.input), Arc::new(mapping), progress.clone());
        let (batches, bytes_per_row): (Batches, _) = match &self.parquet {
            None => (arrow_batches(&input, &progress)?, 0.0),
            Some((options, rows)) => {
                let reader =
                    parquet_reader(&input, options.clone())?.with_batch_size(limits::BATCH_ROWS);
                (
                    Box::new(reader.build().at(&input.name)?),
                    input.bytes as f64 / *rows as f64,
                )
            }
        };
        let mut rows = 0;
        Ok(Box::new(batches.map(move |batch| {
            let (batch, first_row) = (batch.at(&input.name)?, rows + 1);
            rows += batch.num_rows();
            progress.advance((batch.num_rows() as f64 * bytes_per_row) as u64);
            let (input, mapping) = (Arc::clone(&input), Arc::clone(&mapping));
            Ok(Box::new(move || align(&input.name, &batch, first_row, &mapping)) as Job<_>)
        })))
    }
}

fn align(
    file: &str,
    batch: &RecordBatch,
    first_row: usize,
    mapping: &Mapping,
) -> Result<RecordBatch> {
    mapping.batch(batch.num_rows(), |index, field, _| {
        cast_exactly(batch.column(index), field).map_err(|bad| {
            let place = format!(
                "{file}, row {}, column {}",
                first_row + bad.row,
                quoted(field.name())
            );
            Error::at(place, bad.cause)
        })
    })
}

fn arrow_batches(input: &Input, progress: &Meter) -> Result<Batches> {
    let is_file = head(input.file()?, 6).at(&input.name)? == b"ARROW1";
    let source = BufReader::new(progress.counting(input.file()?));
    let batches = match is_file {
        true => FileReader::try_new(source, None).map(|reader| Box::new(reader) as Batches),
        false => StreamReader::try_new(source, None).map(|reader| Box::new(reader) as Batches),
    };
    batches.at(format_args!("{}: cannot read it as Arrow", input.name))
}

type ParquetReader = ParquetRecordBatchReaderBuilder<std::fs::File>;

fn parquet_reader(input: &Input, options: ArrowReaderOptions) -> Result<ParquetReader> {
    ParquetReader::try_new_with_options(input.file()?, options)
        .at(format_args!("{}: cannot read it as Parquet", input.name))
}

/// Spark's INT96 timestamps are read as nanoseconds, in which a year such as 9999 wraps round
/// unnoticed. This finds the columns where that would happen.
fn distant_int96_columns(input: &Input, reader: &ParquetReader) -> Result<Vec<usize>> {
    let is_int96 = |index: &usize| {
        let column = &reader.parquet_schema().root_schema().get_fields()[*index];
        let is_nanos = matches!(
            reader.schema().field(*index).data_type(),
            DataType::Timestamp(TimeUnit::Nanosecond, _)
        );
        is_nanos && column.is_primitive() && column.get_physical_type() == PhysicalType::INT96
    };
    let int96: Vec<usize> = (0..reader.schema().fields().len())
        .filter(is_int96)
        .collect();
    let mut distant = Vec::new();
    if int96.is_empty() {
        return Ok(distant);
    }
    let in_seconds =
        ArrowReaderOptions::new().with_schema(with_unit(reader.schema(), &int96, TimeUnit::Second));
    let projection = ProjectionMask::roots(reader.parquet_schema(), int96.iter().copied());
    for batch in parquet_reader(input, in_seconds)?
        .with_projection(projection)
        .build()
        .at(&input.name)?
    {
        for (index, column) in int96.iter().zip(batch.at(&input.name)?.columns()) {
            let mut seconds = column
                .as_primitive::<TimestampSecondType>()
                .iter()
                .flatten();
            if !distant.contains(index)
                && seconds.any(|value| value.abs() >= i64::MAX / 1_000_000_000)
            {
                distant.push(*index);
            }
        }
    }
    Ok(distant)
}

fn with_unit(schema: &Schema, columns: &[usize], unit: TimeUnit) -> SchemaRef {
    let fields = schema
        .fields()
        .iter()
        .enumerate()
        .map(|(index, field)| match field.data_type() {
            DataType::Timestamp(_, zone) if columns.contains(&index) => field
                .as_ref()
                .clone()
                .with_data_type(DataType::Timestamp(unit, zone.clone())),
            _ => field.as_ref().clone(),
        });
    Arc::new(Schema::new_with_metadata(
        fields.collect::<Vec<_>>(),
        schema.metadata().clone(),
    ))
}
