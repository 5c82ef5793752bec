//! Ruling out chunks or segments by their bounds, many at a time.
//!
//! A *zone* is either of those: some rows, with a least value, a greatest value and a null count.

use std::ops::Bound::{self, Excluded, Included, Unbounded};

use arrow::array::{Array, ArrayRef, BooleanArray, Datum, make_comparator};
use arrow::buffer::BooleanBuffer;
use arrow::compute::kernels::cmp::{gt, gt_eq, lt, lt_eq};
use arrow::compute::{SortOptions, cast};
use arrow::error::ArrowError;
use datafusion::common::{Result, ScalarValue};
use rodent_format::Zones;

use super::bounded::{may_be_null, may_have_value};
use super::{BoundedColumn, ConjunctSet, Rule, truths};

/// Finds a column's zones, if there are any to be had.
pub type ZonesOf<'a> = &'a dyn Fn(&BoundedColumn) -> Result<Option<Zones>>;

/// For each zone: whether any row may pass a filter, and which conjuncts some row may fail.
pub struct Pruned {
    pub possible: BooleanBuffer,
    unsettled: Vec<BooleanBuffer>,
}

impl Pruned {
    /// Tests the rule of each conjunct on zones that have `rows` rows each.
    pub fn new<'r>(
        rules: impl IntoIterator<Item = &'r Rule>,
        rows: &[u32],
        zones: ZonesOf<'_>,
    ) -> Result<Self> {
        let pruner = Pruner { rows, zones };
        let mut pruned = Self {
            possible: pruner.all(true),
            unsettled: Vec::new(),
        };
        for rule in rules {
            let may = pruner.outcomes(rule)?;
            pruned.possible &= &may.be_true;
            pruned.unsettled.push(&may.be_false | &may.be_null);
        }
        Ok(pruned)
    }

    /// The conjuncts that must be evaluated on a zone's rows.
    pub fn pending(&self, zone: usize) -> ConjunctSet {
        self.unsettled
            .iter()
            .enumerate()
            .map(|(bit, unsettled)| ConjunctSet::from(unsettled.value(zone)) << bit)
            .sum()
    }
}

/// For each zone, the values that an expression may have on its rows. Only a clear bit is a proof.
struct Outcomes {
    be_true: BooleanBuffer,
    be_false: BooleanBuffer,
    be_null: BooleanBuffer,
}

struct Pruner<'a> {
    rows: &'a [u32],
    zones: ZonesOf<'a>,
}

