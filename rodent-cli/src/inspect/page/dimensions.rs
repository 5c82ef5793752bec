//! Which of a run's columns give the map its two axes.

use rodent_geo::BOX_FUNCTIONS;
use rodent_provider::describe::{ColumnDescription, RunDescription};

/// An axis. A chunk reaches from its least value in one column to its greatest in another, which for
/// anything but a geometry is the same one.
#[derive(Clone, Copy)]
pub struct Dimension<'a> {
    pub name: &'a str,
    pub low: &'a str,
    pub high: &'a str,
}

impl<'a> Dimension<'a> {
    fn of_column(column: &'a ColumnDescription) -> Self {
        let name = &column.name;
        Self {
            name,
            low: name,
            high: name,
        }
    }
}

pub fn column<'a>(run: &'a RunDescription, name: &str) -> Option<&'a ColumnDescription> {
    let mut columns = run.columns.iter();
    let exact = columns.clone().find(|column| column.name == name);
    exact.or_else(|| columns.find(|column| column.name.eq_ignore_ascii_case(name)))
}

/// The horizontal and the vertical axis: the `given` columns, or else the grid's or a geometry's.
pub fn of<'a>(run: &'a RunDescription, given: &[String]) -> Option<[Dimension<'a>; 2]> {
    let runs_across = |name: &str| {
        ["x", "lon", "lng", "long", "longitude"].contains(&name.to_lowercase().as_str())
    };
    let names = match (given, &run.grid[..]) {
        ([x, y], _) => [x, y],
        (_, []) => return boxes(run, 0..run.columns.len()),
        (_, [first, ..]) if first.contains(BOX_FUNCTIONS[0]) => {
            let own = run.columns.iter().position(|column| column.name == *first);
            return boxes(run, own.into_iter().chain(0..run.columns.len()));
        }
        (_, [first, second, ..]) if runs_across(first) => [first, second],
        (_, [first, second, ..]) => [second, first],
        (_, [only]) => {
            let mut names = run.columns.iter().map(|column| &column.name);
            [only, names.find(|name| *name != only).unwrap_or(only)]
        }
    };
    let [x, y] = names.map(|name| column(run, name).map(Dimension::of_column));
    Some([x?, y?])
}

/// The axes of the first of the columns at `places` that is the left side of a geometry's box. A
/// spatial layout stores the four sides as computed columns.
fn boxes(
    run: &RunDescription,
    mut places: impl Iterator<Item = usize>,
) -> Option<[Dimension<'_>; 2]> {
    places.find_map(|place| {
        let (before, after) = run.columns[place].name.split_once(BOX_FUNCTIONS[0])?;
        let side = |function| {
            Some(
                column(run, &format!("{before}{function}{after}"))?
                    .name
                    .as_str(),
            )
        };
        let [left, bottom, right, top] = BOX_FUNCTIONS.map(side);
        let axis = |name, low, high| Dimension { name, low, high };
        Some([axis("x", left?, right?), axis("y", bottom?, top?)])
    })
}
