//! A tree of inner hash joins, taken apart into its inputs and its conditions.
//!
//! The inputs' columns are numbered straight through, as if the inputs stood side by side.

use std::collections::BTreeSet;
use std::sync::Arc;

use arrow::datatypes::{FieldRef, Schema};
use datafusion::common::tree_node::TreeNode;
use datafusion::common::{JoinSide, JoinType, NullEquality};
use datafusion::logical_expr::Operator;
use datafusion::physical_expr::ScalarFunctionExpr;
use datafusion::physical_expr::expressions::{BinaryExpr, CastExpr, Column};
use datafusion::physical_expr::split_conjunction;
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_plan::joins::HashJoinExec;
use datafusion::physical_plan::projection::ProjectionExec;

use crate::expression::{columns, is_pure, substitute};
use crate::plan::{Expr, Plan, column, join_outputs, position};

/// A set of inputs, with a bit for each.
pub type Inputs = usize;

/// The best order is found by trying every subset of this many inputs.
const MOST_INPUTS: usize = 12;

#[derive(Default)]
pub struct Graph {
    pub inputs: Vec<Plan>,
    /// Each column, with the input that it is of.
    pub fields: Vec<(usize, FieldRef)>,
    /// Sets of keys that must all be equal. Each key reads one column.
    pub classes: Vec<Vec<Expr>>,
    pub conditions: Vec<Expr>,
    pub output: Vec<Expr>,
}

impl Graph {
    /// Returns `None` unless the node is a join that can be reordered, of few enough inputs, or a
    /// projection of one. The projection shows which columns the joins need not carry.
    pub fn of(node: &Plan) -> Option<Self> {
        let (exprs, joins): (Vec<_>, _) = match node.downcast_ref::<ProjectionExec>() {
            Some(projection) => {
                let exprs = projection.expr().iter().map(|item| Arc::clone(&item.expr));
                (exprs.collect(), projection.input())
            }
            None => {
                let schema = movable_join(node)?.schema();
                (
                    (0..schema.fields().len())
                        .map(|at| column(&schema, at))
                        .collect(),
                    node,
                )
            }
        };
        if !has_movable_join(joins) || !exprs.iter().all(is_pure) {
            return None;
        }
        let mut graph = Self::default();
        let given = graph.add(joins)?;
        let output = exprs
            .iter()
            .map(|expr| substitute(expr, &|at| Some(graph.column(given[at]))));
        graph.output = output.collect::<Option<_>>()?;
        Some(graph)
    }

    /// The inputs that an expression reads.
    pub fn inputs_of(&self, expr: &Expr) -> Inputs {
        let read = columns([expr]).into_iter();
        read.fold(0, |inputs, at| inputs | 1 << self.fields[at].0)
    }

    /// The columns of some inputs.
    pub fn columns_of(&self, inputs: Inputs) -> BTreeSet<usize> {
        let all = 0..self.fields.len();
        all.filter(|&at| inputs >> self.fields[at].0 & 1 == 1)
            .collect()
    }

    /// An expression of the graph's columns as one over a batch that has the columns `present`.
    pub fn localized(&self, expr: &Expr, present: &[usize]) -> Option<Expr> {
        substitute(expr, &|at| {
            let local = present.iter().position(|&column| column == at)?;
            Some(Arc::new(Column::new(self.fields[at].1.name(), local)))
        })
    }

