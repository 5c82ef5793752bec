//! Bounding any expression by interval arithmetic, where no simpler rule reads it.

use std::sync::Arc;

use arrow::buffer::BooleanBuffer;
use datafusion::common::Result;
use datafusion::physical_plan::PhysicalExpr;
use rodent_bounds::{BoundedExpr, Bounds};
use rodent_format::Zones;

use super::{BoundedColumn, StoredExpression, ZonesOf};
use crate::columns::Columns;
use crate::geometry;

/// An expression, and the stored columns whose bounds give its own.
#[derive(Clone, Debug)]
pub struct Bounded {
    expr: BoundedExpr,
    /// In the order of the expression's `columns`.
    pub columns: Arc<[BoundedColumn]>,
}

impl Bounded {
    /// `None` if bounds can tell nothing about `expr`, which is over `columns`.
    pub fn of(
        expr: &Arc<dyn PhysicalExpr>,
        columns: &Columns,
        stored: &[StoredExpression],
    ) -> Option<Self> {
        // Stored expressions are numbered after the columns.
        let (schema, count) = (columns.schema(), columns.ids().len());
        let known = |expr: &Arc<dyn PhysicalExpr>| {
            Some(count + stored.iter().position(|stored| stored.is(expr))?)
        };
        let expr = BoundedExpr::with_functions(expr, schema, &known, geometry::function_bounds())?;
        let column = |&number: &usize| match number.checked_sub(count) {
            None => BoundedColumn::new(columns.ids()[number], schema.field(number).data_type()),
            Some(at) => BoundedColumn::new(stored[at].id, &stored[at].data_type),
        };
        let columns = expr.columns().iter().map(column).collect();
        Some(Self { expr, columns })
    }

    /// Its bounds in zones that have `rows` rows each.
    pub fn evaluate(&self, rows: &[u32], zones: ZonesOf<'_>) -> Result<Bounds> {
        let bounds = |column| Ok(zones(column)?.map(|zones| bounds_of(&zones, rows)));
        let inputs: Vec<_> = self.columns.iter().map(bounds).collect::<Result<_>>()?;
        let input = |number| {
            let at = self
                .expr
                .columns()
                .iter()
                .position(|&other| other == number)?;
            inputs[at].clone()
        };
        Ok(self.expr.evaluate(rows.len(), &input))
    }
}

fn bounds_of(zones: &Zones, rows: &[u32]) -> Bounds {
    let range = zones
        .bounds()
        .map(|(min, max)| (Arc::clone(min), Arc::clone(max)));
    Bounds::new(range, may_be_null(zones), may_have_value(zones, rows))
}

pub fn may_be_null(zones: &Zones) -> BooleanBuffer {
    let nulls = zones.nulls();
    BooleanBuffer::collect_bool(nulls.len(), |zone| nulls[zone] > 0)
}

pub fn may_have_value(zones: &Zones, rows: &[u32]) -> BooleanBuffer {
    let nulls = zones.nulls();
    BooleanBuffer::collect_bool(nulls.len(), |zone| {
        nulls[zone] < rows[zone] || !zones.is_known(zone)
    })
}
