//! Where each of the table's columns comes from, for one file.

use arrow::array::{ArrayRef, RecordBatch, RecordBatchOptions, UInt32Array, new_null_array};
use arrow::datatypes::{Field, SchemaRef};

use crate::error::{At, Result};
use crate::value::ParseRules;

pub enum Source {
    /// The file's column at this position.
    Column(usize, ParseRules),
    /// The one value in a folder's name.
    Constant(ArrayRef),
    Missing,
}

pub struct Mapping {
    pub schema: SchemaRef,
    pub sources: Vec<Source>,
}

impl Mapping {
    /// A batch in the table's schema. `read` gives a column of the file as a field of the table.
    pub fn batch(
        &self,
        rows: usize,
        read: impl Fn(usize, &Field, &ParseRules) -> Result<ArrayRef>,
    ) -> Result<RecordBatch> {
        let fields = self.schema.fields().iter();
        let columns = fields
            .zip(&self.sources)
            .map(|(field, source)| match source {
                Source::Column(index, rules) => read(*index, field, rules),
                Source::Constant(value) => {
                    arrow::compute::take(value, &UInt32Array::from_value(0, rows), None)
                        .at(field.name())
                }
                Source::Missing => Ok(new_null_array(field.data_type(), rows)),
            });
        let options = RecordBatchOptions::new().with_row_count(Some(rows));
        RecordBatch::try_new_with_options(
            self.schema.clone(),
            columns.collect::<Result<_>>()?,
            &options,
        )
        .at("the rows do not fit the table")
    }
}
