//! A shape as one of the `geo` crate's geometries, for its algorithms to work on.

use geo::{
    Geometry, LineString, MultiLineString, MultiPoint, MultiPolygon, Point, Polygon, Validation,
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

    pub(super) fn points(&self) -> impl Iterator<Item = Point> {
        let points = self.parts.iter().filter(|part| part.role == Role::Point);
        points.map(|point| Point(point.start()))
    }

    pub(super) fn polygons(&self) -> impl Iterator<Item = Polygon> {
        let path = |ring: &Part| ring.path.clone();
        let members = self.parts.chunk_by(|_, next| next.role == Role::Hole);
        let polygons = members.filter(|parts| parts[0].role == Role::Shell);
        polygons
            .map(move |rings| Polygon::new(path(&rings[0]), rings[1..].iter().map(path).collect()))
    }
}
