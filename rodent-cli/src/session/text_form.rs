//! Columns that are printed or exported as text: geometries as WKT, UUIDs with their dashes, and in
//! CSV, structs, lists and maps as JSON.

use std::sync::Arc;

use arrow::array::{ArrayRef, AsArray, LargeStringArray, RecordBatch};
use arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use datafusion::common::Result;
use datafusion::logical_expr::{
    ColumnarValue, Expr, LogicalPlan, LogicalPlanBuilder, Volatility, create_udf,
};

use super::json_text::json_text;
use crate::limits;

/// Where rows are going.
#[derive(Clone, Copy, PartialEq)]
pub enum Output {
    /// A table for people to read.
    Table,
    Csv,
    Json,
}

#[derive(Clone, Copy)]
enum TextForm {
    /// With the most characters to show.
    Wkt(usize),
    Uuid,
    Json,
}

impl TextForm {
    fn of(field: &Field, output: Output) -> Option<Self> {
        let is_uuid = field.extension_type_name() == Some("arrow.uuid");
        match field.data_type() {
            _ if rodent_geo::is_geometry(field) => Some(Self::Wkt(match output {
                Output::Table => limits::SHOWN_WKT_CHARS,
                _ => usize::MAX,
            })),
            DataType::FixedSizeBinary(16) if is_uuid => Some(Self::Uuid),
            nested if nested.is_nested() && output == Output::Csv => Some(Self::Json),
            _ => None,
        }
    }

    fn apply(self, values: &ArrayRef) -> Result<ArrayRef> {
        let text: fn(&[u8]) -> String = match self {
            Self::Json => return json_text(values),
            Self::Uuid => {
                |bytes| uuid::Uuid::from_slice(bytes).map_or_else(|_| hex(bytes), String::from)
            }
            // A malformed value is shown as it is, so that it can be found and mended.
            Self::Wkt(_) => |bytes| rodent_geo::format_wkt(bytes).unwrap_or_else(|_| hex(bytes)),
        };
        let shorten = |mut text: String| {
            if let Self::Wkt(chars) = self
                && text.len() > chars
            {
                text.replace_range(text.floor_char_boundary(chars).., "...");
            }
            text
        };
        let bytes = arrow::compute::cast(values, &DataType::LargeBinary)?;
        let texts = bytes
            .as_binary::<i64>()
            .iter()
            .map(|bytes| bytes.map(text).map(shorten));
        Ok(Arc::new(texts.collect::<LargeStringArray>()))
    }
}

fn hex(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02x}")).collect()
}

impl Output {
    /// The schema of what [`Self::batch`] returns.
    pub fn schema(self, schema: &Schema) -> SchemaRef {
        let fields = schema
            .fields()
            .iter()
            .map(|field| match TextForm::of(field, self) {
                Some(_) => Arc::new(Field::new(field.name(), DataType::LargeUtf8, true)),
                None => Arc::clone(field),
            });
        Arc::new(Schema::new(fields.collect::<Vec<_>>()))
    }

    /// `rows`, whose columns are described by `schema`, with text in place of those that need it.
    pub fn batch(self, schema: &Schema, rows: RecordBatch) -> Result<RecordBatch> {
        let forms = schema
            .fields()
            .iter()
            .map(|field| TextForm::of(field, self));
        if forms.clone().all(|form| form.is_none()) {
            return Ok(rows);
        }
        let column = |((field, form), values): ((&Arc<Field>, Option<TextForm>), &ArrayRef)| {
            let values = form.map_or_else(|| Ok(Arc::clone(values)), |form| form.apply(values))?;
            Ok((field.name().clone(), values))
        };
        let columns = schema
            .fields()
            .iter()
            .zip(forms)
            .zip(rows.columns())
            .map(column);
        Ok(RecordBatch::try_from_iter(
            columns.collect::<Result<Vec<_>>>()?,
        )?)
    }

    /// As [`Self::batch`], for the rows of a plan.
    pub fn plan(self, rows: LogicalPlan) -> Result<LogicalPlan> {
        let schema = Arc::clone(rows.schema());
        if (schema.fields().iter()).all(|field| TextForm::of(field, self).is_none()) {
            return Ok(rows);
        }
        let columns = schema.iter().map(|(table, field)| {
            let column = Expr::Column((table, field).into());
            let Some(form) = TextForm::of(field, self) else {
                return column;
            };
            let function = Arc::new(move |arguments: &[ColumnarValue]| {
                let values = ColumnarValue::values_to_arrays(arguments)?;
                Ok(ColumnarValue::Array(form.apply(&values[0])?))
            });
            let (from, to) = (vec![field.data_type().clone()], DataType::LargeUtf8);
            create_udf("text_form", from, to, Volatility::Immutable, function)
                .call(vec![column])
                .alias_qualified(table.cloned(), field.name())
        });
        LogicalPlanBuilder::from(rows).project(columns)?.build()
    }
}
