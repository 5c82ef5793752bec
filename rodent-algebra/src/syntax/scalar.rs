//! Hands an SQL expression to sqlparser, under limits.
//!
//! Nestings and transforms inside the expression are parsed first and replaced by placeholders,
//! so that sqlparser sees only SQL.

use std::cell::Cell;

use sqlparser::ast::Expr;
use sqlparser::dialect::Dialect;
use sqlparser::keywords::{Keyword, RESERVED_FOR_IDENTIFIER};
use sqlparser::parser::{Parser as SqlParser, ParserError};
use sqlparser::tokenizer::{Token, TokenWithSpan};

use super::parse::{Parser, Position};
use super::sql::{convert, from_sql_span, to_sql_span};
use super::{Term, check_depth};
use crate::error::{Error, Result, Span};
use crate::limits;

/// SQL as DataFusion reads it, with limits on how much work the parser may do.
#[derive(Debug, Default)]
pub(super) struct LayoutDialect {
    fuel: Cell<usize>,
    operators: Cell<usize>,
}

/// Takes one from `budget`. The error is the one that sqlparser does not backtrack from.
fn spend(budget: &Cell<usize>) -> Option<Result<Expr, ParserError>> {
    budget.set(budget.get().saturating_sub(1));
    (budget.get() == 0).then_some(Err(ParserError::RecursionLimitExceeded))
}

impl Dialect for LayoutDialect {
    fn is_identifier_start(&self, c: char) -> bool {
        c.is_alphabetic() || c == '_'
    }

    fn is_identifier_part(&self, c: char) -> bool {
        c.is_alphanumeric() || c == '_' || c == '$'
    }

    fn supports_bitwise_shift_operators(&self) -> bool {
        true
    }

    fn supports_comma_separated_trim(&self) -> bool {
        true
    }

    fn allow_extract_custom(&self) -> bool {
        true
    }

    fn allow_extract_single_quotes(&self) -> bool {
        true
    }

    // Otherwise a fault inside `NOT ...` makes sqlparser try again with `not` as a column.
    fn is_reserved_for_identifier(&self, keyword: Keyword) -> bool {
        matches!(keyword, Keyword::NOT | Keyword::CASE)
            || RESERVED_FOR_IDENTIFIER.contains(&keyword)
    }

    fn parse_prefix(&self, _: &mut SqlParser) -> Option<Result<Expr, ParserError>> {
        spend(&self.fuel)
    }

    // An operator chain is parsed by a loop, so the recursion limit does not bound its depth.
    fn parse_infix(&self, _: &mut SqlParser, _: &Expr, _: u8) -> Option<Result<Expr, ParserError>> {
        spend(&self.operators)
    }
}

/// The tokens that may belong to one expression.
#[derive(Default)]
struct ExpressionTokens {
    tokens: Vec<TokenWithSpan>,
    /// Where each token began in the layout's tokens.
    origins: Vec<usize>,
    /// What the placeholders stand for.
    terms: Vec<Option<Term>>,
}

