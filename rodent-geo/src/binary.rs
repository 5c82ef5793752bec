//! One pass over well-known binary (WKB) that checks it and finds its coordinates.
//!
//! The `wkb` crate allocates for each polygon and trusts the headers of a multi-geometry's members.
//! This pass allocates nothing, so it is cheap enough to find every row's envelope, and whatever it
//! accepts is safe to give to that crate.

use datafusion::common::{DataFusionError, Result, exec_datafusion_err};
use geo::Coord;
use geo_traits::GeometryTrait;

use crate::envelope::Envelope;

/// How deeply collections may nest, in any notation.
pub const MAX_DEPTH: usize = 32;

/// How a little-endian point in two dimensions starts.
pub const POINT_HEADER: [u8; 5] = [1, 1, 0, 0, 0];
pub const POINT_BYTES: usize = 21;

/// The flags of PostGIS's extended WKB.
const HAS_Z: u32 = 1 << 31;
const HAS_M: u32 = 1 << 30;
const HAS_SRID: u32 = 1 << 29;

/// A geometry's type.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Kind {
    Point,
    LineString,
    Polygon,
    MultiPoint,
    MultiLineString,
    MultiPolygon,
    GeometryCollection,
}

/// What a sequence of coordinates is. A polygon's holes follow its shell.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Role {
    Point,
    Line,
    Shell,
    Hole,
}

#[derive(Clone, Copy, PartialEq)]
struct Encoding {
    is_little_endian: bool,
    has_z: bool,
    has_m: bool,
}

impl Encoding {
    fn stride(self) -> usize {
        8 * (2 + usize::from(self.has_z) + usize::from(self.has_m))
    }
}

/// Coordinates as they lie in WKB.
pub struct Sequence<'a> {
    bytes: &'a [u8],
    encoding: Encoding,
}

impl Sequence<'_> {
    #[inline]
    pub fn coords(&self) -> impl ExactSizeIterator<Item = Coord> {
        let number = |bytes| match self.encoding.is_little_endian {
            true => f64::from_le_bytes(bytes),
            false => f64::from_be_bytes(bytes),
        };
        self.bytes
            .chunks_exact(self.encoding.stride())
            .map(move |bytes| {
                let (numbers, _) = bytes.as_chunks::<8>();
                Coord {
                    x: number(numbers[0]),
                    y: number(numbers[1]),
                }
            })
    }

    /// `None` if a coordinate is NaN or infinite.
    pub fn envelope(&self) -> Option<Envelope> {
        let (mut envelope, mut is_finite) = (Envelope::EMPTY, true);
        for coord in self.coords() {
            envelope = envelope.union(Envelope::of_point(coord));
            is_finite &= coord.x.is_finite() & coord.y.is_finite();
        }
        is_finite.then_some(envelope)
    }
}

/// The coordinates of a finite point in the usual encoding. Most rows of many tables are one.
#[inline]
pub fn plain_point(wkb: &[u8]) -> Option<Coord> {
    let wkb: &[u8; POINT_BYTES] = wkb.try_into().ok()?;
    let (numbers, _) = wkb.strip_prefix(&POINT_HEADER)?.as_chunks::<8>();
    let (x, y) = (
        f64::from_le_bytes(numbers[0]),
        f64::from_le_bytes(numbers[1]),
    );
    (x.is_finite() & y.is_finite()).then_some(Coord { x, y })
}

/// `None` for a geometry that has no position: it is empty, or has an x or y that is not finite.
#[inline]
pub fn envelope(wkb: &[u8]) -> Result<Option<Envelope>> {
    if let Some(point) = plain_point(wkb) {
        return Ok(Some(Envelope::of_point(point)));
    }
    let mut all = Some(Envelope::EMPTY);
    walk(wkb, |_, sequence| {
        all = all
            .zip(sequence.envelope())
            .map(|(all, part)| all.union(part));
    })?;
    Ok(all.filter(|all| !all.is_empty()))
}

/// Checks that `wkb` is one whole geometry in ISO or extended WKB. It allocates nothing, and refuses
/// collections that are nested more than 32 deep.
pub fn validate_wkb(wkb: &[u8]) -> Result<()> {
    walk(wkb, |_, _| {}).map(drop)
}

/// Shows `visit` each sequence of coordinates that is not empty.
pub fn walk<'a>(wkb: &'a [u8], mut visit: impl FnMut(Role, Sequence<'a>)) -> Result<Kind> {
    let mut reader = Reader { rest: wkb };
    let kind = reader.header().and_then(|(kind, encoding)| {
        reader.body(kind, encoding, 0, &mut visit)?;
        reader
            .rest
            .is_empty()
            .then_some(kind)
            .ok_or("there are bytes after the geometry")
    });
    kind.map_err(|cause| malformed(cause, wkb.len() - reader.rest.len(), wkb.len()))
}

pub fn write(geometry: &impl GeometryTrait<T = f64>) -> Result<Vec<u8>> {
    let mut wkb = Vec::new();
    wkb::writer::write_geometry(&mut wkb, geometry, &Default::default())
        .map_err(|cause| exec_datafusion_err!("cannot write a geometry as WKB: {cause}"))?;
    Ok(wkb)
}

