//! Builds the nested value of arranged rows, in the orientation that the layout asks for.

use std::collections::HashMap;
use std::sync::Arc;

use super::arrange::{LevelKind, place};
use super::columns::ColumnValues;
use super::view::{Shape, View};
use crate::error::Result;
use crate::eval::Value;
use crate::eval::grouped::{Placed, groups};
use crate::eval::scalar::differences;
use crate::eval::value::check_nesting_depth;
use crate::plan::Orientation;

pub(super) fn nest(shape: &Shape, data: &ColumnValues) -> Result<Value> {
    match shape {
        Shape::View(view) => view_value(view, data),
        Shape::Nesting(shapes) | Shape::Mirror(shapes) => {
            let is_shown = |shape: &&Shape| !matches!(shape, Shape::View(it) if it.is_emptied());
            let values = shapes.iter().filter(is_shown).map(|it| nest(it, data));
            Value::try_nest(values, data.budget)
        }
    }
}

fn view_value(view: &View, data: &ColumnValues) -> Result<Value> {
    let (arranged, kinds) = place(&view.arrangements, view.rows(data)?, data)?;
    check_nesting_depth(kinds.len())?;
    let mut columns = view.columns.clone();
    columns.retain(|column| !view.coordinates().contains(column));
    let mut values = HashMap::new();
    for &column in &columns {
        let stored = arranged.iter().map(|row| data.value(column, *row));
        let mut stored: Vec<_> = stored.collect::<Result<_>>()?;
        if view.delta.contains(&column) {
            stored = differences(&stored, data.budget)?;
        }
        values.insert(column, stored);
    }
    let paths = arranged.items.into_iter().map(|(path, _)| path);
    let items: Vec<_> = paths.zip(0..).collect();
    let builder = |style| Builder {
        data,
        kinds: &kinds,
        values: &values,
        style,
    };

    let (apart, together): (Vec<_>, Vec<_>) = match view.orientation {
        Some(Orientation::Pax(rows)) => {
            return builder(Style::Blocks(rows.unwrap_or(u64::MAX) as usize))
                .nest(&items, 0, &columns);
        }
        Some(Orientation::Columns) => (columns, Vec::new()),
        _ => columns
            .iter()
            .partition(|column| view.encoded.contains(column)),
    };
    let mut parts: Vec<_> = apart
        .iter()
        .map(|column| builder(Style::Bare).nest(&items, 0, &[*column]))
        .collect::<Result<_>>()?;
    if apart.is_empty() || !together.is_empty() {
        parts.push(builder(Style::Rows).nest(&items, 0, &together)?);
    }
    if parts.len() == 1 && (apart.is_empty() || view.is_vector) {
        return Ok(parts.remove(0));
    }
    Value::nest(parts, data.budget)
}

/// How the rows of an innermost group are shown.
#[derive(Clone, Copy, PartialEq)]
enum Style {
    Rows,
    /// The values of one column.
    Bare,
    /// Columns within blocks of so many rows.
    Blocks(usize),
}

struct Builder<'a> {
    data: &'a ColumnValues<'a>,
    kinds: &'a [LevelKind],
    /// Each column's values, in arranged order. Items are indexes into these.
    values: &'a HashMap<usize, Vec<Value>>,
    style: Style,
}

impl Builder<'_> {
    fn nest(&self, items: &[Placed<usize>], level: usize, columns: &[usize]) -> Result<Value> {
        let elements = match self.kinds.get(level) {
            Some(kind) => groups(items, level)
                .map(|group| self.group(kind, group, level + 1, columns))
                .collect::<Result<_>>()?,
            None => self.innermost(items, columns)?,
        };
        Value::nest(elements, self.data.budget)
    }

    fn group(
        &self,
        kind: &LevelKind,
        items: &[Placed<usize>],
        level: usize,
        columns: &[usize],
    ) -> Result<Value> {
        let first = items[0].1;
        match (kind, columns) {
            (LevelKind::Cell, [only]) => Ok(self.values[only][first].clone()),
            (LevelKind::Cell, _) => self.row(first, columns, self.labels(columns)),
            (LevelKind::Fold(keys), [only]) if self.style == Style::Bare && keys.contains(only) => {
                Ok(self.values[only][first].clone())
            }
            (LevelKind::Fold(keys), _) if columns.iter().any(|column| keys.contains(column)) => {
                let (keys, nested): (Vec<_>, Vec<_>) =
                    columns.iter().partition(|column| keys.contains(column));
                let mut elements = self.values_at(first, &keys);
                elements.push(self.nest(items, level, &nested)?);
                // The nested rows take the empty name, so that `g.key` finds a key.
                let labels = [&self.labels(&keys)[..], &[String::new()]].concat().into();
                Value::row(elements, Some(labels), self.data.budget)
            }
            _ => self.nest(items, level, columns),
        }
    }

    fn innermost(&self, items: &[Placed<usize>], columns: &[usize]) -> Result<Vec<Value>> {
        let bare = |items: &[Placed<usize>], column: &usize| {
            let values = &self.values[column];
            Vec::from_iter(items.iter().map(|(_, at)| values[*at].clone()))
        };
        match self.style {
            Style::Bare => Ok(bare(items, &columns[0])),
            Style::Rows => {
                let labels = self.labels(columns);
                items
                    .iter()
                    .map(|(_, at)| self.row(*at, columns, labels.clone()))
                    .collect()
            }
            Style::Blocks(rows) => {
                let block = |block| {
                    let columns = columns
                        .iter()
                        .map(|column| Value::nest(bare(block, column), self.data.budget));
                    Value::try_nest(columns, self.data.budget)
                };
                items.chunks(rows).map(block).collect()
            }
        }
    }

    fn row(&self, at: usize, columns: &[usize], labels: Arc<[String]>) -> Result<Value> {
        Value::row(self.values_at(at, columns), Some(labels), self.data.budget)
    }

    fn values_at(&self, at: usize, columns: &[usize]) -> Vec<Value> {
        let value = |column| self.values[column][at].clone();
        columns.iter().map(value).collect()
    }

    fn labels(&self, columns: &[usize]) -> Arc<[String]> {
        let name = |column: &usize| self.data.names[*column].clone();
        columns.iter().map(name).collect()
    }
}
