//! From text to statements. DataFusion's parser reads all but the statements that it would refuse.

mod commands;
mod create;
mod time_travel;

use datafusion::common::{Result, plan_datafusion_err};
use datafusion::execution::SessionState;
use datafusion::sql::parser::{DFParser, DFParserBuilder, Statement as DFStatement};
use sqlparser::ast::VisitMut;
use sqlparser::dialect::{Dialect, GenericDialect, dialect_from_str};
use sqlparser::keywords::Keyword;
use sqlparser::parser::{Parser, ParserError};
use sqlparser::tokenizer::{Token, TokenWithSpan, Tokenizer};

use crate::alteration::{self, Alteration};
use crate::statement::{Command, Kind, Statement};
use crate::syntax;
use time_travel::TimeTravel;

/// Reads the statements in `text`, in the session's dialect. Text with none gives an empty list.
///
/// # Errors
/// If the text is not SQL, or is longer or deeper than the limits in the manual.
pub fn parse(state: &SessionState, text: &str) -> Result<Vec<Statement>> {
    let name = state.config_options().sql_parser.dialect;
    let dialect = dialect_from_str(name)
        .ok_or_else(|| plan_datafusion_err!("there is no SQL dialect `{name}`"))?;
    let tokens = tokenize(&*dialect, text)?;
    let tokens = time_travel::disguise(&*dialect, tokens)?;
    let mut parser = DFParserBuilder::new(tokens)
        .with_dialect(&*dialect)
        .with_recursion_limit(state.config_options().sql_parser.recursion_limit.get())
        .build()?;
    let mut statements = Vec::new();
    loop {
        while parser.parser.consume_token(&Token::SemiColon) {}
        if parser.parser.peek_token_ref().token == Token::EOF {
            return Ok(statements);
        }
        statements.push(statement(state, &mut parser)?);
        expect_end(&parser.parser)?;
    }
}

/// Reads what follows `ALTER TABLE name`: one operation, or several with commas between them.
///
/// ```
/// # use datafusion::prelude::SessionContext;
/// let state = SessionContext::new().state();
/// let parsed = rodent_sql::parse_alterations(&state, "add ship.Zip text, add index (cab)")?;
/// assert_eq!(parsed[0].to_string(), "ADD COLUMN ship.zip VARCHAR");
/// assert_eq!(parsed[1].to_string(), "ADD INDEX USING btree (cab)");
/// # Ok::<(), datafusion::error::DataFusionError>(())
/// ```
///
/// # Errors
/// If the text is anything else.
pub fn parse_alterations(state: &SessionState, text: &str) -> Result<Vec<Alteration>> {
    let read = || {
        let tokens = tokenize(&GenericDialect, text)?;
        let mut parser = Parser::new(&GenericDialect).with_tokens_with_locations(tokens);
        let alterations = alteration::parse::alterations(state, &mut parser)?;
        let _ = parser.consume_token(&Token::SemiColon);
        parser.expect_token(&Token::EOF)?;
        Ok(alterations)
    };
    read().map_err(|error| match error {
        datafusion::error::DataFusionError::SQL(cause, _) => {
            plan_datafusion_err!("cannot read the change `{text}`: {cause}")
        }
        other => other,
    })
}

fn tokenize(dialect: &dyn Dialect, text: &str) -> Result<Vec<TokenWithSpan>> {
    let tokens = Tokenizer::new(dialect, text).tokenize_with_location();
    Ok(tokens.map_err(ParserError::from)?)
}

fn statement(state: &SessionState, parser: &mut DFParser) -> Result<Statement> {
    let start = parser.parser.index();
    let explain = skip_explain(&mut parser.parser);
    let Some(mut command) = commands::command(state, &mut parser.parser)? else {
        rewind(&mut parser.parser, start);
        let mut statement = parser.parse_statement()?;
        syntax::visit(&mut statement, &mut TimeTravel(state))?;
        return Ok(statement.into());
    };
    if let Command::CreateTable(create) = &mut command {
        syntax::into_result(create.query.visit(&mut TimeTravel(state)))?;
    }
    // DataFusion reads the options of an EXPLAIN only together with a statement that it knows.
    let explain = match explain {
        None => None,
        Some(words) => match DFParser::parse_sql(&format!("{words} SELECT 1"))?.pop_front() {
            Some(DFStatement::Explain(explain)) => Some(explain.options),
            _ => None,
        },
    };
    Ok(Statement(Kind::Command(Box::new(command), explain)))
}

/// Passes over `EXPLAIN` and its options, and returns their text.
fn skip_explain(parser: &mut Parser) -> Option<String> {
    if !parser.parse_keyword(Keyword::EXPLAIN) {
        return None;
    }
    let start = parser.get_current_index();
    if parser
        .try_parse(|parser| parser.parse_utility_options())
        .is_err()
    {
        let _ = parser.parse_keyword(Keyword::ANALYZE);
        let _ = parser.parse_keyword(Keyword::VERBOSE);
        if parser.parse_keyword(Keyword::FORMAT) {
            parser.advance_token();
        }
    }
    let words = (start..parser.index()).map(|at| parser.token_at(at).to_string());
    Some(words.collect())
}

/// Goes back to where [`Parser::index`] was `index`.
fn rewind(parser: &mut Parser, index: usize) {
    let is_word = |at| !matches!(parser.token_at(at).token, Token::Whitespace(_));
    for _ in 0..(index..parser.index()).filter(|&at| is_word(at)).count() {
        parser.prev_token();
    }
}

fn expect_end(parser: &Parser) -> Result<()> {
    match parser.peek_token_ref() {
        next if matches!(next.token, Token::SemiColon | Token::EOF) => Ok(()),
        next => Ok(parser.expected_ref("end of statement", next)?),
    }
}
