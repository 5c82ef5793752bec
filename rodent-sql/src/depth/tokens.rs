//! The limits that are checked before parsing, where sqlparser has none of its own.

use datafusion::common::{Result, plan_err};
use sqlparser::keywords::Keyword;
use sqlparser::tokenizer::{Token, TokenWithSpan};

use crate::limits::{NESTING, TEXT_BYTES, TOKENS, TYPE_DEPTH};
use crate::syntax::{keyword, visible};

const IN_BULK: &str = "split it, or load the rows from a file";

pub fn check_length(text: &str) -> Result<()> {
    match text.len() {
        ..=TEXT_BYTES => Ok(()),
        bytes => plan_err!("the SQL has {bytes} bytes, and the limit is {TEXT_BYTES}; {IN_BULK}"),
    }
}

/// Returns how deep the brackets go.
pub fn check_nesting(tokens: &[TokenWithSpan]) -> Result<usize> {
    use Keyword::{ARRAY, EXPLAIN, INTERVAL, LOWCARDINALITY, MAP, NESTED, NULLABLE, STRUCT, TUPLE};
    let tokens: Vec<_> = visible(tokens.iter()).collect();
    if tokens.len() > TOKENS {
        return plan_err!("the SQL has more than {TOKENS} words, numbers and signs; {IN_BULK}");
    }
    // For each open bracket, how many types it lies in.
    let (mut open, mut angles, mut repeats) = (Vec::new(), 0_usize, 0);
    let (mut explains, mut deepest) = (0, 0);
    for pair in tokens.windows(2) {
        let types = open.last().copied().unwrap_or(0);
        match (keyword(pair[0]), pair[0], pair[1]) {
            (ARRAY | STRUCT | MAP, _, Token::Lt) => angles += 1,
            (_, _, Token::Gt) => angles = angles.saturating_sub(1),
            (_, _, Token::ShiftRight) => angles = angles.saturating_sub(2),
            (STRUCT | MAP | TUPLE | NULLABLE | NESTED | LOWCARDINALITY, _, Token::LParen) => {
                open.push(types + 1)
            }
            (_, _, Token::LParen | Token::LBracket | Token::LBrace) => open.push(types),
            (_, _, Token::RParen | Token::RBracket | Token::RBrace) => drop(open.pop()),
            (_, _, Token::SemiColon) => (angles, explains) = (0, 0),
            _ => {}
        }
        // `INT[][]...`, `x[1][1]...` and `INTERVAL INTERVAL ...` nest without any bracket staying open.
        repeats = match (pair[0], pair[1]) {
            (Token::RBracket, Token::LBracket) => repeats + 1,
            (_, Token::RBracket) | (Token::LBracket, _) => repeats,
            (a, b) if keyword(a) == INTERVAL && keyword(b) == INTERVAL => repeats + 1,
            _ => 0,
        };
        explains += usize::from(keyword(pair[0]) == EXPLAIN && explains_a_statement(pair[1]));
        deepest = deepest.max(open.len());
        if deepest > NESTING {
            return plan_err!("the SQL nests brackets more than {NESTING} deep; flatten it");
        }
        if (types + angles + repeats).max(explains) > TYPE_DEPTH {
            return too_nested();
        }
    }
    Ok(deepest)
}

/// Arrow's parser of types has no limit either.
pub fn check_type_text(text: &str) -> Result<()> {
    // Brackets in the names of fields do not count.
    let mut depth = 0_usize;
    for c in text.split('"').step_by(2).flat_map(str::chars) {
        depth = (depth + usize::from(c == '(')).saturating_sub(usize::from(c == ')'));
        if depth > TYPE_DEPTH {
            return too_nested();
        }
    }
    Ok(())
}

fn too_nested<T>() -> Result<T> {
    plan_err!("the SQL nests a type or a keyword more than {TYPE_DEPTH} deep; flatten it")
}

/// Tells `EXPLAIN` from a column of that name.
fn explains_a_statement(next: &Token) -> bool {
    use Keyword::{ANALYZE, EXPLAIN, FORMAT, VERBOSE};
    *next == Token::LParen || [ANALYZE, EXPLAIN, FORMAT, VERBOSE].contains(&keyword(next))
}
