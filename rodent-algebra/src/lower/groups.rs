//! Forms the parts and column groups of one partition from the fragments that take its columns.

use std::collections::BTreeSet;

use super::fragment::Fragment;
use crate::check::Catalog;
use crate::plan::{Codec, Group, Level, Order, Orientation, Part, Stored};

#[derive(Clone)]
pub(super) struct PartsBuilder<'a> {
    catalog: &'a Catalog<'a>,
    /// For each column of the plan, whether it still needs a place.
    unplaced: Vec<bool>,
    parts: Vec<Part>,
    /// The part and role of the last group, if a one-column comprehension made it. The next such
    /// column joins that group.
    open_vector: Option<(usize, Role)>,
}

/// Columns with different roles go to different groups.
#[derive(Clone, Copy, PartialEq)]
enum Role {
    Ordinary,
    /// The dimensions of a grid are nearly always read together. Unless the layout says otherwise
    /// they are stored together, so that neighbouring cells take one request.
    Dimension,
    FoldKey,
    Encoded,
}

impl<'a> PartsBuilder<'a> {
    pub fn new(wanted: &[bool], catalog: &'a Catalog<'a>) -> Self {
        Self {
            catalog,
            unplaced: wanted.to_vec(),
            parts: Vec::new(),
            open_vector: None,
        }
    }

    pub fn would_take(&self, fragment: &Fragment) -> bool {
        fragment.held_columns().any(|column| self.unplaced[column])
    }

    pub fn take(&mut self, fragment: &Fragment) {
        for &dimension in fragment.order.array_dimensions() {
            self.unplaced[dimension] = false;
        }
        let column_of = |field: &Stored| self.catalog.stored_in(field.column);
        let mut fields: Vec<_> = fragment.fields.values().cloned().collect();
        fields.retain(|field| self.unplaced[column_of(field)]);
        let with_encoded_fields = fields.iter().map(column_of).collect();
        let columns = fragment
            .columns
            .iter()
            .filter(|stored| std::mem::take(&mut self.unplaced[stored.column]));
        let groups = split(fragment, columns, &with_encoded_fields);
        let part = self.part_in(&fragment.order);
        self.parts[part].fields.extend(fields);
        for (role, group) in groups {
            // The paper writes a column store as a nesting of vectors, so those make one group.
            let vector = (fragment.is_vector && group.orientation == Orientation::Columns)
                .then_some((part, role));
            let continues = vector.is_some() && vector == self.open_vector;
            match self.parts[part].groups.last_mut() {
                Some(last) if continues => last.columns.extend(group.columns),
                _ => self.parts[part].groups.push(group),
            }
            self.open_vector = vector;
        }
    }

    /// The part whose rows are in this order. It is added if there is none.
    fn part_in(&mut self, order: &Order) -> usize {
        let known = self.parts.iter().position(|part| part.order == *order);
        known.unwrap_or_else(|| {
            self.parts.push(Part {
                order: order.clone(),
                groups: Vec::new(),
                fields: Vec::new(),
            });
            self.parts.len() - 1
        })
    }

    /// Puts the columns that no fragment took in a group of their own, in the first part's order,
    /// or `otherwise` if there is no part.
    pub fn with_remainder(mut self, otherwise: &Order) -> Vec<Part> {
        if self.parts.is_empty() {
            self.part_in(otherwise);
        }
        let columns: Vec<_> = (0..self.unplaced.len())
            .filter(|column| self.unplaced[*column])
            .map(Stored::new)
            .collect();
        if !columns.is_empty() {
            self.parts[0].groups.push(Group {
                orientation: Orientation::Columns,
                columns,
            });
        }
        self.parts
    }
}

/// Divides a fragment's columns by role, in order of first appearance.
fn split<'a>(
    fragment: &Fragment,
    columns: impl Iterator<Item = &'a Stored>,
    with_encoded_fields: &BTreeSet<usize>,
) -> Vec<(Role, Group)> {
    let is_unspecified = fragment.orientation.is_none() && !fragment.is_projected;
    let is_dimension = |column: &usize| {
        let has = |level: &Level| matches!(level, Level::Grid(grid) if grid.columns().len() > 1 && grid.columns().contains(column));
        fragment.order.levels().iter().any(has)
    };
    let mut by_role: Vec<(Role, Vec<Stored>)> = Vec::new();
    for stored in columns {
        let mut stored = stored.clone();
        stored.folded = fragment.folds.iter().any(|it| it.contains(&stored.column));
        let is_encoded = stored.delta
            || stored.codec != Codec::Auto
            || with_encoded_fields.contains(&stored.column);
        if fragment.orientation == Some(Orientation::Rows) && !is_encoded {
            stored.codec = Codec::Plain;
        }
        let role = match fragment.orientation {
            Some(Orientation::Pax(_)) => Role::Ordinary,
            _ if stored.folded => Role::FoldKey,
            _ if is_encoded => Role::Encoded,
            _ if is_unspecified && is_dimension(&stored.column) => Role::Dimension,
            _ => Role::Ordinary,
        };
        match by_role.iter_mut().find(|(known, _)| *known == role) {
            Some((_, columns)) => columns.push(stored),
            None => by_role.push((role, vec![stored])),
        }
    }
    let group = |(role, columns): (Role, Vec<Stored>)| {
        let together = fragment.is_projected || role == Role::Dimension;
        let orientation = match (role, fragment.orientation) {
            (Role::FoldKey | Role::Encoded, _) => Orientation::Columns,
            (_, Some(named)) => named,
            _ if together && columns.len() > 1 => Orientation::Pax(None),
            _ => Orientation::Columns,
        };
        (
            role,
            Group {
                orientation,
                columns,
            },
        )
    };
    by_role.into_iter().map(group).collect()
}
