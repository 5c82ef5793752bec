//! Keeping sqlparser's backtracking from taking exponential time.
//!
//! If `CAST(...)` fails to parse, sqlparser reads it again as a call of a function named `cast`. So
//! one typing error inside 40 casts is met 2⁴⁰ times. Likewise it reads each bracket of
//! `FROM ((SELECT ...` as a subquery first, and then again as a join.

use datafusion::common::{Result, plan_err};
use sqlparser::ast::Expr;
use sqlparser::dialect::Dialect;
use sqlparser::keywords::Keyword::{self, *};
use sqlparser::parser::Parser;
use sqlparser::tokenizer::{Token, TokenWithSpan};

use crate::limits::{JOINS, PARSER_RECURSION, REREADS};
use crate::syntax::keyword;

/// The words that, before a bracket, start a form that is read a second time if it fails.
const RETRIED: [Keyword; 14] = [
    ARRAY,
    CAST,
    CEIL,
    CONVERT,
    EXTRACT,
    FLOOR,
    NOT,
    OVERLAY,
    POSITION,
    SAFE_CAST,
    SUBSTR,
    SUBSTRING,
    TRY_CAST,
    TRY_CONVERT,
];

/// Retries this deep cost too little to be worth avoiding.
const HARMLESS_DEPTH: usize = 6;

pub fn check_retries(dialect: &dyn Dialect, tokens: &[TokenWithSpan]) -> Result<()> {
    let is_visible = |token: &&TokenWithSpan| !matches!(token.token, Token::Whitespace(_));
    let tokens: Vec<_> = tokens.iter().filter(is_visible).collect();
    // For each open bracket: how many retried forms it lies in, and how often joins reread it.
    let (mut open, mut deepest) = (Vec::<(usize, usize)>::new(), 0);
    for (at, token) in tokens.iter().enumerate() {
        if closes(token) {
            open.pop();
        } else if opens(token) {
            let (forms, rereads) = open.last().copied().unwrap_or((0, 1));
            let forms = forms + usize::from(opens_retried_form(&tokens, at));
            let rereads = rereads * rereads_as_table(&tokens, at).max(1);
            if rereads > REREADS {
                return too_slow("brackets around tables");
            }
            deepest = deepest.max(forms);
            open.push((forms, rereads));
        }
    }
    match deepest {
        ..=HARMLESS_DEPTH => Ok(()),
        _ => parse_inside_out(dialect, &tokens, PARSER_RECURSION / deepest),
    }
}

fn opens(token: &TokenWithSpan) -> bool {
    matches!(token.token, Token::LParen | Token::LBracket)
}

fn closes(token: &TokenWithSpan) -> bool {
    matches!(token.token, Token::RParen | Token::RBracket)
}

fn opens_retried_form(tokens: &[&TokenWithSpan], at: usize) -> bool {
    at > 0 && RETRIED.contains(&keyword(&tokens[at - 1].token))
}

/// How often what follows is read, if brackets open here in a row where a table may stand.
fn rereads_as_table(tokens: &[&TokenWithSpan], at: usize) -> usize {
    let before = at.checked_sub(1).map(|before| &tokens[before].token);
    if !before.is_some_and(|token| *token == Token::Comma || [FROM, JOIN].contains(&keyword(token)))
    {
        return 0;
    }
    let run = tokens[at..]
        .iter()
        .take_while(|token| token.token == Token::LParen)
        .count();
    match tokens.get(at + run).map(|next| keyword(&next.token)) {
        Some(SELECT | WITH | FROM | VALUES) => run,
        // Each is tried as a subquery down to the last, which takes time as their square.
        _ if run > JOINS && before != Some(&Token::Comma) => run * run,
        _ => 0,
    }
}

/// Parses each retried form by itself, with a name in place of each that lies inside it. That finds
/// an error in one pass, and the full parse then meets none there.
fn parse_inside_out(
    dialect: &dyn Dialect,
    tokens: &[&TokenWithSpan],
    recursion: usize,
) -> Result<()> {
    // The tokens so far, with finished forms replaced. For each open bracket: where its form starts
    // among them, if it has one, and how many times the parser will read the worst thing inside it.
    let (mut kept, mut open) = (Vec::<TokenWithSpan>::new(), Vec::new());
    let parse = |form| {
        let parser = Parser::new(dialect).with_recursion_limit(recursion);
        parser.with_tokens_with_locations(form).parse_expr()
    };
    for (at, &token) in tokens.iter().enumerate() {
        kept.push(token.clone());
        if opens(token) {
            open.push((opens_retried_form(tokens, at).then(|| kept.len() - 2), 1));
        } else if closes(token)
            && let Some((start, mut rereads)) = open.pop()
        {
            if let Some(start) = start {
                // Such as `ceil(x, y)`, which is read as a function only at the second try.
                if let Expr::Function(_) | Expr::CompoundFieldAccess { .. } =
                    parse(kept.split_off(start))?
                {
                    rereads *= 2;
                }
                kept.push(TokenWithSpan::new(Token::make_word("x", None), token.span));
            }
            match open.last_mut() {
                _ if rereads > REREADS => {
                    return too_slow("calls of functions named like keywords");
                }
                Some((_, outer)) => *outer = rereads.max(*outer),
                None => {}
            }
        }
    }
    match open.iter().any(|(start, _)| start.is_some()) {
        true => plan_err!("the SQL ends with {} brackets still open", open.len()),
        false => Ok(()),
    }
}

fn too_slow(what: &str) -> Result<()> {
    plan_err!("the SQL nests too many {what} to be parsed in good time; flatten it")
}
