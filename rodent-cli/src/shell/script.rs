//! Runs the SQL of `-c` and `-f` a statement at a time, and stops at the first that fails.

use std::io::Read;

use datafusion_cli::object_storage::is_stdin_location;

use super::split::statements;
use super::statement::Shell;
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

    pub async fn run(&self, shell: &Shell) -> Result<()> {
        for (line, sql) in statements(&self.sql) {
            self.run_statement(shell, line, sql).await?;
        }
        Ok(())
    }

    /// Prints each error and carries on, as the prompt does.
    pub async fn run_past_errors(&self, shell: &Shell) {
        for (line, sql) in statements(&self.sql) {
            if let Err(error) = self.run_statement(shell, line, sql).await {
                eprintln!("{error}");
            }
        }
    }

    async fn run_statement(&self, shell: &Shell, line: u64, sql: &str) -> Result<()> {
        let outcome = shell.execute(sql).await.map_err(Error::of_statement);
        match &self.file {
            Some(file) => outcome.at(format_args!("{file}, line {line}")),
            None => outcome,
        }
    }
}
