//! Functions that tell something of one geometry.

use std::sync::Arc;

use arrow::array::{
    Array, ArrayRef, BooleanArray, Float64Array, Int32Array, Int64Array, StringArray,
};
use datafusion::common::{Result, exec_err};
use geo::{Area, Euclidean, Length};

use super::Arguments;
use crate::binary::{self, Kind};
use crate::field::crs_of;
use crate::guard::guarded;
use crate::shape::Shape;
use crate::text::wkb_to_wkt;

fn map<A, T>(arguments: &Arguments, each: impl Fn(&[u8]) -> Result<Option<T>>) -> Result<ArrayRef>
where
    A: Array + FromIterator<Option<T>> + 'static,
{
    Ok(Arc::new(arguments.geometries(0)?.map::<T, A>(each)?))
}

fn measure(arguments: &Arguments, of: fn(&Shape) -> f64) -> Result<ArrayRef> {
    // The sum of no floats is negative zero, and adding zero makes it positive.
    map::<Float64Array, _>(arguments, |wkb| Ok(Some(of(&Shape::read(wkb)?) + 0.0)))
}

pub fn area(arguments: &Arguments) -> Result<ArrayRef> {
    measure(arguments, |shape| shape.geometry().unsigned_area())
}

pub fn length(arguments: &Arguments) -> Result<ArrayRef> {
    measure(arguments, |shape| {
        shape.lines().map(|line| Euclidean.length(&line)).sum()
    })
}

pub fn perimeter(arguments: &Arguments) -> Result<ArrayRef> {
    measure(arguments, |shape| {
        shape.rings().map(|ring| Euclidean.length(ring)).sum()
    })
}

pub fn as_text(arguments: &Arguments) -> Result<ArrayRef> {
    wkb_to_wkt(arguments.geometries(0)?.array())
}

pub fn as_geojson(arguments: &Arguments) -> Result<ArrayRef> {
    map::<StringArray, _>(arguments, |wkb| {
        Ok(Some(
            geojson::GeometryValue::from(&Shape::read(wkb)?.geometry()).to_string(),
        ))
    })
}

pub fn geometry_type(arguments: &Arguments) -> Result<ArrayRef> {
    map::<StringArray, _>(arguments, |wkb| {
        Ok(Some(format!("ST_{:?}", binary::walk(wkb, |_, _| {})?)))
    })
}

pub fn srid(arguments: &Arguments) -> Result<ArrayRef> {
    let srid = crs_of(arguments.field(0)).and_then(|crs| crs.srid());
    map::<Int32Array, _>(arguments, |_| Ok(Some(srid.unwrap_or(0))))
}

fn vertices(wkb: &[u8]) -> Result<i64> {
    let mut count = 0;
    binary::walk(wkb, |_, sequence| count += sequence.coords().len() as i64)?;
    Ok(count)
}

pub fn count_points(arguments: &Arguments) -> Result<ArrayRef> {
    map::<Int64Array, _>(arguments, |wkb| vertices(wkb).map(Some))
}

pub fn is_empty(arguments: &Arguments) -> Result<ArrayRef> {
    map::<BooleanArray, _>(arguments, |wkb| Ok(Some(vertices(wkb)? == 0)))
}

pub fn is_valid(arguments: &Arguments) -> Result<ArrayRef> {
    map::<BooleanArray, _>(arguments, |wkb| {
        let shape = Shape::read(wkb)?;
        Ok(Some(
            guarded("check validity", || shape.is_valid()).unwrap_or(false),
        ))
    })
}

/// A point's x (0) or y (1).
pub fn coordinate<const AXIS: usize>(arguments: &Arguments) -> Result<ArrayRef> {
    map::<Float64Array, _>(arguments, |wkb| {
        let mut point = binary::plain_point(wkb);
        if point.is_none() {
            let kind = binary::walk(wkb, |_, sequence| point = sequence.coords().next())?;
            if kind != Kind::Point {
                return exec_err!(
                    "ST_X and ST_Y take a point, and this is a {kind:?}; try its ST_Centroid"
                );
            }
        }
        Ok(point.map(|point| [point.x, point.y][AXIS]))
    })
}

/// The envelope's xmin (0), ymin, xmax or ymax (3).
pub fn side<const SIDE: usize>(arguments: &Arguments) -> Result<ArrayRef> {
    map::<Float64Array, _>(arguments, |wkb| {
        Ok(binary::envelope(wkb)?.map(|envelope| envelope.sides()[SIDE] + 0.0))
    })
}
