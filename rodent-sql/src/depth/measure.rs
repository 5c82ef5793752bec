//! Refusing a statement whose plan would be too deep, or take too long to make.
//!
//! A few lines can ask for a great deal. DataFusion copies a `WITH` query into the plan at each
//! use, copies the operands of `coalesce` and `BETWEEN`, and walks a subquery in an expression
//! twice for each subquery around it.

use std::collections::HashMap;
use std::ops::ControlFlow;

use datafusion::common::{DataFusionError, Result};
use sqlparser::ast::{
    Expr, FunctionArg, FunctionArgExpr, FunctionArguments, GroupByExpr, Query, Select, SetExpr,
    TableFactor, VisitorMut,
};

use super::balance::{balance_expr, balance_query};
use super::check_type_text;
use super::size::Size;
use crate::syntax::into_flow;

/// The stack that an operator of a plan, or a call of a function, takes. That of `+` is 1.
const STEP: usize = 2;
const JOIN: usize = 2 * STEP;

/// A piece of syntax that the walk is inside.
#[derive(Default)]
struct Open {
    /// Of the parts that have been walked.
    size: Size,
    /// The doublings of all those parts but the last.
    earlier_doublings: usize,
    /// For a query, the names of its `WITH` queries that are still to be walked, last first.
    unnamed: Vec<String>,
}

/// Balances each piece of syntax on the way down, and adds up its size on the way back.
pub struct Measure {
    depth_limit: usize,
    open: Vec<Open>,
    named: HashMap<String, Size>,
}

impl Measure {
    pub fn new(depth_limit: usize) -> Self {
        Self {
            depth_limit,
            open: vec![Open::default()],
            named: HashMap::new(),
        }
    }

    fn enter(&mut self, open: Open) -> ControlFlow<DataFusionError> {
        self.open.push(open);
        // The walk itself takes stack, so it stops early in a tree that is bound to be refused.
        self.check_depth(self.open.len() / 4)
    }

    fn check_depth(&self, depth: usize) -> ControlFlow<DataFusionError> {
        let size = Size {
            depth,
            ..Size::default()
        };
        into_flow(size.check(self.depth_limit))
    }

    /// Ends the innermost piece. `own` adds what it has beyond its parts.
    fn leave(&mut self, own: impl FnOnce(&mut Size, usize)) -> ControlFlow<DataFusionError> {
        let Open {
            mut size,
            earlier_doublings,
            ..
        } = self.open.pop().unwrap_or_default();
        own(&mut size, earlier_doublings);
        into_flow(size.check(self.depth_limit))?;
        if let Some(outer) = self.open.last_mut() {
            if let Some(name) = outer.unnamed.pop() {
                self.named.insert(name, size);
                // A definition is planned, but only its uses are optimised, which is most of the work.
                size.relations = size.relations.div_ceil(32);
                size.terms = size.terms.div_ceil(32);
            }
            outer.earlier_doublings = outer.size.doublings;
            outer.size.add_beside(size);
        }
        ControlFlow::Continue(())
    }
}

impl VisitorMut for Measure {
    type Break = DataFusionError;

    fn pre_visit_expr(&mut self, expr: &mut Expr) -> ControlFlow<Self::Break> {
        balance_expr(expr);
        if let Expr::Function(call) = expr
            && call.name.to_string().to_lowercase().starts_with("arrow_")
        {
            into_flow(check_type_arguments(&call.args))?;
        }
        self.enter(Open::default())
    }

    fn post_visit_expr(&mut self, expr: &mut Expr) -> ControlFlow<Self::Break> {
        use sqlparser::ast::BinaryOperator::{And, Or};
        self.leave(|size, earlier_doublings| {
            size.depth += match expr {
                Expr::Nested(_)
                | Expr::Identifier(_)
                | Expr::CompoundIdentifier(_)
                | Expr::Value(_) => 0,
                Expr::BinaryOp { .. } => 1,
                Expr::CompoundFieldAccess { access_chain, .. } => STEP * access_chain.len(),
                _ => STEP,
            };
            size.terms += match expr {
                Expr::BinaryOp { op: And | Or, .. } => 1,
                Expr::Case { conditions, .. } => conditions.len(),
                _ => 0,
            };
            if has_subquery(expr) {
                size.doublings += 1;
                size.subqueries += 1;
            } else if copies_operands(expr) {
                size.doublings = size.doublings.max(earlier_doublings + 1);
            }
        })
    }

