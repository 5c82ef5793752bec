//! The report as one web page, with no script and nothing to fetch.
//!
//! Whatever comes from the table goes through [`Text`].

mod axis;
mod bytes;
mod dimensions;
mod map;

use std::fmt::{self, Display, Write};

use rodent_provider::describe::SegmentDescription;

use super::Report;
use super::sections::{self, Section};
use crate::error::Result;
use crate::limits;

/// Displays as text, in an element or in an attribute.
struct Text<'a>(&'a str);

impl Display for Text<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.chars().try_for_each(|character| match character {
            '&' | '<' | '>' | '"' | '\'' => write!(f, "&#{};", character as u32),
            _ => f.write_char(character),
        })
    }
}

pub fn render(report: &Report, axes: &[String]) -> Result<String> {
    let Report {
        name,
        table,
        query,
        maintenance,
    } = report;
    let segments = drawn_segments(report);
    let map = map::render(&segments, query.as_ref(), axes)?;
    let bytes = bytes::render(&segments, table.segments.len(), query.as_ref());
    let headline: String = sections::headline(table)
        .iter()
        .map(|fact| format!("<li>{}</li>", Text(fact)))
        .collect();
    let query = query.as_ref().map_or_else(String::new, |query| {
        let (sql, summary) = (Text(&query.sql), query.summary(table));
        format!(
            "<section><h2>Query</h2><pre class=wrap>{sql}</pre><p class=verdict>{}</p></section>",
            Text(&summary)
        )
    });
    let maintenance = maintenance.as_ref().map_or_else(String::new, |due| {
        let (gain, command) = (Text(&due.gain), Text(&due.command));
        format!(
            "<section><h2>Maintenance</h2><p>{gain}</p><pre class=wrap>{command}</pre></section>"
        )
    });
    let columns: String = sections::columns(table).iter().map(section).collect();
    Ok(format!(
        include_str!("page.html"),
        style = include_str!("page.css"),
        name = Text(name),
        location = Text(&table.location),
        layout = Text(&table.layout),
        tree = Text(&table.layout_tree),
        headline = headline,
        map = map,
        query = query,
        maintenance = maintenance,
        columns = columns,
        bytes = bytes,
        segments = section(&sections::segments(table)),
        history = section(&sections::history(table)),
    ))
}

/// The segments that the query reads, and the largest, first.
fn drawn_segments(report: &Report) -> Vec<&SegmentDescription> {
    let is_read = |file| {
        report
            .query
            .as_ref()
            .is_some_and(|query| query.ranges.contains_key(file))
    };
    let mut segments: Vec<_> = report.table.segments.iter().collect();
    segments.sort_by_key(|segment| std::cmp::Reverse((is_read(&segment.file), segment.bytes)));
    segments.truncate(limits::DRAWN_SEGMENTS);
    segments
}

fn section(section: &Section) -> String {
    let row = |(index, cells): (usize, &Vec<String>)| {
        let tag = if index == 0 { "th" } else { "td" };
        let cell = |(text, side): (&String, char)| {
            let class = if side == '>' { " class=number" } else { "" };
            format!("<{tag}{class}>{}</{tag}>", Text(text))
        };
        format!(
            "<tr>{}</tr>",
            cells
                .iter()
                .zip(section.alignment.chars())
                .map(cell)
                .collect::<String>()
        )
    };
    let rows: String = section.rows.iter().enumerate().map(row).collect();
    format!(
        "<section><h2>{}</h2><div class=scroll><table>{rows}</table></div></section>\n",
        Text(&section.title)
    )
}
