//! Where the geometries of each zone lie, from the bounds of stored boxes or of plain coordinates.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray};
use arrow::buffer::BooleanBuffer;
use arrow::datatypes::{Float32Type, Float64Type, Schema};
use datafusion::physical_expr::ScalarFunctionExpr;
use datafusion::physical_expr::expressions::Column;
use rodent_bounds::Bounds;

use crate::envelope::Envelope;
use crate::functions::{self, BOX_FUNCTIONS, Expr, Operation, recognize};

/// The expressions whose bounds say where a geometry lies: a point's x and y, or a box's four sides.
pub fn inputs(geometry: &Expr, within: &ScalarFunctionExpr, schema: &Schema) -> Option<Vec<Expr>> {
    match recognize(geometry) {
        Some((Operation::Point, point)) => Some(point.args().get(..2)?.to_vec()),
        Some((Operation::Same, same)) => inputs(same.args().first()?, within, schema),
        _ => box_sides(geometry, within, schema),
    }
}

/// The expressions that a spatial layout stores for a column, as the planner of `within` makes them.
pub fn box_sides(
    geometry: &Expr,
    within: &ScalarFunctionExpr,
    schema: &Schema,
) -> Option<Vec<Expr>> {
    geometry.is::<Column>().then_some(())?;
    let config = Arc::new(within.config_options().clone());
    let side =
        |name: &&str| functions::call(name, vec![Arc::clone(geometry)], schema, &config).ok();
    BOX_FUNCTIONS.iter().map(side).collect()
}

pub struct Extents {
    /// For each zone, a box around its geometries that have a position, if it may have any.
    pub areas: Vec<Option<Envelope>>,
    /// The zones in which a geometry may be null, or have no position.
    pub may_lack_position: BooleanBuffer,
    pub are_points: bool,
}

impl Extents {
    /// From the bounds of what [`inputs`] gave.
    pub fn new(inputs: &[Bounds]) -> Option<Self> {
        let (sides, are_points) = match inputs {
            [x, y] => ([x, y, x, y], true),
            [xmin, ymin, xmax, ymax] => ([xmin, ymin, xmax, ymax], false),
            _ => return None,
        };
        let zones = sides[0].zones();
        let [xmin, ymin] = [0, 1].map(|at| ends(sides[at].min(), zones, f64::NEG_INFINITY));
        let [xmax, ymax] = [2, 3].map(|at| ends(sides[at].max(), zones, f64::INFINITY));
        let has_values = sides[0].may_have_value() & sides[1].may_have_value();
        let area = |zone| Envelope::new([xmin[zone], ymin[zone], xmax[zone], ymax[zone]]);
        let is_unbounded = BooleanBuffer::collect_bool(zones, |zone| !area(zone).is_finite());
        Some(Self {
            areas: (0..zones)
                .map(|zone| has_values.value(zone).then(|| area(zone)))
                .collect(),
            may_lack_position: &(sides[0].may_be_null() | sides[1].may_be_null()) | &is_unbounded,
            are_points,
        })
    }
}

/// One end of each zone's range, or `unbounded` where that is unknown or is not finite.
fn ends(array: Option<&ArrayRef>, zones: usize, unbounded: f64) -> Vec<f64> {
    let Some(array) = array else {
        return vec![unbounded; zones];
    };
    let (narrow, wide) = (
        array.as_primitive_opt::<Float32Type>(),
        array.as_primitive_opt::<Float64Type>(),
    );
    let end = |zone| {
        let end = narrow
            .map(|ends| f64::from(ends.value(zone)))
            .or(wide.map(|ends| ends.value(zone)));
        end.filter(|end| end.is_finite() && array.is_valid(zone))
    };
    (0..zones)
        .map(|zone| end(zone).unwrap_or(unbounded))
        .collect()
}
