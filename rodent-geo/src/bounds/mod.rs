//! Bounds on the spatial functions in a zone, such as a chunk, from the box that its rows lie in.

mod extent;
mod filter;

use std::sync::Arc;

use arrow::array::{ArrayRef, Float64Array};
use arrow::buffer::BooleanBuffer;
use arrow::datatypes::Schema;
use rodent_bounds::{Bounds, FunctionBounds, Recognized};

pub use filter::{box_filter, box_side};

use crate::column::scalar_wkb;
use crate::comparison::{is_constant, value, with_distance};
use crate::envelope::Envelope;
use crate::functions::{Expr, Operation, recognize};
use crate::shape::{self, Predicate, Shape, sphere};
use extent::Extents;

/// Bounds on the spatial predicates and distances between a constant and either a column or the
/// `ST_Point` of two expressions, and on a geometry's coordinates. For a column they come from the
/// bounds of its [`BOX_FUNCTIONS`](crate::BOX_FUNCTIONS), which the caller must know.
pub fn function_bounds() -> Arc<dyn FunctionBounds> {
    Arc::new(SpatialBounds)
}

#[derive(Debug)]
struct SpatialBounds;

impl FunctionBounds for SpatialBounds {
    fn recognize(&self, expr: &Expr, schema: &Schema) -> Option<Recognized> {
        let (operation, call) = recognize(expr)?;
        let arguments = call.args().to_vec();
        let varying = match operation {
            Operation::Coordinate(axis, _) => {
                let inputs = extent::inputs(arguments.first()?, call, schema)?;
                return Some(Recognized::new(inputs, move |inputs| {
                    Some(coordinate(&Extents::new(inputs)?, axis))
                }));
            }
            Operation::Test(_) | Operation::Distance | Operation::DistanceSphere => {
                (0..2).find(|at| arguments.get(1 - at).is_some_and(is_constant))?
            }
            _ => return None,
        };
        let inputs = extent::inputs(&arguments[varying], call, schema)?;
        Some(Recognized::new(inputs, move |inputs| {
            let shape = shape::constant(scalar_wkb(&value(&arguments[1 - varying])?)?).ok()?;
            let extents = Extents::new(inputs)?;
            Some(match operation {
                Operation::Test(predicate) => {
                    let predicate = with_distance(predicate, &arguments)?;
                    let predicate = if varying == 0 {
                        predicate
                    } else {
                        predicate.converse()
                    };
                    outcomes(&extents, predicate, &shape)
                }
                Operation::Distance => distances(&extents, |area| shape.distance_range(area)),
                _ => distances(&extents, sphere::distance_range(&shape, extents.are_points)),
            })
        }))
    }
}

fn outcomes(extents: &Extents, predicate: Predicate, shape: &Shape) -> Bounds {
    let judge = |area: &Option<Envelope>| area.map(|area| predicate.of_all_in(area, shape));
    let answers: Vec<_> = extents.areas.iter().map(judge).collect();
    let may_be = |outcome: bool| {
        let of_positioned = BooleanBuffer::collect_bool(answers.len(), |zone| {
            answers[zone].is_some_and(|answer| answer != Some(!outcome))
        });
        match predicate.of_empty(shape) == outcome {
            true => &of_positioned | &extents.may_lack_position,
            false => of_positioned,
        }
    };
    Bounds::boolean(
        may_be(true),
        may_be(false),
        extents.may_lack_position.clone(),
    )
}

fn distances(extents: &Extents, range: impl Fn(Envelope) -> Option<(f64, f64)>) -> Bounds {
    let ranges: Vec<_> = extents.areas.iter().map(|area| range((*area)?)).collect();
    let zones = ranges.len();
    // With no range, the constant may be empty, and then the distance is null.
    let has_no_range = BooleanBuffer::collect_bool(zones, |zone| ranges[zone].is_none());
    Bounds::new(
        Some(arrays(&ranges)),
        &extents.may_lack_position | &has_no_range,
        BooleanBuffer::collect_bool(zones, |zone| extents.areas[zone].is_some()),
    )
}

fn coordinate(extents: &Extents, axis: usize) -> Bounds {
    // A point with one NaN has no position, but still has its other coordinate.
    let range = |(area, may_lack_position): (&Option<Envelope>, bool)| {
        let sides = area.filter(|_| !may_lack_position)?.sides();
        // One step outward covers both zeros.
        Some((sides[axis].next_down(), sides[axis + 2].next_up()))
    };
    let ranges: Vec<_> = extents
        .areas
        .iter()
        .zip(&extents.may_lack_position)
        .map(range)
        .collect();
    let all = BooleanBuffer::new_set(ranges.len());
    Bounds::new(
        Some(arrays(&ranges)),
        extents.may_lack_position.clone(),
        all,
    )
}

fn arrays(ranges: &[Option<(f64, f64)>]) -> (ArrayRef, ArrayRef) {
    let ends = |end: fn((f64, f64)) -> f64| -> ArrayRef {
        Arc::new(
            ranges
                .iter()
                .map(|range| range.map(end))
                .collect::<Float64Array>(),
        )
    };
    (ends(|(least, _)| least), ends(|(_, greatest)| greatest))
}
