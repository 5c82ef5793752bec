//! Reading the operations of `ALTER TABLE`. sqlparser's own take no path such as `ship.zip`.

use std::sync::Arc;

use datafusion::common::{Result, not_impl_err, plan_err};
use datafusion::execution::SessionState;
use rodent_schema::{Change, Path};
use sqlparser::ast::ColumnOption;
use sqlparser::keywords::Keyword::{
    ADD, ALTER, CASCADE, COLUMN, DATA, DROP, EXISTS, IF, INDEX, NOT, NULL, RENAME, RESTRICT, SET,
    TBLPROPERTIES, TO, TYPE, USING,
};
use sqlparser::parser::Parser;
use sqlparser::tokenizer::Token;

use super::{Alteration, IndexKind, IndexRef};
use crate::limits::TYPE_DEPTH;
use crate::names::normalize;
use crate::types::ColumnType;

const OPERATIONS: &str =
    "ADD COLUMN, DROP COLUMN, RENAME COLUMN, ALTER COLUMN, SET (...), ADD INDEX or DROP INDEX";

pub fn alterations(state: &SessionState, parser: &mut Parser) -> Result<Vec<Alteration>> {
    comma_separated(parser, |parser| alteration(state, parser))
}

fn alteration(state: &SessionState, parser: &mut Parser) -> Result<Alteration> {
    if parser.parse_keywords(&[ADD, INDEX]) {
        let if_not_exists = parser.parse_keywords(&[IF, NOT, EXISTS]);
        let is_named = !parser.peek_keyword(USING) && parser.peek_token() != Token::LParen;
        let name = is_named.then(|| name(state, parser)).transpose()?;
        return add_index(state, parser, name, if_not_exists);
    }
    if parser.parse_keywords(&[DROP, INDEX]) {
        let if_exists = parser.parse_keywords(&[IF, EXISTS]);
        let index = match parser.peek_token().token {
            Token::LParen => IndexRef::Columns(paths(state, parser)?),
            _ => IndexRef::Name(name(state, parser)?),
        };
        return Ok(Alteration::DropIndex { index, if_exists });
    }
    if parser.parse_keyword(SET) {
        let _ = parser.parse_keyword(TBLPROPERTIES);
        return options(parser).map(Alteration::SetOptions);
    }
    if parser.parse_keywords(&[RENAME, TO]) {
        return not_impl_err!("a table has its folder's name; to rename it, move the folder");
    }
    let Some(verb) = parser.parse_one_of_keywords(&[ADD, DROP, RENAME, ALTER]) else {
        return Ok(parser.expected(OPERATIONS, parser.peek_token())?);
    };
    let _ = parser.parse_keyword(COLUMN);
    let conditional = match verb {
        ADD => parser.parse_keywords(&[IF, NOT, EXISTS]),
        DROP => parser.parse_keywords(&[IF, EXISTS]),
        _ => false,
    };
    let path = path(state, parser)?;
    let change = match verb {
        ADD => add_column(state, parser, path)?,
        DROP => {
            let _ = parser.parse_one_of_keywords(&[CASCADE, RESTRICT]);
            Change::Drop { path }
        }
        RENAME => {
            parser.expect_keyword_is(TO)?;
            let to = name(state, parser)?;
            Change::Rename { path, to }
        }
        _ if parser.parse_keywords(&[DROP, NOT, NULL]) => Change::DropNotNull { path },
        _ if parser.parse_keyword(TYPE) || parser.parse_keywords(&[SET, DATA, TYPE]) => {
            match ColumnType::parse(state, parser)? {
                ColumnType::Arrow(to) => Change::Widen { path, to },
                ColumnType::Geometry { crs } => {
                    return Ok(Alteration::DeclareGeometry { path, crs });
                }
            }
        }
        _ => parser.expected("TYPE or DROP NOT NULL", parser.peek_token())?,
    };
    Ok(Alteration::Column {
        change,
        conditional,
    })
}

