//! Making a plan also give some hidden columns of a scan deep inside it.

use std::sync::Arc;

use arrow::datatypes::FieldRef;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{Column, JoinType, Result};
use datafusion::datasource::provider_as_source;
use datafusion::logical_expr::{Expr, LogicalPlan, TableScan, TableScanBuilder};
use rodent_format::ColumnId;

use crate::RodentTable;

/// Which input to take at each operator, from the top down to a scan.
pub type Path = Vec<usize>;

/// Whether each row of `plan` is one row of this input, or nulls, with that row's values intact.
fn passes_rows(plan: &LogicalPlan, input: usize) -> bool {
    use LogicalPlan::*;
    match plan {
        Filter(_) | Limit(_) | Sort(_) | SubqueryAlias(_) | Projection(_) => true,
        Join(join) => match join.join_type {
            JoinType::Inner | JoinType::Left | JoinType::Right | JoinType::Full => true,
            JoinType::LeftSemi | JoinType::LeftAnti | JoinType::LeftMark => input == 0,
            JoinType::RightSemi | JoinType::RightAnti | JoinType::RightMark => input == 1,
        },
        _ => false,
    }
}

/// The operator that is reached by always taking the first input that passes rows on.
pub fn leftmost(mut plan: &LogicalPlan) -> (Path, &LogicalPlan) {
    let mut path = Path::new();
    while passes_rows(plan, 0) {
        path.push(0);
        plan = plan.inputs()[0];
    }
    (path, plan)
}

/// The scan that a column of `plan` comes from unchanged, and its position in that scan's table.
pub fn origin<'a>(plan: &'a LogicalPlan, column: &Column) -> Option<(Path, &'a TableScan, usize)> {
    let at = plan.schema().maybe_index_of_column(column)?;
    let (input, below) = match plan {
        LogicalPlan::TableScan(scan) => {
            return Some((
                Path::new(),
                scan,
                scan.projection
                    .as_ref()
                    .map_or(at, |projection| projection[at]),
            ));
        }
        LogicalPlan::Projection(projection) => (
            0,
            projection.expr[at].clone().unalias().try_as_col()?.clone(),
        ),
        LogicalPlan::SubqueryAlias(alias) => {
            (0, Column::from(alias.input.schema().qualified_field(at)))
        }
        _ => (
            plan.inputs()
                .iter()
                .position(|input| input.schema().has_column(column))?,
            column.clone(),
        ),
    };
    let (mut path, scan, at) = origin(
        Some(plan.inputs()[input]).filter(|_| passes_rows(plan, input))?,
        &below,
    )?;
    path.insert(0, input);
    Some((path, scan, at))
}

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
