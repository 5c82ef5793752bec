//! Where a point or a box lies in relation to a shape.

use geo::coordinate_position::{CoordPos, coord_pos_relative_to_ring};
use geo::{Contains, Coord, Intersects};

use super::Shape;
use crate::binary::Role;
use crate::envelope::Envelope;

impl Shape {
    /// Inside means in the interior of one of its polygons. A point on one of its lines or points is
    /// on the boundary.
    #[inline]
    pub(super) fn locate(&self, point: Coord) -> CoordPos {
        let spot = Envelope::of_point(point);
        if !self.envelope.covers(spot) {
            return CoordPos::Outside;
        }
        if self.is_rectangle {
            return match self.envelope.surrounds(spot) {
                true => CoordPos::Inside,
                false => CoordPos::OnBoundary,
            };
        }
        match self.raster() {
            Some(raster) => raster.locate(point, || self.locate_exactly(point)),
            None => self.locate_exactly(point),
        }
    }

    fn locate_exactly(&self, point: Coord) -> CoordPos {
        let point = point + Coord::zero();
        if matches!(&self.parts[..], [only] if only.is_ring()) {
            return self.locate_in_ring(0, point);
        }
        let spot = Envelope::of_point(point);
        // The polygons in whose shell it is, and those in or on one of whose holes it is.
        let (mut in_shell, mut in_hole) = (Vec::new(), Vec::new());
        let (mut is_on_a_ring, mut is_near_a_line) = (false, false);
        self.any_part(spot, |at| {
            let part = &self.parts[at];
            if !part.is_ring() {
                is_near_a_line = true;
                return false;
            }
            let position = self.locate_in_ring(at, point);
            is_on_a_ring |= position == CoordPos::OnBoundary;
            match (part.role, position) {
                (Role::Shell, CoordPos::Inside) => in_shell.push(part.shell),
                (Role::Hole, CoordPos::Inside | CoordPos::OnBoundary) => in_hole.push(part.shell),
                _ => {}
            }
            false
        });
        if in_shell.iter().any(|polygon| !in_hole.contains(polygon)) {
            CoordPos::Inside
        } else if is_on_a_ring
            || is_near_a_line && self.any_edge(spot, |edge| edge.intersects(&point))
        {
            CoordPos::OnBoundary
        } else {
            CoordPos::Outside
        }
    }

    fn locate_in_ring(&self, at: usize, point: Coord) -> CoordPos {
        match self.ring_index(at) {
            Some(ring) if ring.contains(&point) => CoordPos::Inside,
            Some(ring) if ring.intersects(&point) => CoordPos::OnBoundary,
            Some(_) => CoordPos::Outside,
            None => coord_pos_relative_to_ring(point, &self.parts[at].path),
        }
    }

    /// Inside or outside if all of `area` is, and otherwise on the boundary.
    pub(super) fn locate_area(&self, area: Envelope) -> CoordPos {
        let shared = self.envelope.intersection(area);
        if shared.is_empty() {
            return CoordPos::Outside;
        }
        if self.is_rectangle && self.envelope.surrounds(area) {
            return CoordPos::Inside;
        }
        if self.is_rectangle
            || shared == self.envelope
            || self.any_edge(shared, |edge| shared.rect().intersects(&edge))
        {
            return CoordPos::OnBoundary;
        }
        // If it was cut to the envelope, then this is outside, since no edge touches the cut.
        self.locate(shared.corners()[0])
    }
}
