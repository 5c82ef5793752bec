//! Where each of the table's columns comes from, for one file.

use std::fmt::Display;

use arrow::array::{ArrayRef, RecordBatch, RecordBatchOptions, UInt32Array, new_null_array};
use arrow::datatypes::{Field, SchemaRef};
use rodent_schema::Change;

use crate::error::{At, Error, Result};
use crate::value::{BadValue, ParseRules};

pub enum Source {
    /// The file's column at `index`.
    Column {
        index: usize,
        rules: ParseRules,
        cures: Cures,
    },
    /// The one value in a folder's name.
    Constant(ArrayRef),
    Missing,
}

/// The changes to a column of the table that might let a refused value in.
#[derive(Clone, Default)]
pub struct Cures {
    /// False where the load itself chose the column's type, or `--type` did.
    pub apply: bool,
    /// What the column needs in order to hold all the text that the first pass saw for it.
    pub for_text: Vec<Change>,
}

impl Cures {
    pub fn refusal(&self, place: impl Display, bad: BadValue) -> Error {
        let changes = match bad.cure {
            _ if !self.apply => Vec::new(),
            Some(change) => vec![*change],
            None => self.for_text.clone(),
        };
        match bad.advice.filter(|_| changes.is_empty()) {
            Some(advice) => Error::at(place, format_args!("{}; {advice}", bad.cause)),
            None => Error::at(place, bad.cause).cured_by(changes),
        }
    }
}

pub struct Mapping {
    pub schema: SchemaRef,
    pub sources: Vec<Source>,
}

impl Mapping {
    /// A batch in the table's schema. `read` gives a column of the file as a field of the table, and
    /// `place` names a row and a column for an error.
    pub fn batch(
        &self,
        rows: usize,
        read: impl Fn(usize, &Field, &ParseRules) -> Result<ArrayRef, BadValue>,
        place: impl Fn(usize, &str) -> String,
    ) -> Result<RecordBatch> {
        let column = |(field, source): (&std::sync::Arc<Field>, &Source)| match source {
            Source::Column {
                index,
                rules,
                cures,
            } => read(*index, field, rules)
                .map_err(|bad| cures.refusal(place(bad.row, field.name()), bad)),
            Source::Constant(value) => {
                arrow::compute::take(value, &UInt32Array::from_value(0, rows), None)
                    .at(field.name())
            }
            Source::Missing => Ok(new_null_array(field.data_type(), rows)),
        };
        let columns = self.schema.fields().iter().zip(&self.sources).map(column);
        let options = RecordBatchOptions::new().with_row_count(Some(rows));
        RecordBatch::try_new_with_options(
            self.schema.clone(),
            columns.collect::<Result<_>>()?,
            &options,
        )
        .at("the rows do not fit the table")
    }

    /// The positions of the file's columns that are read, in ascending order.
    pub fn projection(&self) -> Vec<usize> {
        let index = |source: &Source| match source {
            Source::Column { index, .. } => Some(*index),
            _ => None,
        };
        let mut indexes: Vec<_> = self.sources.iter().filter_map(index).collect();
        indexes.sort_unstable();
        indexes
    }

    /// Whether some value might be refused that a change to the table would let in.
    pub fn may_need_changes(&self) -> bool {
        let mut columns = self.schema.fields().iter().zip(&self.sources);
        columns.any(|(field, source)| {
            matches!(source, Source::Column { cures, .. }
                if cures.apply && !(field.is_nullable() && cures.for_text.is_empty()))
        })
    }
}
