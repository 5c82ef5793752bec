//! Functions of two geometries: predicates and distances.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, BooleanArray, Float64Array, new_null_array};
use arrow::buffer::{BooleanBuffer, NullBuffer};
use arrow::datatypes::DataType;
use datafusion::common::{Result, ScalarValue};
use geo::{Coord, Distance, Euclidean};

use super::Arguments;
use crate::binary::plain_point;
use crate::column::{WkbColumn, scalar_wkb};
use crate::shape::{self, Predicate, Shape, sphere};

/// Two geometry arguments. A constant one is never repeated for each row.
enum Pair {
    Null,
    Constant {
        rows: WkbColumn,
        shape: Arc<Shape>,
        is_swapped: bool,
    },
    Columns(WkbColumn, WkbColumn),
}

impl Pair {
    fn new(arguments: &Arguments) -> Result<Self> {
        if [0, 1]
            .iter()
            .any(|&at| arguments.constant(at).is_some_and(ScalarValue::is_null))
        {
            return Ok(Self::Null);
        }
        let constant = |at| Some((at, scalar_wkb(arguments.constant(at)?)?));
        let longest = [0, 1]
            .into_iter()
            .filter_map(constant)
            .max_by_key(|(_, wkb)| wkb.len());
        Ok(match longest {
            Some((at, wkb)) => Self::Constant {
                rows: arguments.geometries(1 - at)?,
                shape: shape::constant(wkb)?,
                is_swapped: at == 0,
            },
            None => Self::Columns(arguments.geometries(0)?, arguments.geometries(1)?),
        })
    }
}

/// The shape of the latest WKB. A join repeats one value for many rows in a row.
#[derive(Default)]
struct Latest<'a>(Option<(&'a [u8], Shape)>);

impl<'a> Latest<'a> {
    fn shape(&mut self, wkb: &'a [u8]) -> Result<&Shape> {
        let known = self
            .0
            .take()
            .filter(|(known, _)| std::ptr::eq(*known, wkb) || *known == wkb);
        let latest = match known {
            Some(known) => known,
            None => (wkb, Shape::read(wkb)?),
        };
        Ok(&self.0.insert(latest).1)
    }
}

pub fn test(predicate: Predicate, arguments: &Arguments) -> Result<ArrayRef> {
    let distances = match predicate {
        Predicate::DWithin(_) => Some(arguments.numbers(2)?),
        _ => None,
    };
    let at = |predicate, row| match &distances {
        Some(distances) => Predicate::DWithin(distances.value(row)),
        None => predicate,
    };
    let has_distance = distances.as_ref().and_then(Array::nulls);
    match Pair::new(arguments)? {
        Pair::Null => Ok(new_null_array(&DataType::Boolean, arguments.rows())),
        Pair::Constant {
            rows,
            shape,
            is_swapped,
        } => {
            let predicate = if is_swapped {
                predicate.converse()
            } else {
                predicate
            };
            let nulls = NullBuffer::union(rows.array().nulls(), has_distance);
            booleans(rows.len(), nulls, |row| {
                rows.get(row)
                    .map_or(Ok(false), |wkb| at(predicate, row).test(wkb, &shape))
            })
        }
        Pair::Columns(firsts, seconds) => {
            let nulls = NullBuffer::union(firsts.array().nulls(), seconds.array().nulls());
            let mut latest = Latest::default();
            booleans(
                firsts.len(),
                NullBuffer::union(nulls.as_ref(), has_distance),
                |row| {
                    let predicate = at(predicate, row);
                    match firsts.get(row).zip(seconds.get(row)) {
                        Some((a, b)) if a.len() <= b.len() => predicate.test(a, latest.shape(b)?),
                        Some((a, b)) => predicate.converse().test(b, latest.shape(a)?),
                        None => Ok(false),
                    }
                },
            )
        }
    }
}

#[inline]
fn booleans(
    rows: usize,
    nulls: Option<NullBuffer>,
    mut test: impl FnMut(usize) -> Result<bool>,
) -> Result<ArrayRef> {
    let mut failure = None;
    let values = BooleanBuffer::collect_bool(rows, |row| {
        test(row).unwrap_or_else(|error| {
            failure.get_or_insert(error);
            false
        })
    });
    failure.map_or_else(
        || Ok(Arc::new(BooleanArray::new(values, nulls)) as ArrayRef),
        Err,
    )
}

pub fn distance(arguments: &Arguments) -> Result<ArrayRef> {
    let between_points = |a: Coord, b: Coord| Euclidean.distance(a, b);
    distances(arguments, between_points, |wkb, shape| {
        Ok(match plain_point(wkb) {
            Some(point) => shape.distance_to_point(point),
            None => Shape::read(wkb)?.distance(shape),
        })
    })
}

pub fn distance_sphere(arguments: &Arguments) -> Result<ArrayRef> {
    distances(arguments, sphere::between, |wkb, shape| {
        Ok(sphere::distance(&Shape::read(wkb)?, shape))
    })
}

fn distances(
    arguments: &Arguments,
    between_points: impl Fn(Coord, Coord) -> f64,
    between_any: impl Fn(&[u8], &Shape) -> Result<Option<f64>>,
) -> Result<ArrayRef> {
    let distances: Float64Array = match Pair::new(arguments)? {
        Pair::Null => Float64Array::new_null(arguments.rows()),
        Pair::Constant { rows, shape, .. } => {
            let centre = shape.as_point();
            rows.map(|wkb| match plain_point(wkb).zip(centre) {
                Some((point, centre)) => Ok(Some(between_points(point, centre))),
                None => between_any(wkb, &shape),
            })?
        }
        Pair::Columns(firsts, seconds) => {
            let mut latest = Latest::default();
            let distances = firsts.iter().zip(seconds.iter()).map(|(a, b)| {
                let Some((a, b)) = a.zip(b) else {
                    return Ok(None);
                };
                match plain_point(a).zip(plain_point(b)) {
                    Some((a, b)) => Ok(Some(between_points(a, b))),
                    None if a.len() <= b.len() => between_any(a, latest.shape(b)?),
                    None => between_any(b, latest.shape(a)?),
                }
            });
            distances.collect::<Result<_>>()?
        }
    };
    Ok(Arc::new(distances))
}