    fn pre_visit_query(&mut self, query: &mut Query) -> ControlFlow<Self::Break> {
        balance_query(query);
        self.check_depth(stacked_operations(&query.body))?;
        let named = query.with.iter().flat_map(|with| &with.cte_tables).rev();
        let unnamed = named
            .map(|query| query.alias.name.value.to_lowercase())
            .collect();
        self.enter(Open {
            unnamed,
            ..Open::default()
        })
    }

    fn post_visit_query(&mut self, query: &mut Query) -> ControlFlow<Self::Break> {
        let clauses = [query.order_by.is_some(), query.limit_clause.is_some()];
        let operators = count(clauses) + query.pipe_operators.len();
        self.leave(|size, _| size.depth += STEP * operators + stacked_operations(&query.body))
    }

    fn pre_visit_select(&mut self, _: &mut Select) -> ControlFlow<Self::Break> {
        self.enter(Open::default())
    }

    fn post_visit_select(&mut self, select: &mut Select) -> ControlFlow<Self::Break> {
        let tables: usize = select.from.iter().map(|from| 1 + from.joins.len()).sum();
        let joins = tables.saturating_sub(1);
        let groups =
            !matches!(&select.group_by, GroupByExpr::Expressions(keys, _) if keys.is_empty());
        let filters = [&select.selection, &select.having, &select.qualify].map(Option::is_some);
        // An aggregate runs as two operators, with an exchange between them.
        let operators = 1 + count(filters) + 3 * count([groups, select.distinct.is_some()]);
        self.leave(|size, _| {
            let joins = joins + std::mem::take(&mut size.subqueries);
            size.depth += STEP * operators + JOIN * joins;
            size.joins += joins;
            size.relations += 1;
        })
    }

    fn pre_visit_table_factor(&mut self, _: &mut TableFactor) -> ControlFlow<Self::Break> {
        self.enter(Open::default())
    }

    fn post_visit_table_factor(&mut self, table: &mut TableFactor) -> ControlFlow<Self::Break> {
        let (used, joins) = match table {
            TableFactor::Table { name, .. } => {
                let name = name.0.last().and_then(|part| part.as_ident());
                (
                    name.and_then(|name| self.named.get(&name.value.to_lowercase())),
                    0,
                )
            }
            TableFactor::NestedJoin {
                table_with_joins, ..
            } => (None, table_with_joins.joins.len()),
            TableFactor::Derived { .. } => (None, 0),
            // Such as `PIVOT`, of which any number may follow each other.
            _ => (None, 1),
        };
        let used = used.copied().unwrap_or_default();
        self.leave(|size, _| {
            size.add_beside(used);
            size.depth += JOIN * joins;
            size.joins += joins;
        })
    }
}

/// For `arrow_cast` and its like, which take a type as text.
fn check_type_arguments(arguments: &FunctionArguments) -> Result<()> {
    match arguments {
        FunctionArguments::List(list) => match list.args.get(1) {
            Some(FunctionArg::Unnamed(FunctionArgExpr::Expr(Expr::Value(text)))) => {
                check_type_text(&text.to_string())
            }
            _ => Ok(()),
        },
        _ => Ok(()),
    }
}

fn count(flags: impl IntoIterator<Item = bool>) -> usize {
    flags.into_iter().filter(|&flag| flag).count()
}

fn has_subquery(expr: &Expr) -> bool {
    matches!(
        expr,
        Expr::Subquery(_) | Expr::InSubquery { .. } | Expr::Exists { .. }
    )
}

/// Whether the simplifier writes out each operand but the last twice.
fn copies_operands(expr: &Expr) -> bool {
    match expr {
        Expr::Function(call) => {
            ["coalesce", "ifnull", "nvl"].contains(&call.name.to_string().to_lowercase().as_str())
        }
        other => matches!(other, Expr::Between { .. }),
    }
}

/// The depth of the set operations in a query's body.
fn stacked_operations(body: &SetExpr) -> usize {
    let (mut pending, mut deepest) = (vec![(body, 0)], 1);
    while let Some((body, depth)) = pending.pop() {
        deepest = deepest.max(depth);
        if let SetExpr::SetOperation { left, right, .. } = body {
            pending.extend([(&**left, depth + JOIN), (&**right, depth + JOIN)]);
        }
    }
    deepest
}
