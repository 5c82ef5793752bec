//! Runs a statement, after connecting to the stores that it names.

use std::collections::HashMap;

use datafusion::common::{Result, plan_err};
use datafusion::logical_expr::LogicalPlan;
use datafusion::prelude::{DataFrame, SessionContext};
use datafusion::sql::parser::{CreateExternalTable, Statement as DFStatement};
use rodent_sql::Statement;

use super::{Session, copy, stores, warehouses};

/// The one statement in `text`, which is refused if it is longer or deeper than SQL's limits.
pub fn parse(ctx: &SessionContext, text: &str) -> Result<Statement> {
    match <[_; 1]>::try_from(rodent_sql::parse(&ctx.state(), text)?) {
        Ok([statement]) => Ok(statement),
        Err(others) => plan_err!("expected one SQL statement, but found {}", others.len()),
    }
}

/// Runs `statement`, which was parsed from `sql`.
pub async fn run(session: &Session, statement: Statement, sql: &str) -> Result<DataFrame> {
    let ctx = session.context();
    if let Some(location) = statement.location() {
        stores::connect(ctx, location).await?;
    }
    if let Some(DFStatement::CreateExternalTable(table)) = statement.datafusion() {
        for location in &table.locations {
            stores::connect_with(ctx, location, &external_table_options(table)).await?;
        }
    }
    if warehouses::are_needed_by(&statement) {
        return warehouses::run(ctx, &session.catalogs, statement, sql).await;
    }
    match rodent_provider::run_statement(ctx, statement)
        .await?
        .into_parts()
    {
        (_, LogicalPlan::Copy(to)) => {
            let plan = copy::prepare(ctx, to).await?;
            // Connecting has taught the session the store's options, so its state is taken anew.
            Ok(DataFrame::new(ctx.state(), plan))
        }
        (state, plan) => Ok(DataFrame::new(state, plan)),
    }
}

pub fn external_table_options(table: &CreateExternalTable) -> HashMap<String, String> {
    let options = table.options.iter().map(|(key, value)| {
        let text = value.clone().into_string();
        (
            key.to_lowercase(),
            text.unwrap_or_else(|| value.to_string()),
        )
    });
    options.collect()
}
