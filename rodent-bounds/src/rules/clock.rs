//! Evaluating a function of local time at the ends of each zone, whatever the unit and the time zone.

use arrow::array::timezone::Tz;
use arrow::buffer::BooleanBuffer;
use arrow::datatypes::DataType::{self, *};
use arrow::datatypes::TimeUnit;

use super::corners;
use super::integer::{self, Range};
use super::rule::Rule;
use super::time_zone::{self, DAY, Margins};
use crate::bounds::Bounds;
use crate::call::Operands;

pub const NANOS: i128 = 1_000_000_000;

/// Times further than this many seconds from 1970 are unknown, since functions overflow on them.
/// The first limit is for times that are, or become, counts of nanoseconds.
const MAX_SECONDS_IN_NANOS: i64 = 9_100_000_000;
const MAX_SECONDS: i64 = 1_000_000_000_000;

/// How the values of a type of date or time relate to local time.
#[derive(Clone, Copy)]
pub struct Clock {
    pub nanos_per_tick: i128,
    pub max_seconds: i64,
    /// The time zone, if its offset can change.
    pub time_zone: Option<Tz>,
}

impl Clock {
    pub fn of(data_type: &DataType) -> Option<Self> {
        let nanos_per_tick = match data_type {
            Date32 => i128::from(DAY) * NANOS,
            Date64 => 1_000_000,
            Timestamp(unit, _) | Time32(unit) | Time64(unit) => match unit {
                TimeUnit::Second => NANOS,
                TimeUnit::Millisecond => 1_000_000,
                TimeUnit::Microsecond => 1_000,
                TimeUnit::Nanosecond => 1,
            },
            _ => return None,
        };
        let max_seconds = if nanos_per_tick == 1 {
            MAX_SECONDS_IN_NANOS
        } else {
            MAX_SECONDS
        };
        Some(Self {
            nanos_per_tick,
            max_seconds,
            time_zone: time_zone::changing(data_type),
        })
    }

    /// The fewest ticks that last so many seconds.
    pub fn ticks(self, seconds: i64) -> i128 {
        match seconds {
            0 => 0,
            _ => (i128::from(seconds) * NANOS + self.nanos_per_tick - 1) / self.nanos_per_tick,
        }
    }

    /// The margin for each range, in seconds.
    pub fn margins(self, ranges: &[Option<Range>]) -> Vec<i64> {
        let Some(mut margins) = self.time_zone.map(Margins::new) else {
            return vec![0; ranges.len()];
        };
        let limit = i128::from(MAX_SECONDS);
        let seconds =
            |ticks: i128| (ticks * self.nanos_per_tick / NANOS).clamp(-limit, limit) as i64;
        let margin = |range: &Option<Range>| {
            range.map_or(0, |(min, max)| margins.around(seconds(min), seconds(max)))
        };
        ranges.iter().map(margin).collect()
    }

    fn stretch_range(self, (min, max): Range, margin: i64) -> Range {
        let margin = self.ticks(margin);
        (min - margin, max + margin)
    }

    pub fn stretch(self, bounds: &Bounds, margins: impl Iterator<Item = i64>) -> Option<Bounds> {
        let ranges = integer::read(bounds)?.into_iter().zip(margins);
        let ranges: Vec<_> = ranges
            .map(|(range, margin)| Some(self.stretch_range(range?, margin)))
            .collect();
        integer::write(&ranges, bounds.min()?.data_type())
    }

    /// The ranges of a call's one variable argument, stretched so that every local time of a zone lies
    /// between those of its ends, and the margins that this took.
    fn times(self, argument: &Bounds) -> Option<(Vec<Option<Range>>, Vec<i64>)> {
        let mut ranges = integer::read(argument)?;
        let (margins, limit) = (self.margins(&ranges), self.ticks(self.max_seconds));
        for (range, &margin) in ranges.iter_mut().zip(&margins) {
            *range = range
                .map(|range| self.stretch_range(range, margin))
                .filter(|(min, max)| -limit < *min && *max < limit);
        }
        Some((ranges, margins))
    }

    /// Evaluates a function that rises with local time, and returns the margins too.
    pub fn evaluate(self, operands: &Operands) -> Option<(Bounds, Vec<i64>)> {
        let argument = operands.variables().pop()?;
        let (times, margins) = self.times(&argument)?;
        let times = integer::write(&times, argument.min()?.data_type())?;
        Some((corners::evaluate(operands.call, &[times])?, margins))
    }

    /// The rule for a function that rises with local time. It may fail where the clocks change.
    pub fn rising(self) -> Rule {
        Rule::strict(move |operands| {
            let (results, margins) = self.evaluate(operands)?;
            Some(results.or_null(&is_positive(&margins)))
        })
    }

    /// The rule for a function that rises with local time through `cycle` and then starts again. If it
    /// starts again within `span` seconds, it must end lower than it began.
    pub fn cyclic(self, span: i64, cycle: Range) -> Rule {
        Rule::strict(move |operands| {
            let argument = operands.variables().pop()?;
            let (times, margins) = self.times(&argument)?;
            let ends = integer::write(&times, argument.min()?.data_type())?;
            let at = |ends| {
                integer::read(&Bounds::of_rows(
                    &operands.call.evaluate(std::slice::from_ref(ends))?.0,
                ))
            };
            let (first, last, span) = (at(ends.min()?)?, at(ends.max()?)?, self.ticks(span));
            let range = |zone: usize| {
                let ((start, end), first, last) = (times[zone]?, first[zone]?.0, last[zone]?.0);
                let is_one_cycle = end - start + self.ticks(margins[zone]) <= span && first <= last;
                Some(if is_one_cycle { (first, last) } else { cycle })
            };
            integer::write(
                &(0..times.len()).map(range).collect::<Vec<_>>(),
                operands.call.value_type(),
            )
        })
    }
}

/// The zones that have a margin, and so lie near a change of the clocks.
pub fn is_positive(margins: &[i64]) -> BooleanBuffer {
    BooleanBuffer::collect_bool(margins.len(), |zone| margins[zone] > 0)
}
