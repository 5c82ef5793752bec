//! A scan in the sample's terms: conditions on ranks, and the share of the rows that pass them.

use std::ops::Bound::{self, Excluded, Included, Unbounded};
use std::sync::Arc;

use arrow::buffer::BooleanBuffer;
use arrow::compute::{SortOptions, cast};
use arrow::datatypes::DataType;
use datafusion::common::{Result, ScalarValue};
use datafusion::execution::SessionState;
use rodent_format::ColumnId;

use super::sample::Sample;
use crate::RodentTable;
use crate::cost::{Work, threads};
use crate::scan::{Filter, Rule};
use crate::workload::Demand;

/// Fewer rows than this in the sample are too few to count a share from.
const COUNTABLE: usize = 8;
/// The share that passes a condition that cannot be tried on the sample.
const UNKNOWN: f64 = 0.2;

/// A [`Rule`] over ranks.
pub enum Test {
    Unknown,
    IsNull(usize),
    /// The attribute's rank is in one of these ascending, inclusive spans.
    Within(usize, Vec<(u32, u32)>),
    Not(Box<Test>),
    And(Vec<Test>),
    Or(Vec<Test>),
}

/// What kind of order could serve a condition.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Form {
    /// The attribute has one of so many values.
    Equal(usize, usize),
    /// It is in a range, of this width if it is a number or a time with two ends.
    Range(usize, Option<f64>),
    Other,
}

pub struct Condition {
    pub test: Test,
    pub form: Form,
    pub inputs: Vec<usize>,
    pub share: f64,
    passing: Option<BooleanBuffer>,
}

/// What a scan asks of one set of stored columns.
#[derive(Clone, Default)]
pub struct Ask {
    pub conditions: Vec<Arc<Condition>>,
    pub output: Vec<usize>,
    /// As [`Demand::summed`].
    pub summed: bool,
}

pub struct Question {
    pub weight: f64,
    /// Its milliseconds on the table as it is, joins included.
    pub current_ms: f64,
    pub ask: Ask,
    pub order: Vec<(usize, SortOptions)>,
    pub limit: Option<usize>,
    pub groups: Vec<usize>,
    /// For each join that could be stored: its number, what it would add to `ask` if it were, and the
    /// milliseconds that it takes if not.
    pub joins: Vec<(usize, Ask, f64)>,
}

impl Question {
    pub async fn new(
        state: &SessionState,
        table: &RodentTable,
        sample: &Sample,
        demand: &Demand,
        ms: f64,
    ) -> Result<Self> {
        let own = |id| table.columns().position(id);
        let ask = Ask::new(state, table, sample, demand, &own)?;
        let mut joins = Vec::new();
        for joining in &demand.joins {
            let Some(number) = sample.joins.iter().position(|join| join.answers(joining)) else {
                continue;
            };
            let (other, stored) = (&joining.other, &sample.joins[number].attributes);
            let mut more = Ask::new(state, other, sample, &joining.demand, &|id| {
                stored[other.columns().position(id)?]
            })?;
            if !joining.inner {
                more.output.extend(
                    more.conditions
                        .drain(..)
                        .flat_map(|condition| condition.inputs.clone()),
                );
            }
            more.output.extend(stored.last().copied().flatten());
            let mut work = joining.demand.price(state, other).await?.work(false);
            work.join(other.known().version().rows() as f64);
            let mut probing = Work::default();
            probing.join(share_of(&ask.conditions, sample.len) * sample.rows);
            let ms = other.profile().elapsed(&work, 1)
                + table.profile().elapsed(&probing, 1) / threads(state) as f64;
            joins.push((number, more, ms));
        }
        Ok(Self {
            weight: demand.weight,
            current_ms: ms + joins.iter().map(|(.., ms)| ms).sum::<f64>(),
            order: demand
                .order
                .iter()
                .map_while(|&(id, options)| Some((own(id)?, options)))
                .collect(),
            limit: demand.limit,
            groups: demand.groups.iter().filter_map(|&id| own(id)).collect(),
            ask,
            joins,
        })
    }

    /// What it asks of a table that stores the joins in `mask`, and the milliseconds of the others.
    pub fn given(&self, mask: usize) -> (Ask, f64) {
        let (mut ask, mut joining_ms) = (self.ask.clone(), 0.0);
        for (number, more, ms) in &self.joins {
            if mask >> number & 1 == 1 {
                ask.conditions.extend(more.conditions.iter().cloned());
                ask.output.extend(&more.output);
            } else {
                joining_ms += ms;
            }
        }
        ask.output.sort_unstable();
        ask.output.dedup();
        (ask, joining_ms)
    }
}

