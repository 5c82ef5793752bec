//! Matching incoming columns with a table's, by name.

use std::sync::Arc;

use arrow::array::{Array, RecordBatch};
use arrow::compute::{CastOptions, cast_with_options};
use arrow::datatypes::{DataType, Schema};
use datafusion::common::{Result, exec_err, plan_err};
use datafusion::execution::SendableRecordBatchStream;
use futures::StreamExt;
use rodent_format::table::Definition;

use crate::batch::{Batches, batch};
use crate::error::suggest;

/// Where each of the table's columns is in `given`, which must have those and no others.
pub fn match_columns(given: &Schema, table: &Definition, url: &str) -> Result<Vec<usize>> {
    let names = || {
        table
            .schema()
            .fields()
            .iter()
            .map(|field| field.name().as_str())
    };
    let disagree = |cause: String| {
        plan_err!("the columns do not agree with those of the table at {url}: {cause}")
    };
    for (at, field) in given.fields().iter().enumerate() {
        let name = field.name();
        match table.schema().field_with_name(name) {
            Err(_) => {
                return disagree(format!(
                    "it has no column `{name}`{}",
                    suggest(name, names())
                ));
            }
            Ok(_) if given.index_of(name)? != at => {
                return disagree(format!("`{name}` is given twice"));
            }
            Ok(own) if !same_values(field.data_type(), own.data_type()) => {
                return disagree(format!(
                    "its column `{name}` is {}, not {}; cast it",
                    own.data_type(),
                    field.data_type()
                ));
            }
            Ok(_) => {}
        }
    }
    match names().find(|name| given.index_of(name).is_err()) {
        Some(missing) => disagree(format!("its column `{missing}` is missing")),
        None => names().map(|name| Ok(given.index_of(name)?)).collect(),
    }
}

/// Whether two types differ only in how they hold the same values.
fn same_values(given: &DataType, own: &DataType) -> bool {
    use DataType::*;
    match (given, own) {
        _ if given == own => true,
        (Null, _) => true,
        (Dictionary(_, values), other) => same_values(values, other),
        (other, Dictionary(_, values)) => same_values(other, values),
        (Utf8 | LargeUtf8 | Utf8View, Utf8 | LargeUtf8 | Utf8View) => true,
        (Binary | LargeBinary | BinaryView, Binary | LargeBinary | BinaryView) => true,
        (List(a) | LargeList(a), List(b) | LargeList(b)) => {
            same_values(a.data_type(), b.data_type())
        }
        (Struct(a), Struct(b)) => {
            a.len() == b.len()
                && a.iter()
                    .zip(b)
                    .all(|(a, b)| a.name() == b.name() && same_values(a.data_type(), b.data_type()))
        }
        (FixedSizeList(a, m), FixedSizeList(b, n)) => {
            m == n && same_values(a.data_type(), b.data_type())
        }
        // What lists and maps call their children is no part of a value.
        _ => given.equals_datatype(own),
    }
}

/// `rows` with exactly the table's schema.
pub fn conform(rows: SendableRecordBatchStream, table: &Definition, url: &str) -> Result<Batches> {
    let (declared, schema) = (rows.schema(), Arc::clone(table.schema()));
    let positions = match_columns(&declared, table, url)?;
    let strict = CastOptions {
        safe: false,
        ..CastOptions::default()
    };
    let conform = move |rows: Result<RecordBatch>| {
        let rows = rows?;
        let mut columns = Vec::with_capacity(positions.len());
        for (field, &at) in schema.fields().iter().zip(&positions) {
            let Some(given) = rows
                .columns()
                .get(at)
                .filter(|given| same_values(given.data_type(), field.data_type()))
            else {
                return exec_err!(
                    "a batch does not have its stream's schema, at column `{}`",
                    field.name()
                );
            };
            // These have no validity of their own, so Arrow lets them hold nulls under any field.
            let is_exempt = matches!(field.data_type(), DataType::Null | DataType::Union(..));
            if !field.is_nullable() && !is_exempt && given.logical_null_count() > 0 {
                return exec_err!(
                    "column `{}` is NOT NULL, and a row has NULL for it",
                    field.name()
                );
            }
            let same = given.data_type() == field.data_type();
            columns.push(if same {
                Arc::clone(given)
            } else {
                cast_with_options(given, field.data_type(), &strict)?
            });
        }
        batch(&schema, columns, rows.num_rows())
    };
    Ok(rows.map(conform).boxed())
}
