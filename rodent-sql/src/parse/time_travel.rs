//! `t VERSION AS OF 3` and `t TIMESTAMP AS OF '...'`, which become `rodent_at('t', ...) AS t`.
//!
//! Most dialects have no such clause. So its tokens are first disguised as the arguments of a table
//! function, which any dialect reads wherever a table may stand.

use std::ops::ControlFlow;

use datafusion::common::{DataFusionError, Result, plan_err};
use datafusion::execution::SessionState;
use sqlparser::ast::{
    DataType, Expr, FromTable, FunctionArg, FunctionArgExpr, Ident, ObjectName, Statement,
    TableFactor, TableFunctionArgs, TableVersion, Value, VisitorMut,
};
use sqlparser::dialect::Dialect;
use sqlparser::keywords::Keyword::{
    AS, FOR, FROM, JOIN, OF, SYSTEM_TIME, TIMESTAMP, USING, VERSION,
};
use sqlparser::keywords::{RESERVED_FOR_COLUMN_ALIAS, RESERVED_FOR_TABLE_ALIAS};
use sqlparser::parser::Parser;
use sqlparser::tokenizer::{Token, TokenWithSpan};

use crate::limits::TIME_DEPTH;
use crate::names::{TableName, exact, reference};
use crate::syntax::{alias, argument, cast, into_flow, keyword, take, text};

// No text gives a bare word with spaces in it, so these cannot be mistaken for a user's.
const BY_VERSION: &str = "VERSION AS OF";
const BY_TIME: &str = "TIMESTAMP AS OF";

/// Turns each `VERSION AS OF x` into `(<VERSION AS OF>, x)`, and so for times.
pub fn disguise(dialect: &dyn Dialect, tokens: Vec<TokenWithSpan>) -> Result<Vec<TokenWithSpan>> {
    if !tokens.iter().any(|token| keyword(&token.token) == OF) {
        return Ok(tokens);
    }
    let parser = Parser::new(dialect).with_recursion_limit(TIME_DEPTH);
    let mut parser = parser.with_tokens_with_locations(tokens);
    let mut disguised = Vec::new();
    while parser.peek_token_ref().token != Token::EOF {
        let mut start = parser.index();
        let ends_a_name = match parser.next_token().token {
            Token::Word(word) => ![FROM, JOIN, USING].contains(&word.keyword),
            other => matches!(
                other,
                Token::SingleQuotedString(_) | Token::DoubleQuotedString(_)
            ),
        };
        disguised.extend((start..parser.index()).map(|at| parser.token_at(at).clone()));
        if ends_a_name && let Ok(clause) = parser.try_parse(clause) {
            let span = parser.get_current_token().span;
            let spanned = |token| TokenWithSpan::new(token, span);
            start = parser.index();
            parser.parse_expr()?;
            let opening = [Token::LParen, Token::make_word(clause, None), Token::Comma];
            disguised.extend(opening.map(spanned));
            disguised.extend((start..parser.index()).map(|at| parser.token_at(at).clone()));
            disguised.push(spanned(Token::RParen));
        }
    }
    Ok(disguised)
}

/// Reads a clause up to its value. It fails for `version AS of`, a column or table with an alias.
fn clause(parser: &mut Parser) -> Result<&'static str, sqlparser::parser::ParserError> {
    let _ = parser.parse_keyword(FOR);
    let kind = parser.parse_one_of_keywords(&[VERSION, TIMESTAMP, SYSTEM_TIME]);
    let is_clause = kind.is_some()
        && parser.parse_keywords(&[AS, OF])
        && starts_a_value(&parser.peek_token_ref().token);
    match kind {
        Some(VERSION) if is_clause => Ok(BY_VERSION),
        _ if is_clause => Ok(BY_TIME),
        _ => Err(sqlparser::parser::ParserError::ParserError(String::new())),
    }
}

fn starts_a_value(token: &Token) -> bool {
    let word = keyword(token);
    !matches!(
        token,
        Token::Comma | Token::RParen | Token::SemiColon | Token::EOF
    ) && !RESERVED_FOR_COLUMN_ALIAS.contains(&word)
        && !RESERVED_FOR_TABLE_ALIAS.contains(&word)
}