#[cold]
fn malformed(cause: &str, at: usize, len: usize) -> DataFusionError {
    exec_datafusion_err!(
        "a geometry is not valid WKB: {cause}, at byte {at} of {len}; correct or remove the value"
    )
}

type Step<T> = std::result::Result<T, &'static str>;

struct Reader<'a> {
    rest: &'a [u8],
}

impl<'a> Reader<'a> {
    const ENDS_EARLY: &'static str = "it ends too soon";

    fn take(&mut self, len: usize) -> Step<&'a [u8]> {
        self.rest.split_off(..len).ok_or(Self::ENDS_EARLY)
    }

    fn integer(&mut self, is_little_endian: bool) -> Step<u32> {
        let bytes = self.take(4)?.as_chunks::<4>().0[0];
        Ok(match is_little_endian {
            true => u32::from_le_bytes(bytes),
            false => u32::from_be_bytes(bytes),
        })
    }

    fn header(&mut self) -> Step<(Kind, Encoding)> {
        const UNKNOWN: &str = "its type is not a point, line, polygon or collection of those";
        let is_little_endian = match self.take(1)? {
            [0] => false,
            [1] => true,
            _ => return Err("its byte order is neither 0 nor 1"),
        };
        let flagged = self.integer(is_little_endian)?;
        let code = flagged & !(HAS_Z | HAS_M | HAS_SRID);
        let (has_z, has_m) = match code / 1000 {
            0 => (flagged & HAS_Z != 0, flagged & HAS_M != 0),
            dimensions @ 1..=3 if code == flagged => (dimensions != 2, dimensions != 1),
            _ => return Err(UNKNOWN),
        };
        let kind = match code % 1000 {
            1 => Kind::Point,
            2 => Kind::LineString,
            3 => Kind::Polygon,
            4 => Kind::MultiPoint,
            5 => Kind::MultiLineString,
            6 => Kind::MultiPolygon,
            7 => Kind::GeometryCollection,
            _ => return Err(UNKNOWN),
        };
        if flagged & HAS_SRID != 0 {
            self.take(4)?;
        }
        Ok((
            kind,
            Encoding {
                is_little_endian,
                has_z,
                has_m,
            },
        ))
    }

    fn sequence(&mut self, count: u32, encoding: Encoding) -> Step<Sequence<'a>> {
        let bytes = self.take((count as usize).saturating_mul(encoding.stride()))?;
        Ok(Sequence { bytes, encoding })
    }

    fn body(
        &mut self,
        kind: Kind,
        encoding: Encoding,
        depth: usize,
        visit: &mut impl FnMut(Role, Sequence<'a>),
    ) -> Step<()> {
        if kind == Kind::Point {
            let point = self.sequence(1, encoding)?;
            // WKB has no count for a point, so an empty one is written as NaNs.
            if !point
                .coords()
                .all(|coord| coord.x.is_nan() && coord.y.is_nan())
            {
                visit(Role::Point, point);
            }
            return Ok(());
        }
        let count = self.integer(encoding.is_little_endian)?;
        match kind {
            Kind::LineString if count > 0 => visit(Role::Line, self.sequence(count, encoding)?),
            Kind::Point | Kind::LineString => {}
            Kind::Polygon => self.rings(count, encoding, visit)?,
            Kind::MultiPoint => self.members(Kind::Point, count, encoding, visit)?,
            Kind::MultiLineString => self.members(Kind::LineString, count, encoding, visit)?,
            Kind::MultiPolygon => self.members(Kind::Polygon, count, encoding, visit)?,
            Kind::GeometryCollection if depth >= MAX_DEPTH => {
                return Err("its collections are nested more than 32 deep");
            }
            Kind::GeometryCollection => {
                for _ in 0..count {
                    let (kind, encoding) = self.header()?;
                    self.body(kind, encoding, depth + 1, visit)?;
                }
            }
        }
        Ok(())
    }

    fn rings(
        &mut self,
        count: u32,
        encoding: Encoding,
        visit: &mut impl FnMut(Role, Sequence<'a>),
    ) -> Step<()> {
        let mut has_shell = false;
        for number in 0..count {
            let coords = self.integer(encoding.is_little_endian)?;
            let ring = self.sequence(coords, encoding)?;
            match (coords, number) {
                (0, _) => {}
                (_, 0) => {
                    has_shell = true;
                    visit(Role::Shell, ring);
                }
                _ if has_shell => visit(Role::Hole, ring),
                _ => return Err("an empty polygon has a hole"),
            }
        }
        Ok(())
    }

    fn members(
        &mut self,
        kind: Kind,
        count: u32,
        encoding: Encoding,
        visit: &mut impl FnMut(Role, Sequence<'a>),
    ) -> Step<()> {
        for _ in 0..count {
            let before = self.rest.len();
            // A longer header has an SRID, which only the outermost geometry may.
            if self.header()? != (kind, encoding) || before - self.rest.len() != POINT_HEADER.len()
            {
                return Err("a member differs from its multi-geometry in type or encoding");
            }
            self.body(kind, encoding, 0, visit)?;
        }
        Ok(())
    }
}
