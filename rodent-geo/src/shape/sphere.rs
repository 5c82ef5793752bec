//! Distances in metres on a spherical Earth, between geometries in degrees of longitude and latitude.

use std::f64::consts::PI;

use geo::{Closest, Coord, Distance, HaversineClosestPoint, HaversineMeasure, Line, Point};

use super::Shape;
use crate::envelope::Envelope;

/// The radius that PostGIS uses.
const RADIUS: f64 = 6_371_008.771_4;
const METRES_PER_DEGREE: f64 = RADIUS * PI / 180.0;
/// The haversine formula is off by some decimetres between points that are nearly opposite.
const SLACK: f64 = 2.0;
/// Nothing is claimed of coordinates outside these.
const DEGREES: Envelope = Envelope::new([-720.0, -90.0, 720.0, 90.0]);

#[inline]
pub fn between(a: Coord, b: Coord) -> f64 {
    // Past a pole, rounding can turn a distance of nothing into NaN, which `max` turns back.
    HaversineMeasure::new(RADIUS)
        .distance(Point(a), Point(b))
        .max(0.0)
}

/// Zero if they intersect in the plane, and otherwise the least distance from a vertex of one to an
/// edge of the other, taken as an arc of a great circle. `None` if either is empty.
pub fn distance(a: &Shape, b: &Shape) -> Option<f64> {
    if a.is_empty() || b.is_empty() {
        return None;
    }
    if a.intersects(b) {
        return Some(0.0);
    }
    let from_vertices = |of: &Shape, to: &Shape| {
        let distances = of
            .coords()
            .flat_map(|vertex| to.edges().map(move |edge| to_arc(vertex, edge)));
        distances.fold(f64::INFINITY, f64::min)
    };
    Some(from_vertices(a, b).min(from_vertices(b, a)))
}

fn to_arc(point: Coord, arc: Line) -> f64 {
    if arc.start == arc.end {
        return between(point, arc.start);
    }
    let to_an_end = between(point, arc.start).min(between(point, arc.end));
    let (Closest::SinglePoint(Point(foot)) | Closest::Intersection(Point(foot))) =
        arc.haversine_closest_point(&Point(point))
    else {
        return to_an_end;
    };
    // Rounding can put the foot elsewhere on the great circle, or make it NaN.
    let length = between(arc.start, arc.end);
    match between(arc.start, foot) <= length && between(arc.end, foot) <= length {
        true => to_an_end.min(between(point, foot)),
        false => to_an_end,
    }
}

/// For a box, the least and the greatest that the distance from `shape` to a geometry in it can be.
pub fn distance_range(shape: &Shape, are_points: bool) -> impl Fn(Envelope) -> Option<(f64, f64)> {
    let (envelope, is_point) = (shape.envelope(), shape.as_point().is_some());
    let own = envelope.and_then(Circle::around).map(Circle::tightened);
    move |area| {
        let envelope =
            envelope.filter(|&envelope| DEGREES.covers(envelope) && DEGREES.covers(area))?;
        let (mut least, mut greatest) = (0.0, PI * RADIUS);
        if let Some((own, other)) = own.zip(Circle::around(area)) {
            let apart = between(own.centre(), other.centre());
            // A table has many chunks, and the bounds of the far ones need not be tight.
            let other = if apart < 8.0 * other.radius {
                other.tightened()
            } else {
                other
            };
            (least, greatest) = (
                apart - own.radius - other.radius,
                apart + own.radius + other.radius,
            );
        }
        // This does not hold for an arc, which bulges towards the pole, out of its envelope.
        if are_points && is_point {
            let latitudes = (area.ymin - envelope.ymax).max(envelope.ymin - area.ymax);
            least = least.max(latitudes * METRES_PER_DEGREE);
        }
        Some(((least - SLACK).max(0.0), greatest + SLACK))
    }
}

/// A box around all places within `metres` of a geometry with this envelope. It spans every longitude
/// if it would otherwise hold a pole or cross the date line.
pub fn reach(envelope: Envelope, metres: f64) -> Envelope {
    let Some(circle) = Circle::around(envelope) else {
        return DEGREES;
    };
    let (centre, degrees) = (
        circle.centre(),
        (circle.radius + metres + SLACK) / METRES_PER_DEGREE,
    );
    let (ymin, ymax) = (centre.y - degrees, centre.y + degrees);
    // A degree of longitude is shortest on the side that is nearer a pole.
    let latitude = ymin.abs().max(ymax.abs()).min(90.0);
    let longitudes = degrees / latitude.to_radians().cos();
    match centre.x.abs() + longitudes < 180.0 {
        true => Envelope::new([centre.x - longitudes, ymin, centre.x + longitudes, ymax]),
        false => Envelope {
            ymin,
            ymax,
            ..DEGREES
        },
    }
}

/// A circle around a box. It is less than a hemisphere, so it also holds every arc between points of
/// the box. Circles know nothing of the date line or the poles.
#[derive(Clone, Copy)]
struct Circle {
    area: Envelope,
    radius: f64,
}

impl Circle {
    fn around(area: Envelope) -> Option<Self> {
        // The way to any point is no longer than that along a parallel and then a meridian.
        let width = (area.xmax - area.xmin) * area.rect().center().y.to_radians().cos();
        let degrees = (width + (area.ymax - area.ymin)) / 2.0;
        // In a wider box, the farthest point need not be a corner.
        let is_small = degrees < 89.0 && area.xmax - area.xmin <= 180.0;
        (is_small && DEGREES.covers(area)).then_some(Self {
            area,
            radius: degrees * METRES_PER_DEGREE,
        })
    }

    fn centre(self) -> Coord {
        self.area.rect().center()
    }

    /// The same, through the farthest corner.
    fn tightened(self) -> Self {
        let [low, _, high, _] = self.area.corners();
        Self {
            radius: between(self.centre(), low).max(between(self.centre(), high)),
            ..self
        }
    }
}
