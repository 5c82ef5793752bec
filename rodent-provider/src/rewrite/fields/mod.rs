//! Reading only the fields of a struct that a query uses.
//!
//! DataFusion moves each `get_field` into a projection just above its scan. There this rule replaces
//! it by a column of the scan. A field within a list is no column, so for those the rule tells the
//! scan which fields nothing looks at, and the scan leaves them null.

mod usage;

use std::collections::BTreeSet;
use std::sync::Arc;

use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::common::{Column, Result};
use datafusion::datasource::provider_as_source;
use datafusion::logical_expr::expr_rewriter::NamePreserver;
use datafusion::logical_expr::{Expr, LogicalPlan, Projection, TableScan, TableScanBuilder};
use datafusion::optimizer::{OptimizerConfig, OptimizerRule};

use crate::fields::field_access;
use crate::table::table_of;

#[derive(Debug)]
pub struct StructFields;

impl OptimizerRule for StructFields {
    fn name(&self) -> &str {
        "rodent_struct_fields"
    }

    fn rewrite(
        &self,
        plan: LogicalPlan,
        _: &dyn OptimizerConfig,
    ) -> Result<Transformed<LogicalPlan>> {
        let found = plan.apply_with_subqueries(|node| {
            Ok(match node {
                LogicalPlan::TableScan(scan) if has_structs(scan) => TreeNodeRecursion::Stop,
                _ => TreeNodeRecursion::Continue,
            })
        })?;
        if found != TreeNodeRecursion::Stop {
            return Ok(Transformed::no(plan));
        }
        let with_columns = plan.transform_up_with_subqueries(|node| {
            if let LogicalPlan::Projection(projection) = &node
                && let LogicalPlan::TableScan(scan) = &*projection.input
                && let Some(rewritten) = fields_as_columns(&node, projection, scan)?
            {
                return Ok(Transformed::yes(rewritten));
            }
            Ok(Transformed::no(node))
        })?;
        with_columns.transform_data(usage::skip_unused)
    }
}

fn has_structs(scan: &TableScan) -> bool {
    table_of(&*scan.source).is_some_and(|table| !table.columns().tree().is_empty())
}

/// `projection` of `scan`, with the scan giving the fields that it takes, if it takes any.
fn fields_as_columns(
    node: &LogicalPlan,
    projection: &Projection,
    scan: &TableScan,
) -> Result<Option<LogicalPlan>> {
    let Some(table) = table_of(&*scan.source).filter(|_| has_structs(scan)) else {
        return Ok(None);
    };
    let (mut columns, names, mut has_changed) =
        (table.columns().clone(), NamePreserver::new(node), false);
    let mut replace = |expr: Expr| {
        let id = field_access(&expr).and_then(|(base, names)| {
            let at = columns.schema().index_of(&base.try_as_col()?.name).ok()?;
            Some(columns.find_field(columns.ids()[at], &names)?.id())
        });
        let Some(id) = id else {
            return Ok(Transformed::no(expr));
        };
        (columns, has_changed) = (columns.with_fields([id]), true);
        let field = columns
            .schema()
            .field(columns.position(id).expect("it was just added"));
        Ok(Transformed::yes(Expr::Column(Column::new(
            Some(scan.table_name.clone()),
            field.name(),
        ))))
    };
    let rewrite = |expr: &Expr| {
        Ok(names
            .save(expr)
            .restore(expr.clone().transform_up(&mut replace)?.data))
    };
    let exprs: Vec<_> = projection.expr.iter().map(rewrite).collect::<Result<_>>()?;
    if !has_changed {
        return Ok(None);
    }
    // A subquery may refer to columns that no expression here names.
    let mut used = BTreeSet::new();
    if !node.expressions().iter().all(usage::is_self_contained) {
        used.extend(
            scan.projection
                .clone()
                .unwrap_or_else(|| (0..table.columns().ids().len()).collect()),
        );
    }
    for column in exprs.iter().flat_map(Expr::column_refs) {
        used.insert(columns.named(&column.name)?);
    }
    let source = provider_as_source(Arc::new(table.clone().with_columns(columns)));
    let scan = TableScanBuilder::new(scan.table_name.clone(), source)
        .with_projection(Some(used.into_iter().collect()))
        .with_filters(scan.filters.clone())
        .with_fetch(scan.fetch);
    let input = Arc::new(LogicalPlan::TableScan(scan.build()?));
    let projection = Projection::try_new_with_schema(exprs, input, Arc::clone(&projection.schema))?;
    Ok(Some(LogicalPlan::Projection(projection)))
}
