//! Follows each `T` of a layout outward, noting what the transforms around it ask for.

use std::rc::Rc;

use super::arrange::{Move, arrange};
use super::data::Data;
use crate::check::{Node, Step};
use crate::error::Result;
use crate::eval::scalar::truth;
use crate::plan::Orientation;

/// A layout with its transforms pushed down through nestings and mirrors.
pub(super) enum Shape {
    Strand(Strand),
    Nesting(Vec<Shape>),
    Mirror(Vec<Shape>),
}

/// Some columns of some rows, and the moves that arrange the rows.
#[derive(Clone, Default)]
pub(super) struct Strand {
    pub columns: Vec<usize>,
    /// Innermost first, as are the selections.
    pub moves: Vec<Move>,
    pub selections: Vec<Rc<Selection>>,
    pub orientation: Option<Orientation>,
    pub is_vector: bool,
    pub delta: Vec<usize>,
    /// The columns under `delta` or `compress`.
    pub encoded: Vec<usize>,
}

pub(super) struct Selection {
    /// The outcome for each row of the table.
    pub passes: Vec<bool>,
    pub condition: Option<usize>,
    pub input: Strand,
}

impl Shape {
    pub fn new(node: &Node, data: &Data) -> Result<Shape> {
        let each = |nodes: &[(Node, _)]| {
            nodes
                .iter()
                .map(|(node, _)| Shape::new(node, data))
                .collect::<Result<_>>()
        };
        Ok(match node {
            Node::Table(width) => {
                data.budget.spend(*width)?;
                Shape::Strand(Strand {
                    columns: (0..*width).collect(),
                    ..Default::default()
                })
            }
            Node::Nesting(parts) => Shape::Nesting(each(parts)?),
            Node::Mirror(copies) => Shape::Mirror(each(copies)?),
            Node::Apply(applied) => {
                let mut shape = Shape::new(&applied.input, data)?;
                shape
                    .apply(&applied.step, data)
                    .map_err(|error| error.or_at(applied.span))?;
                shape
            }
        })
    }

    fn apply(&mut self, step: &Step, data: &Data) -> Result<()> {
        match self {
            Shape::Strand(strand) if strand.is_emptied() => Ok(()),
            Shape::Strand(strand) => strand.apply(step, data),
            Shape::Nesting(shapes) | Shape::Mirror(shapes) => shapes
                .iter_mut()
                .try_for_each(|shape| shape.apply(step, data)),
        }
    }
}

impl Strand {
    /// Whether a `project` around a nesting has left this part of it with nothing.
    pub fn is_emptied(&self) -> bool {
        self.columns.is_empty()
    }

    /// The rows that pass every selection, in arrival order.
    pub fn rows(&self, data: &Data) -> Result<Vec<usize>> {
        data.budget.spend(data.rows * (1 + self.selections.len()))?;
        Ok((0..data.rows)
            .filter(|row| {
                self.selections
                    .iter()
                    .all(|selection| selection.passes[*row])
            })
            .collect())
    }

    /// The dimensions of its array, if it is one.
    pub fn coordinates(&self) -> &[usize] {
        let dimensions = self.moves.iter().find_map(|it| match it {
            Move::Array(array) => Some(array.columns()),
            _ => None,
        });
        dimensions.unwrap_or_default()
    }

    fn apply(&mut self, step: &Step, data: &Data) -> Result<()> {
        data.budget.spend(1)?;
        match step {
            Step::Orient(orientation) => self.orientation = Some(*orientation),
            Step::Vector => self.is_vector = true,
            Step::Project(columns) => self.keep(columns),
            Step::Extend(columns) => columns.iter().for_each(|column| self.add(*column)),
            Step::Select(condition) => {
                let holds = |row| Ok(truth(&data.value(*condition, row)?)? == Some(true));
                self.select(
                    (0..data.rows).map(holds).collect::<Result<_>>()?,
                    Some(*condition),
                );
            }
            Step::Limit(count) => {
                let mut passes = vec![false; data.rows];
                let (arranged, _) = arrange(&self.moves, self.rows(data)?, data)?;
                arranged
                    .iter()
                    .zip(0..*count)
                    .for_each(|(row, _)| passes[*row] = true);
                self.select(passes, None);
            }
            Step::OrderBy(keys) => self.moves.push(Move::Sort(keys.clone())),
            Step::GroupBy(keys) | Step::Partition(keys) => {
                self.moves.push(Move::Group(keys.clone()))
            }
            Step::Fold { keys, values } => {
                self.keep(&[&keys[..], values].concat());
                self.moves.push(Move::Fold(keys.clone()));
            }
            Step::Grid(grid) => self.moves.push(Move::Grid(grid.clone())),
            Step::Array(array) => self.moves.push(Move::Array(array.clone())),
            Step::Unfold | Step::Curve(_) | Step::Chunk(_) | Step::Transpose => {
                self.moves.iter_mut().rev().any(|it| it.amend(step));
            }
            Step::Delta(columns) => {
                self.delta.extend(columns);
                self.encoded.extend(columns);
            }
            Step::Compress { columns, .. } => self.encoded.extend(columns),
            Step::Index(_) | Step::Bloom(_) => {}
        }
        Ok(())
    }

    fn keep(&mut self, columns: &[usize]) {
        self.columns = columns
            .iter()
            .copied()
            .filter(|column| self.columns.contains(column))
            .collect();
    }

    fn add(&mut self, column: usize) {
        if !self.columns.contains(&column) {
            self.columns.push(column);
        }
    }

    fn select(&mut self, passes: Vec<bool>, condition: Option<usize>) {
        let selection = Selection {
            passes,
            condition,
            input: self.clone(),
        };
        self.selections.push(Rc::new(selection));
    }
}
