//! `SHOW CREATE TABLE` of a stored table: a statement that would make it again, without its rows.

use arrow::datatypes::FieldRef;
use datafusion::common::Result;
use datafusion::prelude::DataFrame;
use rodent_schema::identifier;
use sqlparser::ast::ObjectName;

use super::session::Session;
use crate::alteration::{listed, options_to_sql};
use crate::names::{TableName, quoted};
use crate::tables::Description;
use crate::types::ColumnType;

/// Answers in DataFusion's own columns. Returns `None` if the table is not RodentStore's.
pub async fn show_create(session: &Session<'_>, name: &ObjectName) -> Result<Option<DataFrame>> {
    let table = TableName::of(&session.state, name)?;
    let Some(mut description) = session.describe(&table).await? else {
        return Ok(None);
    };
    let defaults = &session.state.config_options().catalog;
    let (catalog, schema, name, written) = match &table {
        TableName::Location(location) => (None, None, location.as_str(), quoted(location)),
        TableName::Registered(name) => {
            let location = description.location.trim_end_matches('/');
            let home = session.warehouse_location(name).ok().flatten();
            if home.is_none_or(|home| home.trim_end_matches('/') != location) {
                let option = ("location".to_owned(), location.to_owned());
                description.options.insert(0, option);
            }
            let parts = name.to_vec();
            let parts: Vec<_> = parts.iter().map(|part| identifier(part)).collect();
            (
                Some(name.catalog().unwrap_or(&defaults.default_catalog)),
                Some(name.schema().unwrap_or(&defaults.default_schema)),
                name.table(),
                parts.join("."),
            )
        }
    };
    let row = [
        ("table_catalog", catalog),
        ("table_schema", schema),
        ("table_name", Some(name)),
        ("definition", Some(&definition(&written, &description))),
    ];
    session.one_row(&row).map(Some)
}

fn definition(name: &str, table: &Description) -> String {
    let column = |field: &FieldRef| {
        let not_null = if field.is_nullable() { "" } else { " NOT NULL" };
        let column_type = ColumnType::of(field).to_sql();
        format!("{} {column_type}{not_null}", identifier(field.name()))
    };
    let columns = listed(table.schema.fields().iter().map(column));
    let options = options_to_sql(&table.options);
    format!("CREATE TABLE {name} ({columns}) WITH ({options})")
}