type AttributeOf<'a> = &'a dyn Fn(ColumnId) -> Option<usize>;

impl Ask {
    fn new(
        state: &SessionState,
        table: &RodentTable,
        sample: &Sample,
        demand: &Demand,
        attribute: AttributeOf,
    ) -> Result<Self> {
        let filter = Filter::new(&demand.predicates(state, table.columns())?, table.columns())?;
        let mut conditions = Vec::new();
        for conjunct in filter.conjuncts() {
            let Some(inputs) = conjunct
                .inputs
                .ids()
                .iter()
                .map(|&id| attribute(id))
                .collect::<Option<Vec<_>>>()
            else {
                continue;
            };
            let array = |(&at, (_, field)): (&usize, (_, &arrow::datatypes::FieldRef))| {
                cast(sample.attributes[at].values.as_ref()?, field.data_type()).ok()
            };
            let arrays: Option<Vec<_>> = inputs
                .iter()
                .zip(conjunct.inputs.iter())
                .map(array)
                .collect();
            let passing = arrays.and_then(|arrays| conjunct.evaluate(arrays, sample.len).ok());
            let test = Test::of(&conjunct.rule, sample, attribute).unwrap_or(Test::Unknown);
            let form = Form::of(&conjunct.rule, &test);
            let share = passing
                .as_ref()
                .map_or(UNKNOWN, |passing| share(passing, form, sample));
            conditions.push(Arc::new(Condition {
                test,
                form,
                inputs,
                share,
                passing,
            }));
        }
        Ok(Self {
            conditions,
            summed: demand.summed,
            output: demand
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

impl Test {
    #[recursive::recursive]
    fn of(rule: &Rule, sample: &Sample, attribute: AttributeOf) -> Option<Self> {
        let of = |rule| Self::of(rule, sample, attribute).unwrap_or(Self::Unknown);
        let ranked =
            |id| attribute(id).and_then(|at| Some((at, sample.attributes[at].ranks.as_ref()?)));
        Some(match rule {
            Rule::Unknown | Rule::Constant(_) => return None,
            Rule::IsNull(subject) => Self::IsNull(ranked(subject.id)?.0),
            Rule::Not(rule) => Self::Not(Box::new(of(rule))),
            Rule::And(rules) => Self::And(rules.iter().map(of).collect()),
            Rule::Or(rules) => Self::Or(rules.iter().map(of).collect()),
            Rule::Implied(rule) => Self::And(vec![of(rule), Self::Unknown]),
            Rule::Both(rules) => of(&rules[0]),
            Rule::Among { subject, values } => {
                let (at, ranks) = ranked(subject.id)?;
                Self::Within(
                    at,
                    ranks
                        .of_values(values)?
                        .into_iter()
                        .map(|rank| (rank, rank))
                        .collect(),
                )
            }
            Rule::Range {
                subject,
                lower,
                upper,
            } => {
                let (at, ranks) = ranked(subject.id)?;
                let end = |bound: &Bound<ScalarValue>, open: u32, inward: i32| match bound {
                    Included(value) => Some(ranks.of_values(&value.to_array().ok()?)?[0]),
                    Excluded(value) => Some(
                        ranks.of_values(&value.to_array().ok()?)?[0].saturating_add_signed(inward),
                    ),
                    Unbounded => Some(open),
                };
                let low = end(lower, 0, 1)?;
                Self::Within(at, vec![(low, end(upper, u32::MAX, -1)?.max(low))])
            }
        })
    }

    /// The one attribute that it restricts, if there is only one.
    fn subject(&self) -> Option<usize> {
        match self {
            Self::IsNull(at) | Self::Within(at, _) => Some(*at),
            Self::Not(test) => test.subject(),
            Self::And(tests) => tests.iter().find_map(Self::subject),
            Self::Or(tests) => tests
                .iter()
                .map(Self::subject)
                .reduce(|a, b| a.filter(|_| a == b))?,
            Self::Unknown => None,
        }
    }
}

impl Form {
    fn of(rule: &Rule, test: &Test) -> Self {
        let number = |value: &ScalarValue| {
            let via = if value.data_type().is_temporal() {
                value.cast_to(&DataType::Int64).ok()?
            } else {
                value.clone()
            };
            match via.cast_to(&DataType::Float64) {
                Ok(ScalarValue::Float64(number)) if via.data_type().is_numeric() => number,
                _ => None,
            }
        };
        match (test.subject(), rule.values(), rule) {
            (None, ..) => Self::Other,
            (Some(at), Some((_, values)), _) => Self::Equal(at, values.len()),
            (
                Some(at),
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
            (Some(at), ..) => Self::Range(at, None),
        }
    }
}
