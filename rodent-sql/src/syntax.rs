//! Building pieces of sqlparser's syntax tree, and walking DataFusion's statements.

use std::ops::ControlFlow;

use datafusion::common::{DataFusionError, Result};
use datafusion::sql::parser::{CopyToSource, Statement as DFStatement};
use sqlparser::ast::{
    CastKind, DataType, Expr, Function, FunctionArg, FunctionArgExpr, FunctionArgumentList,
    FunctionArguments, Ident, ObjectName, Query, Statement, TableAlias, Value, VisitMut,
    VisitorMut,
};
use sqlparser::keywords::Keyword;
use sqlparser::parser::Parser;
use sqlparser::tokenizer::{Token, TokenWithSpan};

pub fn text(text: impl Into<String>) -> Expr {
    Expr::value(Value::SingleQuotedString(text.into()))
}

pub fn argument(expr: Expr) -> FunctionArg {
    FunctionArg::Unnamed(FunctionArgExpr::Expr(expr))
}

pub fn call(name: &str, arguments: Vec<Expr>) -> Expr {
    Expr::Function(Function {
        name: ObjectName::from(vec![Ident::new(name)]),
        uses_odbc_syntax: false,
        parameters: FunctionArguments::None,
        args: FunctionArguments::List(FunctionArgumentList {
            duplicate_treatment: None,
            args: arguments.into_iter().map(argument).collect(),
            clauses: Vec::new(),
        }),
        filter: None,
        null_treatment: None,
        over: None,
        within_group: Vec::new(),
    })
}

pub fn cast(expr: Expr, data_type: DataType) -> Expr {
    Expr::Cast {
        kind: CastKind::Cast,
        expr: Box::new(expr),
        data_type,
        array: false,
        format: None,
    }
}

pub fn alias(name: Ident) -> TableAlias {
    TableAlias {
        explicit: true,
        name,
        columns: Vec::new(),
        at: None,
    }
}

pub fn statement_of(query: Box<Query>) -> DFStatement {
    DFStatement::Statement(Box::new(Statement::Query(query)))
}

/// Moves an expression out of its place.
pub fn take(expr: &mut Expr) -> Expr {
    std::mem::replace(expr, Expr::value(Value::Null))
}

/// Syntax that a visitor can walk. DataFusion's statements do not have sqlparser's trait for that.
pub trait Tree {
    fn walk(&mut self, visitor: &mut impl VisitorMut<Break = DataFusionError>) -> Result<()>;
}

impl Tree for Option<Box<Query>> {
    fn walk(&mut self, visitor: &mut impl VisitorMut<Break = DataFusionError>) -> Result<()> {
        into_result(self.visit(visitor))
    }
}

impl Tree for DFStatement {
    fn walk(&mut self, visitor: &mut impl VisitorMut<Break = DataFusionError>) -> Result<()> {
        into_result(match self {
            Self::Statement(statement) => statement.visit(visitor),
            Self::Explain(explain) => return explain.statement.walk(visitor),
            Self::CopyTo(copy) => match &mut copy.source {
                CopyToSource::Query(query) => query.visit(visitor),
                CopyToSource::Relation(_) => return Ok(()),
            },
            Self::CreateExternalTable(create) => {
                into_result(create.columns.visit(visitor))?;
                into_result(create.constraints.visit(visitor))?;
                create.order_exprs.visit(visitor)
            }
            Self::Reset(_) => return Ok(()),
        })
    }
}

fn into_result(flow: ControlFlow<DataFusionError>) -> Result<()> {
    flow.break_value().map_or(Ok(()), Err)
}

pub fn into_flow(result: Result<()>) -> ControlFlow<DataFusionError> {
    result.map_or_else(ControlFlow::Break, ControlFlow::Continue)
}

/// As `parse_keyword`, for a word that sqlparser may not know.
pub fn parse_word(parser: &mut Parser, word: &str) -> bool {
    let is_next = parser
        .peek_token_ref()
        .to_string()
        .eq_ignore_ascii_case(word);
    if is_next {
        parser.advance_token();
    }
    is_next
}

pub fn keyword(token: &Token) -> Keyword {
    match token {
        Token::Word(word) => word.keyword,
        _ => Keyword::NoKeyword,
    }
}

/// Stands for the `*` of `UPDATE SET *` and `INSERT *`, as the name of a column. No text gives it.
pub const STAR: &str = "*";

pub fn is_star(column: &ObjectName) -> bool {
    column.to_string() == STAR
}

/// The tokens that are not spaces or comments.
pub fn visible<'a>(
    tokens: impl Iterator<Item = &'a TokenWithSpan>,
) -> impl Iterator<Item = &'a Token> {
    let tokens = tokens.map(|token| &token.token);
    tokens.filter(|token| !matches!(token, Token::Whitespace(_)))
}