impl Parser<'_> {
    pub(super) fn expression(&mut self, position: Position) -> Result<Term> {
        let start = self.tokens.span();
        let mut taken = self.expression_tokens(position)?;
        match &taken.tokens[..] {
            [] if position == Position::Layout => {
                return Err(self.tokens.expected("`T`, a transform or a nesting"));
            }
            [] => return Err(self.tokens.expected("an expression")),
            [_] => {
                if let Some(term) = taken.terms.pop().flatten() {
                    return Ok(term);
                }
            }
            _ => {}
        }
        let whole = self.tokens.since(start);
        let dialect = LayoutDialect {
            fuel: Cell::new(self.fuel),
            operators: Cell::new(limits::EXPRESSION_OPERATORS + 1),
        };
        let mut parser = SqlParser::new(&dialect)
            .with_recursion_limit(limits::EXPRESSION_DEPTH)
            .with_tokens_with_locations(taken.tokens);
        let parsed = parser.parse_expr();
        self.fuel = dialect.fuel.get();
        let expr = parsed.map_err(|error| match self.fuel.min(dialect.operators.get()) {
            0 => too_complex(whole),
            _ => explain(error, whole),
        })?;
        if let Some(&origin) = taken.origins.get(parser.index()) {
            self.tokens.at = origin;
        }
        let span = self.tokens.since(start);
        let mut term = convert(&expr, taken.terms, span)?;
        term.span = span;
        check_depth(term.depth(), span)?;
        Ok(term)
    }

    /// Takes tokens up to the first that cannot be part of the expression.
    fn expression_tokens(&mut self, position: Position) -> Result<ExpressionTokens> {
        let mut taken = ExpressionTokens::default();
        let mut open = 0;
        loop {
            let (origin, start) = (self.tokens.at, self.tokens.span());
            match self.tokens.peek(0) {
                Token::EOF | Token::SemiColon if open == 0 => break,
                Token::Comma | Token::RParen | Token::RBracket if open == 0 => break,
                Token::Pipe if open == 0 && position == Position::Head => break,
                _ if self.fuel == 0 || open > limits::EXPRESSION_DEPTH => {
                    return Err(too_complex(start));
                }
                _ => self.fuel -= 1,
            }
            let previous = taken.tokens.last().map(|previous| &previous.token);
            let token = match self.embedded_layout(previous, position)? {
                Some(term) => {
                    taken.terms.push(Some(term));
                    Token::Placeholder((taken.terms.len() - 1).to_string())
                }
                None => self.sql_token(previous)?,
            };
            match token {
                Token::LParen | Token::LBracket => open += 1,
                Token::RParen | Token::RBracket => open -= 1,
                _ => {}
            }
            let span = to_sql_span(self.tokens.since(start));
            taken.tokens.push(TokenWithSpan::new(token, span));
            taken.origins.push(origin);
        }
        Ok(taken)
    }

    /// Parses the nesting or transform that starts here, if one does.
    fn embedded_layout(
        &mut self,
        previous: Option<&Token>,
        position: Position,
    ) -> Result<Option<Term>> {
        if previous != Some(&Token::Period) && self.at_transform() {
            return self.transform().map(Some);
        }
        if !previous.is_none_or(precedes_operand) {
            return Ok(None);
        }
        if *self.tokens.peek(1) == Token::LBracket {
            self.tokens.eat_word("array");
        }
        match (self.tokens.peek(0), previous) {
            (Token::LBracket, None) if position == Position::Layout => {
                self.nesting(position).map(Some)
            }
            (Token::LBracket, _) => self.nesting(Position::Scalar).map(Some),
            _ => Ok(None),
        }
    }

    /// Takes one token, refusing those that lead sqlparser into statements and nested types.
    fn sql_token(&mut self, previous: Option<&Token>) -> Result<Token> {
        use Keyword::{DELETE, INSERT, MERGE, SELECT, TABLE, UPDATE, WITH};
        let mut token = self.tokens.peek(0).clone();
        match &mut token {
            Token::Word(word) if previous == Some(&Token::Period) => {
                word.keyword = Keyword::NoKeyword
            }
            Token::Word(word) => match word.keyword {
                WITH if previous != Some(&Token::LParen) => {}
                SELECT | WITH | INSERT | UPDATE | DELETE | MERGE | TABLE => {
                    return Err(self.tokens.span().error(format!(
                        "a layout cannot hold a subquery; if `{word}` is a column, put it in double quotes"
                    )));
                }
                // sqlparser reads an interval's amount outside its recursion limit.
                Keyword::INTERVAL if self.tokens.is_word(1, "interval") => {
                    return Err(self.tokens.span().error(
                        "write an interval in a layout as one string, like `INTERVAL '1 day'`",
                    ));
                }
                Keyword::ARRAY => word.keyword = Keyword::NoKeyword,
                _ => {}
            },
            Token::Backslash => {
                let what = "an expression (generators follow a `|` or a `,`)";
                return Err(self.tokens.expected(what));
            }
            Token::Placeholder(_)
            | Token::Colon
            | Token::AtSign
            | Token::LBrace
            | Token::SemiColon => {
                return Err(self.tokens.expected("an expression"));
            }
            _ => {}
        }
        self.tokens.at += 1;
        Ok(token)
    }
}

/// Whether an operand comes next, so that a `[` opens a nesting and not a subscript.
fn precedes_operand(token: &Token) -> bool {
    use Keyword::{AND, BETWEEN, CASE, ELSE, FROM, ILIKE, LIKE, NOT, OR, THEN, WHEN};
    match token {
        Token::Word(word) => [
            AND, OR, NOT, CASE, WHEN, THEN, ELSE, BETWEEN, FROM, LIKE, ILIKE,
        ]
        .contains(&word.keyword),
        Token::RParen | Token::RBracket | Token::Period | Token::Placeholder(_) => false,
        Token::Number(..) | Token::SingleQuotedString(_) => false,
        _ => true,
    }
}

fn too_complex(span: Span) -> Error {
    span.error(format!(
        "this expression in the layout is too complex; the limits are {} levels and {} operators",
        limits::EXPRESSION_DEPTH,
        limits::EXPRESSION_OPERATORS
    ))
}

/// Rewords sqlparser's error, which carries its place only as text.
fn explain(error: ParserError, whole: Span) -> Error {
    let (ParserError::ParserError(message) | ParserError::TokenizerError(message)) = error else {
        return too_complex(whole);
    };
    let place = message
        .rsplit_once(" at Line: 1, Column: ")
        .and_then(|(cause, column)| {
            let location = sqlparser::tokenizer::Location::new(1, column.parse().ok()?);
            Some((cause, from_sql_span(location.span_to(location))?))
        });
    let (cause, span) = place.unwrap_or((&message, whole));
    let cause = cause
        .replace("Expected: ", "expected ")
        .replace("found: EOF", "but it ends")
        .replace("found: ", "found ");
    span.error(format!(
        "cannot read this expression in the layout: {cause}"
    ))
}
