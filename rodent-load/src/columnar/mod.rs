//! Parquet and Arrow IPC files, which bring their own types.

mod batch_size;
mod int96;
mod leaves;
mod parquet;

use std::io::BufReader;
use std::sync::Arc;

use arrow::array::{ArrayRef, RecordBatch, RecordBatchReader};
use arrow::datatypes::{Field, SchemaRef};
use arrow::ipc::reader::{FileReader, StreamReader};

use self::parquet::ParquetFile;
use crate::column::{Column, Content};
use crate::context::LoadContext;
use crate::error::{At, Result};
use crate::geometry;
use crate::input::{Input, head};
use crate::mapping::Mapping;
use crate::options::Format;
use crate::pipeline::{Job, Jobs};
use crate::progress::Meter;
use crate::quote::quoted;
use crate::value::BadValue;

pub struct ColumnarFile {
    input: Arc<Input>,
    /// The file's columns, with the extension types that its footer implies.
    schema: SchemaRef,
    parquet: Option<ParquetFile>,
}

/// A file's rows, in the batches that its own reader gives.
type Batches = Box<dyn Iterator<Item = Result<RecordBatch>> + Send>;

impl ColumnarFile {
    /// Reads the file's footer or header to learn its columns.
    pub fn survey(
        input: Arc<Input>,
        format: Format,
        context: &LoadContext,
    ) -> Result<(Arc<Self>, Vec<Column>)> {
        let (parquet, schema) = match format {
            Format::Arrow => (None, ipc_reader(&input, None, &Meter::default())?.schema()),
            _ => ParquetFile::open(&input, &context.options)
                .map(|(file, schema)| (Some(file), schema))?,
        };
        let schema = geometry::apply_geoparquet(&schema).unwrap_or_else(|error| {
            let note = format!("no column is read as a geometry, since {error}");
            context.notes.add(&input.name, note);
            schema
        });
        let column = |(index, field): (usize, &Arc<Field>)| Column {
            int96: parquet.as_ref().and_then(|file| file.int96(index)),
            ..Column::new(
                field.name(),
                index,
                Content::Typed(geometry::stored_field(field).into()),
            )
        };
        let columns = schema.fields().iter().enumerate().map(column).collect();
        let file = Self {
            input,
            schema,
            parquet,
        };
        Ok((Arc::new(file), columns))
    }

    pub fn schema(&self) -> &SchemaRef {
        &self.schema
    }

    pub fn read(
        self: &Arc<Self>,
        mapping: Mapping,
        context: &LoadContext,
    ) -> Result<Jobs<RecordBatch>> {
        let projection = mapping.projection();
        let row_width = crate::memory::row_width(mapping.schema.fields());
        let batches = self.batches(&projection, context)?;
        let (file, budget) = (Arc::clone(self), Arc::clone(&context.budget));
        let (shared, mut rows) = (Arc::new((mapping, projection)), 0);
        Ok(Box::new(batches.flat_map(move |batch| {
            let batch = match batch {
                Ok(batch) => batch,
                Err(error) => return vec![Err(error)],
            };
            let (slices, bytes) = batch_size::split(batch, row_width, budget.batch_bytes());
            let held = Arc::new(budget.hold(bytes));
            let job = |slice: RecordBatch| {
                let first_row = rows + 1;
                rows += slice.num_rows();
                let (file, shared, held) = (file.clone(), shared.clone(), held.clone());
                Ok(Box::new(move || {
                    let _held = held;
                    file.conform(&slice, first_row, &shared.0, &shared.1)
                }) as Job<_>)
            };
            slices.into_iter().map(job).collect()
        })))
    }

    fn batches(&self, projection: &[usize], context: &LoadContext) -> Result<Batches> {
        if let Some(parquet) = &self.parquet {
            return parquet.batches(&self.input, projection, context);
        }
        let reader = ipc_reader(&self.input, Some(projection.to_vec()), &context.progress)?;
        let name = self.input.name.clone();
        Ok(Box::new(reader.map(move |batch| batch.at(&name))))
    }

    /// `batch`, which has the file's columns in `projection`, as rows of the table.
    fn conform(
        &self,
        batch: &RecordBatch,
        first_row: usize,
        mapping: &Mapping,
        projection: &[usize],
    ) -> Result<RecordBatch> {
        let read = |index: usize, field: &Field, _: &_| {
            let values = batch.column(projection.partition_point(|read| *read < index));
            match geometry::is_geometry(field) {
                true => conform(&to_wkb(values, self.schema.field(index))?, field),
                false => conform(values, field),
            }
        };
        let place = |row, column: &str| {
            let (file, row) = (&self.input.name, first_row + row);
            format!("{file}, row {row}, column {}", quoted(column))
        };
        mapping.batch(batch.num_rows(), read, place)
    }
}

fn conform(values: &ArrayRef, to: &Field) -> Result<ArrayRef, BadValue> {
    rodent_schema::conform(values, to).map_err(|error| {
        let advice = match error.kind() {
            rodent_schema::ErrorKind::Value => {
                "to convert it anyway, INSERT it from the shell with a CAST"
            }
            _ => "--exclude leaves the column out",
        };
        BadValue::from(error).with_advice(advice)
    })
}

fn to_wkb(values: &ArrayRef, own: &Field) -> Result<ArrayRef, BadValue> {
    geometry::to_wkb(values, own).map_err(|error| {
        let fails = |row: &usize| geometry::to_wkb(&values.slice(*row, 1), own).is_err();
        BadValue::new((0..values.len()).find(fails).unwrap_or(0), error)
    })
}

fn ipc_reader(
    input: &Input,
    projection: Option<Vec<usize>>,
    progress: &Meter,
) -> Result<Box<dyn RecordBatchReader + Send>> {
    let is_file = head(input.file()?, 6).at(&input.name)? == b"ARROW1";
    let source = BufReader::new(progress.counting(input.file()?));
    let reader = match is_file {
        true => FileReader::try_new(source, projection).map(|reader| Box::new(reader) as _),
        false => StreamReader::try_new(source, projection).map(|reader| Box::new(reader) as _),
    };
    reader.at(format_args!("{}: cannot read it as Arrow", input.name))
}
