//! A join's condition, split into the predicate that the index answers and the rest.

use std::fmt;
use std::sync::Arc;

use arrow::array::RecordBatch;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{JoinSide, Result};
use datafusion::physical_expr::expressions::Column;
use datafusion::physical_expr::utils::collect_columns;
use datafusion::physical_expr::{conjunction_opt, split_conjunction};
use datafusion::physical_expr_common::physical_expr::is_volatile;
use datafusion::physical_plan::joins::NestedLoopJoinExec;
use datafusion::physical_plan::joins::utils::JoinFilter;

use crate::column::WkbColumn;
use crate::comparison::Comparison;
use crate::field::to_wkb;
use crate::functions::Expr;
use crate::shape::Predicate;

#[derive(Debug)]
pub struct Condition {
    /// Of the build side's geometry and the probe side's.
    pub predicate: Predicate,
    /// Over the left input.
    pub build: Expr,
    /// Over the right input.
    pub probe: Expr,
    pub residual: Option<JoinFilter>,
}

impl Condition {
    pub fn of(join: &NestedLoopJoinExec) -> Option<Self> {
        let filter = join.filter()?;
        let conjuncts = split_conjunction(filter.expression());
        conjuncts.iter().enumerate().find_map(|(at, conjunct)| {
            let Comparison { predicate, call } = Comparison::of(conjunct)?;
            (predicate.needs_nearness() && !is_volatile(conjunct)).then_some(())?;
            let first = over_one_side(call.args().first()?, join, filter)?;
            let second = over_one_side(call.args().get(1)?, join, filter)?;
            let (predicate, build, probe) = match (first, second) {
                ((JoinSide::Left, build), (JoinSide::Right, probe)) => (predicate, build, probe),
                ((JoinSide::Right, probe), (JoinSide::Left, build)) => {
                    (predicate.converse(), build, probe)
                }
                _ => return None,
            };
            let others = conjuncts[..at].iter().chain(&conjuncts[at + 1..]);
            let residual =
                conjunction_opt(others.copied().cloned()).map(|rest| narrowed(rest, filter));
            Some(Self {
                predicate,
                build,
                probe,
                residual: residual.transpose().ok()?,
            })
        })
    }
}

/// The values of a key for some rows of its side.
pub fn geometries(key: &Expr, rows: &RecordBatch) -> Result<WkbColumn> {
    let values = key.evaluate(rows)?.into_array(rows.num_rows())?;
    WkbColumn::new(&to_wkb(
        &values,
        key.return_field(rows.schema_ref())?.as_ref(),
    )?)
}

/// An expression over a join's filter as one over the only input that it reads.
fn over_one_side(
    expr: &Expr,
    join: &NestedLoopJoinExec,
    filter: &JoinFilter,
) -> Option<(JoinSide, Expr)> {
    let origin = |column: &Column| &filter.column_indices()[column.index()];
    let columns = collect_columns(expr);
    let side = origin(columns.iter().next()?).side;
    columns
        .iter()
        .all(|column| origin(column).side == side)
        .then_some(())?;
    let schema = if side == JoinSide::Left {
        join.left()
    } else {
        join.right()
    }
    .schema();
    let moved = with_columns(expr, |column| {
        let at = origin(column).index;
        Column::new(schema.field(at).name(), at)
    });
    Some((side, moved.ok()?))
}

/// A filter of `expr` that takes only the columns which it reads. Otherwise the geometries would be
/// copied for every pair of rows.
fn narrowed(expr: Expr, filter: &JoinFilter) -> Result<JoinFilter> {
    let mut used: Vec<_> = collect_columns(&expr).iter().map(Column::index).collect();
    used.sort_unstable();
    used.dedup();
    let expr = with_columns(&expr, |column| {
        Column::new(
            column.name(),
            used.partition_point(|&at| at < column.index()),
        )
    })?;
    let origins = used.iter().map(|&at| filter.column_indices()[at].clone());
    Ok(JoinFilter::new(
        expr,
        origins.collect(),
        Arc::new(filter.schema().project(&used)?),
    ))
}

fn with_columns(expr: &Expr, replace: impl Fn(&Column) -> Column) -> Result<Expr> {
    let replaced = Arc::clone(expr).transform_up(|expr| {
        Ok(match expr.downcast_ref::<Column>() {
            Some(column) => Transformed::yes(Arc::new(replace(column)) as Expr),
            None => Transformed::no(expr),
        })
    });
    Ok(replaced?.data)
}

impl fmt::Display for Condition {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "on=({} {:?} {})", self.build, self.predicate, self.probe)?;
        self.residual
            .iter()
            .try_for_each(|rest| write!(f, ", filter={}", rest.expression()))
    }
}
