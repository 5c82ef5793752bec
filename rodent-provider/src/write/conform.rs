//! Fitting incoming rows to a table's columns. The rule itself is in `rodent_schema`.

use std::sync::Arc;

use arrow::datatypes::Schema;
use datafusion::common::{
    DataFusionError, Result, exec_datafusion_err, plan_datafusion_err, plan_err,
};
use datafusion::execution::SendableRecordBatchStream;
use futures::StreamExt;
use rodent_format::table::Definition;
use rodent_schema::{Change, ErrorKind};

use crate::batch::Batches;
use crate::error::{Lift, suggest};
use crate::geometry;

/// `rows` with exactly the table's schema. Fields are matched by name, and no value changes.
pub fn conform(rows: SendableRecordBatchStream, table: &Definition, url: &str) -> Result<Batches> {
    let schema = Arc::clone(table.schema());
    rodent_schema::check_schema(&rows.schema(), &schema)
        .map_err(|error| disagreement(&error, &schema, url))?;
    // A geometry's coordinates mean nothing in another reference system.
    for given in rows
        .schema()
        .fields()
        .iter()
        .filter(|given| given.extension_type_name().is_some())
    {
        geometry::check_same_crs(schema.field_with_name(given.name())?, given)?;
    }
    let conform = move |rows: Result<_>| {
        rodent_schema::conform_batch(&rows?, &schema)
            .map_err(|error| exec_datafusion_err!("{error}{}", advice(&error)))
    };
    Ok(rows.map(conform).boxed())
}

/// `table` with the changes that it needs to take rows of the schema `incoming`, and their text.
pub fn evolve(table: Definition, incoming: &Schema, url: &str) -> Result<(Definition, String)> {
    let changes = rodent_schema::changes(table.schema(), incoming)
        .map_err(|error| disagreement(&error, table.schema(), url))?;
    let evolved = changes.iter().try_fold(table, Definition::with_change);
    let text: Vec<_> = changes.iter().map(Change::to_string).collect();
    Ok((evolved.lift()?, text.join(", ")))
}

/// Fails unless the columns that a statement `declared` for an existing table are that table's.
pub fn check_declared(declared: &Schema, table: &Schema, url: &str) -> Result<()> {
    rodent_schema::check_schema(declared, table)
        .map_err(|error| disagreement(&error, table, url))?;
    let changes = |from, to| rodent_schema::changes(from, to).unwrap_or_default();
    let differences = [changes(table, declared), changes(declared, table)].concat();
    let cause = differences.iter().find_map(|change| match change {
        Change::Add { path, .. } => Some(format!("its column `{path}` is missing")),
        Change::Widen { path, .. } => {
            let (own, given) = (
                path.find(table)?.data_type(),
                path.find(declared)?.data_type(),
            );
            Some(format!("its column `{path}` is {own}, not {given}"))
        }
        _ => None,
    });
    match cause {
        Some(cause) => plan_err!("{}: {cause}", do_not_agree(url)),
        None => Ok(()),
    }
}

fn do_not_agree(url: &str) -> String {
    format!("the columns do not agree with those of the table at {url}")
}

fn disagreement(error: &rodent_schema::Error, table: &Schema, url: &str) -> DataFusionError {
    let cause = match (error.kind(), error.path().names()) {
        (ErrorKind::UnknownField, [name]) => {
            let names = table.fields().iter().map(|field| field.name().as_str());
            format!("it has no column `{name}`{}", suggest(name, names))
        }
        (ErrorKind::MissingField, [name]) => {
            format!("its column `{name}` is missing, and is NOT NULL")
        }
        _ => error.to_string(),
    };
    plan_datafusion_err!("{}: {cause}{}", do_not_agree(url), advice(error))
}

/// How to make the table take what it has refused, if a change to its schema would.
fn advice(error: &rodent_schema::Error) -> String {
    error.cure().map_or_else(String::new, |change| {
        format!(
            "\nTo make room, alter the table with `{change}`, or let an append do it: \
             OPTIONS ('rodent.evolve' 'true') in COPY, --evolve in `rodent load`, evolve=True in Python"
        )
    })
}
