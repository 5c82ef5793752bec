//! Running SQL text, a statement at a time, and printing the answers.

use std::path::Path;
use std::time::Instant;

use datafusion::common::{Result, exec_datafusion_err};
use datafusion::logical_expr::LogicalPlan;
use datafusion::physical_plan::execute_stream;
use datafusion::prelude::{DataFrame, SessionContext};
use datafusion::sql::parser::Statement;
use datafusion::sql::sqlparser::dialect::GenericDialect;
use datafusion::sql::sqlparser::tokenizer::{Location, Token, Tokenizer};
use datafusion_cli::exec::exec_from_commands;
use datafusion_cli::print_format::PrintFormat;
use datafusion_cli::print_options::{MaxRows, PrintOptions};
use futures::TryStreamExt;

pub fn read(path: &Path) -> Result<String> {
    std::fs::read_to_string(path)
        .map_err(|error| exec_datafusion_err!("cannot read {}: {error}", path.display()))
}

/// Runs the statements of `script`, and stops at the first that fails.
pub async fn run(ctx: &SessionContext, script: &str, printing: &PrintOptions) -> Result<()> {
    let (statements, rest) = split(script);
    for sql in statements.into_iter().chain(rest) {
        let (state, started) = (ctx.state(), Instant::now());
        match state.sql_to_statement(sql, &state.config_options().sql_parser.dialect) {
            // These may give a store's credentials as options, which only datafusion-cli reads.
            Ok(Statement::CreateExternalTable(_) | Statement::CopyTo(_)) => {
                exec_from_commands(ctx, vec![sql.to_owned()], printing).await?;
            }
            _ => print(rodent_provider::sql(ctx, sql).await?, printing, started).await?,
        }
    }
    Ok(())
}

/// The statements that end with a semicolon, without it, and the one that is begun after them.
pub fn split(script: &str) -> (Vec<&str>, Option<&str>) {
    let mut tokens = Vec::new();
    // After a string that is not closed there are no more tokens. Running it will say so.
    let is_whole = Tokenizer::new(&GenericDialect, script)
        .tokenize_with_location_into_buf(&mut tokens)
        .is_ok();
    let mut places = script
        .char_indices()
        .scan(Location::new(1, 1), |next, (offset, letter)| {
            let place = *next;
            *next = match letter {
                '\n' => Location::new(place.line + 1, 1),
                _ => Location::new(place.line, place.column + 1),
            };
            Some((place, offset))
        });
    let (mut statements, mut start, mut is_begun) = (Vec::new(), 0, false);
    for token in &tokens {
        match token.token {
            Token::Whitespace(_) => {}
            Token::SemiColon => {
                let Some((_, end)) = places.find(|(place, _)| *place == token.span.start) else {
                    break;
                };
                statements.extend(is_begun.then(|| &script[start..end]));
                (start, is_begun) = (end + 1, false);
            }
            _ => is_begun = true,
        }
    }
    (
        statements,
        (is_begun || !is_whole).then(|| &script[start..]),
    )
}

async fn print(answer: DataFrame, printing: &PrintOptions, started: Instant) -> Result<()> {
    let mut printing = printing.clone();
    if printing.format == PrintFormat::Automatic {
        printing.format = PrintFormat::Table;
    }
    let (state, plan) = answer.into_parts();
    if describes(&plan) {
        printing.maxrows = MaxRows::Unlimited;
    }
    let mut batches = execute_stream(state.create_physical_plan(&plan).await?, state.task_ctx())?;
    let (schema, mut shown, mut count) = (batches.schema(), Vec::new(), 0);
    while let Some(batch) = batches.try_next().await? {
        let is_shown = !matches!(printing.maxrows, MaxRows::Limited(most) if count > most);
        count += batch.num_rows();
        shown.extend(is_shown.then_some(batch));
    }
    printing.print_batches(
        schema,
        &shown,
        started,
        count,
        &state.config_options().format,
    )
}

/// Whether the answer is a plan, a table's columns or the settings, which are never cut short.
fn describes(plan: &LogicalPlan) -> bool {
    match plan {
        LogicalPlan::Explain(_) | LogicalPlan::Analyze(_) | LogicalPlan::DescribeTable(_) => true,
        LogicalPlan::TableScan(scan) => scan.table_name.table() == "df_settings",
        _ => matches!(plan.inputs()[..], [input] if describes(input)),
    }
}

#[cfg(test)]
mod tests {
    use super::split;

    #[test]
    fn only_a_semicolon_outside_strings_and_comments_ends_a_statement() {
        let first = "SELECT 'é;', -- not; here\r\n \"a;\"";
        let script = format!("{first};; /* nor; */ ; OPTIMIZE t;\n-- the end");
        assert_eq!(split(&script), (vec![first, " OPTIMIZE t"], None));
        assert_eq!(
            split("VACUUM t; SELECT 1"),
            (vec!["VACUUM t"], Some(" SELECT 1"))
        );
        assert_eq!(split("'open;"), (vec![], Some("'open;")));
    }
}
