//! Scalar subqueries. Ballista can run one only as a join, which does not check that it has at most
//! one row. So one that might have more stays a subquery, and the client checks it.

use std::sync::Arc;

use chrono::{DateTime, Utc};
use datafusion::common::Result;
use datafusion::common::alias::AliasGenerator;
use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::config::ConfigOptions;
use datafusion::logical_expr::{Expr, LogicalPlan};
use datafusion::optimizer::scalar_subquery_to_join::ScalarSubqueryToJoin;
use datafusion::optimizer::{ApplyOrder, OptimizerConfig, OptimizerRule};

type Rule = Arc<dyn OptimizerRule + Send + Sync>;

/// Wraps DataFusion's rule for scalar subqueries, so that it makes a join only where that is safe.
pub fn with_checked_subqueries(mut rules: Vec<Rule>) -> Vec<Rule> {
    for rule in &mut rules {
        if rule.name() == ScalarSubqueryToJoin::new().name() {
            *rule = Arc::new(JoinIfSafe(Arc::clone(rule)));
        }
    }
    rules
}

/// Turns uncorrelated scalar subqueries into joins if each is known to have at most one row.
#[derive(Debug)]
struct JoinIfSafe(Rule);

impl OptimizerRule for JoinIfSafe {
    fn name(&self) -> &str {
        self.0.name()
    }

    fn apply_order(&self) -> Option<ApplyOrder> {
        self.0.apply_order()
    }

    fn rewrite(
        &self,
        plan: LogicalPlan,
        config: &dyn OptimizerConfig,
    ) -> Result<Transformed<LogicalPlan>> {
        let mut max_rows = Vec::new();
        plan.apply_expressions(|expr| {
            expr.apply(|part| {
                if let Expr::ScalarSubquery(query) = part
                    && query.outer_ref_columns.is_empty()
                {
                    max_rows.push(query.subquery.max_rows());
                }
                Ok(TreeNodeRecursion::Continue)
            })
        })?;
        if max_rows.is_empty() || !max_rows.iter().all(|rows| matches!(rows, Some(0 | 1))) {
            return self.0.rewrite(plan, config);
        }
        self.0.rewrite(plan, &JoinConfig(config))
    }
}

/// The session's configuration, changed so that DataFusion's rule makes joins.
struct JoinConfig<'a>(&'a dyn OptimizerConfig);

impl OptimizerConfig for JoinConfig<'_> {
    fn query_execution_start_time(&self) -> Option<DateTime<Utc>> {
        self.0.query_execution_start_time()
    }

    fn alias_generator(&self) -> &Arc<AliasGenerator> {
        self.0.alias_generator()
    }

    fn options(&self) -> Arc<ConfigOptions> {
        let mut options = Arc::unwrap_or_clone(self.0.options());
        options
            .optimizer
            .enable_physical_uncorrelated_scalar_subquery = false;
        Arc::new(options)
    }
}
