//! `CREATE TABLE ... WITH (...)`, which is a `COPY` to the table's location.

use std::collections::HashMap;
use std::sync::Arc;

use arrow::datatypes::{Field, Schema};
use datafusion::common::{Column, DFSchema, Result, plan_err};
use datafusion::datasource::file_format::format_as_file_type;
use datafusion::logical_expr::{
    CreateExternalTable, DdlStatement, EmptyRelation, LogicalPlan, LogicalPlanBuilder,
};
use datafusion::prelude::DataFrame;

use super::session::Session;
use crate::names::TableName;
use crate::statement::CreateTable;
use crate::syntax::statement_of;
use crate::{assign, dml};

pub async fn run(session: &Session<'_>, create: CreateTable) -> Result<DataFrame> {
    let was_named = session.exists(&create.table).await?;
    session
        .frame(plan(session, &create).await?)
        .collect()
        .await?;
    match (create.table, create.location) {
        _ if was_named && create.if_not_exists => {}
        (TableName::Location(_), _) => {}
        (TableName::Registered(name), None) => {
            if was_named {
                // This removes a table in memory that would hide the new one. A warehouse
                // refuses to forget a folder, and then nothing hides it.
                let _ = session.ctx.deregister_table(name.clone());
            }
            // A warehouse lists a table once it has been asked for.
            session.find(&name).await?;
        }
        (TableName::Registered(name), Some(location)) => {
            let no_columns = Arc::new(DFSchema::empty());
            let open = CreateExternalTable::builder(name, location, "RODENT", no_columns);
            let open = Box::new(open.with_or_replace(create.or_replace).build());
            let open = LogicalPlan::Ddl(DdlStatement::CreateExternalTable(open));
            session.ctx.execute_logical_plan(open).await?;
        }
    }
    Ok(session.no_rows())
}

/// The plan that writes the table. It is empty if `IF NOT EXISTS` finds one.
pub async fn plan(session: &Session<'_>, create: &CreateTable) -> Result<LogicalPlan> {
    let table = &create.table;
    if !create.or_replace && session.exists(table).await? {
        return match create.if_not_exists {
            true => Ok(LogicalPlan::default()),
            false => plan_err!("the table `{table}` already exists; add OR REPLACE to replace it"),
        };
    }
    let location = location(session, create)?;
    if create.if_not_exists
        && session
            .exists(&TableName::Location(location.clone()))
            .await?
    {
        return Ok(LogicalPlan::default());
    }
    let Some(format) = session.state.get_file_format_factory("rodent") else {
        return plan_err!("the session cannot store tables; call rodent_provider::install first");
    };
    let (format, options) = (format_as_file_type(format), copy_options(create)?);
    let rows = rows(session, create).await?;
    LogicalPlanBuilder::copy_to(rows, location, format, options, Vec::new())?.build()
}

fn location(session: &Session<'_>, create: &CreateTable) -> Result<String> {
    let name = match &create.table {
        TableName::Location(location) => return Ok(location.clone()),
        TableName::Registered(name) => name,
    };
    // Nothing is written for a name in a schema that does not exist.
    session.schema_of(name)?;
    if let Some(location) = &create.location {
        return Ok(location.clone());
    }
    match session.warehouse_location(name)? {
        Some(location) => Ok(location),
        None => plan_err!(
            "`{name}` is not in a warehouse, so it needs a folder; add location = '...' to WITH (...)"
        ),
    }
}

fn copy_options(create: &CreateTable) -> Result<HashMap<String, String>> {
    let mode = if create.or_replace {
        "overwrite"
    } else {
        "create"
    };
    let mut options = HashMap::from([("rodent.mode".to_owned(), mode.to_owned())]);
    if create.or_replace {
        // An overwrite would keep the old layout, which may name columns that are gone.
        options.insert("rodent.layout".to_owned(), "columns(T)".to_owned());
    }
    for (key, value) in &create.options {
        if ["mode", "version", "timestamp"].contains(&key.as_str()) {
            return plan_err!("`{key}` is not an option of CREATE TABLE; leave it out");
        }
        options.insert(format!("rodent.{key}"), value.clone());
    }
    Ok(options)
}

async fn rows(session: &Session<'_>, create: &CreateTable) -> Result<LogicalPlan> {
    let declared = DFSchema::try_from(Schema::new(create.columns.clone()))?;
    declared.check_names()?;
    let Some(mut query) = create.query.clone() else {
        return Ok(LogicalPlan::EmptyRelation(EmptyRelation {
            produce_one_row: false,
            schema: Arc::new(declared),
        }));
    };
    dml::keep_digits_in_query(&mut query, declared.fields());
    let rows = session.state.statement_to_plan(statement_of(query)).await?;
    let (listed, given) = (create.columns.len(), rows.schema().columns());
    if listed == 0 {
        return Ok(rows);
    }
    if listed != given.len() {
        return plan_err!(
            "`{}` lists {listed} columns, but its query gives {}",
            create.table,
            given.len()
        );
    }
    let declare = |(value, field): (Column, &Field)| {
        Ok(assign::declared(value.into(), field)?.alias(field.name()))
    };
    let columns = given.into_iter().zip(&create.columns).map(declare);
    let columns = columns.collect::<Result<Vec<_>>>()?;
    LogicalPlanBuilder::from(rows).project(columns)?.build()
}
