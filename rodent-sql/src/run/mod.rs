//! Running a statement. Ours are lowered to table functions and `COPY`; DataFusion plans the rest.

mod commands;
mod create;
mod drop;
mod session;
mod show;
mod writes;

use std::future::poll_fn;
use std::pin::Pin;
use std::sync::Arc;

use datafusion::common::format::ExplainStatementOptions;
use datafusion::common::{Result, internal_err};
use datafusion::datasource::MemTable;
use datafusion::logical_expr::{LogicalPlan, PlanType, ToStringifiedPlan};
use datafusion::prelude::{DataFrame, SessionContext};
use datafusion::sql::parser::{DFParser, ExplainStatement, Statement as DFStatement};
use sqlparser::ast::{self, ObjectType, ShowCreateObject};

use crate::depth;
use crate::statement::{Command, Kind, Statement};
use crate::tables::Tables;
use session::Session;

/// Runs `statement`, as `ctx.sql` would if it knew it.
///
/// Queries and DML are only planned, and act when the `DataFrame` is collected. Statements that
/// define or maintain a table act at once, and the `DataFrame` holds their report.
///
/// # Errors
/// If the statement cannot be planned, or acts at once and fails, or would write in a read-only
/// session.
pub fn run<'a>(
    ctx: &'a SessionContext,
    statement: Statement,
    tables: &'a dyn Tables,
) -> Pin<Box<dyn Future<Output = Result<DataFrame>> + Send + 'a>> {
    // Boxed, so that each caller need not prove again that the syntax tree is `Send`.
    let mut running = Box::pin(async move {
        let session = Session::new(ctx, tables);
        match statement.0 {
            Kind::DataFusion(statement) => run_ordinary(&session, *statement).await,
            Kind::Command(command, explain) => run_command(&session, *command, explain).await,
        }
    });
    Box::pin(poll_fn(move |context| {
        depth::with_planner_stack(|| running.as_mut().poll(context))
    }))
}

async fn run_ordinary(session: &Session<'_>, statement: DFStatement) -> Result<DataFrame> {
    let answer = match &statement {
        DFStatement::Statement(statement) => match &**statement {
            ast::Statement::ShowCreate {
                obj_type: ShowCreateObject::Table,
                obj_name,
            } => show::show_create(session, obj_name).await?,
            ast::Statement::Drop {
                object_type: ObjectType::Table,
                names,
                purge,
                ..
            } if names.len() == 1 => drop::drop_table(session, &names[0], *purge).await?,
            _ => None,
        },
        _ => None,
    };
    if let Some(answer) = answer {
        return Ok(answer);
    }
    let plan = match statement {
        DFStatement::Explain(ExplainStatement { options, statement })
            if !matches!(*statement, DFStatement::Explain(_)) =>
        {
            let plan = writes::plan(session, *statement).await?;
            explained(session, plan, options).await?
        }
        statement => writes::plan(session, statement).await?,
    };
    session.ctx.execute_logical_plan(plan).await
}

async fn run_command(
    session: &Session<'_>,
    command: Command,
    explain: Option<ExplainStatementOptions>,
) -> Result<DataFrame> {
    if !matches!(command, Command::Vacuum { dry_run: true, .. }) {
        session.check_writable()?;
    }
    match (command, explain) {
        (Command::CreateTable(create), None) => create::run(session, create).await,
        (command, None) => {
            let plan = commands::plan(session, command).await?;
            let schema = Arc::clone(plan.schema().inner());
            let report = MemTable::try_new(schema, vec![session.frame(plan).collect().await?])?;
            session.ctx.read_table(Arc::new(report))
        }
        (command, Some(options)) => {
            let plan = commands::plan(session, command).await?;
            Ok(session.frame(explained(session, plan, options).await?))
        }
    }
}

/// `EXPLAIN` of a plan. DataFusion checks the options, on a stand-in that is then swapped out.
async fn explained(
    session: &Session<'_>,
    plan: LogicalPlan,
    options: ExplainStatementOptions,
) -> Result<LogicalPlan> {
    let statement = Box::new(DFParser::parse_sql("SELECT 1")?[0].clone());
    let stand_in = DFStatement::Explain(ExplainStatement { options, statement });
    let mut explained = session.state.statement_to_plan(stand_in).await?;
    match &mut explained {
        LogicalPlan::Analyze(analyze) => analyze.input = Arc::new(plan),
        LogicalPlan::Explain(explain) => {
            explain.stringified_plans = vec![plan.to_stringified(PlanType::InitialLogicalPlan)];
            explain.plan = Arc::new(plan);
        }
        other => return internal_err!("EXPLAIN was planned as {other}"),
    }
    Ok(explained)
}
