//! The data rows of a block of text, all of one width.
//!
//! Both passes use this, so they agree on which rows are left out as empty or as repeated headers.

use super::dialect::Dialect;
use super::rows::{BadQuote, Cell, Rows};
use crate::error::{Error, Result};
use crate::notes::Place;
use crate::quote::quoted;
use crate::value::is_typed;

pub struct RowBlock<'a> {
    width: usize,
    cells: Vec<Cell<'a>>,
    lines: Vec<u64>,
    /// The first line that was left out for repeating the header, as joined files do.
    pub repeated_header: Option<u64>,
    /// The first line that was left out as empty, but could have been a row of nulls.
    pub empty_row: Option<u64>,
}

impl<'a> RowBlock<'a> {
    pub fn parse(file: &str, dialect: &Dialect, text: &'a str, first_line: u64) -> Result<Self> {
        let header = &dialect.header;
        // Unnamed columns at the end may be left off.
        let needed = header
            .iter()
            .rposition(|name| !name.is_empty())
            .map_or(header.len(), |last| last + 1);
        let mut row_block = Self {
            width: header.len(),
            cells: Vec::with_capacity(text.len() / 8),
            lines: Vec::new(),
            repeated_header: None,
            empty_row: None,
        };
        let mut rows = Rows::new(dialect.syntax, text, first_line);
        while let Some(line) = rows.read(&mut row_block.cells) {
            let line = line.map_err(|bad| bad_quote(file, header, &bad))?;
            let row = &row_block.cells[row_block.lines.len() * row_block.width..];
            // `""` alone on a line is how a one-column file writes a null.
            if row.iter().all(Cell::is_blank) && !(row_block.width == 1 && row[0].quoted) {
                row_block.empty_row = row_block
                    .empty_row
                    .or((row.len() > 1 || row_block.width == 1).then_some(line));
            } else if repeats(header, row) {
                row_block.repeated_header.get_or_insert(line);
            } else if (needed..=row_block.width).contains(&row.len()) {
                row_block.lines.push(line);
            } else {
                return Err(ragged(file, line, header, row));
            }
            row_block
                .cells
                .resize(row_block.lines.len() * row_block.width, Cell::default());
        }
        Ok(row_block)
    }

    pub fn lines(&self) -> &[u64] {
        &self.lines
    }

    pub fn column(&self, index: usize) -> impl Iterator<Item = &Cell<'a>> {
        self.cells.iter().skip(index).step_by(self.width)
    }

    /// The line of a last row that has only numbers and, unlike any other, nothing in its first column.
    pub fn unlabelled_totals(&self) -> Option<u64> {
        let (&line, above) = self.lines.split_last()?;
        let row = &self.cells[self.cells.len() - self.width..];
        let is_first_blank = self.column(0).position(Cell::is_blank) == Some(above.len());
        let has_sums = row.iter().all(|cell| cell.is_blank() || is_typed(cell.raw));
        (above.len() > 1 && self.width > 1 && is_first_blank && has_sums).then_some(line)
    }

    /// The line and label of a last row that looks like a spreadsheet's totals.
    pub fn totals(&self) -> Option<(u64, &'a str)> {
        const LABELS: [&str; 8] = [
            "total",
            "totals",
            "grand total",
            "sum",
            "summe",
            "gesamt",
            "totaal",
            "totale",
        ];
        let line = *self.lines.last()?;
        let row = &self.cells[self.cells.len() - self.width..];
        let mut filled = row.iter().filter(|cell| !cell.is_blank()).peekable();
        let label = filled.next()?.raw.trim();
        let is_label = LABELS
            .iter()
            .any(|known| label.trim_end_matches(':').eq_ignore_ascii_case(known));
        let has_sums = filled.peek().is_some()
            && filled.all(|cell| cell.raw.contains(|c: char| c.is_ascii_digit()));
        (is_label && has_sums).then_some((line, label))
    }
}

fn repeats(header: &[String], row: &[Cell]) -> bool {
    let same =
        |(name, cell): (&String, &Cell)| cell.raw.trim_start_matches('\u{feff}').trim() == name;
    row.len() > 1 && row.len() == header.len() && header.iter().zip(row).all(same)
}

fn column_name(header: &[String], index: usize) -> String {
    let name = header.get(index).filter(|name| !name.is_empty());
    name.cloned()
        .unwrap_or_else(|| format!("column_{}", index + 1))
}

fn bad_quote(file: &str, header: &[String], bad: &BadQuote) -> Error {
    let cure = r#"double each quote inside a field, or pass --quoting backslash (for \") or --quoting none"#;
    let column = column_name(header, bad.field);
    Error::at(
        Place::cell(file, bad.line, &column),
        format_args!("{}; {cure}", bad.cause),
    )
}

fn ragged(file: &str, line: u64, header: &[String], row: &[Cell]) -> Error {
    let plural = if row.len() == 1 { "" } else { "s" };
    let counts = format!(
        "the row has {} field{plural}, not {}",
        row.len(),
        header.len()
    );
    let (column, cause) = match row.get(header.len()) {
        Some(extra) => (
            header.len() - 1,
            format!(
                "{counts}, with {} after this last column; quote values that hold the delimiter, \
                 or check --delimiter and --header-line",
                quoted(extra.raw)
            ),
        ),
        None => (
            row.len(),
            format!(
                "{counts}, and ends before this column, at {}; mend it, or pass --skip-footer \
                 if the data ends above it",
                quoted(row[row.len() - 1].raw)
            ),
        ),
    };
    Error::at(Place::cell(file, line, &column_name(header, column)), cause)
}
