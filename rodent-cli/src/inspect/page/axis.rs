//! One side of the map: a column's bounds, which arrive as text, placed on a line.

use arrow::compute::kernels::cast_utils::string_to_datetime;
use chrono::{DateTime, Utc};

/// The share of the rows at each end that may fall off the map, so that strays do not shrink it.
const STRAYS: f64 = 0.03;

enum Scale {
    Number,
    /// In seconds.
    Time,
    /// Anything else, evenly spaced in sorted order.
    Rank(Vec<String>),
}

pub struct Axis {
    pub name: String,
    scale: Scale,
    low: f64,
    high: f64,
}

/// A chunk's bounds and rows.
pub type Extent<'a> = (&'a str, &'a str, u64);

fn seconds(text: &str) -> Option<f64> {
    string_to_datetime(&Utc, text)
        .ok()
        .map(|time| time.timestamp_micros() as f64 / 1e6)
}

impl Axis {
    pub fn new(name: &str, extents: &[Extent]) -> Self {
        let mut bounds = extents.iter().flat_map(|(min, max, _)| [*min, *max]);
        let scale = if bounds.clone().all(|text| text.parse::<f64>().is_ok()) {
            Scale::Number
        } else if bounds.clone().all(|text| seconds(text).is_some()) {
            Scale::Time
        } else {
            let mut values: Vec<String> = bounds.by_ref().map(String::from).collect();
            values.sort();
            values.dedup();
            Scale::Rank(values)
        };
        let mut axis = Self {
            name: name.into(),
            scale,
            low: 0.0,
            high: 1.0,
        };
        axis.frame(extents);
        axis
    }

    fn value(&self, text: &str) -> f64 {
        match &self.scale {
            Scale::Number => text.parse().unwrap_or(f64::NAN),
            Scale::Time => seconds(text).unwrap_or(f64::NAN),
            Scale::Rank(values) => values.partition_point(|value| value.as_str() < text) as f64,
        }
    }

    fn frame(&mut self, extents: &[Extent]) {
        let bounds = extents
            .iter()
            .flat_map(|(min, max, rows)| [(self.value(min), *rows), (self.value(max), *rows)]);
        // This leaves out NaN, and values so large that their difference would overflow.
        let mut bounds: Vec<_> = bounds
            .filter(|(value, _)| value.abs() < f64::MAX / 4.0)
            .collect();
        bounds.sort_by(|a, b| a.0.total_cmp(&b.0));
        let (Some(&(least, _)), Some(&(most, _))) = (bounds.first(), bounds.last()) else {
            return;
        };
        let total: u64 = bounds.iter().map(|(_, rows)| rows).sum();
        let quantile = |share: f64| {
            let mut passed = 0;
            let reached = bounds.iter().find(|(_, rows)| {
                passed += rows;
                passed as f64 >= share * total as f64
            });
            reached.map_or(most, |(value, _)| *value)
        };
        let (low, high) = (quantile(STRAYS), quantile(1.0 - STRAYS));
        let margin = (high - low) * 0.15;
        (self.low, self.high) = match high > low {
            true => (least.max(low - margin), most.min(high + margin)),
            false => (least - 0.5, most + 0.5),
        };
    }

    /// Where a bound lies, from 0 to 1 if it is on the map. NaN sorts beyond its own sign's end.
    pub fn place(&self, text: &str) -> f64 {
        let place = (self.value(text) - self.low) / (self.high - self.low);
        if place.is_nan() {
            f64::from(!text.starts_with('-'))
        } else {
            place.clamp(-1e6, 1e6)
        }
    }

    /// A few places and their labels.
    pub fn ticks(&self) -> Vec<(f64, String)> {
        let span = self.high - self.low;
        let evenly = [0.15, 0.5, 0.85].map(|place| (place, self.low + place * span));
        match &self.scale {
            Scale::Number => self.round_ticks(),
            Scale::Time => {
                let format = if span > 5.0 * 86_400.0 {
                    "%Y-%m-%d"
                } else {
                    "%m-%d %H:%M"
                };
                let label = |value: f64| {
                    DateTime::from_timestamp(value as i64, 0)
                        .unwrap_or_default()
                        .format(format)
                        .to_string()
                };
                evenly.map(|(place, value)| (place, label(value))).into()
            }
            Scale::Rank(values) => {
                let labels = evenly
                    .iter()
                    .filter_map(|(_, value)| values.get(value.round() as usize));
                labels
                    .map(|text| (self.place(text), text.chars().take(16).collect()))
                    .collect()
            }
        }
    }

    /// Multiples of 1, 2 or 5 times a power of ten.
    fn round_ticks(&self) -> Vec<(f64, String)> {
        let span = self.high - self.low;
        let power = 10_f64.powf((span / 8.0).log10().floor());
        let step = [1.0, 2.0, 5.0]
            .into_iter()
            .find(|times| span / (times * power) <= 8.0)
            .unwrap_or(10.0)
            * power;
        let decimals = (-step.log10().floor()).max(0.0) as usize;
        let label = |value: f64| match (1e-6..1e12).contains(&step) {
            true => format!("{value:.decimals$}"),
            false => format!("{value:.2e}"),
        };
        let values = (0..9).map(|count| ((self.low / step).ceil() + f64::from(count)) * step);
        let ticks = values.map(|value| ((value - self.low) / span, label(value)));
        ticks
            .filter(|(place, _)| (0.02..0.98).contains(place))
            .collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn strays_fall_off_the_map() {
        let axis = Axis::new(
            "x",
            &[
                ("0", "10", 1000),
                ("10", "20", 1000),
                ("20", "9000", 5),
                ("-inf", "NaN", 5),
            ],
        );
        assert_eq!(
            ["0", "23", "NaN"].map(|bound| axis.place(bound)),
            [0.0, 1.0, 1.0]
        );
        let labels: Vec<_> = axis.ticks().into_iter().map(|(_, label)| label).collect();
        assert_eq!(labels, ["5", "10", "15", "20"]);
    }

    #[test]
    fn dates_keep_their_distances_and_text_its_order() {
        let dates = Axis::new(
            "d",
            &[
                ("2020-01-01", "2020-01-02", 1),
                ("2020-01-02", "2020-01-05", 1),
            ],
        );
        assert_eq!(dates.place("2020-01-02"), 0.25);
        let words = Axis::new("w", &[("ant", "bee", 1), ("bee", "zebra", 1)]);
        assert_eq!(words.place("bee"), 0.5);
    }
}
