//! Spatial predicates: settled by envelopes where they can be, and by `geo` where they cannot.

use datafusion::common::Result;
use geo::coordinate_position::CoordPos;
use geo::{Coord, Intersects};

use super::{Shape, layers, sphere};
use crate::binary::{self, Kind};
use crate::envelope::Envelope;
use crate::guard::guarded;

/// What may hold of a first geometry and a second.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Predicate {
    Intersects,
    Disjoint,
    Contains,
    Within,
    Covers,
    CoveredBy,
    Touches,
    Crosses,
    Overlaps,
    Equals,
    /// They are at most this far apart.
    DWithin(f64),
    /// They are at most this many metres apart on the sphere.
    WithinMetres(f64),
    /// The envelope of some point, line or ring of one intersects that of some part of the other.
    BoxesMeet,
}

impl Predicate {
    /// The same, of the second geometry and the first.
    pub fn converse(self) -> Self {
        match self {
            Self::Contains => Self::Within,
            Self::Within => Self::Contains,
            Self::Covers => Self::CoveredBy,
            Self::CoveredBy => Self::Covers,
            symmetric => symmetric,
        }
    }

    /// Whether a geometry's [`extent`](Self::extent) is its envelope.
    pub fn is_planar(self) -> bool {
        !matches!(self, Self::WithinMetres(_))
    }

    /// A box around a geometry with this envelope.
    pub fn extent(self, envelope: Envelope) -> Envelope {
        if self.is_planar() {
            envelope
        } else {
            sphere::reach(envelope, 0.0)
        }
    }

    /// A box that the extent of one geometry must intersect, given the other's envelope.
    pub fn reach(self, envelope: Envelope) -> Envelope {
        match self {
            Self::DWithin(distance) if distance >= 0.0 => envelope.reach(distance),
            Self::WithinMetres(metres) => sphere::reach(envelope, metres),
            _ => envelope,
        }
    }

    /// Whether it holds only of geometries that have envelopes within [`reach`](Self::reach) of each
    /// other. Two empty geometries are equal.
    pub fn needs_nearness(self) -> bool {
        !matches!(self, Self::Disjoint | Self::Equals)
    }

    /// The answer if `first` is empty.
    pub fn of_empty(self, second: &Shape) -> bool {
        self == Self::Disjoint || self == Self::Equals && second.is_empty()
    }

    /// Whether it holds of a geometry in WKB and a shape. The first is parsed only if its envelope
    /// leaves that open.
    #[inline]
    pub fn test(self, first: &[u8], second: &Shape) -> Result<bool> {
        match binary::plain_point(first).and_then(|point| self.of_point(point, second)) {
            Some(answer) => Ok(answer),
            None => self.test_any(first, second),
        }
    }

    fn test_any(self, first: &[u8], second: &Shape) -> Result<bool> {
        let Some(envelope) = binary::envelope(first)? else {
            return Ok(self.of_empty(second));
        };
        match self.of_all_in(envelope, second) {
            Some(answer) => Ok(answer),
            None => self.of_shapes(&Shape::read(first)?, second),
        }
    }

    /// The answer for a point, if it follows from where the point lies.
    #[inline]
    pub fn of_point(self, point: Coord, second: &Shape) -> Option<bool> {
        match self {
            Self::Intersects | Self::CoveredBy => Some(second.locate(point) != CoordPos::Outside),
            Self::Disjoint => Some(second.locate(point) == CoordPos::Outside),
            Self::Within if second.is_polygonal() => Some(second.locate(point) == CoordPos::Inside),
            Self::DWithin(distance) => Some(second.is_near_point(point, distance)),
            Self::WithinMetres(metres) => {
                Some(sphere::between(point, second.as_point()?) <= metres)
            }
            Self::BoxesMeet => Some(second.any_part(Envelope::of_point(point), |_| true)),
            _ => None,
        }
    }

