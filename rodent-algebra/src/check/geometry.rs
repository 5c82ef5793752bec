//! Lets a geometry stand for two dimensions, by way of computed columns that hold its bounding box.
//!
//! The query engine provides the functions. The grid is over each box's lower corner and not its
//! centre, which would take two more columns: among boxes of one size class, either does as well.

use super::Arguments;
use crate::error::Result;
use crate::limits;
use crate::plan::Grid;
use crate::syntax::{Kind, Operator, Term};

impl Arguments<'_, '_> {
    /// `grid`, whose dimensions are those of the first list, with each geometry replaced by its box.
    pub fn with_boxes(&mut self, mut grid: Grid) -> Result<Grid> {
        if !grid
            .columns
            .iter()
            .any(|&column| self.catalog.is_geometry(column))
        {
            return Ok(grid);
        }
        let written = std::mem::take(&mut grid.columns);
        let mut strides = Vec::new();
        for (at, column) in written.into_iter().enumerate() {
            // The paper's form of `grid` writes a stride in each dimension's place.
            let span = self.list(0)[at].term.span;
            let is_geometry = self.catalog.is_geometry(column);
            let mut computed = |function: &str| {
                let geometry = Term::new(Kind::Column(column), span);
                self.catalog.computed(Term::apply(
                    Operator::Call(function.into()),
                    vec![geometry],
                    span,
                ))
            };
            if is_geometry {
                grid.columns
                    .extend([computed("rodent_xmin")?, computed("rodent_ymin")?]);
                grid.boxes
                    .upper_corners
                    .extend([computed("rodent_xmax")?, computed("rodent_ymax")?]);
                grid.boxes.size_classes.push(computed("rodent_size_class")?);
            } else {
                grid.columns.push(column);
            }
            if let Some(given) = &grid.strides {
                strides.resize(grid.columns.len(), given[at]);
            }
            if is_geometry
                && self.list(0).len() + grid.boxes.size_classes.len() > limits::DIMENSIONS
            {
                let (name, most) = (self.name(), limits::DIMENSIONS);
                return Err(span.error(format!(
                    "`{name}` takes at most {most} dimensions, and a geometry is two"
                )));
            }
        }
        let columns = grid.all_columns();
        if (1..columns.len()).any(|at| columns[..at].contains(&columns[at])) {
            return Err(self.list(0)[0].term.span.error(format!(
                "`{}` names both a geometry and a side of its box; remove one",
                self.name()
            )));
        }
        grid.strides = grid.strides.map(|_| strides);
        Ok(grid)
    }
}