impl Pruner<'_> {
    fn all(&self, bit: bool) -> BooleanBuffer {
        if bit {
            BooleanBuffer::new_set(self.rows.len())
        } else {
            BooleanBuffer::new_unset(self.rows.len())
        }
    }

    fn constant(&self, value: Option<bool>) -> Outcomes {
        Outcomes {
            be_true: self.all(value == Some(true)),
            be_false: self.all(value == Some(false)),
            be_null: self.all(value.is_none()),
        }
    }

    fn unknown(&self) -> Outcomes {
        Outcomes {
            be_true: self.all(true),
            be_false: self.all(true),
            be_null: self.all(true),
        }
    }

    #[recursive::recursive]
    fn outcomes(&self, rule: &Rule) -> Result<Outcomes> {
        match rule {
            Rule::Unknown => Ok(self.unknown()),
            Rule::Constant(value) => Ok(self.constant(*value)),
            Rule::Not(rule) => self.outcomes(rule).map(|may| Outcomes {
                be_true: may.be_false,
                be_false: may.be_true,
                ..may
            }),
            Rule::Implied(rule) => Ok(Outcomes {
                be_true: self.outcomes(rule)?.be_true,
                ..self.unknown()
            }),
            Rule::And(rules) => {
                self.combine(rules, self.constant(Some(true)), [true, false, false])
            }
            Rule::Or(rules) => {
                self.combine(rules, self.constant(Some(false)), [false, true, false])
            }
            Rule::Both(rules) => self.combine(&rules[..], self.unknown(), [true, true, true]),
            Rule::IsNull(subject) => Ok(match (self.zones)(subject)? {
                Some(zones) => Outcomes {
                    be_true: may_be_null(&zones),
                    be_false: may_have_value(&zones, self.rows),
                    be_null: self.all(false),
                },
                None => self.unknown(),
            }),
            Rule::Range {
                subject,
                lower,
                upper,
            } => self.by_bounds(subject, |min, max| range(min, max, lower, upper)),
            Rule::Bounded(bounded) => bounded.evaluate(self.rows, self.zones).map(|may| Outcomes {
                be_true: may.may_be_true(),
                be_false: may.may_be_false(),
                be_null: may.may_be_null().clone(),
            }),
            Rule::Among { subject, values } => {
                self.by_bounds(subject, |min, max| among(min, max, values))
            }
        }
    }

    /// Folds `rules`. Each of true, false and null needs either `every` rule to allow it, or any.
    fn combine(&self, rules: &[Rule], start: Outcomes, every: [bool; 3]) -> Result<Outcomes> {
        let join =
            |every: bool, a: &BooleanBuffer, b: &BooleanBuffer| if every { a & b } else { a | b };
        rules.iter().try_fold(start, |so_far, rule| {
            let next = self.outcomes(rule)?;
            Ok(Outcomes {
                be_true: join(every[0], &so_far.be_true, &next.be_true),
                be_false: join(every[1], &so_far.be_false, &next.be_false),
                be_null: join(every[2], &so_far.be_null, &next.be_null),
            })
        })
    }

    /// `prove` says in which zones no value passes, and in which all do.
    fn by_bounds(
        &self,
        subject: &BoundedColumn,
        prove: impl Fn(&ArrayRef, &ArrayRef) -> Result<Proofs>,
    ) -> Result<Outcomes> {
        let Some(zones) = (self.zones)(subject)? else {
            return Ok(self.unknown());
        };
        let (values, be_null) = (may_have_value(&zones, self.rows), may_be_null(&zones));
        let compared = |bounds: &ArrayRef| match bounds.data_type() == &subject.compared {
            true => Some(bounds.clone()),
            false => cast(bounds, &subject.compared).ok(),
        };
        let Some((min, max)) = zones
            .bounds()
            .and_then(|(min, max)| compared(min).zip(compared(max)))
        else {
            return Ok(Outcomes {
                be_true: values.clone(),
                be_false: values,
                be_null,
            });
        };
        let (none, all) = prove(&min, &max)?;
        Ok(Outcomes {
            be_true: &values & &!&none,
            be_false: &values & &!&all,
            be_null,
        })
    }
}

type Proofs = (BooleanBuffer, BooleanBuffer);
type Comparison = fn(&dyn Datum, &dyn Datum) -> Result<BooleanArray, ArrowError>;

fn range(
    min: &ArrayRef,
    max: &ArrayRef,
    lower: &Bound<ScalarValue>,
    upper: &Bound<ScalarValue>,
) -> Result<Proofs> {
    let (mut none, mut all) = (
        BooleanBuffer::new_unset(min.len()),
        BooleanBuffer::new_set(min.len()),
    );
    // A zone is outside an end if its nearer bound is, and inside it if its farther bound is.
    let mut end = |value: &ScalarValue,
                   (nearer, outside): (&ArrayRef, Comparison),
                   (farther, inside): (&ArrayRef, Comparison)| {
        let value = value.to_scalar()?;
        none |= &truths(&outside(nearer, &value)?);
        all &= &truths(&inside(farther, &value)?);
        Result::<()>::Ok(())
    };
    match lower {
        Included(value) => end(value, (max, lt), (min, gt_eq))?,
        Excluded(value) => end(value, (max, lt_eq), (min, gt))?,
        Unbounded => {}
    }
    match upper {
        Included(value) => end(value, (min, gt), (max, lt_eq))?,
        Excluded(value) => end(value, (min, gt_eq), (max, lt))?,
        Unbounded => {}
    }
    Ok((none, all))
}

fn among(min: &ArrayRef, max: &ArrayRef, values: &ArrayRef) -> Result<Proofs> {
    let to_min = make_comparator(values, min, SortOptions::default())?;
    let to_max = make_comparator(values, max, SortOptions::default())?;
    let positions: Vec<_> = (0..values.len()).collect();
    let prove = |zone: usize| {
        if min.is_null(zone) || max.is_null(zone) {
            return (false, false);
        }
        match positions.get(positions.partition_point(|&value| to_min(value, zone).is_lt())) {
            Some(&value) => (
                to_max(value, zone).is_gt(),
                to_min(value, zone).is_eq() && to_max(value, zone).is_eq(),
            ),
            None => (true, false),
        }
    };
    let (none, all): (Vec<_>, Vec<_>) = (0..min.len()).map(prove).unzip();
    Ok((none.into(), all.into()))
}
