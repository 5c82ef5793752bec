//! Runs one statement and prints its answer. `-c`, `-f` and the prompt all come through here.

use std::time::Instant;

use datafusion::common::{Result, TableReference, plan_err};
use datafusion::logical_expr::{DdlStatement, LogicalPlan};
use datafusion::prelude::DataFrame;
use datafusion::sql::parser::Statement;
use datafusion::sql::sqlparser::dialect::GenericDialect;
use datafusion::sql::sqlparser::keywords::Keyword;
use datafusion::sql::sqlparser::parser::Parser;
use datafusion::sql::sqlparser::tokenizer::Tokenizer;
use datafusion_cli::exec::exec_from_commands;
use datafusion_cli::print_options::{MaxRows, PrintOptions};
use rodent_provider::RodentTable;

use super::print;
use crate::limits;
use crate::session::{self, Session};

pub struct Shell {
    pub session: Session,
    pub printing: PrintOptions,
    pub has_warehouse: bool,
}

/// The statements that the shell treats specially. Their first words tell them apart.
enum StatementKind {
    CreateExternalTable,
    /// With the name of the table.
    CreateMemoryTable(String),
    DropTable,
    Show,
    Other,
}

impl Shell {
    pub async fn execute(&self, sql: &str) -> Result<()> {
        let started = Instant::now();
        let mut printing = self.printing.clone();
        match StatementKind::of(sql) {
            StatementKind::CreateExternalTable if !self.connect_external_table(sql).await? => {
                // datafusion-cli can read standard input as a file, and find a bucket's region.
                return exec_from_commands(self.session.context(), vec![sql.into()], &printing)
                    .await;
            }
            StatementKind::CreateMemoryTable(name) if self.has_warehouse => eprintln!(
                "note: `{name}` is in memory, and ends with the session; COPY ... STORED AS RODENT stores a table"
            ),
            StatementKind::DropTable if self.drop_stored_table(sql).await? => {
                let nothing = LogicalPlan::default();
                return print::answer(
                    DataFrame::new(self.session.context().state(), nothing),
                    printing,
                    started,
                )
                .await;
            }
            StatementKind::Show => printing.maxrows = MaxRows::Unlimited,
            _ => {}
        }
        let (state, plan) = self.session.sql(sql).await?.into_parts();
        use LogicalPlan::{
            Analyze, DescribeTable, Distinct, Explain, Limit, Projection, Sort, Union,
        };
        match plan {
            // DataFusion takes a bare `FROM t` to select no columns, and such rows panic the printer.
            Projection(_) | Limit(_) | Sort(_) | Distinct(_) | Union(_)
                if plan.schema().fields().is_empty() =>
            {
                return plan_err!("the query selects no columns; begin it with SELECT *");
            }
            Explain(_) | Analyze(_) | DescribeTable(_) => printing.maxrows = MaxRows::Unlimited,
            _ => {}
        }
        print::answer(DataFrame::new(state, plan), printing, started).await
    }

    /// Connects to the stores that datafusion-cli would not. Returns whether the table is
    /// RodentStore's, whose path datafusion-cli would take for a glob.
    async fn connect_external_table(&self, sql: &str) -> Result<bool> {
        let state = self.session.context().state();
        let dialect = &state.config_options().sql_parser.dialect;
        let Statement::CreateExternalTable(table) = state.sql_to_statement(sql, dialect)? else {
            return Ok(false);
        };
        let is_rodent = table.file_type.eq_ignore_ascii_case("rodent");
        let options = session::external_table_options(&table);
        for location in &table.locations {
            if !is_rodent && session::is_azure(location) {
                session::connect_with(self.session.context(), location, &options).await?;
            }
        }
        Ok(is_rodent)
    }

    /// Drops the table if it is RodentStore's, and returns whether it was. DataFusion would hide a
    /// warehouse's refusal, and say that the table does not exist.
    async fn drop_stored_table(&self, sql: &str) -> Result<bool> {
        match self
            .session
            .context()
            .state()
            .create_logical_plan(sql)
            .await?
        {
            LogicalPlan::Ddl(DdlStatement::DropTable(drop)) if self.is_stored(&drop.name).await => {
                self.session
                    .context()
                    .deregister_table(drop.name)
                    .map(|_| true)
            }
            _ => Ok(false),
        }
    }

    async fn is_stored(&self, name: &TableReference) -> bool {
        let is_listed = self
            .session
            .context()
            .table_exist(name.clone())
            .unwrap_or(false);
        let found = self.session.context().table_provider(name.clone()).await;
        is_listed && found.is_ok_and(|table| table.downcast_ref::<RodentTable>().is_some())
    }
}

impl StatementKind {
    fn of(sql: &str) -> Self {
        use Keyword::{CREATE, DROP, EXISTS, EXTERNAL, IF, NOT, OR, REPLACE, SHOW, TABLE};
        let start = &sql[..sql.floor_char_boundary(limits::FIRST_WORDS_BYTES)];
        let mut tokens = Vec::new();
        // The cut may fall inside a string. The words before it are all that is needed.
        let _ = Tokenizer::new(&GenericDialect, start).tokenize_with_location_into_buf(&mut tokens);
        let mut words = Parser::new(&GenericDialect).with_tokens_with_locations(tokens);
        if words.parse_keyword(SHOW) {
            return Self::Show;
        }
        if words.parse_keywords(&[DROP, TABLE]) {
            return Self::DropTable;
        }
        if !words.parse_keyword(CREATE) {
            return Self::Other;
        }
        let _ = words.parse_keywords(&[OR, REPLACE]);
        let _ = words.parse_keyword(Keyword::UNBOUNDED);
        match words.parse_one_of_keywords(&[EXTERNAL, TABLE]) {
            Some(EXTERNAL) => Self::CreateExternalTable,
            Some(_) => {
                let _ = words.parse_keywords(&[IF, NOT, EXISTS]);
                let name = words.parse_object_name(false);
                name.map_or(Self::Other, |name| {
                    Self::CreateMemoryTable(name.to_string())
                })
            }
            None => Self::Other,
        }
    }
}
