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

#[inline]
pub fn between(a: Coord, b: Coord) -> f64 {
    HaversineMeasure::new(RADIUS).distance(Point(a), Point(b))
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

/// The least and the greatest that the distance from `shape` to a geometry in `area` can be.
pub fn distance_range(shape: &Shape, area: Envelope, are_points: bool) -> Option<(f64, f64)> {
    let envelope = shape.envelope()?;
    let degrees = Envelope::new([-720.0, -90.0, 720.0, 90.0]);
    if !degrees.covers(area) || !degrees.covers(envelope) {
        return None;
    }
    let (mut least, mut greatest) = (0.0, PI * RADIUS);
    if let Some(((a, a_radius), (b, b_radius))) = circle(area).zip(circle(envelope)) {
        least = between(a, b) - a_radius - b_radius;
        greatest = between(a, b) + a_radius + b_radius;
    }
    // This does not hold for an arc, which bulges towards the pole, out of its envelope.
    if are_points && shape.as_point().is_some() {
        let latitudes = (area.ymin - envelope.ymax).max(envelope.ymin - area.ymax);
        least = least.max(latitudes * METRES_PER_DEGREE);
    }
    Some(((least - SLACK).max(0.0), greatest + SLACK))
}

/// The centre and radius of a circle around a box. It is less than a hemisphere, so it also holds
/// every arc between points of the box. Circles know nothing of the date line or the poles.
fn circle(area: Envelope) -> Option<(Coord, f64)> {
    let centre = area.rect().center();
    let radius = area
        .corners()
        .map(|corner| between(centre, corner))
        .into_iter()
        .fold(0.0, f64::max);
    // In a wider box, the farthest point need not be a corner.
    (area.xmax - area.xmin <= 180.0 && radius < 89.0 * METRES_PER_DEGREE)
        .then_some((centre, radius))
}
