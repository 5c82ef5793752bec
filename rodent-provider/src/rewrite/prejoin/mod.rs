//! Answering a join from the columns that a layout has prejoined.
//!
//! The optimizer cannot wait for the store, so it goes by the versions last seen and replaces the
//! join with hidden columns of the scan. The scan, which can, checks again, and if the other table
//! has moved on it joins the rows that are out of date.

mod changes;
mod fallback;
mod matching;

use std::sync::Arc;

use arrow::datatypes::{Field, FieldRef};
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{DFSchema, JoinType, Result, TableReference};
use datafusion::logical_expr::{Expr, Join, LogicalPlan, LogicalPlanBuilder};
use datafusion::optimizer::{OptimizerConfig, OptimizerRule};

pub use fallback::join_the_rest;

use crate::settings::Switches;
use crate::table::table_of;
use matching::Match;

/// How many joins deep the other table may lie.
const DEEPEST: usize = 6;

#[derive(Debug)]
pub struct Prejoin;

impl OptimizerRule for Prejoin {
    fn name(&self) -> &str {
        "rodent_prejoin"
    }

    fn rewrite(
        &self,
        plan: LogicalPlan,
        config: &dyn OptimizerConfig,
    ) -> Result<Transformed<LogicalPlan>> {
        if !plan.exists(|node| Ok(stores_a_join(node)))? || !Switches::of(&config.options()).prejoin
        {
            return Ok(Transformed::no(plan));
        }
        // Stored columns are all nullable, which the operators above must learn.
        let mut changed = false;
        plan.transform_up(|node| {
            let node = if changed {
                with_new_schema(node)?
            } else {
                node
            };
            let replaced = match &node {
                LogicalPlan::Join(join) => answer(join, DEEPEST, config)?,
                _ => None,
            };
            changed |= replaced.is_some();
            Ok(Transformed::new_transformed(
                replaced.unwrap_or(node),
                changed,
            ))
        })
    }
}

/// DataFusion's own keeps the schema of a union whose width is unchanged.
fn with_new_schema(node: LogicalPlan) -> Result<LogicalPlan> {
    let LogicalPlan::Union(mut union) = node else {
        return node.recompute_schema();
    };
    let field = |(at, (table, field)): (usize, (Option<&TableReference>, &FieldRef))| {
        let nullable = union
            .inputs
            .iter()
            .any(|input| input.schema().field(at).is_nullable());
        (
            table.cloned(),
            Arc::new(Field::clone(field).with_nullable(nullable)),
        )
    };
    let fields = union.schema.iter().enumerate().map(field).collect();
    union.schema = Arc::new(DFSchema::new_with_metadata(
        fields,
        union.schema.metadata().clone(),
    )?);
    Ok(LogicalPlan::Union(union))
}

fn stores_a_join(node: &LogicalPlan) -> bool {
    let LogicalPlan::TableScan(scan) = node else {
        return false;
    };
    table_of(&*scan.source).is_some_and(|table| {
        table
            .last_seen()
            .renderings()
            .values()
            .any(|rendering| !rendering.prejoins().is_empty())
    })
}

/// The rows of `join` without that join, if one side stores what the other would give it.
fn answer(join: &Join, depth: usize, config: &dyn OptimizerConfig) -> Result<Option<LogicalPlan>> {
    let sides = match join.join_type {
        JoinType::Inner => &[false, true][..],
        JoinType::Left => &[false],
        JoinType::Right => &[true],
        _ => &[],
    };
    if let Some(found) = sides
        .iter()
        .find_map(|&swapped| Match::find(join, swapped, config))
    {
        return found.replace(join).map(Some);
    }
    for &swapped in sides
        .iter()
        .filter(|_| join.join_type == JoinType::Inner && depth > 0)
    {
        if let Some(answered) = reassociate(join, swapped, depth - 1, config)? {
            return Ok(Some(answered));
        }
    }
    Ok(None)
}

/// DataFusion joins in the order written, so `customers, orders, items` is `(c ⋈ o) ⋈ i`. If `items`
/// stores `orders`, this makes it `c ⋈ (o ⋈ i)` and answers the inner join.
fn reassociate(
    join: &Join,
    swapped: bool,
    depth: usize,
    config: &dyn OptimizerConfig,
) -> Result<Option<LogicalPlan>> {
    let (fact, mut other) = if swapped {
        (&join.right, &join.left)
    } else {
        (&join.left, &join.right)
    };
    while let LogicalPlan::Projection(projection) = &**other
        && projection
            .expr
            .iter()
            .all(|expr| expr.try_as_col().is_some())
    {
        other = &projection.input;
    }
    let LogicalPlan::Join(
        below @ Join {
            join_type: JoinType::Inner,
            ..
        },
    ) = &**other
    else {
        return Ok(None);
    };
    let inner = |like: &Join, left: &Arc<_>, right: &Arc<_>, on, filter| {
        Join::try_new(
            Arc::clone(left),
            Arc::clone(right),
            on,
            filter,
            JoinType::Inner,
            like.join_constraint,
            like.null_equality,
            false,
        )
        .ok()
    };
    let on: Vec<_> = join
        .on
        .iter()
        .cloned()
        .map(|(left, right)| {
            if swapped {
                (right, left)
            } else {
                (left, right)
            }
        })
        .collect();
    for (side, is_left) in [(&below.left, true), (&below.right, false)] {
        let within = |(_, theirs): &(Expr, Expr)| {
            theirs
                .column_refs()
                .iter()
                .all(|column| side.schema().has_column(column))
        };
        let Some(moved) =
            inner(join, fact, side, on.clone(), None).filter(|_| on.iter().all(within))
        else {
            continue;
        };
        let Some(answered) = answer(&moved, depth, config)?.map(Arc::new) else {
            continue;
        };
        let (left, right) = if is_left {
            (&answered, &below.right)
        } else {
            (&below.left, &answered)
        };
        let Some(above) = inner(below, left, right, below.on.clone(), below.filter.clone()) else {
            continue;
        };
        let rows = LogicalPlanBuilder::from(LogicalPlan::Join(above));
        let rows = join
            .filter
            .iter()
            .cloned()
            .try_fold(rows, LogicalPlanBuilder::filter)?;
        return rows
            .project(join.schema.columns().into_iter().map(Expr::Column))?
            .build()
            .map(Some);
    }
    Ok(None)
}