/// Replaces each table that has a clause, disguised or not, by a call of `rodent_at`.
pub struct TimeTravel<'a>(pub &'a SessionState);

impl VisitorMut for TimeTravel<'_> {
    type Break = DataFusionError;

    fn pre_visit_table_factor(&mut self, table: &mut TableFactor) -> ControlFlow<Self::Break> {
        into_flow(self.lower(table))
    }

    fn pre_visit_statement(&mut self, statement: &mut Statement) -> ControlFlow<Self::Break> {
        let target = match statement {
            Statement::Update(update) => Some(&mut update.table.relation),
            Statement::Merge(merge) => Some(&mut merge.table),
            Statement::Delete(delete) => {
                let (FromTable::WithFromKeyword(from) | FromTable::WithoutKeyword(from)) =
                    &mut delete.from;
                from.first_mut().map(|from| &mut from.relation)
            }
            _ => None,
        };
        into_flow(match target.and_then(take_clause) {
            Some(_) => plan_err!(
                "an earlier version cannot be changed; rodent_restore makes it the newest"
            ),
            None => Ok(()),
        })
    }

    fn pre_visit_expr(&mut self, expr: &mut Expr) -> ControlFlow<Self::Break> {
        into_flow(match expr {
            Expr::Identifier(word) if is_disguise(word) => {
                plan_err!("{word} belongs right after the name of a table")
            }
            _ => Ok(()),
        })
    }
}

impl TimeTravel<'_> {
    fn lower(&self, table: &mut TableFactor) -> Result<()> {
        let (
            Some(version),
            TableFactor::Table {
                name,
                alias: given_alias,
                args,
                ..
            },
        ) = (take_clause(table), table)
        else {
            return Ok(());
        };
        let located = text(TableName::of(self.0, name)?.to_string());
        *args = Some(TableFunctionArgs {
            args: vec![argument(located), argument(point_in_time(version)?)],
            settings: None,
        });
        given_alias.get_or_insert(alias(exact(reference(self.0, name)?.table())));
        *name = ObjectName::from(vec![Ident::new("rodent_at")]);
        Ok(())
    }
}

fn take_clause(table: &mut TableFactor) -> Option<TableVersion> {
    match table {
        TableFactor::Table { args, version, .. } => {
            version.take().or_else(|| undisguise(args.as_mut()?))
        }
        _ => None,
    }
}

fn is_disguise(word: &Ident) -> bool {
    word.quote_style.is_none() && [BY_VERSION, BY_TIME].contains(&word.value.as_str())
}

fn undisguise(call: &mut TableFunctionArgs) -> Option<TableVersion> {
    match &mut call.args[..] {
        [
            FunctionArg::Unnamed(FunctionArgExpr::Expr(Expr::Identifier(word))),
            FunctionArg::Unnamed(FunctionArgExpr::Expr(value)),
        ] if is_disguise(word) => Some(match word.value.as_str() {
            BY_VERSION => TableVersion::VersionAsOf(take(value)),
            _ => TableVersion::TimestampAsOf(take(value)),
        }),
        _ => None,
    }
}

/// The second argument of `rodent_at`, which tells a version from a time by its type.
fn point_in_time(version: TableVersion) -> Result<Expr> {
    let is_number = |value: &Value| match value {
        Value::Number(text, _) | Value::SingleQuotedString(text) => text.parse::<u64>().is_ok(),
        _ => false,
    };
    match version {
        TableVersion::VersionAsOf(Expr::Value(value)) if !is_number(&value.value) => {
            plan_err!("{BY_VERSION} takes a whole number, not {value}; for a time, write {BY_TIME}")
        }
        TableVersion::VersionAsOf(number) => Ok(cast(number, DataType::BigInt(None))),
        TableVersion::TimestampAsOf(time) | TableVersion::ForSystemTimeAsOf(time) => match time {
            Expr::Value(value) if is_number(&value.value) => {
                plan_err!("{BY_TIME} takes a time, not {value}; for a version, write {BY_VERSION}")
            }
            time => Ok(cast(time, DataType::Text)),
        },
        other => plan_err!("cannot read a table {other}; write {BY_VERSION} or {BY_TIME}"),
    }
}
