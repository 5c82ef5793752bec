//! The workload's scans in the sample's terms: columns as attributes, and the share of the rows that
//! pass each condition.

use std::ops::Bound::{Excluded, Included};
use std::sync::Arc;

use arrow::buffer::BooleanBuffer;
use arrow::compute::{SortOptions, cast};
use arrow::datatypes::FieldRef;
use datafusion::common::Result;
use datafusion::execution::SessionState;
use datafusion::physical_expr::split_conjunction;
use datafusion::physical_plan::PhysicalExpr;
use rodent_format::{ColumnId, FIRST_DERIVED};

use super::sample::Sample;
use crate::columns::Columns;
use crate::cost::threads;
use crate::planner::Work;
use crate::predicate::StoredExpression;
use crate::predicate::{ConjunctSet, Filter, Rule, UNKNOWN_SHARE, number};
use crate::table::RodentTable;
use crate::workload::ScanRequest;

/// Fewer rows than this in the sample are too few to count a share from.
const COUNTABLE: usize = 8;

/// What kind of order could serve a condition.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Form {
    /// The attribute has one of so many values.
    Equal(usize, usize),
    /// It is in a range, of this width if it is a number or a time with two ends.
    Range(usize, Option<f64>),
    Other,
}

/// One conjunct of a filter.
pub struct Condition {
    /// Its columns have the numbers of their attributes for ids.
    pub rule: Rule,
    pub form: Form,
    pub inputs: Vec<usize>,
    /// The share of the table's rows that pass it.
    pub share: f64,
    /// Which rows of the sample do, if it could be tried on them.
    passing: Option<BooleanBuffer>,
}

/// What a scan asks of one set of stored columns.
#[derive(Clone, Default)]
pub struct ColumnRequest {
    pub conditions: Vec<Arc<Condition>>,
    pub output: Vec<usize>,
    /// As [`ScanRequest::summed`].
    pub summed: bool,
}

/// A scan of the workload.
pub struct SampledScan {
    pub weight: f64,
    /// Its milliseconds on the table as it is, joins included.
    pub current_ms: f64,
    pub columns: ColumnRequest,
    pub order: Vec<(usize, SortOptions)>,
    pub limit: Option<usize>,
    pub groups: Vec<usize>,
    /// For each join that could be stored: its number, what it would add to `columns` if it were, and the
    /// milliseconds that it takes if not.
    pub joins: Vec<(usize, ColumnRequest, f64)>,
}

impl SampledScan {
    pub async fn new(
        state: &SessionState,
        table: &RodentTable,
        sample: &Sample,
        request: &ScanRequest,
        ms: f64,
    ) -> Result<Self> {
        let own = |id| table.columns().position(id);
        let columns = ColumnRequest::new(state, table, sample, request, &own, &sample.computed)?;
        let mut joins = Vec::new();
        for joining in &request.joins {
            let Some(number) = sample.joins.iter().position(|join| join.answers(joining)) else {
                continue;
            };
            let (other, stored) = (&joining.other, &sample.joins[number].attributes);
            let attribute = |id| stored[other.columns().position(id)?];
            let mut more = ColumnRequest::new(
                state,
                &other.with_fields(),
                sample,
                &joining.request,
                &attribute,
                &[],
            )?;
            if !joining.inner {
                more.output.extend(
                    more.conditions
                        .drain(..)
                        .flat_map(|condition| condition.inputs.clone()),
                );
            }
            more.output.extend(stored.last().copied().flatten());
            let mut work = joining
                .request
                .price(state, other)
                .await?
                .work(false)
                .await?;
            work.join(other.known().version().rows() as f64);
            let mut probing = Work::default();
            probing.join(share_of(&columns.conditions, sample.len) * sample.rows);
            let ms = other.profile().elapsed(&work, 1)
                + table.profile().elapsed(&probing, 1) / threads(state) as f64;
            joins.push((number, more, ms));
        }
        Ok(Self {
            weight: request.weight,
            current_ms: ms + joins.iter().map(|(.., ms)| ms).sum::<f64>(),
            order: request
                .order
                .iter()
                .map_while(|&(id, options)| Some((own(id)?, options)))
                .collect(),
            limit: request.limit,
            groups: request.groups.iter().filter_map(|&id| own(id)).collect(),
            columns,
            joins,
        })
    }

    /// What it asks of a table that stores the joins in `mask`, and the milliseconds of the others.
    pub fn given(&self, mask: usize) -> (ColumnRequest, f64) {
        let (mut columns, mut joining_ms) = (self.columns.clone(), 0.0);
        for (number, more, ms) in &self.joins {
            if mask >> number & 1 == 1 {
                columns.conditions.extend(more.conditions.iter().cloned());
                columns.output.extend(&more.output);
            } else {
                joining_ms += ms;
            }
        }
        columns.conditions.truncate(ConjunctSet::BITS as usize);
        columns.output.sort_unstable();
        columns.output.dedup();
        (columns, joining_ms)
    }
}

type AttributeOf<'a> = &'a dyn Fn(ColumnId) -> Option<usize>;