    /// Returns the columns that the node gives.
    #[recursive::recursive]
    fn add(&mut self, node: &Plan) -> Option<Vec<usize>> {
        if let Some((kept, input)) = selection_from_join(node) {
            let below = self.add(input)?;
            return Some(kept.into_iter().map(|at| below[at]).collect());
        }
        let Some(join) = movable_join(node) else {
            let (first, number) = (self.fields.len(), self.inputs.len());
            let fields = node.schema().fields().clone();
            self.fields
                .extend(fields.iter().map(|field| (number, Arc::clone(field))));
            self.inputs.push(Arc::clone(node));
            return (number < MOST_INPUTS).then(|| (first..self.fields.len()).collect());
        };
        let (left, right) = (self.add(join.left())?, self.add(join.right())?);
        let of = |side, at: usize| {
            if side == JoinSide::Left {
                left[at]
            } else {
                right[at]
            }
        };
        for (a, b) in join.on() {
            let a = substitute(a, &|at| Some(self.column(left[at])))?;
            let b = substitute(b, &|at| Some(self.column(right[at])))?;
            self.equate(a, b);
        }
        if let Some(filter) = join.filter() {
            let origins = filter.column_indices();
            let source = |at: usize| Some(self.column(of(origins[at].side, origins[at].index)));
            let condition = substitute(filter.expression(), &source)?;
            self.conditions
                .extend(split_conjunction(&condition).into_iter().cloned());
        }
        let (_, outputs) = join_outputs(join)?;
        Some(
            outputs
                .iter()
                .map(|output| of(output.side, output.index))
                .collect(),
        )
    }

    fn column(&self, at: usize) -> Expr {
        Arc::new(Column::new(self.fields[at].1.name(), at))
    }

    fn equate(&mut self, a: Expr, b: Expr) {
        let has_either = |class: &mut Vec<Expr>| class.contains(&a) || class.contains(&b);
        let mut united: Vec<_> = self.classes.extract_if(.., has_either).flatten().collect();
        for key in [a, b] {
            if !united.contains(&key) {
                united.push(key);
            }
        }
        self.classes.push(united);
    }
}

/// The columns that a projection keeps, and its input, if it only selects from a movable join's.
fn selection_from_join(node: &Plan) -> Option<(Vec<usize>, &Plan)> {
    let projection = node.downcast_ref::<ProjectionExec>()?;
    let kept = projection.expr().iter().map(|item| position(&item.expr));
    let (kept, input) = (kept.collect::<Option<_>>()?, projection.input());
    has_movable_join(input).then_some((kept, input))
}

fn has_movable_join(node: &Plan) -> bool {
    movable_join(node).is_some() || selection_from_join(node).is_some()
}

fn movable_join(node: &Plan) -> Option<&HashJoinExec> {
    let join = node.downcast_ref::<HashJoinExec>()?;
    let (left, right) = (join.left().schema(), join.right().schema());
    let is_key = |key: &Expr, schema| columns([key]).len() == 1 && is_harmless(key, schema);
    let are_keys = |(a, b): &(Expr, Expr)| {
        is_key(a, &left) && is_key(b, &right) && a.data_type(&left).ok() == b.data_type(&right).ok()
    };
    let is_movable = *join.join_type() == JoinType::Inner
        && join.null_equality() == NullEquality::NullEqualsNothing
        && join.fetch().is_none()
        && join.on().iter().all(are_keys)
        && (join.filter()).is_none_or(|filter| is_harmless(filter.expression(), filter.schema()));
    is_movable.then_some(join)
}

/// Whether an expression may be evaluated for rows that an earlier join would have removed. A query may
/// count on that join to keep a zero from a division, or a word from a cast to a number.
fn is_harmless(expr: &Expr, schema: &Schema) -> bool {
    let may_fail = |expr: &Expr| {
        if let Some(cast) = expr.downcast_ref::<CastExpr>() {
            let (from, to) = (cast.expr().data_type(schema)?, cast.cast_type());
            let is_wider = from.is_numeric()
                && (to.is_floating() || to.is_decimal() || to.is_signed_integer())
                && (to.is_floating() || !from.is_floating())
                && (from.primitive_width() < to.primitive_width()
                    || from.is_decimal() && to.is_decimal());
            return Ok(!(is_wider
                || cast.is_bigger_cast(&from)
                || to.is_string() && from.is_string()));
        }
        let operator = expr.downcast_ref::<BinaryExpr>().map(BinaryExpr::op);
        let divides = matches!(operator, Some(Operator::Divide | Operator::Modulo));
        Ok(divides || expr.is::<ScalarFunctionExpr>())
    };
    is_pure(expr) && !expr.exists(may_fail).unwrap_or(true)
}
