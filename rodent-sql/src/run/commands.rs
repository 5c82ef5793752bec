//! Lowering each of our statements to a plan, most of them to one call of a table function.

use datafusion::catalog::TableFunctionArgs;
use datafusion::common::{Result, ScalarValue, TableReference, plan_err};
use datafusion::datasource::provider_as_source;
use datafusion::logical_expr::{Expr, LogicalPlan, LogicalPlanBuilder, lit};

use super::create;
use super::session::Session;
use crate::alteration::{Alteration, IndexRef, listed};
use crate::names::TableName;
use crate::statement::Command;

pub async fn plan(session: &Session<'_>, command: Command) -> Result<LogicalPlan> {
    let (function, table, arguments) = match command {
        Command::CreateTable(create) => return create::plan(session, &create).await,
        Command::Alter {
            table,
            if_exists,
            alterations,
        } => {
            if if_exists && !session.exists(&table).await? {
                return Ok(LogicalPlan::default());
            }
            ("rodent_alter", table, vec![lit(listed(alterations))])
        }
        Command::DropIndex { index, if_exists } => {
            let table = match owner_of(session, &index).await? {
                Some(table) => table,
                None if if_exists => return Ok(LogicalPlan::default()),
                None => {
                    return plan_err!(
                        "no table has an index named `{index}`; to drop one by its columns, write DROP INDEX ON table (columns)"
                    );
                }
            };
            let index = IndexRef::Name(index.table().to_owned());
            let change = Alteration::DropIndex { index, if_exists }.to_string();
            ("rodent_alter", table, vec![lit(change)])
        }
        Command::Optimize {
            table,
            full,
            budget,
        } => {
            let mode = if full { "full" } else { "convert" };
            let budget = budget.map_or(String::new(), |size| format!(", budget={size}"));
            (
                "rodent_compact",
                table,
                vec![lit(format!("{mode}{budget}"))],
            )
        }
        Command::Vacuum {
            table,
            retention,
            dry_run,
        } => {
            let arguments = vec![lit(ScalarValue::Utf8(retention)), lit(dry_run)];
            ("rodent_vacuum", table, arguments)
        }
    };
    check_stored(session, &table).await?;
    let arguments = [vec![lit(table.to_string())], arguments].concat();
    call(session, function, &arguments)
}

/// A function would take an unknown name for a path, and might find a folder of that name.
async fn check_stored(session: &Session<'_>, table: &TableName) -> Result<()> {
    let TableName::Registered(name) = table else {
        return Ok(());
    };
    match session.find(name).await? {
        Some(found) if session.tables.is_ours(&*found) => Ok(()),
        Some(_) => plan_err!(
            "`{name}` is not a RodentStore table; CREATE TABLE ... WITH (...) AS SELECT makes one from it"
        ),
        None => plan_err!("no table is named `{name}`; to give a path, put it in single quotes"),
    }
}

fn call(session: &Session<'_>, name: &str, arguments: &[Expr]) -> Result<LogicalPlan> {
    let Some(function) = session.state.table_functions().get(name) else {
        return plan_err!("the session lacks `{name}`; call rodent_provider::install first");
    };
    let arguments = TableFunctionArgs::new(arguments, &session.state);
    let rows = provider_as_source(function.create_table_provider_with_args(arguments)?);
    LogicalPlanBuilder::scan(TableReference::bare(format!("{name}()")), rows, None)?.build()
}

/// The one table of the index's schema that has an index of that name.
async fn owner_of(session: &Session<'_>, index: &TableReference) -> Result<Option<TableName>> {
    let mut owners = Vec::new();
    let mut names = session.schema_of(index)?.table_names();
    names.sort();
    for name in names {
        let mut sibling = index.clone();
        let (TableReference::Bare { table }
        | TableReference::Partial { table, .. }
        | TableReference::Full { table, .. }) = &mut sibling;
        *table = name.into();
        let table = TableName::Registered(sibling);
        // One damaged table must not keep the others from losing their indexes.
        if let Ok(Some(description)) = session.describe(&table).await
            && description.indexes.iter().any(|name| name == index.table())
        {
            owners.push(table);
        }
    }
    if owners.len() > 1 {
        return plan_err!(
            "several tables have an index named `{index}` ({}); add ON and the table",
            listed(owners)
        );
    }
    Ok(owners.pop())
}
