//! Reading `CREATE TABLE ... WITH (...)`. Without `WITH`, the statement is DataFusion's.

use arrow::datatypes::Field;
use datafusion::common::{Result, not_impl_err, plan_err};
use datafusion::execution::SessionState;
use sqlparser::ast::ColumnOption;
use sqlparser::keywords::Keyword::{
    AS, CHECK, CONSTRAINT, CREATE, EXISTS, FOREIGN, IF, NOT, OR, PRIMARY, REPLACE, TABLE, UNIQUE,
    WITH,
};
use sqlparser::parser::Parser;
use sqlparser::tokenizer::Token;

use crate::alteration::parse::{name, options, parenthesized};
use crate::names::TableName;
use crate::statement::CreateTable;
use crate::syntax::visible;
use crate::types::ColumnType;

pub fn create_table(state: &SessionState, parser: &mut Parser) -> Result<Option<CreateTable>> {
    let or_replace = parser.parse_keywords(&[CREATE, OR, REPLACE, TABLE]);
    if !or_replace && !parser.parse_keywords(&[CREATE, TABLE]) {
        return Ok(None);
    }
    let if_not_exists = parser.parse_keywords(&[IF, NOT, EXISTS]);
    let table = match parser.parse_object_name(false) {
        Ok(name) if has_options(parser) => TableName::of(state, &name)?,
        _ => return Ok(None),
    };
    if or_replace && if_not_exists {
        return plan_err!("write OR REPLACE or IF NOT EXISTS, not both");
    }
    let columns = match parser.peek_keyword(WITH) {
        true => Vec::new(),
        false => parenthesized(parser, |parser| column(state, parser))?,
    };
    parser.expect_keyword_is(WITH)?;
    let mut options = match parser.consume_tokens(&[Token::LParen, Token::RParen]) {
        true => Vec::new(),
        false => options(parser)?,
    };
    let query = parser.parse_keyword(AS).then(|| parser.parse_query());
    if columns.is_empty() && query.is_none() {
        return plan_err!("list the columns of `{table}` before WITH, or add AS and a query");
    }
    let location = options.extract_if(.., |(key, _)| key == "location").next();
    if location.is_some() && matches!(table, TableName::Location(_)) {
        return plan_err!("`{table}` is a location already; leave out the option `location`");
    }
    Ok(Some(CreateTable {
        table,
        if_not_exists,
        or_replace,
        columns,
        location: location.map(|(_, location)| location),
        options,
        query: query.transpose()?,
    }))
}

/// Whether `WITH (` comes next, or after the list of columns that does.
fn has_options(parser: &Parser) -> bool {
    let mut tokens = visible((parser.index()..).map(|at| parser.token_at(at)));
    let mut depth = 0_usize;
    while let Some(token) = tokens.next() {
        match token {
            Token::LParen => depth += 1,
            Token::RParen if depth > 0 => depth -= 1,
            Token::Word(word) if depth == 0 && word.keyword == WITH => {
                return tokens.next() == Some(&Token::LParen);
            }
            _ if depth == 0 || *token == Token::EOF => break,
            _ => {}
        }
    }
    false
}

fn column(state: &SessionState, parser: &mut Parser) -> Result<Field> {
    let constraints = [CONSTRAINT, PRIMARY, FOREIGN, UNIQUE, CHECK];
    if let Some(word) = parser.parse_one_of_keywords(&constraints) {
        return not_impl_err!(
            "a RodentStore table cannot enforce constraints; leave out the one that starts with {word:?}"
        );
    }
    let name = name(state, parser)?;
    let mut field = ColumnType::parse(state, parser)?.into_field(&name);
    while let Some(option) = parser.parse_optional_column_option()? {
        match option {
            ColumnOption::Null => field.set_nullable(true),
            ColumnOption::NotNull => field.set_nullable(false),
            other => {
                return not_impl_err!(
                    "a RodentStore table cannot keep {other} for the column `{name}`; leave it out"
                );
            }
        }
    }
    Ok(field)
}
