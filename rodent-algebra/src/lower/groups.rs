//! Forms the parts and column groups of one partition from the pieces that claim its columns.

use super::piece::Piece;
use crate::plan::{Codec, Group, Level, Order, Orientation, Part, Stored};

#[derive(Clone)]
pub(super) struct Parts {
    /// For each column of the plan, whether it still needs a place.
    unplaced: Vec<bool>,
    parts: Vec<Part>,
    /// The part and role of the last group, if a vector made it.
    open_vector: Option<(usize, Role)>,
}

/// Columns with different roles go to different groups.
#[derive(Clone, Copy, PartialEq)]
enum Role {
    Ordinary,
    /// Of a grid. They are nearly always read together, so unless the layout says otherwise they lie
    /// together, and a stretch of cells takes one request.
    Dimension,
    FoldKey,
    Encoded,
}

impl Parts {
    pub fn new(wanted: &[bool]) -> Self {
        Self {
            unplaced: wanted.to_vec(),
            parts: Vec::new(),
            open_vector: None,
        }
    }

    pub fn would_take(&self, piece: &Piece) -> bool {
        piece.held().any(|column| self.unplaced[column])
    }

    pub fn take(&mut self, piece: &Piece) {
        for &dimension in piece.order.implied() {
            self.unplaced[dimension] = false;
        }
        let columns = piece
            .columns
            .iter()
            .filter(|stored| std::mem::take(&mut self.unplaced[stored.column]));
        let groups = split(piece, columns);
        let part = self.part_in(&piece.order);
        for (role, group) in groups {
            // The paper writes a column store as a nesting of vectors, so those make one group.
            let vector = (piece.is_vector && group.orientation == Orientation::Columns)
                .then_some((part, role));
            let continues = vector.is_some() && vector == self.open_vector;
            match self.parts[part].groups.last_mut() {
                Some(last) if continues => last.columns.extend(group.columns),
                _ => self.parts[part].groups.push(group),
            }
            self.open_vector = vector;
        }
    }

    fn part_in(&mut self, order: &Order) -> usize {
        self.parts
            .iter()
            .position(|part| part.order == *order)
            .unwrap_or_else(|| {
                self.parts.push(Part {
                    order: order.clone(),
                    groups: Vec::new(),
                });
                self.parts.len() - 1
            })
    }

    /// Puts the columns that nothing claimed in a group of their own, in the first part's order,
    /// or `otherwise` if there is no part.
    pub fn with_remainder(mut self, otherwise: &Order) -> Vec<Part> {
        if self.parts.is_empty() {
            self.part_in(otherwise);
        }
        let columns: Vec<_> = (0..self.unplaced.len())
            .filter(|column| self.unplaced[*column])
            .map(Stored::open)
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

/// Divides a piece's columns by role, in order of first appearance.
fn split<'a>(piece: &Piece, columns: impl Iterator<Item = &'a Stored>) -> Vec<(Role, Group)> {
    let is_open = piece.orientation.is_none() && !piece.is_projected;
    let is_dimension = |column: &usize| {
        let has = |level: &Level| matches!(level, Level::Grid(grid) if grid.columns().len() > 1 && grid.columns().contains(column));
        piece.order.levels().iter().any(has)
    };
    let mut groups: Vec<(Role, Group)> = Vec::new();
    for stored in columns {
        let mut stored = stored.clone();
        stored.folded = piece
            .folds
            .iter()
            .flatten()
            .any(|key| *key == stored.column);
        let is_encoded = stored.delta || stored.codec != Codec::Auto;
        if piece.orientation == Some(Orientation::Rows) && !is_encoded {
            stored.codec = Codec::Plain;
        }
        let role = match piece.orientation {
            Some(Orientation::Pax(_)) => Role::Ordinary,
            _ if stored.folded => Role::FoldKey,
            _ if is_encoded => Role::Encoded,
            _ if is_open && is_dimension(&stored.column) => Role::Dimension,
            _ => Role::Ordinary,
        };
        match groups.iter_mut().find(|(known, _)| *known == role) {
            Some((_, group)) => group.columns.push(stored),
            None => groups.push((
                role,
                Group {
                    orientation: Orientation::Columns,
                    columns: vec![stored],
                },
            )),
        }
    }
    for (role, group) in groups
        .iter_mut()
        .filter(|(role, _)| matches!(role, Role::Ordinary | Role::Dimension))
    {
        let together = piece.is_projected || *role == Role::Dimension;
        let interleaved = together && group.columns.len() > 1;
        group.orientation = piece.orientation.unwrap_or(if interleaved {
            Orientation::Pax(None)
        } else {
            Orientation::Columns
        });
    }
    groups
}
