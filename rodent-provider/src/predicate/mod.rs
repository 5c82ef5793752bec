//! A scan's filter, split into conjuncts that are pruned with and evaluated one by one.
//!
//! Each conjunct has up to three forms. A [`Rule`] tells from bounds whether none, some or all of a
//! chunk's rows pass. A [`Test`] finds the rows that pass without decoding them. DataFusion's own
//! expression is always there to fall back on, and defines what the other two must answer.

mod bounded;
mod prune;
mod rule;
mod selectivity;
mod substring;

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use arrow::array::{Array, ArrayRef, AsArray, BooleanArray, BooleanBufferBuilder, new_null_array};
use arrow::buffer::BooleanBuffer;
use arrow::compute::{cast, filter};
use arrow::datatypes::DataType;
use datafusion::common::{Result, ScalarValue};
use datafusion::physical_expr::utils::{collect_columns, reassign_expr_columns};
use datafusion::physical_expr::{conjunction, split_conjunction};
use datafusion::physical_expr_common::physical_expr::is_volatile;
use datafusion::physical_plan::PhysicalExpr;
use rodent_bounds::RuntimeFilterExpr;
use rodent_format::ColumnId;
use rodent_format::codec::Test;

pub use bounded::Bounded;
pub use prune::{Pruned, ZonesOf};
pub use rule::{BoundedColumn, Rule, StoredExpression};
pub use selectivity::{UNKNOWN_SHARE, number};

use crate::batch::batch;
use crate::columns::Columns;
use crate::error::Lift;
use substring::Substring;

/// A hint is tested on rows only while it removes this share of them.
const WORTHWHILE_REMOVAL: f64 = 0.3;

/// A set of a filter's conjuncts, a bit for each.
pub type ConjunctSet = u64;

/// The positions of the conjuncts in a set.
pub fn members(set: ConjunctSet) -> impl Iterator<Item = usize> {
    let rest = std::iter::successors(Some(set), |set| Some(set & set.wrapping_sub(1)));
    rest.take_while(|&set| set != 0)
        .map(|set| set.trailing_zeros() as usize)
}

pub struct Filter {
    conjuncts: Vec<Conjunct>,
    /// The columns that the conjuncts' `source` expressions are over.
    columns: Columns,
}

pub struct Conjunct {
    pub source: Arc<dyn PhysicalExpr>,
    /// The same over `inputs` alone.
    expr: Arc<dyn PhysicalExpr>,
    pub inputs: Columns,
    pub rule: Rule,
    pub test: Option<Test>,
    substring: Option<Substring>,
    /// Whether it only saves work, because something else rejects the rows that fail it.
    is_hint: bool,
    cannot_fail: bool,
    /// How many rows it has tested so far, and how many of them passed.
    observed: (AtomicU64, AtomicU64),
}

impl Filter {
    /// The filter that all `predicates` make. It may also drop rows that fail any of the `hints`.
    pub fn new(
        predicates: &[Arc<dyn PhysicalExpr>],
        hints: &[Arc<dyn PhysicalExpr>],
        columns: &Columns,
    ) -> Result<Self> {
        let mut required = split(predicates, columns);
        if required.len() > ConjunctSet::BITS as usize {
            let (exprs, rules): (Vec<_>, Vec<_>) =
                required.drain(ConjunctSet::BITS as usize - 1..).unzip();
            required.push((conjunction(exprs), Rule::And(rules)));
        }
        let first_hint = required.len();
        let parts = required.into_iter().chain(split(hints, columns));
        let conjuncts = (parts.take(ConjunctSet::BITS as usize).enumerate())
            .map(|(at, (source, rule))| Conjunct::new(source, rule, at >= first_hint, columns));
        Ok(Self {
            conjuncts: conjuncts.collect::<Result<_>>()?,
            columns: columns.clone(),
        })
    }

    pub fn conjuncts(&self) -> &[Conjunct] {
        &self.conjuncts
    }

    pub fn columns(&self) -> &Columns {
        &self.columns
    }

    pub fn is_empty(&self) -> bool {
        self.conjuncts.is_empty()
    }

    /// How many of its conjuncts are not hints. They come first.
    pub fn required(&self) -> usize {
        self.those(|conjunct| !conjunct.is_hint).count_ones() as usize
    }

    /// The conjuncts in a set.
    pub fn among(&self, pending: ConjunctSet) -> impl Iterator<Item = &Conjunct> {
        members(pending).filter_map(|at| self.conjuncts.get(at))
    }