impl ColumnRequest {
    fn new(
        state: &SessionState,
        table: &RodentTable,
        sample: &Sample,
        request: &ScanRequest,
        attribute: AttributeOf,
        computed: &[StoredExpression],
    ) -> Result<Self> {
        let numbered = |(at, &id): (usize, &ColumnId)| {
            attribute(id).map_or(FIRST_DERIVED + at as ColumnId, |number| number as ColumnId)
        };
        let ids: Vec<_> = table
            .columns()
            .ids()
            .iter()
            .enumerate()
            .map(numbered)
            .collect();
        let columns = Columns::new(Arc::clone(table.columns().schema()), &ids);
        let filter = Filter::new(&request.predicates(state, table.columns())?, &[], &columns)?;
        let mut conditions = Vec::new();
        for conjunct in filter.conjuncts() {
            if conjunct.inputs.ids().iter().any(|&id| id >= FIRST_DERIVED) {
                continue;
            }
            let array = |(at, field): (ColumnId, &FieldRef)| {
                cast(
                    sample.attributes[at as usize].values.as_ref()?,
                    field.data_type(),
                )
                .ok()
            };
            let arrays: Option<Vec<_>> = conjunct.inputs.iter().map(array).collect();
            let passing = arrays.and_then(|arrays| conjunct.evaluate(arrays, sample.len).ok());
            let rule = merged(&conjunct.source, &columns, computed);
            let form = Form::of(&rule, sample);
            conditions.push(Arc::new(Condition {
                rule,
                form,
                inputs: conjunct
                    .inputs
                    .ids()
                    .iter()
                    .map(|&at| at as usize)
                    .collect(),
                share: passing
                    .as_ref()
                    .map_or(UNKNOWN_SHARE, |passing| share(passing, form, sample)),
                passing,
            }));
        }
        Ok(Self {
            conditions,
            summed: request.summed,
            output: request
                .output
                .iter()
                .filter_map(|&id| attribute(id))
                .collect(),
        })
    }

    /// Every attribute that it reads.
    pub fn needs(&self) -> impl Iterator<Item = usize> {
        self.conditions
            .iter()
            .flat_map(|condition| &condition.inputs)
            .chain(&self.output)
            .copied()
    }
}

/// A conjunct's rule, for a layout that stores the `computed` attributes. The two ends of a range of
/// one column are one conjunct, and give one rule.
fn merged(
    conjunct: &Arc<dyn PhysicalExpr>,
    columns: &Columns,
    computed: &[StoredExpression],
) -> Rule {
    let rules = split_conjunction(conjunct)
        .into_iter()
        .map(|part| Rule::of(part, columns, computed));
    let both = |a: Rule, b: Rule| a.intersect(&b).unwrap_or_else(|| Rule::And(vec![a, b]));
    rules.reduce(both).unwrap_or(Rule::Unknown)
}

/// A key that is looked up is seldom in the sample, so its share comes from the number of keys.
fn share(passing: &BooleanBuffer, form: Form, sample: &Sample) -> f64 {
    let (count, len) = (passing.count_set_bits(), sample.len as f64);
    let distinct = |at: usize| {
        sample.attributes[at]
            .ranks
            .as_ref()
            .map_or(len, |ranks| ranks.distinct)
    };
    match form {
        _ if count >= COUNTABLE || len == sample.rows => (count as f64).max(0.5) / len,
        Form::Equal(at, values) => (values as f64 / distinct(at)).min(COUNTABLE as f64 / len),
        _ => (count as f64).max(0.5) / len,
    }
}

/// The share of the table's rows that pass all of `conditions`, by a sample of `len` rows.
pub fn share_of(conditions: &[Arc<Condition>], len: usize) -> f64 {
    let (tried, untried): (Vec<_>, Vec<_>) = conditions
        .iter()
        .partition(|condition| condition.passing.is_some());
    let product = |conditions: &[&Arc<Condition>]| {
        conditions
            .iter()
            .map(|condition| condition.share)
            .product::<f64>()
    };
    let passing = tried
        .iter()
        .filter_map(|condition| condition.passing.clone())
        .reduce(|a, b| &a & &b);
    product(&untried)
        * match passing.map_or(len, |passing| passing.count_set_bits()) {
            count if count >= COUNTABLE => count as f64 / len as f64,
            _ => product(&tried).min(COUNTABLE as f64 / len as f64),
        }
}

impl Form {
    fn of(rule: &Rule, sample: &Sample) -> Self {
        let mut bounded = Vec::new();
        rule.for_each_column(&mut |column| bounded.push(column.id as usize));
        bounded.dedup();
        let at = match bounded[..] {
            [at] if sample.attributes[at].ranks.is_some() => at,
            _ => return Self::Other,
        };
        match (rule.values(), rule) {
            (Some((_, values)), _) => Self::Equal(at, values.len()),
            (
                _,
                Rule::Range {
                    lower: Included(low) | Excluded(low),
                    upper: Included(high) | Excluded(high),
                    ..
                },
            ) => {
                let width = number(high).zip(number(low)).map(|(high, low)| high - low);
                Self::Range(at, width.filter(|width| width.is_normal() && *width > 0.0))
            }
            _ => Self::Range(at, None),
        }
    }
}
