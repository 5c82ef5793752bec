//! Runs a statement, after connecting to the stores that it names.

use std::collections::HashMap;

use datafusion::common::Result;
use datafusion::logical_expr::LogicalPlan;
use datafusion::prelude::{DataFrame, SessionContext};
use datafusion::sql::parser::{CreateExternalTable, Statement};

use super::{copy, stores};

pub async fn run(ctx: &SessionContext, sql: &str) -> Result<DataFrame> {
    let state = ctx.state();
    let statement = state.sql_to_statement(sql, &state.config_options().sql_parser.dialect)?;
    if let Statement::CreateExternalTable(table) = &statement {
        for location in &table.locations {
            stores::connect_with(ctx, location, &external_table_options(table)).await?;
        }
    }
    let plan = ctx.state().statement_to_plan(statement).await?;
    match ctx.execute_logical_plan(plan).await?.into_parts() {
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