    /// The conjuncts that need no columns but the `available` ones.
    pub fn answerable(&self, available: impl Fn(ColumnId) -> bool) -> ConjunctSet {
        self.those(|conjunct| conjunct.inputs.ids().iter().all(|&id| available(id)))
    }

    /// The conjuncts that are worth testing rows by: all but the hints that might fail, or that have
    /// removed few rows so far.
    pub fn worth_testing(&self) -> ConjunctSet {
        self.those(|conjunct| {
            !conjunct.is_hint
                || (conjunct.removes() >= WORTHWHILE_REMOVAL && conjunct.rank().is_finite())
        })
    }

    fn those(&self, belongs: impl Fn(&Conjunct) -> bool) -> ConjunctSet {
        let bit = |(at, conjunct)| ConjunctSet::from(belongs(conjunct)) << at;
        self.conjuncts.iter().enumerate().map(bit).sum()
    }

    /// Each conjunct's rule, for segments that store the expressions in `computed`.
    pub fn rules(&self, computed: &[StoredExpression]) -> Vec<Rule> {
        let rule = |conjunct: &Conjunct| match computed {
            [] => conjunct.rule.clone(),
            _ => Rule::Both(Box::new([
                conjunct.rule.clone(),
                Rule::of(&conjunct.source, &self.columns, computed),
            ])),
        };
        self.conjuncts.iter().map(rule).collect()
    }

    /// Whether all rows that pass have one value in this column.
    pub fn fixes(&self, id: ColumnId) -> bool {
        let single = |rule: &Rule| {
            rule.values()
                .is_some_and(|(subject, values)| subject.id == id && values.len() == 1)
        };
        self.those(|conjunct| !conjunct.is_hint && single(&conjunct.rule)) != 0
    }
}

/// The conjuncts of `predicates`, each with its rule. Comparisons of one column become one range,
/// which takes one pass over its values.
fn split(
    predicates: &[Arc<dyn PhysicalExpr>],
    columns: &Columns,
) -> Vec<(Arc<dyn PhysicalExpr>, Rule)> {
    let mut parts: Vec<(Arc<dyn PhysicalExpr>, Rule)> = Vec::new();
    for expr in predicates.iter().flat_map(split_conjunction) {
        let rule = Rule::of(expr, columns, &[]);
        match parts
            .iter_mut()
            .find_map(|(other, known)| Some((known.intersect(&rule)?, other, known)))
        {
            Some((both, other, known)) => {
                (*other, *known) = (conjunction([Arc::clone(other), Arc::clone(expr)]), both)
            }
            None if matches!(rule, Rule::Constant(Some(true))) => {}
            None => parts.push((Arc::clone(expr), rule)),
        }
    }
    parts
}

impl Conjunct {
    fn new(
        source: Arc<dyn PhysicalExpr>,
        rule: Rule,
        is_hint: bool,
        columns: &Columns,
    ) -> Result<Self> {
        let mut used: Vec<_> = collect_columns(&source)
            .iter()
            .map(|column| column.index())
            .collect();
        used.sort_unstable();
        used.dedup();
        let inputs = columns.project(&used)?;
        let expr = reassign_expr_columns(Arc::clone(&source), inputs.schema())?;
        let test = test(&expr, &rule, &inputs)?;
        Ok(Self {
            substring: Substring::of(&expr),
            cannot_fail: rule::cannot_fail(&expr, inputs.schema()),
            source,
            expr,
            inputs,
            rule,
            test,
            is_hint,
            observed: Default::default(),
        })
    }

    /// Which of `rows` rows pass, given the arrays of its inputs.
    pub fn evaluate(&self, inputs: Vec<ArrayRef>, rows: usize) -> Result<BooleanBuffer> {
        evaluate(&self.expr, &self.inputs, inputs, rows)
    }

    /// As [`evaluate`](Self::evaluate), faster, if it is a range of numbers, or a `LIKE` that few of
    /// the strings match.
    pub fn search(&self, inputs: &[ArrayRef]) -> Result<Option<BooleanBuffer>> {
        let Some(substring) = &self.substring else {
            return Ok(self
                .test
                .as_ref()
                .and_then(|test| test.on_numbers(&inputs[0])));
        };
        let Some(contains) = inputs[0]
            .as_string_view_opt()
            .and_then(|strings| substring.find(strings))
        else {
            return Ok(None);
        };
        let candidates = filter(&inputs[0], &BooleanArray::new(contains.clone(), None))?;
        let rows = candidates.len();
        let passed = scatter(&contains, &self.evaluate(vec![candidates], rows)?);
        Ok(Some(match substring.negated {
            true => &passed | &truths(&BooleanArray::new(!&contains, inputs[0].nulls().cloned())),
            false => passed,
        }))
    }

