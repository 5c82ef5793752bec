//! Refusing a statement that would store geometries under another coordinate reference system.
//!
//! A system belongs to a column, and the rows that reach a table have already been given the table's
//! columns. So only the statement's plan can tell where its values came from.

use datafusion::common::{DFSchema, Result};
use datafusion::logical_expr::{DmlStatement, Expr, ExprSchemable, LogicalPlan, WriteOp};

use super::dml::value_of;
use crate::geometry;
use crate::table::RodentTable;

pub fn check(table: &RodentTable, statement: &DmlStatement) -> Result<()> {
    let (schema, input) = (table.columns().schema(), &*statement.input);
    for (at, column) in schema.fields().iter().enumerate() {
        if !geometry::is_geometry(column) {
            continue;
        }
        // A value that cannot be typed here is one of the target's own columns.
        let check_value = |value: &Expr, schema: &DFSchema| match value.to_field(schema) {
            Ok((_, given)) => geometry::check_same_crs(column, &given),
            Err(_) => Ok(()),
        };
        match &statement.op {
            WriteOp::Insert(_) | WriteOp::Update => {
                geometry::check_same_crs(column, input.schema().field(at))?;
                listed_values(input, at)
                    .try_for_each(|value| check_value(value, input.schema()))?;
            }
            WriteOp::MergeInto(merge) => {
                let current = (Some(&statement.table_name), column).into();
                for clause in &merge.clauses {
                    let value = value_of(table, &clause.action, at, &current);
                    check_value(&value, input.schema())?;
                }
            }
            _ => {}
        }
    }
    Ok(())
}

/// What a `VALUES` list gives for column `at`. The list's own schema has no metadata.
fn listed_values(input: &LogicalPlan, at: usize) -> impl Iterator<Item = &Expr> {
    let listed = || {
        let LogicalPlan::Projection(projection) = input else {
            return None;
        };
        let LogicalPlan::Values(list) = &*projection.input else {
            return None;
        };
        let column = projection.expr[at].column_refs().into_iter().next()?;
        let at = list.schema.maybe_index_of_column(column)?;
        Some(list.values.iter().map(move |row| &row[at]))
    };
    listed().into_iter().flatten()
}
