//! Keys that a layout could compute and store: expressions that the workload compares with constants,
//! and the boxes of the geometries that it filters.
//!
//! Each is evaluated on the sample and becomes an attribute like any column, so the search can order
//! by `lower(name)`, and a filter on that prunes the simulated chunks as it would the real ones.

use std::sync::Arc;

use arrow::array::RecordBatch;
use datafusion::common::{Result, internal_datafusion_err};
use datafusion::execution::SessionState;
use datafusion::logical_expr::utils::split_conjunction;
use datafusion::logical_expr::{BinaryExpr, Expr};
use rodent_algebra::{Layout, Source};
use rodent_format::ColumnId;

use super::attribute::{Attribute, Role};
use super::sample::Sample;
use crate::columns::Columns;
use crate::error::Lift;
use crate::fields::field_access;
use crate::predicate::StoredExpression;
use crate::workload::{ScanRequest, to_sql};
use crate::{expression, geometry, limits};

impl Sample {
    /// Adds the keys that would help `requests`. `rows` are the sampled rows of the table's `columns`.
    pub fn add_computed(
        &mut self,
        state: &SessionState,
        columns: &Columns,
        rows: &RecordBatch,
        requests: &[&ScanRequest],
    ) {
        let filters = requests.iter().flat_map(|request| &request.filters);
        let mut keys = Vec::new();
        for key in filters
            .flat_map(split_conjunction)
            .filter_map(compared_expression)
            .filter_map(to_sql)
        {
            keys.extend(
                Some(key)
                    .filter(|key| keys.len() < limits::ADVISED_EXPRESSIONS && !keys.contains(key)),
            );
        }
        let mut layouts: Vec<_> = keys
            .iter()
            .map(|key| (format!("orderby[{key}](T)"), None))
            .collect();
        for (at, field) in self.schema.fields().iter().enumerate() {
            if geometry::is_geometry(field) && self.attributes[at].values.is_some() {
                layouts.push((format!("grid[{}](T)", self.attributes[at].name), Some(at)));
            }
        }
        for (layout, geometry) in layouts {
            if let Err(error) = self.add_columns_of(state, columns, rows, &layout, geometry) {
                tracing::debug!(%error, "not considering {layout}");
            }
        }
    }

    /// Adds the columns that `layout` computes. They are a `geometry`'s, if one is given.
    fn add_columns_of(
        &mut self,
        state: &SessionState,
        columns: &Columns,
        rows: &RecordBatch,
        layout: &str,
        geometry: Option<usize>,
    ) -> Result<()> {
        let plan = Layout::parse(layout)
            .and_then(|layout| layout.plan(&self.schema, &self.others))
            .lift()?;
        for column in plan.columns() {
            let Source::Computed(source) = column.source() else {
                continue;
            };
            let input = |at: usize| self.attribute_of(&plan.columns()[at], at);
            let inputs = source
                .columns()
                .into_iter()
                .map(input)
                .collect::<Option<Vec<_>>>();
            inputs.ok_or_else(|| internal_datafusion_err!("an input is not in the sample"))?;
            let sql = source
                .to_sql(|at| expression::name_of(input(at).map_or(0, |at| columns.ids()[at])));
            let planned = expression::plan(state, &sql, columns)?;
            if !planned.repeatable
                || self
                    .attributes
                    .iter()
                    .any(|known| known.name == column.name())
            {
                continue;
            }
            let expr = columns.clone().resolve_fields(&planned.expr)?;
            let values = expr.evaluate(rows)?.into_array(rows.num_rows())?;
            self.computed.push(StoredExpression {
                id: self.attributes.len() as ColumnId,
                data_type: values.data_type().clone(),
                expr,
            });
            self.attributes.push(Attribute {
                role: geometry.map_or(Role::Computed, Role::BoxOf),
                ..Attribute::new(
                    column.name().to_owned(),
                    &values,
                    Some(&Arc::clone(&values)),
                    self.rows,
                )?
            });
        }
        Ok(())
    }
}

/// What a condition compares with constants, unless that is as good as a column already.
fn compared_expression(condition: &Expr) -> Option<&Expr> {
    let compared = match condition {
        Expr::BinaryExpr(BinaryExpr { left, op, right })
            if op.supports_propagation() && right.as_literal().is_some() =>
        {
            left
        }
        Expr::InList(list) => &list.expr,
        _ => return None,
    };
    let plain = match &**compared {
        Expr::Cast(cast) => &cast.expr,
        _ => compared,
    };
    // An expression of several columns, such as a distance, mostly has a constant that varies too.
    let is_new = plain.try_as_col().is_none() && field_access(plain).is_none();
    Some(&**compared).filter(|_| is_new && compared.column_refs().len() == 1)
}
