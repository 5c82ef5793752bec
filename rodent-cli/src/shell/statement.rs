//! Runs one statement and prints its answer. `-c`, `-f` and the prompt all come through here.

use std::time::Instant;

use datafusion::common::{Result, plan_err};
use datafusion::logical_expr::LogicalPlan;
use datafusion::sql::parser::{CreateExternalTable, Statement as DFStatement};
use datafusion::sql::sqlparser::ast;
use datafusion_cli::exec::exec_from_commands;
use datafusion_cli::print_options::{MaxRows, PrintOptions};
use rodent_sql::Statement;

use super::print;
use crate::session::{self, Session, statement};
use crate::terminal::printable;

pub struct Shell {
    pub session: Session,
    pub printing: PrintOptions,
    /// Whether to say that a plain `CREATE TABLE` is not stored. In a warehouse, people expect it to be.
    pub notes_memory_tables: bool,
}

impl Shell {
    pub async fn execute(&self, sql: &str) -> Result<()> {
        let (started, ctx) = (Instant::now(), self.session.context());
        let parsed = statement::parse(ctx, sql)?;
        if let Some(DFStatement::CreateExternalTable(table)) = parsed.datafusion()
            && !table.file_type.eq_ignore_ascii_case("rodent")
        {
            return self.create_table_of_files(table, sql).await;
        }
        let memory_table = memory_table(&parsed).filter(|_| self.notes_memory_tables);
        let query = statement::run(&self.session, parsed, sql).await?;
        if let Some(name) = memory_table {
            eprintln!(
                "note: `{name}` is in memory, and ends with the session; to store it in the \
                 warehouse, write CREATE TABLE {name} WITH (layout = 'columns(T)') AS ..."
            );
        }
        let mut printing = self.printing.clone();
        use LogicalPlan::{
            Analyze, DescribeTable, Distinct, Explain, Limit, Projection, Sort, Union,
        };
        match query.logical_plan() {
            // DataFusion takes a bare `FROM t` to select no columns, and such rows panic the printer.
            Projection(_) | Limit(_) | Sort(_) | Distinct(_) | Union(_)
                if query.schema().fields().is_empty() =>
            {
                return plan_err!("the query selects no columns; begin it with SELECT *");
            }
            Explain(_) | Analyze(_) | DescribeTable(_) => printing.maxrows = MaxRows::Unlimited,
            _ if is_show(sql) => printing.maxrows = MaxRows::Unlimited,
            _ => {}
        }
        print::answer(query, printing, started).await
    }

    /// Leaves a table of Parquet, CSV or other files to datafusion-cli, which can read standard input
    /// as a file and find a bucket's region. It cannot connect to Azure.
    async fn create_table_of_files(&self, table: &CreateExternalTable, sql: &str) -> Result<()> {
        let (ctx, options) = (
            self.session.context(),
            statement::external_table_options(table),
        );
        for location in table
            .locations
            .iter()
            .filter(|location| session::is_azure(location))
        {
            session::connect_with(ctx, location, &options).await?;
        }
        exec_from_commands(ctx, vec![sql.into()], &self.printing).await
    }
}

/// The name of the table, if `statement` makes one in memory without saying that it is temporary.
fn memory_table(statement: &Statement) -> Option<String> {
    let DFStatement::Statement(statement) = statement.datafusion()? else {
        return None;
    };
    match &**statement {
        ast::Statement::CreateTable(create) if !create.temporary => {
            Some(printable(&create.name.to_string()))
        }
        _ => None,
    }
}

/// `SHOW` has a dozen kinds of statement. `sql` starts with its first word, as the splitter leaves it.
fn is_show(sql: &str) -> bool {
    sql.get(..4)
        .is_some_and(|word| word.eq_ignore_ascii_case("show"))
}
