//! Taking expressions apart, and quicker ways to evaluate some of them.

mod decimal;
mod entry_codes;
mod per_entry;

use std::collections::BTreeSet;
use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, RecordBatch};
use arrow::buffer::BooleanBuffer;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{Result, internal_datafusion_err};
use datafusion::physical_expr::expressions::{Column, Literal};
use datafusion::physical_expr::scalar_subquery::ScalarSubqueryExpr;

use crate::plan::{Expr, position};

pub use decimal::with_narrow_decimals;
pub use entry_codes::EntryCodes;
pub use per_entry::{Function, PerEntry, function_columns, over_dictionaries};

/// Whether an expression's value follows from its columns alone, each of which shows as a [`Column`].
/// Only such an expression may be moved, or evaluated for fewer rows.
#[recursive::recursive]
pub fn is_pure(expr: &Expr) -> bool {
    expr.is::<Column>()
        || expr.is::<Literal>()
        || expr.is::<ScalarSubqueryExpr>()
        || (rodent_bounds::is_pure(expr) && expr.children().into_iter().all(is_pure))
}

/// The positions of the columns that some expressions read.
pub fn columns<'a>(exprs: impl IntoIterator<Item = &'a Expr>) -> BTreeSet<usize> {
    let (mut found, mut unvisited) = (BTreeSet::new(), Vec::from_iter(exprs));
    while let Some(expr) = unvisited.pop() {
        found.extend(position(expr));
        unvisited.extend(expr.children());
    }
    found
}

/// The expression with each column replaced, unless `replacement` has none for one of them.
pub fn substitute(expr: &Expr, replacement: &dyn Fn(usize) -> Option<Expr>) -> Option<Expr> {
    let mut is_complete = true;
    let replace = |expr: Expr| {
        let Some(at) = position(&expr) else {
            return Ok(Transformed::no(expr));
        };
        let new = replacement(at);
        is_complete &= new.is_some();
        Ok(new.map_or(Transformed::no(expr), Transformed::yes))
    };
    let replaced = Arc::clone(expr).transform_up(replace).ok()?;
    is_complete.then_some(replaced.data)
}

pub fn evaluate(expr: &Expr, batch: &RecordBatch) -> Result<ArrayRef> {
    expr.evaluate(batch)?.into_array_of_size(batch.num_rows())
}

pub fn evaluate_all(exprs: &[Expr], batch: &RecordBatch) -> Result<Vec<ArrayRef>> {
    exprs.iter().map(|expr| evaluate(expr, batch)).collect()
}

/// The rows for which a condition is true.
pub fn truths(expr: &Expr, batch: &RecordBatch) -> Result<BooleanBuffer> {
    let results = evaluate(expr, batch)?;
    let results = results.as_boolean_opt();
    let results = results.ok_or_else(|| internal_datafusion_err!("{expr} is not a condition"))?;
    Ok(match results.nulls() {
        Some(valid) => results.values() & valid.inner(),
        None => results.values().clone(),
    })
}
