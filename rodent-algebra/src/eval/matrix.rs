//! Transforms of nestings that are not the table's, which go by position and not by column.

use super::Value;
use super::grouped::Grouped;
use super::options::Budget;
use super::scalar::differences;
use super::table::curve_ranks;
use crate::check::whole_number;
use crate::error::{Error, Result};
use crate::plan::Curve;
use crate::syntax::{Argument, Form, Transform};

pub(super) fn transform(
    transform: &Transform,
    inputs: Vec<Value>,
    budget: &Budget,
) -> Result<Value> {
    let Transform { form, lists, .. } = transform;
    if *form == Form::Mirror {
        return Value::nest(inputs, budget);
    }
    let input = &inputs[0];
    budget.spend(input.size())?;
    let user = format!("`{}`", form.name());
    let elements = input.elements_for(&user)?;
    match (form, &lists[..]) {
        (Form::Rows, _) | (Form::Compress, [_]) => Ok(input.clone()),
        (Form::Columns, _) if input.depth() == 1 => Ok(input.clone()),
        (Form::Columns | Form::Transpose, _) => transpose(elements, &user, budget),
        (Form::Limit, [count]) => Value::nest(
            elements
                .iter()
                .take(whole_number(&count[0].term, 0)? as usize)
                .cloned()
                .collect(),
            budget,
        ),
        (Form::Delta, []) => delta(input, budget),
        (Form::Unfold, _) => unfold(elements, budget),
        (Form::ZOrder, _) => along(Curve::ZOrder, input, &user, budget),
        (Form::Hilbert, _) => along(Curve::Hilbert, input, &user, budget),
        (Form::Chunk, [sizes]) => chunk(input, sizes, budget),
        _ => Err(Error::new(format!(
            "{user} works on the rows of `T`, and its input is not an arrangement of them; use a comprehension"
        ))),
    }
}

fn transpose(rows: &[Value], user: &str, budget: &Budget) -> Result<Value> {
    let rows: Vec<_> = rows
        .iter()
        .map(|row| row.elements_for(user))
        .collect::<Result<_>>()?;
    let width = rows.first().map_or(0, |row| row.len());
    if rows.iter().any(|row| row.len() != width) {
        return Err(Error::new(format!("{user} needs rows of equal length")));
    }
    let column = |at: usize| Value::nest(rows.iter().map(|row| row[at].clone()).collect(), budget);
    Value::nest((0..width).map(column).collect::<Result<_>>()?, budget)
}

/// Differences within each innermost list.
fn delta(value: &Value, budget: &Budget) -> Result<Value> {
    let elements = value.elements_for("`delta`")?;
    let coded = match value.depth() {
        1 => differences(elements, budget)?,
        _ => elements
            .iter()
            .map(|element| delta(element, budget))
            .collect::<Result<_>>()?,
    };
    Value::nest(coded, budget)
}

/// Turns each `[a, [[b], [c]]]` into `[a, b]` and `[a, c]`.
fn unfold(groups: &[Value], budget: &Budget) -> Result<Value> {
    let mut rows = Vec::new();
    for group in groups {
        let Some((nested, keys)) = group.elements_for("`unfold`")?.split_last() else {
            continue;
        };
        for row in nested.elements_for("`unfold`")? {
            rows.push(Value::nest(
                [keys, row.elements().unwrap_or(std::slice::from_ref(row))].concat(),
                budget,
            )?);
        }
    }
    Value::nest(rows, budget)
}

/// The elements `rank` levels down, each with its position at every level.
fn entries(value: &Value, rank: usize, user: &str) -> Result<Vec<(Vec<u64>, Value)>> {
    let mut entries = vec![(Vec::new(), value.clone())];
    for _ in 0..rank {
        for (point, value) in std::mem::take(&mut entries) {
            let children = value.elements_for(user)?.iter().zip(0..);
            entries
                .extend(children.map(|(child, at)| ([&point[..], &[at]].concat(), child.clone())));
        }
    }
    Ok(entries)
}

/// The second-level elements, ordered by their positions at the first two levels.
fn along(curve: Curve, input: &Value, user: &str, budget: &Budget) -> Result<Value> {
    let (points, values): (Vec<_>, Vec<_>) = entries(input, 2, user)?.into_iter().unzip();
    budget.spend(8 * points.len())?;
    let dimensions = (0..2)
        .map(|level| points.iter().map(|point| point[level]).collect())
        .collect();
    let mut cells = Grouped::new(values);
    cells.sort(&curve_ranks(dimensions, curve));
    cells.into_value(budget)
}

fn chunk(input: &Value, sizes: &[Argument], budget: &Budget) -> Result<Value> {
    let sizes: Vec<_> = sizes
        .iter()
        .map(|size| whole_number(&size.term, 1))
        .collect::<Result<_>>()?;
    budget.spend(input.size().saturating_mul(sizes.len()))?;
    let items = entries(input, sizes.len(), "each size of `chunk`")?;
    let tile = |(point, _): &(Vec<u64>, Value)| {
        point
            .iter()
            .zip(&sizes)
            .map(|(at, size)| at / size)
            .collect::<Vec<_>>()
    };
    let tiles: Vec<_> = items.iter().map(tile).collect();
    let mut cells = Grouped {
        items,
        levels: sizes.len() - 1,
    };
    cells.group(&tiles, budget)?;
    cells.into_value(budget)
}
