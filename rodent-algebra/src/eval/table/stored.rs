//! Works out, row by row, which part of a layout stores each column, and so the order on disk.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use super::arrange::{Arrangement, place};
use super::columns::ColumnValues;
use super::view::{Shape, View};
use crate::error::Result;

type Columns = BTreeSet<usize>;

pub(super) fn stored_order(
    shape: &Shape,
    data: &ColumnValues,
) -> Result<Vec<HashMap<String, Vec<usize>>>> {
    let mut copies: Vec<_> = copies(shape)
        .into_iter()
        .map(|views| (held(&views, data), views))
        .collect();
    let whole = copies
        .iter()
        .position(|(held, _)| (0..data.width).all(|column| held.contains(&column)));
    let (_, primary) = copies.remove(whole.unwrap_or(0));
    copies.insert(0, ((0..data.names.len()).collect(), primary));
    let order = |(held, views): &(Columns, Vec<&View>)| {
        let whole = held.iter().map(|column| data.whole(*column)).collect();
        mirror_order(views, &whole, data)
    };
    copies.iter().map(order).collect()
}

/// The views of each mirror.
fn copies(shape: &Shape) -> Vec<Vec<&View>> {
    match shape {
        Shape::View(view) if view.is_emptied() => vec![Vec::new()],
        Shape::View(view) => vec![vec![view]],
        Shape::Mirror(shapes) => shapes.iter().flat_map(copies).collect(),
        Shape::Nesting(shapes) => {
            let mut all = vec![Vec::new()];
            for mut part in shapes.iter().map(copies) {
                all[0].extend(part.remove(0));
                all.extend(part);
            }
            all
        }
    }
}

fn shown(view: &View) -> impl Iterator<Item = usize> {
    view.columns.iter().chain(view.coordinates()).copied()
}

/// The columns that a mirror shows, and the fields and derived columns that order or select it.
fn held(views: &[&View], data: &ColumnValues) -> Columns {
    let mut held = Columns::new();
    for view in views {
        held.extend(shown(view));
        let conditions = view.selections.iter().filter_map(|it| it.condition);
        let keys = view.arrangements.iter().flat_map(Arrangement::columns);
        held.extend(keys.chain(conditions).filter(|it| *it >= data.width));
    }
    held
}

/// The view that stores each of some columns of a row.
type Assignments<'a> = Vec<(&'a View, Columns)>;

fn mirror_order(
    views: &[&View],
    held: &Columns,
    data: &ColumnValues,
) -> Result<HashMap<String, Vec<usize>>> {
    // Rows that fail the same tests form a partition, and one that passes a test comes first.
    let mut partitions: BTreeMap<Vec<bool>, (Assignments, Vec<usize>)> = BTreeMap::new();
    for row in 0..data.rows {
        data.budget.spend(held.len() * (1 + views.len()))?;
        let (failures, assignments) = assign(views, held.clone(), row);
        let (_, rows) = (partitions.entry(failures)).or_insert((assignments, Vec::new()));
        rows.push(row);
    }
    let mut order: HashMap<_, _> = held
        .iter()
        .map(|column| (data.names[*column].clone(), Vec::new()))
        .collect();
    for (assignments, rows) in partitions.into_values() {
        for (view, columns) in assignments {
            let (arranged, _) = place(&view.arrangements, rows.clone(), data)?;
            for column in columns {
                let name = data.names[column].clone();
                order.entry(name).or_default().extend(arranged.iter());
            }
        }
    }
    Ok(order)
}

/// Offers one row to each view in turn. Returns whether it failed each test that it met.
fn assign<'a>(views: &[&'a View], mut left: Columns, row: usize) -> (Vec<bool>, Assignments<'a>) {
    let (mut failures, mut assignments, mut fallbacks) =
        (Vec::new(), Assignments::new(), Vec::new());
    let mut take = |view: &'a View, left: &mut Columns| {
        let taken: Columns = shown(view).filter(|column| left.remove(column)).collect();
        assignments.extend((!taken.is_empty()).then_some((view, taken)));
    };
    for view in views {
        if !shown(view).any(|column| left.contains(&column)) {
            continue;
        }
        let selections = view.selections.iter();
        let passed = selections.take_while(|it| it.passes[row]).count();
        failures.extend(std::iter::repeat_n(false, passed));
        match view.selections.get(passed) {
            None => take(view, &mut left),
            Some(failed) => {
                failures.push(true);
                fallbacks.push((view.selections.len() - passed, &failed.input));
            }
        }
    }
    fallbacks.sort_by_key(|(enclosing, _)| *enclosing);
    fallbacks
        .iter()
        .for_each(|(_, input)| take(input, &mut left));
    match assignments.first_mut() {
        Some((_, first)) => first.extend(left),
        None => assignments.extend(fallbacks.first().map(|(_, input)| (*input, left))),
    }
    (failures, assignments)
}
