//! Building pieces of sqlparser's syntax tree, and walking DataFusion's statements.

use std::ops::ControlFlow;

use datafusion::common::{DataFusionError, Result};
use datafusion::sql::parser::{CopyToSource, Statement as DFStatement};
use sqlparser::ast::{
    Expr, FunctionArg, FunctionArgExpr, Ident, Query, Statement, TableAlias, Value, VisitMut,
    VisitorMut,
};
use sqlparser::parser::Parser;

pub fn text(text: impl Into<String>) -> Expr {
    Expr::value(Value::SingleQuotedString(text.into()))
}

pub fn argument(expr: Expr) -> FunctionArg {
    FunctionArg::Unnamed(FunctionArgExpr::Expr(expr))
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

/// Visits all the syntax in a statement. DataFusion's type has no visitor of its own.
pub fn visit(
    statement: &mut DFStatement,
    visitor: &mut impl VisitorMut<Break = DataFusionError>,
) -> Result<()> {
    into_result(match statement {
        DFStatement::Statement(statement) => statement.visit(visitor),
        DFStatement::Explain(explain) => return visit(&mut explain.statement, visitor),
        DFStatement::CopyTo(copy) => match &mut copy.source {
            CopyToSource::Query(query) => query.visit(visitor),
            CopyToSource::Relation(_) => return Ok(()),
        },
        DFStatement::CreateExternalTable(create) => {
            into_result(create.columns.visit(visitor))?;
            into_result(create.constraints.visit(visitor))?;
            create.order_exprs.visit(visitor)
        }
        DFStatement::Reset(_) => return Ok(()),
    })
}

pub fn into_result(flow: ControlFlow<DataFusionError>) -> Result<()> {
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
