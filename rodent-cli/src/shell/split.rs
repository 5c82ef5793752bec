//! Splits SQL into statements, by SQL's own rules for strings and comments.

use std::collections::VecDeque;

use datafusion::sql::sqlparser::dialect::GenericDialect;
use datafusion::sql::sqlparser::tokenizer::{Location, Token, Tokenizer};

use crate::limits;

/// Each statement, without its semicolon, and the line on which it starts.
///
/// Tokens take many times the memory of their text, so a long script is split a window at a time.
pub fn statements(mut sql: &str) -> impl Iterator<Item = (u64, &str)> {
    let (mut ready, mut lines_before) = (VecDeque::new(), 0);
    std::iter::from_fn(move || {
        let mut window = limits::SPLIT_BYTES;
        while ready.is_empty() && !sql.is_empty() {
            let text = &sql[..sql.floor_char_boundary(window)];
            let mut split = Split::of(text);
            if text.len() == sql.len() || (split.end == 0 && window > limits::STATEMENT_BYTES) {
                // What does not end is passed on whole, and running it says what is wrong.
                let unfinished = split.unfinished.map(|(line, start)| (line, &sql[start..]));
                split
                    .statements
                    .extend(unfinished.or((text.len() < sql.len()).then_some((1, sql))));
                split.end = sql.len();
            }
            let numbered = |(line, text)| (lines_before + line, text);
            ready.extend(split.statements.into_iter().map(numbered));
            lines_before += sql[..split.end].matches('\n').count() as u64;
            sql = &sql[split.end..];
            window = if split.end == 0 {
                window * 2
            } else {
                limits::SPLIT_BYTES
            };
        }
        ready.pop_front()
    })
}

/// Whether `sql` ends with a semicolon that is in no string or comment.
pub fn ends_a_statement(sql: &str) -> bool {
    let sql = sql.trim_end();
    sql.ends_with(';') && (sql.len() > limits::STATEMENT_BYTES || Split::of(sql).end == sql.len())
}

#[derive(Default)]
struct Split<'a> {
    /// The statements that end with a semicolon, and their lines.
    statements: Vec<(u64, &'a str)>,
    /// The offset after the last semicolon.
    end: usize,
    /// The line and offset of a statement that starts after that.
    unfinished: Option<(u64, usize)>,
}

impl<'a> Split<'a> {
    fn of(sql: &'a str) -> Self {
        let mut tokens = Vec::new();
        let outcome =
            Tokenizer::new(&GenericDialect, sql).tokenize_with_location_into_buf(&mut tokens);
        let (mut split, mut offsets) = (Self::default(), Offsets::new(sql));
        for token in &tokens {
            let at = token.span.start;
            match token.token {
                Token::Whitespace(_) => {}
                Token::SemiColon => {
                    let end = offsets.advance_to(at);
                    let statement = split.unfinished.take();
                    split
                        .statements
                        .extend(statement.map(|(line, start)| (line, &sql[start..end])));
                    split.end = end + 1;
                }
                _ => {
                    _ = split
                        .unfinished
                        .get_or_insert_with(|| (at.line, offsets.advance_to(at)))
                }
            }
        }
        if outcome.is_err() {
            let at = tokens
                .last()
                .map_or(Location::new(1, 1), |token| token.span.end);
            split
                .unfinished
                .get_or_insert_with(|| (at.line, offsets.advance_to(at)));
        }
        split
    }
}

/// Turns the tokenizer's lines and columns, in ascending order, into byte offsets.
struct Offsets<'a> {
    rest: std::str::CharIndices<'a>,
    at: Location,
}

impl<'a> Offsets<'a> {
    fn new(sql: &'a str) -> Self {
        Self {
            rest: sql.char_indices(),
            at: Location::new(1, 1),
        }
    }

    fn advance_to(&mut self, target: Location) -> usize {
        while self.at < target
            && let Some((_, character)) = self.rest.next()
        {
            self.at = match character {
                '\n' => Location::new(self.at.line + 1, 1),
                _ => Location::new(self.at.line, self.at.column + 1),
            };
        }
        self.rest.offset()
    }
}

#[cfg(test)]
mod tests {
    use super::ends_a_statement;

    fn statements(sql: &str) -> Vec<(u64, &str)> {
        super::statements(sql).collect()
    }

    #[test]
    fn a_long_script_splits_as_a_short_one_does() {
        let long = format!("SELECT '{}'", ";".repeat(200_000));
        let sql = "SELECT ';é' -- ;\n/* ; */;\n".repeat(20_000) + &long + ";\nSELECT 1";
        let short = (0..20_000).map(|number| (2 * number + 1, "SELECT ';é' -- ;\n/* ; */"));
        let expected: Vec<_> = short
            .chain([(40_001, long.as_str()), (40_002, "SELECT 1")])
            .collect();
        assert!(statements(&sql) == expected);
    }

    #[test]
    fn the_prompt_waits_for_a_real_semicolon() {
        let inputs = [
            "OPTIMIZE t; ",
            "SELECT ';",
            "SELECT 1 -- ;",
            "SELECT 1; SELECT 2",
        ];
        assert_eq!(inputs.map(ends_a_statement), [true, false, false, false]);
    }

    #[test]
    fn semicolons_in_strings_and_comments_do_not_split() {
        let sql = "-- it's; one\nSELECT 'é;\n--x';; /* ; */ SELECT \"a;\"\r\n; -- end";
        assert_eq!(
            statements(sql),
            [(2, "SELECT 'é;\n--x'"), (3, "SELECT \"a;\"\r\n")]
        );
    }

    #[test]
    fn an_unclosed_string_is_passed_on() {
        assert_eq!(
            statements("SELECT 1;\n'oops; 2"),
            [(1, "SELECT 1"), (2, "'oops; 2")]
        );
        assert_eq!(statements("SELECT 'a"), [(1, "SELECT 'a")]);
    }
}
