//! A shape as one of the `geo` crate's geometries, for its algorithms to work on.

use geo::{
    Geometry, GeometryCollection, Intersects, LineString, MultiLineString, MultiPoint,
    MultiPolygon, Orient, Point, Polygon, Validation, orient::Direction, unary_union,
};

use super::{Part, Shape};
use crate::binary::{Kind, Role};

impl Shape {
    /// Empty members are left out, and collections are flattened.
    pub fn geometry(&self) -> Geometry {
        let nothing = || LineString(Vec::new());
        match self.kind {
            Kind::Point if !self.is_empty() => Point(self.parts[0].start()).into(),
            Kind::Point | Kind::MultiPoint => self.points().collect::<MultiPoint>().into(),
            Kind::LineString => self.lines().next().unwrap_or_else(nothing).into(),
            Kind::MultiLineString => self.lines().collect::<MultiLineString>().into(),
            Kind::Polygon => self.polygons().next().unwrap_or_else(Polygon::empty).into(),
            Kind::MultiPolygon => self.polygons().collect::<MultiPolygon>().into(),
            Kind::GeometryCollection => {
                let points = self.points().map(Geometry::from);
                let lines = self.lines().map(Geometry::from);
                let members = points
                    .chain(lines)
                    .chain(self.polygons().map(Geometry::from));
                Geometry::GeometryCollection(members.collect())
            }
        }
    }

    /// The same points of the plane, in a form that `geo` can relate: the polygons of a collection
    /// may overlap, and those of a multi-polygon do not.
    pub(super) fn dissolved(&self) -> Geometry {
        if self.kind != Kind::GeometryCollection {
            return self.geometry();
        }
        let mut polygons: MultiPolygon = self.polygons().collect();
        if polygons.0.len() > 1 && !polygons.is_valid() {
            polygons = unary_union(&polygons.orient(Direction::Default));
        }
        let lines: MultiLineString = self.lines().collect();
        let is_apart = |point: &Point| !polygons.intersects(point) && !lines.intersects(point);
        let points: MultiPoint = self.points().filter(is_apart).collect();
        match (points.0.len(), lines.0.len(), polygons.0.len()) {
            (0, 0, _) => polygons.into(),
            (0, _, 0) => lines.into(),
            (_, 0, 0) => points.into(),
            _ => {
                let members = vec![points.into(), lines.into(), polygons.into()];
                Geometry::GeometryCollection(GeometryCollection(members))
            }
        }
    }

    /// May panic.
    pub fn is_valid(&self) -> bool {
        !self.is_malformed && (self.is_empty() || self.geometry().is_valid())
    }

    /// Its lines, without the rings of its polygons.
    pub fn lines(&self) -> impl Iterator<Item = LineString> {
        let lines = self.parts.iter().filter(|part| part.role == Role::Line);
        lines.map(|line| line.path.clone())
    }

    pub fn rings(&self) -> impl Iterator<Item = &LineString> {
        self.parts
            .iter()
            .filter(|part| part.is_ring())
            .map(|ring| &ring.path)
    }

    fn points(&self) -> impl Iterator<Item = Point> {
        let points = self.parts.iter().filter(|part| part.role == Role::Point);
        points.map(|point| Point(point.start()))
    }

    fn polygons(&self) -> impl Iterator<Item = Polygon> {
        let path = |ring: &Part| ring.path.clone();
        let members = self.parts.chunk_by(|_, next| next.role == Role::Hole);
        let polygons = members.filter(|parts| parts[0].role == Role::Shell);
        polygons
            .map(move |rings| Polygon::new(path(&rings[0]), rings[1..].iter().map(path).collect()))
    }
}
