//! Rules for functions of dates and times, for casts among them, and for adding intervals.

use arrow::compute::kernels::cast_utils::IntervalUnit;
use arrow::datatypes::DataType::{self, *};
use datafusion::common::ScalarValue;
use datafusion::logical_expr::Operator;
use datafusion::physical_expr::expressions::BinaryExpr;

use super::clock::{Clock, NANOS, is_positive};
use super::corners;
use super::integer;
use super::rule::Rule;
use super::time_zone::{self, DAY, WIDEST_MARGIN};
use crate::call::Call;

pub fn rule(call: &Call) -> Option<Rule> {
    if let Some(binary) = call.expr.downcast_ref::<BinaryExpr>() {
        return interval_addition(call, *binary.op());
    }
    let name = call.builtin()?;
    let [position] = call.variables().collect::<Vec<_>>()[..] else {
        return None;
    };
    let data_type = call.arguments[position].value_type();
    match (name, position) {
        ("date_trunc", 1) => truncation(&call.text(0)?.to_lowercase(), data_type),
        ("date_part", 1) => part(call.text(0)?, data_type),
        ("date_bin", 1) => {
            // Bins are laid out in UTC, whatever the time zone.
            let (months, days, nanos) = interval(call.constant(0)?)?;
            (months >= 0 && days >= 0 && nanos >= 0 && matches!(data_type, Timestamp(..)))
                .then(corners::monotonic)
        }
        ("to_local_time", 0) => Some(Clock::of(data_type)?.rising()),
        ("from_unixtime", 0) => Some(corners::monotonic()),
        ("to_unixtime", 0) if !data_type.is_string() => Some(corners::monotonic()),
        _ => None,
    }
}

/// The rule for a cast between two types of date or time.
pub fn cast(from: &DataType, to: &DataType) -> Option<Rule> {
    let clock = Clock::of(from)?;
    Some(match (from, to) {
        (Timestamp(_, Some(_)), Timestamp(..)) | (Timestamp(..), Date64) => corners::monotonic(),
        (Timestamp(..), Date32) => clock.rising(),
        (Timestamp(..), Time32(_) | Time64(_)) => {
            clock.cyclic(DAY - 1, (0, Clock::of(to)?.ticks(DAY)))
        }
        // This reads a local time, which a change of the clocks may skip or repeat.
        (Timestamp(_, None) | Date32 | Date64, Timestamp(..)) => {
            let max_seconds = clock.max_seconds.min(Clock::of(to)?.max_seconds);
            Clock {
                time_zone: time_zone::changing(to),
                max_seconds,
                ..clock
            }
            .rising()
        }
        _ => return None,
    })
}

fn truncation(unit: &str, data_type: &DataType) -> Option<Rule> {
    let clock = Clock::of(data_type)?;
    // The start of a long period may be a repeated local time, far from the change that is seen here.
    let least_margin = if matches!(unit, "week" | "month" | "quarter" | "year") {
        WIDEST_MARGIN
    } else {
        0
    };
    Some(Rule::strict(move |operands| {
        let (results, margins) = clock.evaluate(operands)?;
        if clock.time_zone.is_none() {
            return Some(results);
        }
        let margins = margins.iter().map(|&margin| {
            if margin > 0 {
                margin.max(least_margin)
            } else {
                0
            }
        });
        clock.stretch(&results, margins)
    }))
}

fn part(name: &str, data_type: &DataType) -> Option<Rule> {
    const YEAR: i64 = 365 * DAY;
    let clock = Clock::of(data_type)?;
    let name = name.trim_matches(['\'', '"']).to_lowercase();
    // A part wraps around at most once, and visibly, in any time shorter than a cycle less one step.
    let (span, range) = match (name.parse().ok(), name.as_str()) {
        (_, "epoch") => return Some(corners::monotonic()),
        (Some(IntervalUnit::Year), _) | (_, "isoyear") => return Some(clock.rising()),
        (_, "quarter" | "qtr") => (YEAR - 92 * DAY, (1, 4)),
        (Some(IntervalUnit::Month), _) => (YEAR - 31 * DAY, (1, 12)),
        (Some(IntervalUnit::Week), _) => (51 * 7 * DAY, (1, 53)),
        (_, "doy") => (YEAR - DAY, (1, 366)),
        (Some(IntervalUnit::Day), _) => (27 * DAY, (1, 31)),
        (_, "dow") => (6 * DAY, (0, 6)),
        (_, "isodow") => (6 * DAY, (1, 7)),
        (Some(IntervalUnit::Hour), _) => (23 * 3600, (0, 23)),
        (Some(IntervalUnit::Minute), _) => (59 * 60, (0, 59)),
        (Some(IntervalUnit::Second), _) => (59, (0, 59)),
        (Some(IntervalUnit::Millisecond), _) => (59, (0, 60_000 - 1)),
        (Some(IntervalUnit::Microsecond), _) => (59, (0, 60_000_000 - 1)),
        (Some(IntervalUnit::Nanosecond), _) => (59, (0, 60 * NANOS - 1)),
        _ => return None,
    };
    Some(clock.cyclic(span, range))
}

/// A date or timestamp plus or minus a constant interval.
fn interval_addition(call: &Call, op: Operator) -> Option<Rule> {
    let (months, days, nanos) = match op {
        Operator::Plus => interval(call.constant(1).or(call.constant(0))?)?,
        Operator::Minus => interval(call.constant(1)?)?,
        _ => return None,
    };
    let data_type = call.arguments[call.variables().next()?].value_type();
    let clock = match data_type {
        Date32 => return Some(corners::monotonic()),
        Date64 | Timestamp(..) => Clock::of(data_type)?,
        _ => return None,
    };
    if months == 0 && (days == 0 || clock.time_zone.is_none()) {
        return Some(corners::monotonic());
    }
    // Late on 30 January plus a month is later than early on 31 January plus a month.
    let month_end = if months == 0 { 0 } else { DAY };
    Some(Rule::strict(move |operands| {
        let before = operands.variables();
        let after = corners::evaluate(operands.call, &before)?;
        let (from, to) = (
            clock.margins(&integer::read(&before[0])?),
            clock.margins(&integer::read(&after)?),
        );
        // Days are added to the local time. With more than one unit, there are local times on the way
        // that neither margin has looked at.
        let has_stops = clock.time_zone.is_some() && (nanos != 0 || (months != 0 && days != 0));
        let unseen = if has_stops { WIDEST_MARGIN } else { 0 };
        let changes: Vec<_> = from
            .iter()
            .zip(to)
            .map(|(from, to)| from + to + unseen)
            .collect();
        let stretched = clock.stretch(&after, changes.iter().map(|change| change + month_end))?;
        Some(stretched.or_null(&is_positive(&changes)))
    }))
}

/// The months, days and nanoseconds of an interval.
fn interval(value: &ScalarValue) -> Option<(i32, i32, i64)> {
    match *value {
        ScalarValue::IntervalYearMonth(Some(months)) => Some((months, 0, 0)),
        ScalarValue::IntervalDayTime(Some(value)) => {
            Some((0, value.days, i64::from(value.milliseconds) * 1_000_000))
        }
        ScalarValue::IntervalMonthDayNano(Some(value)) => {
            Some((value.months, value.days, value.nanoseconds))
        }
        _ => None,
    }
}