    /// The answer for every geometry in `area` that is not empty, if it is the same for all. Both rows
    /// and chunks are judged by this, so the two agree.
    pub fn of_all_in(self, area: Envelope, second: &Shape) -> Option<bool> {
        let Some(envelope) = second.envelope() else {
            return Some(self == Self::Disjoint);
        };
        match self {
            Self::Disjoint => Self::Intersects.of_all_in(area, second).map(|meets| !meets),
            Self::Contains | Self::Covers | Self::Equals => {
                (!area.covers(envelope)).then_some(false)
            }
            Self::Intersects | Self::CoveredBy if second.is_rectangle && envelope.covers(area) => {
                Some(true)
            }
            Self::Intersects | Self::CoveredBy | Self::Within => match second.locate_area(area) {
                CoordPos::OnBoundary => None,
                side => Some(side == CoordPos::Inside),
            },
            Self::Touches | Self::Crosses | Self::Overlaps => {
                (second.locate_area(area) == CoordPos::Outside).then_some(false)
            }
            Self::DWithin(distance) => second.is_near_all_in(area, distance),
            Self::WithinMetres(_) => None,
            Self::BoxesMeet if !second.any_part(area, |_| true) => Some(false),
            Self::BoxesMeet => second
                .any_part(area, |at| second.parts[at].envelope.covers(area))
                .then_some(true),
        }
    }

    /// Whether it holds of two shapes.
    pub fn of_shapes(self, first: &Shape, second: &Shape) -> Result<bool> {
        if first.is_empty() || second.is_empty() {
            let other = if first.is_empty() { second } else { first };
            return Ok(self.of_empty(other));
        }
        let (a, b) = (first.envelope, second.envelope);
        let in_full = || {
            guarded("compare two geometries", || {
                layers::holds(self, first, second)
            })
        };
        Ok(match self {
            Self::Intersects => first.intersects(second),
            Self::Disjoint => !first.intersects(second),
            Self::DWithin(distance) => first.is_near(second, distance),
            Self::WithinMetres(metres) => {
                sphere::distance(first, second).is_some_and(|apart| apart <= metres)
            }
            Self::BoxesMeet => {
                first.any_part(b, |at| second.any_part(first.parts[at].envelope, |_| true))
            }
            Self::Within | Self::CoveredBy => return self.converse().of_shapes(second, first),
            Self::Covers if first.is_rectangle => a.covers(b),
            Self::Contains | Self::Covers => first.encloses(second).map_or_else(in_full, Ok)?,
            Self::Equals => a == b && in_full()?,
            Self::Touches | Self::Crosses | Self::Overlaps => {
                first.intersects(second) && in_full()?
            }
        })
    }
}

impl Shape {
    pub(super) fn intersects(&self, other: &Self) -> bool {
        self.envelope.intersects(other.envelope)
            && (self.has_a_part_in(other) || other.has_a_part_in(self) || self.edges_meet(other))
    }

    /// Whether one of its parts starts in or on `other`.
    fn has_a_part_in(&self, other: &Self) -> bool {
        self.any_part(other.envelope, |at| {
            other.locate(self.parts[at].start()) != CoordPos::Outside
        })
    }

    fn edges_meet(&self, other: &Self) -> bool {
        let (small, large) = self.by_size(other);
        small.edges().any(|edge| {
            let area = Envelope::of_edge(edge);
            area.intersects(large.envelope) && large.any_edge(area, |near| near.intersects(&edge))
        })
    }

    /// Whether `inner` lies in its interior (true) or partly outside it (false), if that is plain
    /// without working out their whole relation, which takes time in proportion to both.
    fn encloses(&self, inner: &Self) -> Option<bool> {
        if !self.envelope.covers(inner.envelope) {
            return Some(false);
        }
        let is_at = |position| move |point| self.locate(point) == position;
        if !self.edges_meet(inner) {
            // Each part of one is then wholly inside the other, or wholly outside.
            if inner
                .parts
                .iter()
                .map(|part| part.start())
                .any(is_at(CoordPos::Outside))
            {
                return Some(false);
            }
            let has_a_gap = self.has_a_part_in(inner);
            return (!has_a_gap || self.kind != Kind::GeometryCollection).then_some(!has_a_gap);
        }
        if inner.coords().any(is_at(CoordPos::Outside)) {
            return Some(false);
        }
        inner
            .as_point()
            .is_some_and(is_at(CoordPos::Inside))
            .then_some(true)
    }
}
