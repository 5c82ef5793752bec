//! Making sure that a function which changes a table runs exactly once.
//!
//! To DataFusion it is a table like any other, which it may read twice, as a `WITH` query that is used
//! twice is, or not at all, as under `LIMIT 0`. Statements in which that could happen are refused.

use std::sync::Arc;

use datafusion::common::tree_node::{TreeNode, TreeNodeRecursion};
use datafusion::common::{Result, plan_err};
use datafusion::config::ConfigOptions;
use datafusion::datasource::source_as_provider;
use datafusion::logical_expr::LogicalPlan;
use datafusion::optimizer::{AnalyzerRule, Optimizer, OptimizerContext};

use super::Invocation;

#[derive(Debug)]
pub struct RunOnce;

impl AnalyzerRule for RunOnce {
    fn name(&self) -> &str {
        "rodent_run_once"
    }

    fn analyze(&self, plan: LogicalPlan, config: &ConfigOptions) -> Result<LogicalPlan> {
        let written = calls(&plan)?;
        if written.is_empty() {
            return Ok(plan);
        }
        let context = OptimizerContext::new_with_config_options(Arc::new(config.clone()));
        let optimized = Optimizer::new().optimize(plan.clone(), &context, |_, _| {})?;
        let (kept, doubtful) = (calls(&optimized)?, uncertain(&optimized)?);
        for call in &written {
            let times = |calls: &[Call]| {
                calls
                    .iter()
                    .filter(|other| other.address == call.address)
                    .count()
            };
            let cause = match (times(&written), times(&kept), times(&doubtful)) {
                (2.., ..) | (_, 2.., _) => "would run it more than once",
                (_, 0, _) => "needs none of its rows, and would not run it",
                (.., 1..) => "might not run it exactly once",
                _ => continue,
            };
            let name = call.name;
            return plan_err!(
                "{name} changes a table, and this statement {cause}; run `SELECT * FROM {name}(...)` by itself"
            );
        }
        Ok(plan)
    }
}

/// A use of a function that writes. The uses of one `WITH` query have the same address.
struct Call {
    name: &'static str,
    address: *const Invocation,
}

fn calls(plan: &LogicalPlan) -> Result<Vec<Call>> {
    let mut calls = Vec::new();
    plan.apply_with_subqueries(|node| {
        if let LogicalPlan::TableScan(scan) = node
            && let Ok(provider) = source_as_provider(&scan.source)
            && let Some(invocation) = provider
                .downcast_ref::<Invocation>()
                .filter(|call| call.function.writes)
        {
            calls.push(Call {
                name: invocation.function.name,
                address: invocation,
            });
        }
        Ok(TreeNodeRecursion::Continue)
    })?;
    Ok(calls)
}

/// The calls under an operator that may leave one of its inputs unread, or read it again.
fn uncertain(plan: &LogicalPlan) -> Result<Vec<Call>> {
    let mut found = Vec::new();
    plan.apply_with_subqueries(|node| {
        let is_uncertain = match node {
            LogicalPlan::Join(_) | LogicalPlan::RecursiveQuery(_) => true,
            LogicalPlan::Limit(limit) => {
                limit.input.exists(|below| Ok(below.inputs().len() > 1))?
            }
            _ => false,
        };
        if is_uncertain {
            found.extend(calls(node)?);
        }
        Ok(TreeNodeRecursion::Continue)
    })?;
    Ok(found)
}
