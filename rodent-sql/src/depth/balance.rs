//! Turning long chains of `AND`, `OR` and `UNION` into balanced trees, with their order kept.

use sqlparser::ast::{BinaryOperator, Expr, Query, SetExpr, SetOperator, Values};

use crate::limits::CHAIN;
use crate::syntax::take;

/// Balances the chain at the top of `expr`, if there is one, and drops doubled brackets.
pub fn balance_expr(expr: &mut Expr) {
    while let Expr::Nested(inner) = expr
        && let Expr::Nested(_) = **inner
    {
        *expr = take(inner);
    }
    if let Expr::BinaryOp {
        op: op @ (BinaryOperator::And | BinaryOperator::Or),
        ..
    } = expr
    {
        let op = op.clone();
        if is_deeper_than(expr, &op, CHAIN) {
            *expr = balanced_condition(operands(take(expr), &op), &op);
        }
    }
}

/// Balances the unions in the body of `query`.
pub fn balance_query(query: &mut Query) {
    let no_rows = SetExpr::Values(Values {
        explicit_row: false,
        value_keyword: false,
        rows: Vec::new(),
    });
    *query.body = balanced_unions(std::mem::replace(&mut query.body, no_rows));
}

fn is_deeper_than(expr: &Expr, chained: &BinaryOperator, depth: usize) -> bool {
    match unbracketed(expr) {
        Expr::BinaryOp { left, op, right } if op == chained => {
            depth == 0
                || [left, right]
                    .iter()
                    .any(|side| is_deeper_than(side, chained, depth - 1))
        }
        _ => false,
    }
}

fn unbracketed(mut expr: &Expr) -> &Expr {
    while let Expr::Nested(inner) = expr {
        expr = inner;
    }
    expr
}

/// The operands of a chain, from left to right, however it is bracketed.
fn operands(chain: Expr, chained: &BinaryOperator) -> Vec<Expr> {
    let (mut pending, mut operands) = (vec![chain], Vec::new());
    while let Some(expr) = pending.pop() {
        match expr {
            Expr::Nested(inner) => pending.push(*inner),
            Expr::BinaryOp { left, op, right } if op == *chained => pending.extend([*right, *left]),
            operand => operands.push(Expr::Nested(Box::new(operand))),
        }
    }
    operands
}

fn balanced_condition(operands: Vec<Expr>, op: &BinaryOperator) -> Expr {
    balanced(operands, &|left, right| Expr::BinaryOp {
        left: Box::new(left),
        op: op.clone(),
        right: Box::new(right),
    })
}

/// Balances each long run of one kind of union. `EXCEPT` does not associate, so it stays as it is.
fn balanced_unions(mut chain: SetExpr) -> SetExpr {
    let mut steps = Vec::new();
    let mut chain = loop {
        chain = match chain {
            SetExpr::SetOperation {
                left,
                op,
                set_quantifier,
                right,
            } => {
                steps.push(((op, set_quantifier), *right));
                *left
            }
            SetExpr::Query(inner) if is_only_brackets(&inner) => *inner.body,
            first => break first,
        }
    };
    while let Some((kind @ (op, set_quantifier), arm)) = steps.pop() {
        let mut arms = vec![arm];
        arms.extend(
            std::iter::from_fn(|| steps.pop_if(|(next, _)| *next == kind)).map(|(_, arm)| arm),
        );
        let join = |left, right| SetExpr::SetOperation {
            left: Box::new(left),
            op,
            set_quantifier,
            right: Box::new(right),
        };
        chain = match op == SetOperator::Union && arms.len() > CHAIN {
            true => balanced([chain].into_iter().chain(arms).collect(), &join),
            false => arms.into_iter().fold(chain, join),
        };
    }
    chain
}

/// Whether a query is nothing but brackets around others, as in `((a UNION b) UNION c) ...`.
fn is_only_brackets(query: &Query) -> bool {
    matches!(
        *query.body,
        SetExpr::SetOperation { .. } | SetExpr::Query(_)
    ) && query.with.is_none()
        && query.order_by.is_none()
        && query.limit_clause.is_none()
        && query.fetch.is_none()
        && query.pipe_operators.is_empty()
}

/// Joins at least one item into a tree of the least depth.
pub fn balanced<T>(mut items: Vec<T>, join: &impl Fn(T, T) -> T) -> T {
    if items.len() == 1 {
        return items.remove(0);
    }
    let right = items.split_off(items.len().div_ceil(2));
    join(balanced(items, join), balanced(right, join))
}
