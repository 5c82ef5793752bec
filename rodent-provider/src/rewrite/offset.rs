//! Keeping sorts on their own sides of an `OFFSET`.
//!
//! DataFusion 55 moves an outer sort, or a sort's row limit, through an `OFFSET`, and drops an inner
//! sort whose key is not selected. Either way the wrong rows are skipped. So while it places sorts,
//! an `OFFSET` under one is behind a barrier, and the order beneath an `OFFSET` is required.

use std::fmt;
use std::sync::Arc;

use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::common::{Result, internal_err};
use datafusion::config::ConfigOptions;
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_expr::EquivalenceProperties;
use datafusion::physical_optimizer::PhysicalOptimizerRule;
use datafusion::physical_optimizer::output_requirements::OutputRequirementExec;
use datafusion::physical_plan::limit::GlobalLimitExec;
use datafusion::physical_plan::projection::ProjectionExec;
use datafusion::physical_plan::sorts::sort::SortExec;
use datafusion::physical_plan::{
    DisplayAs, DisplayFormatType, Distribution, ExecutionPlan, PhysicalExpr, PlanProperties,
    replace_children_if_necessary,
};

type Plan = Arc<dyn ExecutionPlan>;
type Rule = Arc<dyn PhysicalOptimizerRule + Send + Sync>;

/// `rule`, with offsets guarded from it if it is the one that places sorts.
pub fn guard_offsets(rule: Rule) -> Rule {
    match rule.name() {
        "EnsureRequirements" => Arc::new(Guarded(rule)),
        _ => rule,
    }
}

#[derive(Debug)]
struct Guarded(Rule);

impl PhysicalOptimizerRule for Guarded {
    fn name(&self) -> &str {
        self.0.name()
    }

    fn optimize(&self, plan: Plan, config: &ConfigOptions) -> Result<Plan> {
        if !plan.exists(|node| Ok(is_offset(node)))? {
            return self.0.optimize(plan, config);
        }
        let lift = |node: Plan| {
            Ok(match node.downcast_ref::<Barrier>() {
                Some(barrier) => Transformed::yes(Arc::clone(&barrier.input)),
                None => Transformed::no(node),
            })
        };
        Ok(self
            .0
            .optimize(bar(plan, false)?, config)?
            .transform_up(lift)?
            .data)
    }

    fn schema_check(&self) -> bool {
        self.0.schema_check()
    }
}

fn is_offset(node: &Plan) -> bool {
    node.downcast_ref::<GlobalLimitExec>()
        .is_some_and(|limit| limit.skip() > 0)
}

#[recursive::recursive]
fn bar(node: Plan, is_under_sort: bool) -> Result<Plan> {
    let sorts = node.is::<SortExec>() || node.required_input_ordering().iter().any(Option::is_some);
    let children = node.children().into_iter();
    let children = children.map(|child| {
        let child = bar(Arc::clone(child), is_under_sort || sorts)?;
        if is_offset(&node) && node.fetch().is_none() {
            require_order(child)
        } else {
            Ok(child)
        }
    });
    let children = children.collect::<Result<_>>()?;
    let node = replace_children_if_necessary(node, children)?;
    Ok(match is_under_sort && is_offset(&node) {
        true => Arc::new(Barrier::new(node)),
        false => node,
    })
}

/// Makes the order of the sort that gives `node` its rows a requirement, which a later rule removes.
#[recursive::recursive]
fn require_order(node: Plan) -> Result<Plan> {
    if let Some(sort) = node.downcast_ref::<SortExec>() {
        let (order, fetch) = (sort.expr().clone().into(), sort.fetch());
        let required =
            OutputRequirementExec::new(node, Some(order), Distribution::SinglePartition, fetch);
        return Ok(Arc::new(required));
    }
    if !node.is::<ProjectionExec>() {
        return Ok(node);
    }
    let input = require_order(Arc::clone(node.children()[0]))?;
    replace_children_if_necessary(node, vec![input])
}

/// Its input's rows, in no order that the planner knows of or can ask for.
#[derive(Debug)]
struct Barrier {
    input: Plan,
    properties: Arc<PlanProperties>,
}

impl Barrier {
    fn new(input: Plan) -> Self {
        let unordered = EquivalenceProperties::new(input.schema());
        let properties = PlanProperties::clone(input.properties()).with_eq_properties(unordered);
        Self {
            input,
            properties: Arc::new(properties),
        }
    }
}

impl ExecutionPlan for Barrier {
    fn name(&self) -> &str {
        "RodentBarrier"
    }

    fn properties(&self) -> &Arc<PlanProperties> {
        &self.properties
    }

    fn children(&self) -> Vec<&Plan> {
        vec![&self.input]
    }

    fn benefits_from_input_partitioning(&self) -> Vec<bool> {
        vec![false]
    }

    fn with_new_children(self: Arc<Self>, mut children: Vec<Plan>) -> Result<Plan> {
        Ok(Arc::new(Self::new(children.remove(0))))
    }

    fn apply_expressions(
        &self,
        _: &mut dyn FnMut(&Arc<dyn PhysicalExpr>) -> Result<TreeNodeRecursion>,
    ) -> Result<TreeNodeRecursion> {
        Ok(TreeNodeRecursion::Continue)
    }

    fn execute(&self, _: usize, _: Arc<TaskContext>) -> Result<SendableRecordBatchStream> {
        internal_err!("a barrier was left in a plan")
    }
}

impl DisplayAs for Barrier {
    fn fmt_as(&self, _: DisplayFormatType, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(self.name())
    }
}