fn add_column(state: &SessionState, parser: &mut Parser, path: Path) -> Result<Change> {
    let name = path.names().last().map_or("", String::as_str);
    let field = Arc::new(ColumnType::parse(state, parser)?.into_field(name));
    match parser.parse_optional_column_option()? {
        None | Some(ColumnOption::Null) => Ok(Change::Add { path, field }),
        Some(option) => not_impl_err!(
            "cannot add a column with {option}: existing rows get NULL; add it plain, then UPDATE"
        ),
    }
}

/// Reads an index's keys, with `USING kind` before them, after them or nowhere.
pub fn add_index(
    state: &SessionState,
    parser: &mut Parser,
    name: Option<String>,
    if_not_exists: bool,
) -> Result<Alteration> {
    let before = index_kind(parser)?;
    let columns = paths(state, parser)?;
    let kind = match before {
        Some(kind) => kind,
        None => index_kind(parser)?.unwrap_or(IndexKind::BTree),
    };
    Ok(Alteration::AddIndex {
        name,
        kind,
        columns,
        if_not_exists,
    })
}

fn index_kind(parser: &mut Parser) -> Result<Option<IndexKind>> {
    if !parser.parse_keyword(USING) {
        return Ok(None);
    }
    let word = parser.parse_identifier()?.value;
    let mut kinds = [IndexKind::BTree, IndexKind::RTree, IndexKind::Bloom].into_iter();
    match kinds.find(|kind| kind.to_string().eq_ignore_ascii_case(&word)) {
        None => plan_err!("there is no `{word}` index; write USING btree, rtree or bloom"),
        kind => Ok(kind),
    }
}

/// Reads `(key = value, ...)`. Keys come back in lower case, without the prefix `rodent.`.
pub fn options(parser: &mut Parser) -> Result<Vec<(String, String)>> {
    let options = parenthesized(parser, |parser| {
        let mut key = parser.parse_identifier()?.value;
        while parser.consume_token(&Token::Period) {
            key = format!("{key}.{}", parser.parse_identifier()?.value);
        }
        let key = key.to_lowercase();
        parser.expect_token(&Token::Eq)?;
        let value = match parser.peek_token().token {
            Token::Number(..) => parser.next_token().to_string(),
            Token::Word(_) => parser.parse_identifier()?.value,
            _ => parser.parse_literal_string()?,
        };
        Ok((
            key.strip_prefix("rodent.").unwrap_or(&key).to_owned(),
            value,
        ))
    })?;
    let mut seen = std::collections::HashSet::new();
    match options.iter().find(|(key, _)| !seen.insert(key)) {
        Some((key, _)) => plan_err!("the option `{key}` is given twice"),
        None => Ok(options),
    }
}

pub fn name(state: &SessionState, parser: &mut Parser) -> Result<String> {
    Ok(normalize(state, parser.parse_identifier()?))
}

fn path(state: &SessionState, parser: &mut Parser) -> Result<Path> {
    let mut names = vec![name(state, parser)?];
    while parser.consume_token(&Token::Period) {
        names.push(name(state, parser)?);
    }
    if names.len() > TYPE_DEPTH {
        return plan_err!("a path has more than {TYPE_DEPTH} names, and no type nests so deep");
    }
    Ok(Path::new(names))
}

pub fn paths(state: &SessionState, parser: &mut Parser) -> Result<Vec<Path>> {
    parenthesized(parser, |parser| path(state, parser))
}

/// Reads `(item, ...)`.
pub fn parenthesized<T>(
    parser: &mut Parser,
    item: impl FnMut(&mut Parser) -> Result<T>,
) -> Result<Vec<T>> {
    parser.expect_token(&Token::LParen)?;
    let items = comma_separated(parser, item)?;
    parser.expect_token(&Token::RParen)?;
    Ok(items)
}

/// As the parser's own method, for items that fail with DataFusion's errors.
fn comma_separated<T>(
    parser: &mut Parser,
    mut item: impl FnMut(&mut Parser) -> Result<T>,
) -> Result<Vec<T>> {
    let mut items = vec![item(parser)?];
    while parser.consume_token(&Token::Comma) {
        items.push(item(parser)?);
    }
    Ok(items)
}
