//! Builds the nested value of arranged rows, in the orientation that the layout asks for.

use std::collections::HashMap;
use std::sync::Arc;

use super::arrange::{Tier, place};
use super::data::Data;
use super::strand::{Shape, Strand};
use crate::error::Result;
use crate::eval::Value;
use crate::eval::grouped::{Placed, groups};
use crate::eval::scalar::differences;
use crate::eval::value::check_nesting_depth;
use crate::plan::Orientation;

pub(super) fn present(shape: &Shape, data: &Data) -> Result<Value> {
    match shape {
        Shape::Strand(strand) => strand_value(strand, data),
        Shape::Nesting(shapes) | Shape::Mirror(shapes) => {
            let shown = shapes
                .iter()
                .filter(|shape| !matches!(shape, Shape::Strand(strand) if strand.is_emptied()));
            Value::nest(
                shown
                    .map(|shape| present(shape, data))
                    .collect::<Result<_>>()?,
                data.budget,
            )
        }
    }
}

fn strand_value(strand: &Strand, data: &Data) -> Result<Value> {
    let (arranged, tiers) = place(&strand.moves, strand.rows(data)?, data)?;
    check_nesting_depth(tiers.len())?;
    let columns: Vec<_> = strand
        .columns
        .iter()
        .copied()
        .filter(|column| !strand.coordinates().contains(column))
        .collect();
    let mut values = HashMap::new();
    for &column in &columns {
        let plain: Vec<_> = arranged
            .iter()
            .map(|row| data.value(column, *row))
            .collect::<Result<_>>()?;
        values.insert(
            column,
            if strand.delta.contains(&column) {
                differences(&plain, data.budget)?
            } else {
                plain
            },
        );
    }
    let items: Vec<_> = arranged
        .items
        .into_iter()
        .zip(0..)
        .map(|((path, _), at)| (path, at))
        .collect();
    let builder = |style| Builder {
        data,
        tiers: &tiers,
        values: &values,
        style,
    };

    let (apart, together): (Vec<_>, Vec<_>) = match strand.orientation {
        Some(Orientation::Pax(rows)) => {
            return builder(Style::Blocks(rows.unwrap_or(u64::MAX) as usize))
                .nest(&items, 0, &columns);
        }
        Some(Orientation::Columns) => (columns, Vec::new()),
        _ => columns
            .iter()
            .partition(|column| strand.encoded.contains(column)),
    };
    let mut parts: Vec<_> = apart
        .iter()
        .map(|column| builder(Style::Bare).nest(&items, 0, &[*column]))
        .collect::<Result<_>>()?;
    if apart.is_empty() || !together.is_empty() {
        parts.push(builder(Style::Rows).nest(&items, 0, &together)?);
    }
    if parts.len() == 1 && (apart.is_empty() || strand.is_vector) {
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
    data: &'a Data<'a>,
    tiers: &'a [Tier],
    /// Each column's values, in arranged order. Items are indexes into these.
    values: &'a HashMap<usize, Vec<Value>>,
    style: Style,
}

impl Builder<'_> {
    fn nest(&self, items: &[Placed<usize>], level: usize, columns: &[usize]) -> Result<Value> {
        let elements = match self.tiers.get(level) {
            Some(tier) => groups(items, level)
                .map(|group| self.group(tier, group, level + 1, columns))
                .collect::<Result<_>>()?,
            None => self.innermost(items, columns)?,
        };
        Value::nest(elements, self.data.budget)
    }

    fn group(
        &self,
        tier: &Tier,
        items: &[Placed<usize>],
        level: usize,
        columns: &[usize],
    ) -> Result<Value> {
        let first = items[0].1;
        match (tier, columns) {
            (Tier::Cell, [only]) => Ok(self.values[only][first].clone()),
            (Tier::Cell, _) => self.row(first, columns, self.labels(columns)),
            (Tier::Fold(keys), [only]) if self.style == Style::Bare && keys.contains(only) => {
                Ok(self.values[only][first].clone())
            }
            (Tier::Fold(keys), _) if columns.iter().any(|column| keys.contains(column)) => {
                let (keys, nested): (Vec<_>, Vec<_>) =
                    columns.iter().partition(|column| keys.contains(column));
                let mut elements: Vec<_> = keys
                    .iter()
                    .map(|key| self.values[key][first].clone())
                    .collect();
                elements.push(self.nest(items, level, &nested)?);
                // The nested rows take the empty name, so that `g.key` finds a key.
                let labels = self
                    .labels(&keys)
                    .iter()
                    .cloned()
                    .chain([String::new()])
                    .collect();
                Value::row(elements, Some(labels), self.data.budget)
            }
            _ => self.nest(items, level, columns),
        }
    }

    fn innermost(&self, items: &[Placed<usize>], columns: &[usize]) -> Result<Vec<Value>> {
        let bare = |items: &[Placed<usize>], column: &usize| {
            items
                .iter()
                .map(|(_, at)| self.values[column][*at].clone())
                .collect()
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
                    Value::nest(columns.collect::<Result<_>>()?, self.data.budget)
                };
                items.chunks(rows).map(block).collect()
            }
        }
    }

    fn row(&self, at: usize, columns: &[usize], labels: Arc<[String]>) -> Result<Value> {
        Value::row(
            columns
                .iter()
                .map(|column| self.values[column][at].clone())
                .collect(),
            Some(labels),
            self.data.budget,
        )
    }

    fn labels(&self, columns: &[usize]) -> Arc<[String]> {
        columns
            .iter()
            .map(|column| self.data.names[*column].clone())
            .collect()
    }
}
