//! Splits SQL into statements, by SQL's own rules for strings and comments.

use std::collections::VecDeque;

use datafusion::sql::sqlparser::dialect::GenericDialect;
use datafusion::sql::sqlparser::tokenizer::{Location, Token, TokenWithSpan, Tokenizer};

use crate::limits;

/// Each statement, without its semicolon, and the line on which it starts. What does not end is
/// passed on whole, and running it says what is wrong.
pub fn statements(sql: &str) -> impl Iterator<Item = (u64, &str)> {
    let mut splitter = Splitter::new(sql);
    std::iter::from_fn(move || {
        while splitter.ready.is_empty() && splitter.read_window() {}
        let unfinished = |(line, start)| (line, &sql[start..]);
        (splitter.ready.pop_front()).or_else(|| splitter.unfinished.take().map(unfinished))
    })
}

/// Whether `sql` ends with a semicolon that is in no string or comment.
pub fn ends_a_statement(sql: &str) -> bool {
    let sql = sql.trim_end();
    let mut splitter = Splitter::new(sql);
    while sql.ends_with(';') && splitter.read_window() {}
    splitter.after_semicolon == Some(sql.len())
}

/// Tokens take many times the memory of their text, so even one statement is read a window at a time.
struct Splitter<'a> {
    sql: &'a str,
    /// The offset of the first token that has not been read, and the lines before that token's.
    position: (usize, u64),
    /// The statements that have ended, and their lines.
    ready: VecDeque<(u64, &'a str)>,
    /// The line and the offset at which the statement after those starts.
    unfinished: Option<(u64, usize)>,
    after_semicolon: Option<usize>,
}

impl<'a> Splitter<'a> {
    fn new(sql: &'a str) -> Self {
        Self {
            sql,
            position: (0, 0),
            ready: VecDeque::new(),
            unfinished: None,
            after_semicolon: None,
        }
    }

    /// Returns false if there was nothing left to read.
    fn read_window(&mut self) -> bool {
        let (base, lines_before) = self.position;
        let rest = &self.sql[base..];
        let (tokens, end) = whole_tokens(rest);
        let mut offsets = Offsets::new(rest);
        let mut place = |at: Location| (lines_before + at.line, base + offsets.advance_to(at));
        for token in &tokens {
            match token.token {
                Token::Whitespace(_) => {}
                Token::SemiColon => {
                    let (_, end) = place(token.span.start);
                    let statement = self.unfinished.take();
                    self.ready
                        .extend(statement.map(|(line, start)| (line, &self.sql[start..end])));
                    self.after_semicolon = Some(end + 1);
                }
                _ => {
                    _ = self
                        .unfinished
                        .get_or_insert_with(|| place(token.span.start))
                }
            }
        }
        self.position = (self.sql.len(), 0);
        match end {
            WindowEnd::Token(next) => {
                let (line, offset) = place(next);
                self.position = (offset, line - 1);
            }
            WindowEnd::Error(at) => _ = self.unfinished.get_or_insert_with(|| place(at)),
            WindowEnd::Text => {}
        }
        !rest.is_empty()
    }
}

/// What follows a window's tokens.
enum WindowEnd {
    Token(Location),
    /// Something that is no token, such as a string that is never closed.
    Error(Location),
    /// The end of the text.
    Text,
}

/// The first tokens of `sql`, none of which is cut short.
fn whole_tokens(sql: &str) -> (Vec<TokenWithSpan>, WindowEnd) {
    let mut window = limits::SPLIT_BYTES;
    loop {
        let (text, mut tokens) = (&sql[..sql.floor_char_boundary(window)], Vec::new());
        let outcome =
            Tokenizer::new(&GenericDialect, text).tokenize_with_location_into_buf(&mut tokens);
        if text.len() == sql.len() {
            let after = tokens
                .last()
                .map_or(Location::new(1, 1), |token| token.span.end);
            return (
                tokens,
                outcome.map_or(WindowEnd::Error(after), |()| WindowEnd::Text),
            );
        }
        // The last tokens may go on beyond the window, and a period is read by what is before it.
        let can_start =
            |at: &usize| !matches!(tokens[*at].token, Token::Period | Token::Number(..));
        if let Some(next) = (1..tokens.len().saturating_sub(1)).rfind(can_start) {
            let at = tokens[next].span.start;
            tokens.truncate(next);
            return (tokens, WindowEnd::Token(at));
        }
        window *= 2;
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
    fn a_window_may_end_anywhere_in_a_statement() {
        let tricky = "t._a,$x$;$x$,E'\\';',1.5--;\n,'';/*;*/x;";
        for before in 0..=tricky.len() {
            let first = "1,".repeat(super::limits::SPLIT_BYTES)[before..super::limits::SPLIT_BYTES]
                .to_owned();
            let sql = format!("{first}{tricky}");
            let (start, _) = sql.rsplit_once(";/*").unwrap();
            assert!(statements(&sql) == [(1, start), (2, "x")], "{before}");
        }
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
