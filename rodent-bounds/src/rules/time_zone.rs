//! How far a change of the clocks can disturb the order of local times.
//!
//! A function of local time is monotonic only while the offset from UTC stays the same. Near a change,
//! a rule stretches its ranges by a margin that covers the change.

use arrow::array::timezone::Tz;
use arrow::datatypes::DataType;
use chrono::{DateTime, Offset, TimeZone};

pub const DAY: i64 = 86_400;

/// A margin, in seconds, that covers any change, even of a place that moves across the date line.
pub const WIDEST_MARGIN: i64 = 3 * DAY;

/// The offset is looked up at this interval. No time zone has changed and changed back so quickly.
const SAMPLING_INTERVAL: i64 = 2 * DAY;

/// A range that would take more look-ups than this gets the widest margin.
const MAX_SAMPLES: i64 = 32;

/// The time zone of a timestamp type, if its offset can change.
pub fn changing(data_type: &DataType) -> Option<Tz> {
    let DataType::Timestamp(_, Some(name)) = data_type else {
        return None;
    };
    let is_fixed = name.starts_with(['+', '-']) || matches!(name.as_ref(), "UTC" | "Etc/UTC");
    name.parse().ok().filter(|_| !is_fixed)
}

/// Finds margins for a series of ranges. Neighbouring ranges tend to share one, so the last is kept.
pub struct Margins {
    time_zone: Tz,
    last: Option<((i64, i64), i64)>,
}

impl Margins {
    pub fn new(time_zone: Tz) -> Self {
        Self {
            time_zone,
            last: None,
        }
    }

    /// The margin, in seconds, for a range of seconds since 1970. It is zero if the clocks do not
    /// change in the range or near it, and otherwise at least twice the change.
    pub fn around(&mut self, first: i64, last: i64) -> i64 {
        let samples = (
            first.div_euclid(SAMPLING_INTERVAL) - 1,
            last.div_euclid(SAMPLING_INTERVAL) + 2,
        );
        match self.last {
            Some((same, margin)) if same == samples => margin,
            _ => {
                let change = self.change(samples).filter(|&change| change < DAY / 2);
                self.last
                    .insert((samples, change.map_or(WIDEST_MARGIN, |change| 2 * change)))
                    .1
            }
        }
    }

    /// The difference between the greatest and the least offset at the given samples.
    fn change(&self, (first, last): (i64, i64)) -> Option<i64> {
        if !(0..MAX_SAMPLES).contains(&(last - first)) {
            return None;
        }
        let (mut least, mut greatest) = (i32::MAX, i32::MIN);
        for sample in first..=last {
            let instant = DateTime::from_timestamp(sample * SAMPLING_INTERVAL, 0)?.naive_utc();
            let offset = self
                .time_zone
                .offset_from_utc_datetime(&instant)
                .fix()
                .local_minus_utc();
            (least, greatest) = (least.min(offset), greatest.max(offset));
        }
        Some((greatest - least).into())
    }
}
