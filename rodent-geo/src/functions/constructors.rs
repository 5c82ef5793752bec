//! Functions that make geometries.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, BinaryArray};
use arrow::buffer::{NullBuffer, OffsetBuffer};
use arrow::compute::cast;
use arrow::datatypes::DataType;
use datafusion::common::{Result, exec_err};
use geo::{Buffer, Centroid, Geometry, LineString, Point, Polygon};

use super::Arguments;
use crate::binary::{self, POINT_BYTES, POINT_HEADER, validate_wkb};
use crate::envelope::Envelope;
use crate::guard::guarded;
use crate::shape::Shape;
use crate::text::{geojson_to_wkb, parse_each, wkt_to_wkb};

/// Every point has the same length, so this is one tight loop, cheap enough to do for each row of a
/// filter on two plain columns.
pub fn point(arguments: &Arguments) -> Result<ArrayRef> {
    let (xs, ys) = (arguments.numbers(0)?, arguments.numbers(1)?);
    if i32::try_from(xs.len() * POINT_BYTES).is_err() {
        return exec_err!(
            "a batch of {} points is too large; lower the batch size",
            xs.len()
        );
    }
    let points = xs.values().iter().zip(ys.values()).map(|(x, y)| {
        let mut wkb = [0; POINT_BYTES];
        wkb[..5].copy_from_slice(&POINT_HEADER);
        wkb[5..13].copy_from_slice(&x.to_le_bytes());
        wkb[13..].copy_from_slice(&y.to_le_bytes());
        wkb
    });
    let bytes = points.collect::<Vec<_>>().into_flattened();
    let offsets = OffsetBuffer::from_repeated_length(POINT_BYTES, xs.len());
    let nulls = NullBuffer::union(xs.nulls(), ys.nulls());
    Ok(Arc::new(BinaryArray::try_new(
        offsets,
        bytes.into(),
        nulls,
    )?))
}

pub fn make_envelope(arguments: &Arguments) -> Result<ArrayRef> {
    let sides = (0..4)
        .map(|at| arguments.numbers(at))
        .collect::<Result<Vec<_>>>()?;
    let rectangles = (0..arguments.rows()).map(|row| {
        if sides.iter().any(|side| side.is_null(row)) {
            return Ok(None);
        }
        let sides = [0, 1, 2, 3].map(|at| sides[at].value(row));
        if sides.iter().any(|side| side.is_infinite()) {
            return exec_err!("ST_MakeEnvelope cannot take an infinite side; use a large number");
        }
        binary::write(&rectangle(Envelope::new(sides))).map(Some)
    });
    Ok(Arc::new(rectangles.collect::<Result<BinaryArray>>()?))
}

/// With its corners in PostGIS's order.
fn rectangle(envelope: Envelope) -> Polygon {
    let [a, b, c, d] = envelope.corners();
    Polygon::new(LineString(vec![a, d, c, b, a]), Vec::new())
}

pub fn from_text(arguments: &Arguments) -> Result<ArrayRef> {
    wkt_to_wkb(&arguments.array(0)?)
}

pub fn from_geojson(arguments: &Arguments) -> Result<ArrayRef> {
    parse_each(&arguments.array(0)?, geojson_to_wkb)
}

/// The same bytes, checked. Only the field's metadata changes.
pub fn from_wkb(arguments: &Arguments) -> Result<ArrayRef> {
    let geometries = arguments.geometries(0)?;
    geometries.iter().flatten().try_for_each(validate_wkb)?;
    Ok(cast(geometries.array(), &DataType::Binary)?)
}

pub fn centroid(arguments: &Arguments) -> Result<ArrayRef> {
    map(arguments, |wkb| {
        let geometry = Shape::read(wkb)?.geometry();
        let centroid = guarded("find a centroid", || geometry.centroid())?;
        binary::write(&centroid.unwrap_or(Point::new(f64::NAN, f64::NAN))).map(Some)
    })
}

pub fn envelope(arguments: &Arguments) -> Result<ArrayRef> {
    map(arguments, |wkb| {
        let Some(envelope) = binary::envelope(wkb)? else {
            return Ok(Some(wkb.to_vec()));
        };
        let geometry: Geometry = match envelope.corners() {
            [low, _, high, _] if low == high => Point(low).into(),
            [low, _, high, _] if low.x == high.x || low.y == high.y => {
                LineString(vec![low, high]).into()
            }
            _ => rectangle(envelope).into(),
        };
        binary::write(&geometry).map(Some)
    })
}

pub fn buffer(arguments: &Arguments) -> Result<ArrayRef> {
    let (geometries, distances) = (arguments.geometries(0)?, arguments.numbers(1)?);
    let buffers = geometries.iter().zip(&distances).map(|(wkb, distance)| {
        let Some((wkb, distance)) = wkb.zip(distance) else {
            return Ok(None);
        };
        if !distance.is_finite() {
            return exec_err!("the distance of ST_Buffer must be finite, and this is {distance}");
        }
        let geometry = Shape::read(wkb)?.geometry();
        let buffer = guarded("make a buffer", || geometry.buffer(distance))?;
        match &buffer.0[..] {
            [polygon] => binary::write(polygon).map(Some),
            _ => binary::write(&buffer).map(Some),
        }
    });
    Ok(Arc::new(buffers.collect::<Result<BinaryArray>>()?))
}

fn map(arguments: &Arguments, each: impl Fn(&[u8]) -> Result<Option<Vec<u8>>>) -> Result<ArrayRef> {
    Ok(Arc::new(
        arguments.geometries(0)?.map::<_, BinaryArray>(each)?,
    ))
}