    pub fn observe(&self, given: usize, passed: usize) {
        self.observed.0.fetch_add(given as u64, Relaxed);
        self.observed.1.fetch_add(passed as u64, Relaxed);
    }

    /// The share of the rows so far that it has removed, counting an untried one as removing half.
    fn removes(&self) -> f64 {
        const PRIOR: f64 = 4096.0;
        let (given, passed) = (
            self.observed.0.load(Relaxed) as f64,
            self.observed.1.load(Relaxed) as f64,
        );
        1.0 - (passed + PRIOR / 2.0) / (given + PRIOR)
    }

    /// The cost of each row that it removes. Conjuncts are evaluated from the lowest rank up.
    ///
    /// One that might fail, say by dividing by zero, has an infinite rank. So it comes last and keeps
    /// its place among the others that might, since an earlier one may be there to guard it.
    pub fn rank(&self) -> f64 {
        let per_row = match &self.rule {
            Rule::Range { subject, .. } if !subject.may_overflow() => 1.0,
            Rule::IsNull(_) => 1.0,
            _ if !self.cannot_fail => return f64::INFINITY,
            _ if self.expr.is::<RuntimeFilterExpr>() => 2.0,
            _ => 3.0 * self.inputs.ids().len() as f64,
        };
        let text = self
            .inputs
            .iter()
            .any(|(_, field)| !field.data_type().is_primitive());
        per_row * if text { 2.0 } else { 1.0 } / self.removes().max(1e-3)
    }
}

fn evaluate(
    expr: &Arc<dyn PhysicalExpr>,
    inputs: &Columns,
    arrays: Vec<ArrayRef>,
    rows: usize,
) -> Result<BooleanBuffer> {
    let passed = expr
        .evaluate(&batch(inputs.schema(), arrays, rows)?)?
        .into_array(rows)?;
    Ok(truths(cast(&passed, &DataType::Boolean)?.as_boolean()))
}

/// A bit for each of `len` rows, set for those given.
pub fn bits(len: usize, set: impl Iterator<Item = usize>) -> BooleanBuffer {
    let mut bits = BooleanBufferBuilder::new(len);
    bits.append_n(len, false);
    set.for_each(|bit| bits.set_bit(bit, true));
    bits.finish()
}

/// The rows of `selection` that passed, given a bit for each selected row.
pub fn scatter(selection: &BooleanBuffer, passed: &BooleanBuffer) -> BooleanBuffer {
    let rows = selection
        .set_indices()
        .zip(passed)
        .filter_map(|(row, passed)| passed.then_some(row));
    bits(selection.len(), rows)
}

/// Where an array is true, and not false or null.
pub fn truths(array: &BooleanArray) -> BooleanBuffer {
    match array.nulls() {
        Some(nulls) => array.values() & nulls.inner(),
        None => array.values().clone(),
    }
}

/// The conjunct as a test of one column's encoded values, if it is one that nulls fail.
fn test(expr: &Arc<dyn PhysicalExpr>, rule: &Rule, inputs: &Columns) -> Result<Option<Test>> {
    let [field] = &inputs.schema().fields()[..] else {
        return Ok(None);
    };
    let data_type = field.data_type().clone();
    if data_type.is_nested() || is_volatile(expr) {
        return Ok(None);
    }
    if let Rule::Range {
        subject,
        lower,
        upper,
    } = rule
        && subject.compared == data_type
    {
        let array = |bound: &std::ops::Bound<ScalarValue>| -> Result<_> {
            use std::ops::Bound::{Excluded, Included, Unbounded};
            Ok(match bound {
                Included(value) => Included(value.to_array()?),
                Excluded(value) => Excluded(value.to_array()?),
                Unbounded => Unbounded,
            })
        };
        return Test::range(array(lower)?, array(upper)?).lift().map(Some);
    }
    let null_passes = || {
        evaluate(expr, inputs, vec![new_null_array(&data_type, 1)], 1)
            .map_or(true, |passed| passed.value(0))
    };
    if field.is_nullable() && null_passes() {
        return Ok(None);
    }
    let (expr, inputs) = (Arc::clone(expr), inputs.clone());
    // A failure may be on a value that no selected row has, so it is left to the fallback.
    let on_values = move |values: &ArrayRef| {
        evaluate(
            &expr,
            &inputs,
            vec![cast(values, &data_type).ok()?],
            values.len(),
        )
        .ok()
    };
    Ok(Some(Test::values(Arc::new(on_values))))
}
