//! A parsed geometry, and the questions that queries ask of one.
//!
//! The geometry comes from the `geo` crate: whether two edges meet, whether a ring holds a point, the
//! distance between edges, and the full relation of two shapes. This module decides which of those
//! to ask. A shape that is asked often builds indexes of itself, which skip work but never change an
//! answer, even for a polygon that is not valid. So the result of a query does not depend on which
//! side of it was prepared.

mod constant;
mod convert;
mod distance;
mod index;
mod layers;
mod locate;
mod predicate;
mod raster;
pub mod sphere;

use std::sync::OnceLock;
use std::sync::atomic::AtomicUsize;

use datafusion::common::Result;
use geo::{Coord, Line, LineString};

pub use constant::constant;
pub use predicate::Predicate;

use crate::binary::{self, Kind, Role};
use crate::envelope::Envelope;
use index::Indexes;

/// A geometry in two dimensions. One with an x or y that is not finite counts as empty.
pub struct Shape {
    kind: Kind,
    parts: Vec<Part>,
    envelope: Envelope,
    vertices: usize,
    /// Whether it is a polygon that fills its envelope.
    is_rectangle: bool,
    /// Whether a coordinate was not finite, or a ring was not closed.
    is_malformed: bool,
    /// How many times it has been searched without indexes.
    searches: AtomicUsize,
    indexes: OnceLock<Box<Indexes>>,
}

/// A point, a line or a ring, with at least one vertex.
struct Part {
    role: Role,
    path: LineString,
    envelope: Envelope,
    /// For a ring, the position of its polygon's shell among the parts.
    shell: usize,
}

impl Part {
    fn is_ring(&self) -> bool {
        matches!(self.role, Role::Shell | Role::Hole)
    }

    fn start(&self) -> Coord {
        self.path.0[0]
    }

    /// A lone vertex is an edge of no length.
    fn edges(&self) -> impl Iterator<Item = Line> {
        let lone = (self.path.0.len() == 1).then(|| Line::new(self.start(), self.start()));
        self.path.lines().chain(lone)
    }
}

impl Shape {
    pub fn read(wkb: &[u8]) -> Result<Self> {
        let (mut parts, mut shell) = (Vec::with_capacity(1), 0);
        let (mut is_finite, mut is_closed) = (true, true);
        let kind = binary::walk(wkb, |role, sequence| {
            let Some(envelope) = sequence.envelope() else {
                is_finite = false;
                return;
            };
            if role == Role::Shell {
                shell = parts.len();
            }
            // Adding zero removes negative zeros, which `geo`'s interval tree sorts below zero.
            let path = sequence
                .coords()
                .map(|coord| coord + Coord::zero())
                .collect();
            let mut part = Part {
                role,
                path,
                envelope,
                shell,
            };
            if part.is_ring() {
                is_closed &= part.path.is_closed();
                part.path.close();
            }
            parts.push(part);
        })?;
        if !is_finite {
            parts.clear();
        }
        Ok(Self {
            kind,
            envelope: parts
                .iter()
                .fold(Envelope::EMPTY, |all, part| all.union(part.envelope)),
            vertices: parts.iter().map(|part| part.path.0.len()).sum(),
            is_rectangle: matches!(&parts[..], [ring] if is_rectangle(ring)),
            is_malformed: !is_finite || !is_closed,
            parts,
            searches: AtomicUsize::new(0),
            indexes: OnceLock::new(),
        })
    }

    /// The most memory that the shape of `wkb` takes, with every index that it may build.
    pub fn most_bytes(wkb: &[u8]) -> Result<usize> {
        let (mut parts, mut vertices) = (0, 0);
        binary::walk(wkb, |_, sequence| {
            parts += 1;
            vertices += sequence.coords().len();
        })?;
        let parsed =
            size_of::<Self>() + 2 * parts * size_of::<Part>() + vertices * size_of::<Coord>();
        Ok(parsed + Indexes::most_bytes(parts, vertices))
    }

    pub fn is_empty(&self) -> bool {
        self.parts.is_empty()
    }

    pub fn envelope(&self) -> Option<Envelope> {
        (!self.is_empty()).then_some(self.envelope)
    }

    #[inline]
    pub fn as_point(&self) -> Option<Coord> {
        (self.vertices == 1 && self.parts[0].role == Role::Point).then(|| self.parts[0].start())
    }

    fn is_polygonal(&self) -> bool {
        matches!(self.kind, Kind::Polygon | Kind::MultiPolygon)
    }

    fn coords(&self) -> impl Iterator<Item = Coord> {
        self.parts
            .iter()
            .flat_map(|part| part.path.0.iter().copied())
    }

    fn edges(&self) -> impl Iterator<Item = Line> {
        self.parts.iter().flat_map(Part::edges)
    }

    /// The two shapes, with the one that has fewer vertices first.
    fn by_size<'a>(&'a self, other: &'a Self) -> (&'a Self, &'a Self) {
        if self.vertices <= other.vertices {
            (self, other)
        } else {
            (other, self)
        }
    }
}

fn is_rectangle(ring: &Part) -> bool {
    let is_along_an_axis = |edge: Line| (edge.dx() == 0.0) != (edge.dy() == 0.0);
    let Envelope {
        xmin,
        ymin,
        xmax,
        ymax,
    } = ring.envelope;
    ring.role == Role::Shell
        && ring.path.0.len() == 5
        && (xmin < xmax && ymin < ymax)
        && ring.edges().all(is_along_an_axis)
        && ring
            .envelope
            .corners()
            .iter()
            .all(|corner| ring.path.0.contains(corner))
}
