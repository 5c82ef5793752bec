//! Transforms of nestings that are not the table's, which go by position and not by column.

use super::Value;
use super::grouped::Grouped;
use super::options::Budget;
use super::scalar::differences;
use super::table::curve_ranks;
use crate::check::{tile_sizes, whole_number};
use crate::error::{Error, Result};
use crate::plan::Curve;
use crate::syntax::{Argument, TransformCall};

pub(super) fn transform(
    transform: &TransformCall,
    inputs: Vec<Value>,
    budget: &Budget,
) -> Result<Value> {
    let name = transform.signature.name;
    if name == "mirror" {
        return Value::nest(inputs, budget);
    }
    let input = &inputs[0];
    budget.spend(input.size())?;
    let needed_by = format!("`{name}`");
    let elements = input.elements_for(&needed_by)?;
    match (name, &transform.lists[..]) {
        ("rows", _) | ("compress", [_]) => Ok(input.clone()),
        ("columns", _) if input.depth() == 1 => Ok(input.clone()),
        ("columns" | "transpose", _) => transpose(elements, &needed_by, budget),
        ("limit", [count]) => {
            let count = whole_number(&count[0].term, 0)? as usize;
            Value::nest(elements.iter().take(count).cloned(), budget)
        }
        ("delta", []) => delta(input, budget),
        ("unfold", _) => unfold(elements, budget),
        ("zorder", _) => along(Curve::ZOrder, input, &needed_by, budget),
        ("hilbert", _) => along(Curve::Hilbert, input, &needed_by, budget),
        ("chunk", [sizes]) => chunk(input, sizes, budget),
        _ => Err(Error::new(format!(
            "{needed_by} works on the rows of `T`, and its input is not an arrangement of them; use a comprehension"
        ))),
    }
}

fn transpose(rows: &[Value], needed_by: &str, budget: &Budget) -> Result<Value> {
    let rows = rows.iter().map(|row| row.elements_for(needed_by));
    let rows: Vec<_> = rows.collect::<Result<_>>()?;
    let width = rows.first().map_or(0, |row| row.len());
    if rows.iter().any(|row| row.len() != width) {
        return Err(Error::new(format!(
            "{needed_by} needs rows of equal length"
        )));
    }
    let column = |at: usize| Value::nest(rows.iter().map(|row| row[at].clone()), budget);
    Value::try_nest((0..width).map(column), budget)
}

/// Differences within each innermost list.
fn delta(value: &Value, budget: &Budget) -> Result<Value> {
    let elements = value.elements_for("`delta`")?;
    match value.depth() {
        1 => Value::nest(differences(elements, budget)?, budget),
        _ => Value::try_nest(elements.iter().map(|it| delta(it, budget)), budget),
    }
}

/// Turns each `[a, [[b], [c]]]` into `[a, b]` and `[a, c]`.
fn unfold(groups: &[Value], budget: &Budget) -> Result<Value> {
    let mut rows = Vec::new();
    for group in groups {
        let Some((nested, keys)) = group.elements_for("`unfold`")?.split_last() else {
            continue;
        };
        for row in nested.elements_for("`unfold`")? {
            let values = row.elements().unwrap_or(std::slice::from_ref(row));
            rows.push(Value::nest([keys, values].concat(), budget)?);
        }
    }
    Value::nest(rows, budget)
}

/// The elements `rank` levels down, each with its position at every level.
fn entries(value: &Value, rank: usize, needed_by: &str) -> Result<Vec<(Vec<u64>, Value)>> {
    let mut entries = vec![(Vec::new(), value.clone())];
    for _ in 0..rank {
        for (point, value) in std::mem::take(&mut entries) {
            let children = value.elements_for(needed_by)?.iter().zip(0..);
            entries
                .extend(children.map(|(child, at)| ([&point[..], &[at]].concat(), child.clone())));
        }
    }
    Ok(entries)
}

/// The second-level elements, ordered by their positions at the first two levels.
fn along(curve: Curve, input: &Value, needed_by: &str, budget: &Budget) -> Result<Value> {
    let (points, values): (Vec<_>, Vec<_>) = entries(input, 2, needed_by)?.into_iter().unzip();
    budget.spend(8 * points.len())?;
    let dimensions = (0..2)
        .map(|level| points.iter().map(|point| point[level]).collect())
        .collect();
    let mut cells = Grouped::new(values);
    cells.sort(&curve_ranks(dimensions, curve));
    cells.into_value(budget)
}

fn chunk(input: &Value, sizes: &[Argument], budget: &Budget) -> Result<Value> {
    let sizes = tile_sizes(sizes)?;
    budget.spend(input.size().saturating_mul(sizes.len()))?;
    let items = entries(input, sizes.len(), "each size of `chunk`")?;
    let tile = |(point, _): &(Vec<u64>, Value)| {
        Vec::from_iter(point.iter().zip(&sizes).map(|(at, size)| at / size))
    };
    let tiles: Vec<_> = items.iter().map(tile).collect();
    let mut cells = Grouped {
        items,
        levels: sizes.len() - 1,
    };
    cells.group(&tiles, budget)?;
    cells.into_value(budget)
}
