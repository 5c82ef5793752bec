//! The analyzer rule: one version of each table for a whole statement, and DML made safe.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use datafusion::common::Result;
use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::config::ConfigOptions;
use datafusion::datasource::listing::{ListingTable, ListingTableUrl};
use datafusion::datasource::{DefaultTableSource, MemTable, provider_as_source};
use datafusion::logical_expr::dml::InsertOp;
use datafusion::logical_expr::{LogicalPlan, TableSource, WriteOp};
use datafusion::optimizer::AnalyzerRule;
use datafusion::optimizer::analyzer::type_coercion::TypeCoercion;

use super::{crs, dml};
use crate::table::{Pin, table_of};

#[derive(Debug)]
pub struct Statements;

impl AnalyzerRule for Statements {
    fn name(&self) -> &str {
        "rodent_statements"
    }

    fn analyze(&self, plan: LogicalPlan, config: &ConfigOptions) -> Result<LogicalPlan> {
        let (mut tables, mut needs_pins, mut repeatable) = (HashSet::new(), false, true);
        let mut writes = false;
        plan.apply_with_subqueries(|node| {
            match node {
                LogicalPlan::TableScan(scan) => match table_of(&*scan.source) {
                    Some(table) => needs_pins |= !tables.insert(table.location().to_owned()),
                    None => repeatable &= can_be_read_again(&*scan.source),
                },
                LogicalPlan::Dml(dml) => {
                    writes = true;
                    if let Some(table) = table_of(&*dml.target) {
                        crs::check(table, dml)?;
                        needs_pins |= dml.op != WriteOp::Insert(InsertOp::Append);
                    }
                }
                LogicalPlan::Copy(_) => writes = true,
                _ => {}
            }
            Ok(TreeNodeRecursion::Continue)
        })?;
        // A pin also keeps a write from reading a stale version.
        needs_pins |= writes && !tables.is_empty();
        if !needs_pins {
            return Ok(plan);
        }
        let rewrite = |node: LogicalPlan| match node {
            LogicalPlan::Dml(statement) => dml::rewrite(statement, repeatable),
            other => Ok(Transformed::no(other)),
        };
        match pin(plan, writes)?.transform_down(rewrite)? {
            // This rule runs after DataFusion's own, which have not seen the new expressions.
            rewritten if rewritten.transformed => {
                TypeCoercion::new().analyze(rewritten.data, config)
            }
            unchanged => Ok(unchanged.data),
        }
    }
}

/// Whether a source is in memory or in ordinary files, and not a stream or a pipe.
fn can_be_read_again(source: &dyn TableSource) -> bool {
    let Some(source) = source.downcast_ref::<DefaultTableSource>() else {
        return false;
    };
    let is_ordinary = |url: &ListingTableUrl| match url.get_url().to_file_path() {
        Ok(path) if url.scheme() == "file" => path.is_file() || path.is_dir(),
        _ => true,
    };
    let files = source.table_provider.downcast_ref::<ListingTable>();
    source.table_provider.is::<MemTable>()
        || files.is_some_and(|files| files.table_paths().iter().all(is_ordinary))
}

/// Gives all uses of a table one pin. Any earlier pins, as in a prepared statement, are dropped.
fn pin(plan: LogicalPlan, writes: bool) -> Result<LogicalPlan> {
    let mut pins = HashMap::<String, Pin>::new();
    let pinned = plan.transform_up_with_subqueries(|mut node| {
        let source = match &mut node {
            LogicalPlan::TableScan(scan) => &mut scan.source,
            LogicalPlan::Dml(dml) => &mut dml.target,
            _ => return Ok(Transformed::no(node)),
        };
        let Some(table) = table_of(&**source) else {
            return Ok(Transformed::no(node));
        };
        *source = provider_as_source(Arc::new(
            table.pinned(pins.entry(table.location().to_owned()).or_default(), writes),
        ));
        Ok(Transformed::yes(node))
    });
    Ok(pinned?.data)
}
