//! `UPDATE SET *` and `INSERT *` in a `MERGE`, disguised as clauses that sqlparser reads.
//!
//! Each names the one column [`STAR`], which is expanded once the tables' columns are known.

use sqlparser::keywords::Keyword::{INSERT, SET, THEN, UPDATE, WHEN};
use sqlparser::tokenizer::{Token, TokenWithSpan};

use crate::syntax::{STAR, keyword, visible};

pub fn disguise(mut tokens: Vec<TokenWithSpan>) -> Vec<TokenWithSpan> {
    let word = |text| Token::make_word(text, None);
    // From the end, so that the places of earlier stars stay as they are.
    for at in (0..tokens.len()).rev() {
        if tokens[at].token != Token::Mul {
            continue;
        }
        // `CASE WHEN a THEN insert * 2` multiplies a column. A clause ends after its star.
        let ends_clause = visible(tokens[at + 1..].iter())
            .next()
            .is_none_or(|next| *next == Token::SemiColon || keyword(next) == WHEN);
        let before: Vec<_> = visible(tokens[..at].iter().rev())
            .take(3)
            .map(keyword)
            .collect();
        let replacement = match before[..] {
            [SET, UPDATE, THEN] if ends_clause => vec![word(STAR), Token::Eq, word("NULL")],
            [INSERT, THEN, _] if ends_clause => {
                let listed = |item| [Token::LParen, word(item), Token::RParen];
                [&listed(STAR)[..], &[word("VALUES")], &listed("NULL")].concat()
            }
            _ => continue,
        };
        let span = tokens[at].span;
        let spanned = |token| TokenWithSpan::new(token, span);
        tokens.splice(at..=at, replacement.into_iter().map(spanned));
    }
    tokens
}
