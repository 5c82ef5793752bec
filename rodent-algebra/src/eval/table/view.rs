//! Follows each `T` of a layout outward, noting what the transforms around it ask for.
//! [`View::apply`] gives every transform its reference meaning.

use std::rc::Rc;

use super::arrange::{Arrangement, arrange};
use super::columns::ColumnValues;
use crate::compile::Node;
use crate::error::Result;
use crate::eval::scalar::truth;
use crate::plan::Orientation;
use crate::transform::Step;

/// A layout with its transforms pushed down through nestings and mirrors.
pub(super) enum Shape {
    View(View),
    Nesting(Vec<Shape>),
    Mirror(Vec<Shape>),
}

/// Some columns of some rows, and the arrangements that arrange the rows.
#[derive(Clone, Default)]
pub(super) struct View {
    pub columns: Vec<usize>,
    /// Innermost first, as are the selections.
    pub arrangements: Vec<Arrangement>,
    pub selections: Vec<Rc<Selection>>,
    pub orientation: Option<Orientation>,
    pub is_vector: bool,
    pub delta: Vec<usize>,
    /// The columns that are under `delta` or `compress`, or that have a field which is.
    pub encoded: Vec<usize>,
}

pub(super) struct Selection {
    /// The outcome for each row of the table.
    pub passes: Vec<bool>,
    pub condition: Option<usize>,
    pub input: View,
}

impl Shape {
    pub fn new(node: &Node, data: &ColumnValues) -> Result<Shape> {
        let each = |nodes: &[(Node, _)]| {
            let shapes = nodes.iter().map(|(node, _)| Shape::new(node, data));
            shapes.collect::<Result<_>>()
        };
        Ok(match node {
            Node::Table => {
                data.budget.spend(data.width)?;
                Shape::View(View {
                    columns: (0..data.width).collect(),
                    ..Default::default()
                })
            }
            Node::Nesting(parts) => Shape::Nesting(each(parts)?),
            Node::Mirrors(copies) => Shape::Mirror(each(copies)?),
            Node::Apply(applied) => {
                let mut shape = Shape::new(&applied.input, data)?;
                shape
                    .apply(&applied.step, data)
                    .map_err(|error| error.or_at(applied.span))?;
                shape
            }
        })
    }

    fn apply(&mut self, step: &Step, data: &ColumnValues) -> Result<()> {
        match self {
            Shape::View(view) if view.is_emptied() => Ok(()),
            Shape::View(view) => view.apply(step, data),
            Shape::Nesting(shapes) | Shape::Mirror(shapes) => shapes
                .iter_mut()
                .try_for_each(|shape| shape.apply(step, data)),
        }
    }
}

impl View {
    /// Whether a `project` around a nesting has left this part of it with nothing.
    pub fn is_emptied(&self) -> bool {
        self.columns.is_empty()
    }

    /// The rows that pass every selection, in arrival order.
    pub fn rows(&self, data: &ColumnValues) -> Result<Vec<usize>> {
        data.budget.spend(data.rows * (1 + self.selections.len()))?;
        let passes = |row: &usize| self.selections.iter().all(|it| it.passes[*row]);
        Ok((0..data.rows).filter(passes).collect())
    }

    /// The dimensions of its array, if it is one.
    pub fn coordinates(&self) -> &[usize] {
        let dimensions = self.arrangements.iter().find_map(|it| match it {
            Arrangement::Array(array) => Some(array.columns()),
            _ => None,
        });
        dimensions.unwrap_or_default()
    }

    fn apply(&mut self, step: &Step, data: &ColumnValues) -> Result<()> {
        data.budget.spend(1)?;
        match step {
            Step::Orient(orientation) => self.orientation = Some(*orientation),
            Step::Vector(_) => self.is_vector = true,
            Step::Project(project) => self.keep(&project.0),
            Step::Append(append) => self.add(&append.0),
            Step::Prejoin(prejoin) => self.add(&prejoin.0),
            Step::Select(select) => {
                let holds = |row| Ok(truth(&data.value(select.0, row)?)? == Some(true));
                let passes = (0..data.rows).map(holds).collect::<Result<_>>()?;
                self.select(passes, Some(select.0));
            }
            Step::Limit(limit) => {
                let mut passes = vec![false; data.rows];
                let (arranged, _) = arrange(&self.arrangements, self.rows(data)?, data)?;
                for (row, _) in arranged.iter().zip(0..limit.0) {
                    passes[*row] = true;
                }
                self.select(passes, None);
            }
            Step::OrderBy(by) => self.arrangements.push(Arrangement::Sort(by.0.clone())),
            Step::GroupBy(by) => self.arrangements.push(Arrangement::Group(by.0.clone())),
            Step::Partition(by) => self.arrangements.push(Arrangement::Group(by.0.clone())),
            Step::Fold(fold) => {
                self.keep(&fold.columns);
                self.arrangements.push(Arrangement::Fold(fold.keys.clone()));
            }
            Step::Grid(grid) => {
                self.arrangements.push(Arrangement::Grid(grid.clone()));
                if !grid.boxes.size_classes.is_empty() {
                    self.arrangements
                        .push(Arrangement::Group(grid.boxes.size_classes.clone()));
                }
            }
            Step::Array(array) => self.arrangements.push(Arrangement::Array(array.clone())),
            Step::Unfold(_) | Step::Curve(_) | Step::Chunk(_) | Step::Transpose(_) => {
                self.arrangements.iter_mut().rev().any(|it| it.amend(step));
            }
            Step::Delta(delta) => {
                self.delta.extend(&delta.0);
                self.encode(&delta.0, data);
            }
            Step::Compress(compress) => self.encode(&compress.columns, data),
            Step::Mirror(_) | Step::Index(_) | Step::Bloom(_) => {}
        }
        Ok(())
    }

    fn encode(&mut self, columns: &[usize], data: &ColumnValues) {
        self.encoded
            .extend(columns.iter().map(|it| data.whole(*it)));
    }

    fn keep(&mut self, columns: &[usize]) {
        let kept = columns.iter().filter(|it| self.columns.contains(it));
        self.columns = kept.copied().collect();
    }

    fn add(&mut self, columns: &[usize]) {
        for column in columns {
            if !self.columns.contains(column) {
                self.columns.push(*column);
            }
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
