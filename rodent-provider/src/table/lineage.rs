//! Tracing a column of a logical plan back to the table that it comes from.

use datafusion::common::{Column, JoinType};
use datafusion::datasource::DefaultTableSource;
use datafusion::logical_expr::{LogicalPlan, TableScan, TableSource};

use super::RodentTable;

/// The RodentStore table behind a source, if it is one.
pub fn table_of(source: &dyn TableSource) -> Option<&RodentTable> {
    source
        .downcast_ref::<DefaultTableSource>()?
        .table_provider
        .downcast_ref()
}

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
