//! Distances in the plane.

use geo::coordinate_position::CoordPos;
use geo::{Coord, Distance, Euclidean, Line};

use super::Shape;
use crate::envelope::Envelope;

impl Shape {
    /// `None` if either is empty.
    pub fn distance(&self, other: &Self) -> Option<f64> {
        if self.is_empty() || other.is_empty() {
            return None;
        }
        if self.intersects(other) {
            return Some(0.0);
        }
        let (small, large) = self.by_size(other);
        Some(small.edges().fold(f64::INFINITY, |least, edge| {
            large.distance_to_edge(edge, least)
        }))
    }

    #[inline]
    pub fn distance_to_point(&self, point: Coord) -> Option<f64> {
        match self.as_point() {
            Some(own) => Some(Euclidean.distance(own, point)),
            None if self.is_empty() => None,
            None if self.locate(point) != CoordPos::Outside => Some(0.0),
            None => Some(self.distance_to_edge(Line::new(point, point), f64::INFINITY)),
        }
    }

    /// The distance from its nearest edge, or `at_most` if that is less.
    fn distance_to_edge(&self, edge: Line, at_most: f64) -> f64 {
        match self.edge_index() {
            Some((edges, index)) => index.least(Envelope::of_edge(edge), at_most, |at| {
                between(edges[at], edge)
            }),
            None => self
                .edges()
                .fold(at_most, |least, own| least.min(between(own, edge))),
        }
    }

    /// The least and the greatest that the distance to a geometry in `area` can be.
    pub fn distance_range(&self, area: Envelope) -> Option<(f64, f64)> {
        let vertex = Envelope::of_point(self.parts.first()?.start());
        let greatest = area.greatest_distance(vertex) + self.envelope.slack();
        Some((area.least_distance(self.envelope), greatest))
    }

    pub(super) fn is_near(&self, other: &Self, distance: f64) -> bool {
        let (small, large) = self.by_size(other);
        distance >= 0.0
            && (self.intersects(other)
                || small
                    .edges()
                    .any(|edge| large.has_edge_near(edge, distance)))
    }

    #[inline]
    pub(super) fn is_near_point(&self, point: Coord, distance: f64) -> bool {
        match self.as_point() {
            // The tests along each axis spare most rows the root.
            Some(own) => {
                (own.x - point.x).abs() <= distance
                    && (own.y - point.y).abs() <= distance
                    && Euclidean.distance(own, point) <= distance
            }
            None => {
                distance >= 0.0
                    && !self.is_empty()
                    && (self.locate(point) != CoordPos::Outside
                        || self.has_edge_near(Line::new(point, point), distance))
            }
        }
    }

    fn has_edge_near(&self, edge: Line, distance: f64) -> bool {
        let reach = Envelope::of_edge(edge).reach(distance + self.envelope.slack());
        reach.intersects(self.envelope)
            && self.any_edge(reach, |own| between(own, edge) <= distance)
    }

    /// Whether all geometries in `area` are within `distance` (true) or none is (false).
    pub(super) fn is_near_all_in(&self, area: Envelope, distance: f64) -> Option<bool> {
        let (least, greatest) = self.distance_range(area)?;
        if distance.is_nan() || distance < least {
            return Some(false);
        }
        if greatest <= distance || self.locate_area(area) == CoordPos::Inside {
            return Some(true);
        }
        let reach = area.reach(distance + self.envelope.slack());
        (self.locate_area(reach) == CoordPos::Outside).then_some(false)
    }
}

fn between(a: Line, b: Line) -> f64 {
    if a.start == a.end {
        Euclidean.distance(a.start, &b)
    } else if b.start == b.end {
        Euclidean.distance(b.start, &a)
    } else {
        Euclidean.distance(&a, &b)
    }
}
