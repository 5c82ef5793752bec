//! The optimizer rules, and their places among DataFusion's.

use std::sync::Arc;

use datafusion::common::Result;
use datafusion::common::tree_node::TreeNode;
use datafusion::config::ConfigOptions;
use datafusion::physical_optimizer::PhysicalOptimizerRule;

use crate::plan::{Plan, map_inputs};
use crate::scans::Scans;
use crate::{aggregate, join, lookup_join, projection, range_join, stored_order, window};

type Rule = Arc<dyn PhysicalOptimizerRule + Send + Sync>;

/// Adds this crate's rules to a session's physical optimizer rules.
///
/// Call it last, when `rules` has all of the engine's own, including any check of dynamic filters.
/// Joins are ordered just after DataFusion's `join_selection`, using only DataFusion's operators. This
/// crate's operators are put in at the very end, so no other rule has to know them, and their dynamic
/// filters reach a scan through [`Scans::with_filter`].
pub fn install(mut rules: Vec<Rule>, scans: Arc<dyn Scans>) -> Vec<Rule> {
    if let Some(at) = rules
        .iter()
        .position(|rule| rule.name() == "join_selection")
    {
        rules.insert(at + 1, Arc::new(OrderJoins(Arc::clone(&scans))));
    }
    rules.push(Arc::new(ReplaceOperators(scans)));
    rules
}

/// A plan over an endless stream must keep the operators that DataFusion chose for it.
fn is_ours(plan: &Plan, scans: &dyn Scans) -> Result<bool> {
    let is_endless = |node: &Plan| Ok(node.properties().boundedness.is_unbounded());
    Ok(scans.is_under(plan) && !plan.exists(is_endless)?)
}

#[derive(Debug)]
struct OrderJoins(Arc<dyn Scans>);

impl PhysicalOptimizerRule for OrderJoins {
    fn name(&self) -> &str {
        "rodent_order_joins"
    }

    fn optimize(&self, plan: Plan, config: &ConfigOptions) -> Result<Plan> {
        match config.optimizer.join_reordering && is_ours(&plan, self.0.as_ref())? {
            true => join::reorder(&plan, self.0.as_ref(), config),
            false => Ok(plan),
        }
    }

    fn schema_check(&self) -> bool {
        true
    }
}

#[derive(Debug)]
struct ReplaceOperators(Arc<dyn Scans>);

impl PhysicalOptimizerRule for ReplaceOperators {
    fn name(&self) -> &str {
        "rodent_replace_operators"
    }

    /// Filters come first, since they are traced only through DataFusion's own operators. Dictionaries
    /// come last, since they change the types that a plan's nodes give.
    fn optimize(&self, mut plan: Plan, config: &ConfigOptions) -> Result<Plan> {
        let scans = self.0.as_ref();
        if !is_ours(&plan, scans)? {
            return Ok(plan);
        }
        if config.optimizer.enable_join_dynamic_filter_pushdown {
            plan = join::add_key_filters(&plan, scans)?;
        }
        plan = replace(&plan, scans, &|node| {
            range_join::rewrite(node, scans, config)
        })?;
        plan = stored_order::rewrite(&plan, scans)?;
        plan = lookup_join::rewrite(&plan, scans)?;
        replace(
            &plan,
            scans,
            &|node| match aggregate::rewrite(node, scans)? {
                Some(aggregate) => Ok(Some(aggregate)),
                None => Ok(projection::rewrite(node, scans)?.or_else(|| window::rewrite(node))),
            },
        )
    }

    fn schema_check(&self) -> bool {
        true
    }
}

/// From the top down, replaces each node that has one of the engine's scans under it.
#[recursive::recursive]
fn replace(
    node: &Plan,
    scans: &dyn Scans,
    rewrite: &dyn Fn(&Plan) -> Result<Option<Plan>>,
) -> Result<Plan> {
    if !scans.is_under(node) {
        return Ok(Arc::clone(node));
    }
    let node = rewrite(node)?.unwrap_or_else(|| Arc::clone(node));
    map_inputs(&node, |_, input| replace(input, scans, rewrite))
}
