//! From text to statements. DataFusion's parser reads all but the statements that it would refuse.

mod commands;
mod create;
mod stars;
mod time_travel;

use datafusion::common::{Result, plan_datafusion_err};
use datafusion::config::SqlParserOptions;
use datafusion::error::DataFusionError;
use datafusion::execution::SessionState;
use datafusion::sql::parser::{DFParser, DFParserBuilder, Statement as DFStatement};
use sqlparser::dialect::{Dialect, GenericDialect, dialect_from_str};
use sqlparser::keywords::Keyword;
use sqlparser::parser::{Parser, ParserError};
use sqlparser::tokenizer::{Token, TokenWithSpan, Tokenizer};

use crate::alteration::{self, Alteration};
use crate::depth;
use crate::limits::{self, PARSER_RECURSION};
use crate::statement::{Command, Kind, Statement};
use crate::syntax::Tree;
use time_travel::TimeTravel;

/// Reads the statements in `text`, in the session's dialect. Text with none gives an empty list.
///
/// # Errors
/// If the text is not SQL, or is longer or deeper than the limits in the manual.
pub fn parse(state: &SessionState, text: &str) -> Result<Vec<Statement>> {
    let name = state.config_options().sql_parser.dialect;
    let dialect = dialect_from_str(name)
        .ok_or_else(|| plan_datafusion_err!("there is no SQL dialect `{name}`"))?;
    let depth_limit = limits::depth_on_this_thread();
    with_tokens(&*dialect, text, |tokens| {
        statements(state, &*dialect, tokens, depth_limit)
    })
}

fn statements(
    state: &SessionState,
    dialect: &dyn Dialect,
    tokens: Vec<TokenWithSpan>,
    depth_limit: usize,
) -> Result<Vec<Statement>> {
    let tokens = stars::disguise(time_travel::disguise(dialect, tokens)?);
    depth::check_retries(dialect, &tokens)?;
    let mut parser = DFParserBuilder::new(tokens)
        .with_dialect(dialect)
        .with_recursion_limit(recursion_limit(state))
        .build()?;
    let mut statements = Vec::new();
    loop {
        while parser.parser.consume_token(&Token::SemiColon) {}
        if parser.parser.peek_token_ref().token == Token::EOF {
            return Ok(statements);
        }
        statements.push(statement(state, &mut parser, depth_limit)?);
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
    let read = |tokens: Vec<TokenWithSpan>| {
        depth::check_retries(&GenericDialect, &tokens)?;
        let mut parser = Parser::new(&GenericDialect).with_tokens_with_locations(tokens);
        let alterations = alteration::parse::alterations(state, &mut parser)?;
        let _ = parser.consume_token(&Token::SemiColon);
        parser.expect_token(&Token::EOF)?;
        Ok(alterations)
    };
    with_tokens(&GenericDialect, text, read).map_err(|error| match error {
        DataFusionError::SQL(cause, _) => {
            plan_datafusion_err!("cannot read the change `{text}`: {cause}")
        }
        other => other,
    })
}

/// Calls `parse` with the tokens of `text`, if they are within the limits, on a stack that fits them.
fn with_tokens<T>(
    dialect: &dyn Dialect,
    text: &str,
    parse: impl FnOnce(Vec<TokenWithSpan>) -> Result<T>,
) -> Result<T> {
    depth::check_length(text)?;
    let tokens = Tokenizer::new(dialect, text).tokenize_with_location();
    let tokens = tokens.map_err(ParserError::from)?;
    let nesting = depth::check_nesting(&tokens)?;
    depth::with_parser_stack(tokens.len(), nesting, || parse(tokens))
}

/// DataFusion's default would refuse 25 nested subqueries. A limit that the user has set stands.
fn recursion_limit(state: &SessionState) -> usize {
    match state.config_options().sql_parser.recursion_limit {
        default if default == SqlParserOptions::default().recursion_limit => PARSER_RECURSION,
        chosen => chosen.get().min(PARSER_RECURSION),
    }
}

fn statement(state: &SessionState, parser: &mut DFParser, depth_limit: usize) -> Result<Statement> {
    let start = parser.parser.index();
    let explain = skip_explain(&mut parser.parser);
    let Some(mut command) = commands::command(state, &mut parser.parser)? else {
        rewind(&mut parser.parser, start);
        let mut statement = parser.parse_statement()?;
        amend(state, &mut statement, depth_limit)?;
        return Ok(statement.into());
    };
    if let Command::CreateTable(create) = &mut command {
        amend(state, &mut create.query, depth_limit)?;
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

fn amend(state: &SessionState, tree: &mut impl Tree, depth_limit: usize) -> Result<()> {
    tree.walk(&mut depth::Measure::new(depth_limit))?;
    tree.walk(&mut TimeTravel(state))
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
