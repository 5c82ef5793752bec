//! A grid over a shape that remembers where points lie.
//!
//! All points of a cell that no edge comes near are on the same side of every ring. So the first to
//! fall in such a cell is located exactly, and the rest take its answer.

use std::sync::atomic::{AtomicU8, Ordering::Relaxed};

use geo::coordinate_position::CoordPos;
use geo::{Coord, Line};

use crate::envelope::Envelope;

const UNKNOWN: u8 = 0;
const NEAR_AN_EDGE: u8 = 1;
const INSIDE: u8 = 2;
const OUTSIDE: u8 = 3;

const CELLS_PER_VERTEX: usize = 64;
const MAX_SIDE: usize = 1024;
/// A shape with very long edges gets a coarser grid, so that drawing it takes about this many steps.
const MAX_STEPS: f64 = 4e6;

pub struct Raster {
    origin: Coord,
    /// Cells to a unit, along each axis.
    scale: Coord,
    side: usize,
    cells: Vec<AtomicU8>,
}

impl Raster {
    pub fn bytes(vertices: usize) -> usize {
        (vertices * CELLS_PER_VERTEX).min(MAX_SIDE * MAX_SIDE)
    }

    pub fn new(envelope: Envelope, vertices: usize, edges: impl Iterator<Item = Line>) -> Self {
        let (width, height) = (envelope.xmax - envelope.xmin, envelope.ymax - envelope.ymin);
        // How much of the grid an edge crosses. `max` ignores the NaN of a box with no width.
        let span = |edge: &Line| {
            (edge.dx() / width)
                .abs()
                .max((edge.dy() / height).abs())
                .max(0.0)
        };
        let edges: Vec<_> = edges.collect();
        let affordable = MAX_STEPS / edges.iter().map(span).sum::<f64>();
        let side = Self::bytes(vertices)
            .isqrt()
            .min(affordable as usize)
            .max(1);
        let mut raster = Self {
            origin: envelope.corners()[0],
            scale: Coord {
                x: side as f64 / width,
                y: side as f64 / height,
            },
            side,
            cells: (0..side * side).map(|_| AtomicU8::new(UNKNOWN)).collect(),
        };
        let slack = envelope.slack();
        for edge in edges {
            let steps = (span(&edge) * side as f64) as usize + 1;
            let along = |step| edge.start + edge.delta() * (step as f64 / steps as f64);
            for step in 0..steps {
                let piece = Envelope::of_edge(Line::new(along(step), along(step + 1)));
                raster.mark(piece.expand(slack));
            }
        }
        raster
    }

    /// Never decreases as a coordinate grows, whatever the rounding, so each cell is a box.
    #[inline]
    fn cell(&self, point: Coord) -> (usize, usize) {
        let along = |offset: f64, scale: f64| ((offset * scale) as usize).min(self.side - 1);
        let offset = point - self.origin;
        (along(offset.x, self.scale.x), along(offset.y, self.scale.y))
    }

    fn mark(&mut self, area: Envelope) {
        let [low, _, high, _] = area.corners();
        let ((left, bottom), (right, top)) = (self.cell(low), self.cell(high));
        for row in bottom..=top {
            for column in left..=right {
                *self.cells[row * self.side + column].get_mut() = NEAR_AN_EDGE;
            }
        }
    }

    /// What `exactly` gives, or gave for another point that must have the same answer.
    #[inline]
    pub fn locate(&self, point: Coord, exactly: impl FnOnce() -> CoordPos) -> CoordPos {
        let (column, row) = self.cell(point);
        let cell = &self.cells[row * self.side + column];
        match cell.load(Relaxed) {
            INSIDE => CoordPos::Inside,
            OUTSIDE => CoordPos::Outside,
            state => {
                let position = exactly();
                if state == UNKNOWN {
                    cell.store(
                        if position == CoordPos::Inside {
                            INSIDE
                        } else {
                            OUTSIDE
                        },
                        Relaxed,
                    );
                }
                position
            }
        }
    }
}
