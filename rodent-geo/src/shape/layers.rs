//! The full relation of two shapes, from `geo`'s.
//!
//! `geo` relates points, lines or polygons, but not a collection of several kinds or of polygons that
//! overlap. So a collection is split into a layer of each kind, and the layers are related.

use geo::coordinate_position::CoordPos;
use geo::dimensions::Dimensions;
use geo::orient::Direction;
use geo::{
    BooleanOps, CoordsIter, Geometry, HasDimensions, Intersects, MultiLineString, MultiPoint,
    MultiPolygon, Orient, Point, Relate, Validation, unary_union,
};

use super::{Predicate, Shape};
use crate::binary::Kind;

/// Whether `predicate` holds of two shapes that are not empty. It may panic if one is not valid.
pub fn holds(predicate: Predicate, first: &Shape, second: &Shape) -> bool {
    let (a, b) = (layers(first), layers(second));
    if let ([a], [b]) = (&a[..], &b[..]) {
        let relation = a.relate(b);
        return match predicate {
            Predicate::Contains => relation.is_contains(),
            Predicate::Covers => relation.is_covers(),
            Predicate::Equals => relation.is_equal_topo(),
            Predicate::Touches => relation.is_touches(),
            Predicate::Crosses => relation.is_crosses(),
            _ => relation.is_overlaps(),
        };
    }
    let dimensions = |layers: &[Geometry]| layers.iter().map(Geometry::dimensions).max();
    let (of_a, of_b) = (dimensions(&a), dimensions(&b));
    let shared = shared_interior(&a, &b).min(shared_interior(&b, &a));
    let interiors_meet = shared > Some(Dimensions::Empty);
    match predicate {
        Predicate::Contains => interiors_meet && covers(&a, &b),
        Predicate::Covers => covers(&a, &b),
        Predicate::Equals => covers(&a, &b) && covers(&b, &a),
        Predicate::Touches => !interiors_meet && first.intersects(second),
        Predicate::Crosses if of_a < of_b => interiors_meet && !covers(&b, &a),
        Predicate::Crosses if of_a > of_b => interiors_meet && !covers(&a, &b),
        Predicate::Crosses => {
            of_a == Some(Dimensions::OneDimensional) && shared == Some(Dimensions::ZeroDimensional)
        }
        _ if of_a == Some(Dimensions::OneDimensional) && shared != of_a => false,
        _ => of_a == of_b && interiors_meet && !covers(&a, &b) && !covers(&b, &a),
    }
}

/// Its polygons, lines and points, without those that an earlier layer covers.
fn layers(shape: &Shape) -> Vec<Geometry> {
    if shape.kind != Kind::GeometryCollection {
        return vec![shape.geometry()];
    }
    let mut polygons: MultiPolygon = shape.polygons().collect();
    if polygons.0.len() > 1 && !polygons.is_valid() {
        polygons = unary_union(&polygons.orient(Direction::Default));
    }
    let lines: MultiLineString = shape
        .lines()
        .filter(|line| !polygons.relate(line).is_covers())
        .collect();
    let is_apart = |point: &Point| !polygons.intersects(point) && !lines.intersects(point);
    let points: MultiPoint = shape.points().filter(is_apart).collect();
    let layers: [Geometry; 3] = [polygons.into(), lines.into(), points.into()];
    layers
        .into_iter()
        .filter(|layer| !layer.is_empty())
        .collect()
}

/// The dimensions of what two interiors share. A point of `b` on the boundary of `a`'s polygons is not
/// in the interior of `a`, even if one of its lines passes there.
fn shared_interior(a: &[Geometry], b: &[Geometry]) -> Option<Dimensions> {
    let shared = |a: &Geometry, b: &Geometry| a.relate(b).get(CoordPos::Inside, CoordPos::Inside);
    let with_layer = |layer: &Geometry| match a {
        [polygons @ Geometry::MultiPolygon(_), rest @ ..]
            if layer.dimensions() == Dimensions::ZeroDimensional =>
        {
            let apart = layer
                .coords_iter()
                .filter(|point| !polygons.intersects(point));
            let apart = Geometry::MultiPoint(apart.collect());
            rest.iter()
                .map(|own| shared(own, &apart))
                .chain([shared(polygons, layer)])
                .max()
        }
        _ => a.iter().map(|own| shared(own, layer)).max(),
    };
    b.iter().filter_map(with_layer).max()
}

fn covers(outer: &[Geometry], inner: &[Geometry]) -> bool {
    let one_covers = |inner: &Geometry| outer.iter().any(|outer| outer.relate(inner).is_covers());
    inner.iter().all(|layer| match (layer, outer) {
        _ if one_covers(layer) => true,
        (Geometry::MultiPoint(points), _) => points.iter().all(|&point| one_covers(&point.into())),
        // A line may run out of the polygons and along the lines.
        (
            _,
            [
                Geometry::MultiPolygon(polygons),
                Geometry::MultiLineString(lines),
                ..,
            ],
        ) => {
            let paths = match layer {
                Geometry::LineString(path) => path.clone().into(),
                Geometry::MultiLineString(paths) => paths.clone(),
                _ => return false,
            };
            let is_covered = |path: &geo::LineString| one_covers(&path.clone().into());
            paths.iter().filter(|path| !is_covered(path)).all(|path| {
                lines
                    .relate(&polygons.clip(&path.clone().into(), true))
                    .is_covers()
            })
        }
        _ => false,
    })
}
