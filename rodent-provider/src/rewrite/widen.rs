//! Making a plan also give some hidden columns of a scan deep inside it.

use std::sync::Arc;

use arrow::datatypes::FieldRef;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{Column, Result};
use datafusion::datasource::provider_as_source;
use datafusion::logical_expr::{Expr, LogicalPlan, TableScanBuilder};
use rodent_format::ColumnId;

use crate::table::RodentTable;

/// `plan` with the scan at `path` reading from `table`, whose columns `added` it then also gives.
pub fn widen(
    plan: LogicalPlan,
    path: &[usize],
    table: &RodentTable,
    added: &[(ColumnId, FieldRef)],
) -> Result<LogicalPlan> {
    if let LogicalPlan::TableScan(scan) = plan {
        let mut projection = scan
            .projection
            .unwrap_or_else(|| (0..scan.source.schema().fields().len()).collect());
        projection.extend(
            added
                .iter()
                .filter_map(|(id, _)| table.columns().position(*id)),
        );
        let source = provider_as_source(Arc::new(table.clone()));
        let scan = TableScanBuilder::new(scan.table_name, source)
            .with_projection(Some(projection))
            .with_filters(scan.filters)
            .with_fetch(scan.fetch);
        return scan.build().map(LogicalPlan::TableScan);
    }
    let mut inputs = 0..;
    let descend = |input| match inputs.next() == path.first().copied() {
        true => widen(input, &path[1..], table, added).map(Transformed::yes),
        false => Ok(Transformed::no(input)),
    };
    let mut plan = plan.map_children(descend)?.data;
    if let LogicalPlan::Projection(projection) = &mut plan {
        for (_, field) in added {
            projection
                .expr
                .push(column(&projection.input, field.name())?);
        }
    }
    plan.recompute_schema()
}

/// A hidden column of `plan`. Its name is unique, whatever qualifier it has picked up.
pub fn column(plan: &LogicalPlan, name: &str) -> Result<Expr> {
    Ok(Expr::Column(Column::from(
        plan.schema().qualified_field_with_unqualified_name(name)?,
    )))
}
