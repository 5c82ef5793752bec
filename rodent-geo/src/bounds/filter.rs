//! Rejecting rows by their stored boxes, before their geometries are read.

use std::sync::Arc;

use arrow::datatypes::Schema;
use datafusion::logical_expr::Operator;
use datafusion::physical_expr::PhysicalExpr;
use datafusion::physical_expr::expressions::{BinaryExpr, lit};

use super::extent::box_sides;
use crate::binary;
use crate::column::scalar_wkb;
use crate::comparison::{Comparison, value};
use crate::functions::{Expr, Operation, recognize, round_down, round_up};
use crate::shape::Predicate;

/// Comparisons of a geometry column's [`BOX_FUNCTIONS`](crate::BOX_FUNCTIONS) with `Float32`
/// constants, all of which are true of every row of which `condition` is. The function is always on
/// the left. There are none unless `condition` compares a column with a constant geometry.
pub fn box_filter(
    condition: &Arc<dyn PhysicalExpr>,
    schema: &Schema,
) -> Vec<Arc<dyn PhysicalExpr>> {
    comparisons(condition, schema).unwrap_or_default()
}

/// If `expr` calls one of the [`BOX_FUNCTIONS`](crate::BOX_FUNCTIONS): its position among them, and its
/// argument. Comparing these is much faster than comparing two calls, which lists their settings.
pub fn box_side(expr: &Arc<dyn PhysicalExpr>) -> Option<(usize, &Arc<dyn PhysicalExpr>)> {
    match recognize(expr)? {
        (Operation::BoxSide(side), call) => Some((side, call.args().first()?)),
        _ => None,
    }
}

fn comparisons(condition: &Expr, schema: &Schema) -> Option<Vec<Expr>> {
    let Comparison { predicate, call } = Comparison::of(condition)?;
    let (first, second) = (call.args().first()?, call.args().get(1)?);
    let (column, predicate, constant) = match value(second) {
        Some(constant) => (first, predicate, constant),
        None => (second, predicate.converse(), value(first)?),
    };
    let reach = predicate.reach(binary::envelope(scalar_wkb(&constant)?).ok()??);
    let [xmin, ymin, xmax, ymax] = reach.sides();
    let (low, high) = ([xmin, ymin].map(round_down), [xmax, ymax].map(round_up));
    // A stored box may be wider than its geometry, so nothing can be asked to lie within the constant's.
    let limits = match predicate {
        Predicate::Disjoint | Predicate::WithinMetres(_) => return None,
        Predicate::Contains | Predicate::Covers => [low, high],
        _ => [high, low],
    };
    let operators = [Operator::LtEq, Operator::GtEq];
    let compare = |(at, side): (usize, Expr)| -> Expr {
        Arc::new(BinaryExpr::new(
            side,
            operators[at / 2],
            lit(limits[at / 2][at % 2]),
        ))
    };
    Some(
        box_sides(column, call, schema)?
            .into_iter()
            .enumerate()
            .map(compare)
            .collect(),
    )
}
