//! Runs the SQL of `-c` and `-f` a statement at a time, and stops at the first that fails.

use std::io::Read;

use datafusion::sql::sqlparser::dialect::GenericDialect;
use datafusion::sql::sqlparser::tokenizer::{Location, Token, Tokenizer};
use datafusion_cli::exec::exec_from_commands;
use datafusion_cli::object_storage::is_stdin_location;
use datafusion_cli::print_options::PrintOptions;

use super::context::Context;
use crate::error::{At, Error, Result};

pub struct Script {
    file: Option<String>,
    sql: String,
}

pub fn is_standard_input(path: &str) -> bool {
    path == "-" || is_stdin_location(path)
}

impl Script {
    pub fn command(sql: &str) -> Self {
        Self {
            file: None,
            sql: sql.into(),
        }
    }

    pub fn sql(&self) -> &str {
        &self.sql
    }

    pub fn read(path: &str) -> Result<Self> {
        let mut bytes = Vec::new();
        if is_standard_input(path) {
            std::io::stdin().read_to_end(&mut bytes).at(path)?;
        } else {
            bytes = std::fs::read(path).at(path)?;
        }
        let (sql, _, malformed) = encoding_rs::UTF_8.decode(&bytes);
        if malformed {
            return Err(Error::at(
                path,
                "the script is not UTF-8 or UTF-16; save it as UTF-8",
            ));
        }
        let sql = match sql.strip_prefix("#!") {
            Some(rest) => format!("--{rest}"),
            None => sql.into_owned(),
        };
        Ok(Self {
            file: Some(path.into()),
            sql,
        })
    }

    pub async fn run(&self, ctx: &Context, printing: &PrintOptions) -> Result<()> {
        for (line, statement) in statements(&self.sql) {
            let outcome = exec_from_commands(ctx, vec![statement.into()], printing).await;
            outcome
                .map_err(Error::of_statement)
                .map_err(|error| match &self.file {
                    Some(file) => Error::at(format_args!("{file}, line {line}"), error),
                    None => error,
                })?;
        }
        Ok(())
    }
}

/// Each statement and the line on which it starts.
fn statements(sql: &str) -> Vec<(u64, &str)> {
    let mut tokens = Vec::new();
    let outcome = Tokenizer::new(&GenericDialect, sql).tokenize_with_location_into_buf(&mut tokens);
    let mut offsets = Offsets::new(sql);
    let mut statements = Vec::new();
    let mut start = None;
    for token in &tokens {
        let at = token.span.start;
        match token.token {
            Token::Whitespace(_) => {}
            Token::SemiColon => {
                if let Some((line, offset)) = start.take() {
                    statements.push((line, &sql[offset..offsets.advance_to(at)]));
                }
            }
            _ => start = start.or_else(|| Some((at.line, offsets.advance_to(at)))),
        }
    }
    // What cannot be split goes to DataFusion whole, which says what is wrong with it.
    if outcome.is_err() && start.is_none() {
        let at = tokens
            .last()
            .map_or(Location::new(1, 1), |token| token.span.end);
        start = Some((at.line, offsets.advance_to(at)));
    }
    statements.extend(start.map(|(line, offset)| (line, &sql[offset..])));
    statements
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
    use super::statements;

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
