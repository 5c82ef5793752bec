//! An aggregate's keys and calls, rewritten to do less work for each row.

use std::collections::BTreeSet;
use std::fmt;
use std::sync::Arc;

use arrow::datatypes::SchemaRef;
use datafusion::common::Result;
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_plan::aggregates::AggregateExec;
use datafusion::physical_plan::projection::{ProjectionExec, ProjectionExpr};

use super::sets::GroupingSets;
use super::totals::{Call, Totals};
use crate::dictionaries;
use crate::expression::{
    columns, function_columns, is_pure, over_dictionaries, substitute, with_narrow_decimals,
};
use crate::operator::listed;
use crate::plan::{Expr, Plan, column, position};
use crate::scans::Scans;

#[derive(Clone, Debug)]
pub struct Grouping {
    pub keys: Vec<Expr>,
    pub calls: Vec<Call>,
    pub input: SchemaRef,
    pub output: SchemaRef,
    pub sets: Option<Arc<GroupingSets>>,
}

impl Grouping {
    /// Returns `None` unless the aggregate is a plain one: no limit and no inner order.
    pub fn of(aggregate: &AggregateExec) -> Option<Self> {
        let functions = aggregate.aggr_expr().iter();
        let calls = functions
            .zip(aggregate.filter_expr())
            .map(|(function, filter)| Call {
                function: Arc::clone(function),
                arguments: function.expressions(),
                filter: filter.clone(),
            });
        let grouping = Self {
            keys: aggregate.group_expr().input_exprs(),
            calls: calls.collect(),
            input: aggregate.input().schema(),
            output: aggregate.schema(),
            sets: GroupingSets::of(aggregate).map(Arc::new),
        };
        // Without keys, DataFusion applies a filter before it evaluates the arguments.
        let is_plain = |call: &Call| {
            call.function.order_bys().is_empty()
                && (call.filter.is_none() || !grouping.keys.is_empty())
        };
        let is_supported = (grouping.sets.is_none() || !grouping.keys.is_empty())
            && aggregate.limit_options().is_none()
            && grouping.calls.iter().all(is_plain)
            && grouping.expressions().iter().all(is_pure);
        is_supported.then_some(grouping)
    }

    pub fn totals(&self) -> Result<Totals> {
        Totals::new(&self.calls, &self.input, !self.keys.is_empty())
    }

    pub fn expressions(&self) -> Vec<Expr> {
        self.keys
            .iter()
            .chain(self.call_inputs())
            .cloned()
            .collect()
    }

    fn call_inputs(&self) -> impl Iterator<Item = &Expr> {
        let calls = self.calls.iter();
        calls.flat_map(|call| call.arguments.iter().chain(&call.filter))
    }

    fn call_inputs_mut(&mut self) -> impl Iterator<Item = &mut Expr> {
        let calls = self.calls.iter_mut();
        calls.flat_map(|call| call.arguments.iter_mut().chain(&mut call.filter))
    }

    fn rewrite(&mut self, change: impl Fn(&Expr) -> Result<Expr>) -> Result<()> {
        self.keys = self.keys.iter().map(&change).collect::<Result<_>>()?;
        for expr in self.call_inputs_mut() {
            *expr = change(expr)?;
        }
        Ok(())
    }

    /// Takes over the keys that a projection computes for it, so as to compute them less often.
    /// Returns itself and its input as they then are.
    pub fn with_keys_from(&self, input: &Plan) -> Option<(Self, Plan)> {
        let projection = input.downcast_ref::<ProjectionExec>()?;
        let (items, below) = (projection.expr(), projection.input().schema());
        let (for_keys, for_calls) = (columns(&self.keys), columns(self.call_inputs()));
        let is_computed = |&at: &usize| position(&items[at].expr).is_none();
        let computed: BTreeSet<_> = for_keys.iter().copied().filter(is_computed).collect();
        let is_movable = |&at: &usize| is_pure(&items[at].expr) && !for_calls.contains(&at);
        if computed.is_empty() || !computed.iter().all(is_movable) {
            return None;
        }

        let inlined = |key| substitute(key, &|at| Some(Arc::clone(&items[at].expr)));
        let keys: Vec<_> = self.keys.iter().map(inlined).collect::<Option<_>>()?;
        let mut kept: Vec<_> = for_calls.iter().map(|&at| items[at].clone()).collect();
        for at in columns(&keys) {
            if !kept.iter().any(|item| position(&item.expr) == Some(at)) {
                kept.push(ProjectionExpr::new(
                    column(&below, at),
                    below.field(at).name(),
                ));
            }
        }
        let narrower =
            ProjectionExec::try_new(kept.clone(), Arc::clone(projection.input())).ok()?;
        let schema = narrower.schema();
        let of_key = |at| {
            kept.iter()
                .position(|item| position(&item.expr) == Some(at))
        };
        let of_call = |at| for_calls.iter().position(|&used| used == at);
        let moved = |key| substitute(key, &|at| Some(column(&schema, of_key(at)?)));
        let mut grouping = Self {
            keys: keys.iter().map(moved).collect::<Option<_>>()?,
            input: Arc::clone(&schema),
            ..self.clone()
        };
        for expr in grouping.call_inputs_mut() {
            *expr = substitute(expr, &|at| Some(column(&schema, of_call(at)?)))?;
        }
        Some((grouping, Arc::new(narrower)))
    }

    /// Reads as dictionaries the columns that gain from it. Returns the input that gives them.
    pub fn use_dictionaries(&mut self, input: &Plan, scans: &dyn Scans) -> Result<Plan> {
        let distinct = self.calls.iter().filter(|call| call.function.is_distinct());
        let compared = self
            .keys
            .iter()
            .chain(distinct.flat_map(|call| &call.arguments));
        let mut wanted: BTreeSet<_> = compared.filter_map(position).collect();
        for expr in self.expressions() {
            function_columns(&expr, &mut wanted);
        }
        let (encoded_input, encoded) = dictionaries::encode(input, wanted, scans);
        self.rewrite(|expr| over_dictionaries(expr, &input.schema(), &encoded))?;
        self.input = encoded_input.schema();
        Ok(encoded_input)
    }

    pub fn use_narrow_decimals(&mut self) -> Result<()> {
        let schema = Arc::clone(&self.input);
        self.rewrite(|expr| with_narrow_decimals(expr, &schema))
    }
}

impl fmt::Display for Grouping {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let calls = listed(self.calls.iter().map(|call| call.function.name()));
        write!(f, "gby=[{}], aggr=[{calls}]", listed(&self.keys))
    }
}
