//! What people read: sizes, counts, aligned tables, progress bars and commands to copy.

use std::borrow::Cow;
use std::ffi::OsStr;
use std::sync::OnceLock;
use std::time::Duration;

use indicatif::{HumanCount, ProgressBar, ProgressFinish, ProgressStyle};
pub use rodent_load::quote::{printable, quoted, shell_word};

/// `1234567` as `1.23 MB`.
pub fn bytes(count: u64) -> String {
    let mut value = count as f64;
    let mut unit = "B";
    for larger in ["kB", "MB", "GB", "TB", "PB"] {
        if value < 999.5 {
            break;
        }
        value /= 1000.0;
        unit = larger;
    }
    let decimals = match value {
        _ if unit == "B" => 0,
        ..9.995 => 2,
        ..99.95 => 1,
        _ => 0,
    };
    format!("{value:.decimals$} {unit}")
}

/// `1234567` as `1,234,567`.
pub fn number(count: u64) -> String {
    HumanCount(count).to_string()
}

/// `1 row`, `1,200 rows`.
pub fn count(count: u64, noun: &str) -> String {
    let plural = if count == 1 { "" } else { "s" };
    format!("{} {noun}{plural}", number(count))
}

/// `text` as a SQL string.
pub fn sql_string(text: &str) -> String {
    format!("'{}'", text.replace('\'', "''"))
}

/// `location` as a table's name in SQL, which takes a name for a path only if it has a slash.
pub fn sql_path(location: &str) -> String {
    let slash = if location.contains('/') { "" } else { "/" };
    sql_string(&format!("{location}{slash}"))
}

/// The command that runs `sql`, for the user to copy.
pub fn sql_command(sql: &str) -> String {
    format!("{} -c {}", program(), shell_word(sql))
}

/// The name that the command was started by. A host such as Python has another in `std::env::args`.
static PROGRAM: OnceLock<String> = OnceLock::new();

pub fn set_program(started_as: &OsStr) {
    PROGRAM.get_or_init(|| shell_word(&started_as.to_string_lossy()).into_owned());
}

/// How to start this program again. After `cargo run` it is not on the `PATH`.
pub fn program() -> &'static str {
    PROGRAM.get().map_or("rodent", String::as_str)
}

/// Rows in columns, indented. `alignment` has a `<` or a `>` for each column.
pub fn table(alignment: &str, rows: &[Vec<String>]) -> String {
    let width = |column: usize| rows.iter().map(|row| row[column].chars().count()).max();
    let widths: Vec<usize> = (0..alignment.len()).filter_map(width).collect();
    let mut text = String::new();
    for row in rows {
        let mut line = String::new();
        for ((cell, &width), side) in row.iter().zip(&widths).zip(alignment.chars()) {
            line += &match side {
                '>' => format!("  {cell:>width$}"),
                _ => format!("  {cell:<width$}"),
            };
        }
        text += line.trim_end();
        text.push('\n');
    }
    text
}

/// A line for the step in hand. It is drawn only when standard error is a terminal.
pub fn progress(quiet: bool) -> ProgressBar {
    if quiet {
        return ProgressBar::hidden();
    }
    let bar = ProgressBar::new_spinner().with_finish(ProgressFinish::AndClear);
    bar.enable_steady_tick(Duration::from_millis(100));
    bar
}

/// Starts a step: a bar with an estimate of the time left or, with no `length`, a spinner.
pub fn step(bar: &ProgressBar, message: impl Into<Cow<'static, str>>, length: Option<u64>) {
    let template = match length {
        Some(_) => "{msg:20} {bar:32.cyan/dim} {percent:>3}%  {eta} left",
        None => "{msg:20} {spinner:.cyan} {elapsed}",
    };
    bar.set_length(length.unwrap_or(0));
    bar.reset();
    bar.set_style(ProgressStyle::with_template(template).expect("the template is valid"));
    bar.set_message(message);
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sizes_have_three_digits() {
        let shown = [0, 999, 1000, 9_996, 999_600, 123_456_789].map(bytes);
        assert_eq!(
            shown,
            ["0 B", "999 B", "1.00 kB", "10.0 kB", "1.00 MB", "123 MB"]
        );
    }
}
