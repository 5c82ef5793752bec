//! The report's tables, as plain text cells that the terminal and the page both show.

use std::collections::HashMap;

use rodent_provider::describe::{
    ColumnDescription, Description, SegmentDescription, VersionDescription,
};

use crate::limits;
use crate::terminal::{bytes, count, number};

pub struct Section {
    pub title: String,
    /// A `<` or a `>` for each column.
    pub alignment: &'static str,
    /// The first is the header.
    pub rows: Vec<Vec<String>>,
}

impl Section {
    fn new(
        title: impl Into<String>,
        alignment: &'static str,
        header: &[&str],
        rows: impl Iterator<Item = Vec<String>>,
    ) -> Self {
        let header = header.iter().map(|cell| cell.to_string()).collect();
        Self {
            title: title.into(),
            alignment,
            rows: std::iter::once(header).chain(rows).collect(),
        }
    }

    /// A section of the last few `items`.
    fn newest<T>(
        title: &str,
        alignment: &'static str,
        header: &[&str],
        items: &[T],
        row: impl Fn(&T) -> Vec<String>,
    ) -> Self {
        let shown = &items[items.len().saturating_sub(limits::LISTED)..];
        let title = match shown.len() == items.len() {
            true => title.into(),
            false => format!(
                "{title} (the newest {} of {})",
                shown.len(),
                number(items.len() as u64)
            ),
        };
        Self::new(title, alignment, header, shown.iter().map(row))
    }
}

pub fn headline(table: &Description) -> [String; 4] {
    [
        count(table.rows, "row"),
        bytes(table.bytes),
        count(table.segments.len() as u64, "segment"),
        format!("version {}", table.version),
    ]
}

/// One column over all segments.
#[derive(Default)]
struct Total<'a> {
    bytes: u64,
    rows: u64,
    /// The bytes of the runs in which each way of storing it was the commonest.
    storage: HashMap<&'a str, u64>,
}

impl<'a> Total<'a> {
    fn add(&mut self, column: &'a ColumnDescription, rows: u64) {
        self.bytes += column.bytes;
        self.rows += rows;
        let storage = match (column.codecs.first(), column.orientation.as_str()) {
            (Some(codec), _) => codec,
            (None, "rows") => "row-major",
            (None, "implied") => "implied by position",
            (None, other) => other,
        };
        *self.storage.entry(storage).or_default() += column.bytes;
    }

    fn cells(&self) -> [String; 3] {
        let storage = self
            .storage
            .iter()
            .max_by_key(|(name, bytes)| (**bytes, **name));
        [
            bytes(self.bytes),
            format!("{:.1}", 8.0 * self.bytes as f64 / self.rows.max(1) as f64),
            storage.map_or("", |(name, _)| name).into(),
        ]
    }
}

/// The table's columns, and then those of each further mirror or index.
pub fn columns(table: &Description) -> Vec<Section> {
    let own = table
        .schema
        .iter()
        .map(|field| (field.name.as_str(), Total::default()));
    let mut mirrors = vec![("Columns".to_owned(), own.collect::<Vec<_>>())];
    for run in table.segments.iter().flat_map(|segment| &segment.runs) {
        let title = match (run.mirror, run.is_index) {
            (0, _) => "Columns".into(),
            (_, true) => format!("Index {}", run.mirror_layout),
            (_, false) => format!("Mirror {}", run.mirror_layout),
        };
        let totals = entry(&mut mirrors, title);
        for column in &run.columns {
            entry(totals, column.name.as_str()).add(column, run.rows);
        }
    }
    let row = |(name, total): (&str, Total)| {
        let field = table.schema.iter().find(|field| field.name == name);
        let data_type = field.map(|field| {
            format!(
                "{}{}",
                field.data_type,
                if field.nullable { "" } else { " not null" }
            )
        });
        [name.into(), data_type.unwrap_or_default()]
            .into_iter()
            .chain(total.cells())
            .collect()
    };
    let header = ["name", "type", "size", "bits/row", "codec"];
    let section = |(title, totals): (String, Vec<_>)| {
        Section::new(title, "<<>><", &header, totals.into_iter().map(row))
    };
    mirrors.into_iter().map(section).collect()
}

/// The value for `key` in a list that keeps its order.
fn entry<K: PartialEq, V: Default>(list: &mut Vec<(K, V)>, key: K) -> &mut V {
    let index = list
        .iter()
        .position(|(known, _)| *known == key)
        .unwrap_or(list.len());
    if index == list.len() {
        list.push((key, V::default()));
    }
    &mut list[index].1
}

pub fn segments(table: &Description) -> Section {
    let row = |segment: &SegmentDescription| {
        let chunks: usize = segment.runs.iter().map(|run| run.chunks.len()).sum();
        vec![
            segment.file.clone(),
            number(segment.rows),
            number(segment.deleted_rows),
            number(chunks as u64),
            bytes(segment.bytes),
            segment.layout.clone(),
        ]
    };
    let header = ["file", "rows", "deleted", "chunks", "size", "layout"];
    Section::newest("Segments", "<>>>><", &header, &table.segments, row)
}

pub fn history(table: &Description) -> Section {
    let row = |version: &VersionDescription| {
        let time = version
            .time
            .split('.')
            .next()
            .unwrap_or_default()
            .replace('T', " ");
        vec![
            version.version.to_string(),
            time,
            version.operation.clone(),
            number(version.rows),
            version.detail.clone(),
        ]
    };
    Section::newest(
        "History",
        "><<><",
        &["version", "time (UTC)", "operation", "rows", ""],
        &table.history,
        row,
    )
}
