//! Works out, row by row, which part of a layout stores each column, and so the order on disk.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use super::arrange::{Move, place};
use super::data::Data;
use super::strand::{Shape, Strand};
use crate::error::Result;

type Columns = BTreeSet<usize>;

pub(super) fn stored_order(shape: &Shape, data: &Data) -> Result<Vec<HashMap<String, Vec<usize>>>> {
    let mut copies: Vec<_> = copies(shape)
        .into_iter()
        .map(|strands| (held(&strands, data), strands))
        .collect();
    let whole = copies
        .iter()
        .position(|(held, _)| (0..data.width).all(|column| held.contains(&column)));
    let (_, primary) = copies.remove(whole.unwrap_or(0));
    copies.insert(0, ((0..data.names.len()).collect(), primary));
    copies
        .iter()
        .map(|(held, strands)| mirror_order(strands, held, data))
        .collect()
}

/// The strands of each mirror.
fn copies(shape: &Shape) -> Vec<Vec<&Strand>> {
    match shape {
        Shape::Strand(strand) if strand.is_emptied() => vec![Vec::new()],
        Shape::Strand(strand) => vec![vec![strand]],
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

fn shown(strand: &Strand) -> impl Iterator<Item = usize> {
    strand.columns.iter().chain(strand.coordinates()).copied()
}

fn held(strands: &[&Strand], data: &Data) -> Columns {
    let mut held = Columns::new();
    for strand in strands {
        held.extend(shown(strand));
        let conditions = strand
            .selections
            .iter()
            .filter_map(|selection| selection.condition);
        held.extend(
            strand
                .moves
                .iter()
                .flat_map(Move::columns)
                .chain(conditions)
                .filter(|column| *column >= data.width),
        );
    }
    held
}

/// The strand that stores each of some columns of a row.
type Claims<'a> = Vec<(&'a Strand, Columns)>;

fn mirror_order(
    strands: &[&Strand],
    held: &Columns,
    data: &Data,
) -> Result<HashMap<String, Vec<usize>>> {
    // Rows that fail the same tests form a partition, and one that passes a test comes first.
    let mut partitions: BTreeMap<Vec<bool>, (Claims, Vec<usize>)> = BTreeMap::new();
    for row in 0..data.rows {
        data.budget.spend(held.len() * (1 + strands.len()))?;
        let (failures, claims) = claim(strands, held.clone(), row);
        partitions
            .entry(failures)
            .or_insert((claims, Vec::new()))
            .1
            .push(row);
    }
    let mut order: HashMap<_, _> = held
        .iter()
        .map(|column| (data.names[*column].clone(), Vec::new()))
        .collect();
    for (claims, rows) in partitions.into_values() {
        for (strand, columns) in claims {
            let (arranged, _) = place(&strand.moves, rows.clone(), data)?;
            for column in columns {
                order
                    .entry(data.names[column].clone())
                    .or_default()
                    .extend(arranged.iter());
            }
        }
    }
    Ok(order)
}

/// Offers one row to each strand in turn. Returns whether it failed each test that it met.
fn claim<'a>(strands: &[&'a Strand], mut left: Columns, row: usize) -> (Vec<bool>, Claims<'a>) {
    let (mut failures, mut claims, mut fallbacks) = (Vec::new(), Claims::new(), Vec::new());
    let mut take = |strand: &'a Strand, left: &mut Columns| {
        let taken: Columns = shown(strand).filter(|column| left.remove(column)).collect();
        claims.extend((!taken.is_empty()).then_some((strand, taken)));
    };
    for strand in strands {
        if !shown(strand).any(|column| left.contains(&column)) {
            continue;
        }
        let passed = strand
            .selections
            .iter()
            .take_while(|selection| selection.passes[row])
            .count();
        failures.extend(std::iter::repeat_n(false, passed));
        match strand.selections.get(passed) {
            None => take(strand, &mut left),
            Some(failed) => {
                failures.push(true);
                fallbacks.push((strand.selections.len() - passed, &failed.input));
            }
        }
    }
    fallbacks.sort_by_key(|(enclosing, _)| *enclosing);
    fallbacks
        .iter()
        .for_each(|(_, input)| take(input, &mut left));
    match claims.first_mut() {
        Some((_, first)) => first.extend(left),
        None => claims.extend(fallbacks.first().map(|(_, input)| (*input, left))),
    }
    (failures, claims)
}
