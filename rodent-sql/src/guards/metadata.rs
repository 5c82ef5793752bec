//! Letting tables with different metadata meet in a union or a join.
//!
//! DataFusion merges the metadata of such inputs one way in logical plans and another in physical
//! ones, and differently again when it swaps a join's sides. It then finds that its schemas
//! disagree, and fails. Metadata changes no value, so those checks are made to pass over it.

use std::sync::Arc;

use arrow::datatypes::{FieldRef, Schema};
use datafusion::common::{Result, internal_err};
use datafusion::config::ConfigOptions;
use datafusion::physical_optimizer::PhysicalOptimizerRule;
use datafusion::physical_optimizer::optimizer::PhysicalOptimizerContext;
use datafusion::physical_plan::ExecutionPlan;

type Plan = Arc<dyn ExecutionPlan>;
type Rule = Arc<dyn PhysicalOptimizerRule + Send + Sync>;

pub fn ignore_metadata_under_aggregates(options: &mut ConfigOptions) {
    options.execution.skip_physical_aggregate_schema_check = true;
}

/// `rule`, which may now change a plan's metadata, but still not its columns.
pub fn ignoring_metadata(rule: Rule) -> Rule {
    match rule.schema_check() {
        true => Arc::new(IgnoringMetadata(rule)),
        false => rule,
    }
}

#[derive(Debug)]
struct IgnoringMetadata(Rule);

impl PhysicalOptimizerRule for IgnoringMetadata {
    fn name(&self) -> &str {
        self.0.name()
    }

    fn optimize(&self, plan: Plan, config: &ConfigOptions) -> Result<Plan> {
        self.checked(&plan.schema(), self.0.optimize(plan, config)?)
    }

    fn optimize_with_context(
        &self,
        plan: Plan,
        context: &dyn PhysicalOptimizerContext,
    ) -> Result<Plan> {
        self.checked(&plan.schema(), self.0.optimize_with_context(plan, context)?)
    }

    fn schema_check(&self) -> bool {
        false
    }
}

impl IgnoringMetadata {
    fn checked(&self, before: &Schema, plan: Plan) -> Result<Plan> {
        let after = plan.schema();
        let is_kept = |(old, new): (&FieldRef, &FieldRef)| {
            (old.name(), old.data_type()) == (new.name(), new.data_type())
                && (old.is_nullable() || !new.is_nullable())
        };
        if before.fields().len() != after.fields().len()
            || !before.fields().iter().zip(after.fields()).all(is_kept)
        {
            return internal_err!(
                "{} changed a plan's columns from {before} to {after}",
                self.name()
            );
        }
        Ok(plan)
    }
}
