//! `DROP TABLE` of a stored table. Only `PURGE`, and only in a warehouse, deletes files.

use datafusion::common::{Result, plan_err};
use datafusion::prelude::DataFrame;
use sqlparser::ast::ObjectName;

use super::session::Session;
use crate::names::TableName;

/// Returns `None` if the table is not RodentStore's, and so is DataFusion's to drop.
pub async fn drop_table(
    session: &Session<'_>,
    name: &ObjectName,
    purge: bool,
) -> Result<Option<DataFrame>> {
    let name = match TableName::of(&session.state, name)? {
        TableName::Registered(name) => name,
        TableName::Location(_) => return Ok(None),
    };
    let Ok(schema) = session.schema_of(&name) else {
        return Ok(None);
    };
    let is_in_warehouse = matches!(session.warehouse_location(&name), Ok(Some(_)));
    // This comes before the table is opened, so that a damaged one can be purged.
    if purge && is_in_warehouse {
        session.check_writable()?;
        if (session.tables.purge(&session.state, &*schema, name.table())).await? {
            return Ok(Some(session.no_rows()));
        }
    }
    if !matches!(session.find_ours(&name).await, Ok(Some(_))) {
        return Ok(None);
    }
    if purge {
        session.check_writable()?;
    }
    // DataFusion would hide a warehouse's refusal, and say that the table does not exist.
    match schema.deregister_table(name.table()) {
        Err(_) if is_in_warehouse => plan_err!(
            "`{name}` is a folder of the warehouse; to drop it, remove its files with DROP TABLE {} PURGE",
            name.to_quoted_string()
        ),
        Err(error) => Err(error),
        Ok(_) if purge => {
            let note = format!(
                "the name `{name}` is dropped, but its files remain, since it is not a warehouse's table; remove its folder to delete them"
            );
            session.one_row(&[("note", Some(&note))]).map(Some)
        }
        Ok(_) => Ok(Some(session.no_rows())),
    }
}
