//! Guessing what share of a chunk's rows pass a rule, for the planner and the cost model.

use std::ops::Bound::{Excluded, Included, Unbounded};

use arrow::array::ArrayRef;
use arrow::datatypes::DataType;
use datafusion::common::ScalarValue;

use super::{BoundedColumn, Rule, ZonesOf};

/// The share that passes a condition of which nothing is known, as in DataFusion.
pub const UNKNOWN_SHARE: f64 = 0.2;
/// The share that equals a value, where bounds do not say how many values there may be.
const EQUAL: f64 = 0.05;

impl Rule {
    /// Assumes that values spread evenly between a zone's bounds, and that columns are independent.
    pub fn selectivity(&self, zones: ZonesOf<'_>, zone: usize, rows: u32) -> f64 {
        let of = |rule: &Rule| rule.selectivity(zones, zone, rows);
        let span = |subject: &BoundedColumn| {
            let zones = zones(subject).ok()??;
            let at = |bounds: &ArrayRef| {
                number(
                    &ScalarValue::try_from_array(bounds, zone)
                        .ok()?
                        .cast_to(&subject.compared)
                        .ok()?,
                )
            };
            let (min, max) = zones.bounds()?;
            // Unless values are floats, each takes up a unit of the line.
            Some((
                at(min)?,
                at(max)?,
                match subject.compared {
                    DataType::Decimal128(_, scale) => 10f64.powi(-i32::from(scale)),
                    ref other => f64::from(!other.is_floating()),
                },
            ))
        };
        let share = match self {
            Rule::Unknown | Rule::Bounded(_) => UNKNOWN_SHARE,
            Rule::Constant(value) => f64::from(*value == Some(true)),
            Rule::Not(rule) => 1.0 - of(rule),
            Rule::Implied(rule) => of(rule),
            Rule::And(rules) => rules.iter().map(of).product(),
            Rule::Or(rules) => rules.iter().map(of).sum(),
            Rule::Both(rules) => of(&rules[0]).min(of(&rules[1])),
            Rule::IsNull(subject) => match zones(subject) {
                Ok(Some(zones)) => f64::from(zones.nulls()[zone]) / f64::from(rows),
                _ => UNKNOWN_SHARE,
            },
            Rule::Among { subject, values } => match span(subject) {
                Some((min, max, unit)) if unit > 0.0 => {
                    unit * values.len() as f64 / (max - min + unit)
                }
                _ => values.len() as f64 * EQUAL,
            },
            Rule::Range {
                subject,
                lower,
                upper,
            } => {
                let within = span(subject).and_then(|(min, max, unit)| {
                    let end = |bound: &_, open: f64, inward: f64| match bound {
                        Included(value) => number(value),
                        Excluded(value) => Some(number(value)? + inward),
                        Unbounded => Some(open),
                    };
                    let (low, high) = (
                        end(lower, min, unit)?.max(min),
                        end(upper, max, -unit)?.min(max),
                    );
                    Some((high - low + unit) / (max - min + unit)).filter(|share| share.is_finite())
                });
                within.unwrap_or(if lower == upper { EQUAL } else { UNKNOWN_SHARE })
            }
        };
        share.clamp(0.0, 1.0)
    }
}

/// A number, or a time in its type's own unit, as a point on a line.
pub fn number(value: &ScalarValue) -> Option<f64> {
    use ScalarValue::*;
    Some(match *value {
        Decimal128(value, _, scale) => value? as f64 / 10f64.powi(scale.into()),
        Date32(value) | Time32Second(value) | Time32Millisecond(value) => value?.into(),
        Date64(value) | Time64Microsecond(value) | Time64Nanosecond(value) => value? as f64,
        TimestampSecond(value, _) | TimestampMillisecond(value, _) => value? as f64,
        TimestampMicrosecond(value, _) | TimestampNanosecond(value, _) => value? as f64,
        Float64(value) => value?,
        Int64(value) => value? as f64,
        Int32(value) => value?.into(),
        Boolean(value) => u8::from(value?).into(),
        _ if value.data_type().is_numeric() => number(&value.cast_to(&DataType::Float64).ok()?)?,
        _ => return None,
    })
}
