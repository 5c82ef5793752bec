//! The indexes that a shape builds of itself once it has been searched often enough to repay them.

use std::sync::OnceLock;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use geo::indexed::IntervalTreeMultiPolygon;
use geo::{Line, MultiPolygon, Polygon};

use super::raster::Raster;
use super::{Part, Shape};
use crate::envelope::{Envelope, EnvelopeIndex};

/// Building a tree costs about as much as this many passes over a shape's edges.
const SEARCHES_BEFORE_INDEXING: usize = 24;
/// With no more vertices than this, a pass over all of them is as fast as a tree.
const FEW_VERTICES: usize = 24;
/// With no more than this, even a raster does not repay its memory.
const VERY_FEW_VERTICES: usize = 6;
/// A node of `geo`'s interval tree.
const INTERVAL_BYTES: usize = 64;

/// Each index is built when it is first needed: points need some, and other shapes need others.
#[derive(Default)]
pub struct Indexes {
    edges: OnceLock<(Vec<Line>, EnvelopeIndex)>,
    parts: OnceLock<EnvelopeIndex>,
    /// One for each part.
    rings: Vec<OnceLock<IntervalTreeMultiPolygon<f64>>>,
    raster: OnceLock<Raster>,
    /// How many points have been located without the raster.
    located: AtomicUsize,
}

impl Indexes {
    pub fn most_bytes(parts: usize, vertices: usize) -> usize {
        let entry = EnvelopeIndex::BYTES_PER_ENTRY;
        let per_part = size_of::<OnceLock<IntervalTreeMultiPolygon<f64>>>() + entry;
        let trees = match vertices {
            ..=VERY_FEW_VERTICES => return 0,
            _ if vertices <= FEW_VERTICES => 0,
            _ => vertices * (size_of::<Line>() + entry + INTERVAL_BYTES),
        };
        size_of::<Self>() + parts * per_part + trees + Raster::bytes(vertices)
    }
}

impl Shape {
    /// Counts a search, and gives the indexes if they are worth having by now.
    #[inline]
    fn indexes(&self) -> Option<&Indexes> {
        if let Some(indexes) = self.indexes.get() {
            return Some(indexes);
        }
        if self.vertices <= VERY_FEW_VERTICES
            || self.searches.fetch_add(1, Relaxed) < SEARCHES_BEFORE_INDEXING
        {
            return None;
        }
        Some(self.indexes.get_or_init(|| {
            let rings = self.parts.iter().map(|_| OnceLock::new()).collect();
            Box::new(Indexes {
                rings,
                ..Default::default()
            })
        }))
    }

    pub(super) fn edge_index(&self) -> Option<&(Vec<Line>, EnvelopeIndex)> {
        if self.vertices <= FEW_VERTICES {
            return None;
        }
        Some(self.indexes()?.edges.get_or_init(|| {
            let mut edges = Vec::with_capacity(self.vertices);
            edges.extend(self.edges());
            let index = EnvelopeIndex::new(edges.iter().copied().map(Envelope::of_edge));
            (edges, index)
        }))
    }

    pub(super) fn ring_index(&self, at: usize) -> Option<&IntervalTreeMultiPolygon<f64>> {
        let ring = Some(&self.parts[at].path).filter(|ring| ring.0.len() > FEW_VERTICES)?;
        Some(self.indexes.get()?.rings[at].get_or_init(|| {
            IntervalTreeMultiPolygon::new(&MultiPolygon(vec![Polygon::new(ring.clone(), vec![])]))
        }))
    }

    #[inline]
    pub(super) fn raster(&self) -> Option<&Raster> {
        let indexes = self.indexes()?;
        if let Some(raster) = indexes.raster.get() {
            return Some(raster);
        }
        let is_due = indexes.located.fetch_add(1, Relaxed) > self.vertices / 16;
        is_due.then(|| {
            indexes
                .raster
                .get_or_init(|| Raster::new(self.envelope, self.vertices, self.edges()))
        })
    }

    /// Whether `test` holds for some edge whose envelope intersects `area`.
    pub(super) fn any_edge(&self, area: Envelope, test: impl Fn(Line) -> bool) -> bool {
        if let Some((edges, index)) = self.edge_index() {
            return index.any(area, |at| test(edges[at]));
        }
        let near = |part: &&Part| part.envelope.intersects(area);
        let test = |edge| Envelope::of_edge(edge).intersects(area) && test(edge);
        self.parts
            .iter()
            .filter(near)
            .any(|part| part.edges().any(test))
    }

    /// Whether `test` holds for the position of some part whose envelope intersects `area`.
    pub(super) fn any_part(&self, area: Envelope, mut test: impl FnMut(usize) -> bool) -> bool {
        let envelopes = self.parts.iter().map(|part| part.envelope);
        match (self.parts.len() > FEW_VERTICES)
            .then(|| self.indexes())
            .flatten()
        {
            Some(indexes) => indexes
                .parts
                .get_or_init(|| EnvelopeIndex::new(envelopes))
                .any(area, test),
            None => envelopes
                .enumerate()
                .any(|(at, part)| part.intersects(area) && test(at)),
        }
    }
}
