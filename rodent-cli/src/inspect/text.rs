//! The report for a terminal.

use super::Report;
use super::sections::{self, Section};
use crate::terminal::{self, printable};

pub fn render(
    Report {
        name,
        table,
        query,
        maintenance,
    }: &Report,
) -> String {
    let mut parts = vec![
        format!(
            "{}: {}\n{}\n",
            printable(name),
            sections::headline(table).join(", "),
            table.location
        ),
        paragraph(
            "Layout",
            &format!("{}\n\n{}", table.layout, table.layout_tree),
        ),
    ];
    parts.extend(sections::columns(table).iter().map(section));
    parts.extend(
        [sections::segments(table), sections::history(table)]
            .iter()
            .map(section),
    );
    if let Some(due) = maintenance {
        parts.push(paragraph(
            "Maintenance",
            &format!("{}\n{}", due.gain, due.command),
        ));
    }
    if let Some(query) = query {
        parts.push(paragraph(
            "Query",
            &format!("{}\n{}", query.sql, query.summary(table)),
        ));
    }
    parts.join("\n")
}

fn paragraph(title: &str, text: &str) -> String {
    let lines = text
        .lines()
        .map(|line| format!("  {}", printable(line)).trim_end().to_owned() + "\n");
    format!("{title}\n{}", lines.collect::<String>())
}

fn section(section: &Section) -> String {
    let row = |cells: &Vec<String>| cells.iter().map(|cell| printable(cell)).collect();
    let rows: Vec<_> = section.rows.iter().map(row).collect();
    format!(
        "{}\n{}",
        printable(&section.title),
        terminal::table(section.alignment, &rows)
    )
}
