//! The size of a grid's cells, kept exactly as it was written.

use arrow::datatypes::{DataType, TimeUnit, i256};

use crate::error::{Error, Result};
use crate::types::{decimal_scale, parse_interval};

const NANOS_PER_DAY: i128 = 86_400_000_000_000;

/// The size of a grid's cells along one dimension. It is exact, positive and finite.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct Stride {
    /// The size is `digits × 10^exponent`, with no trailing zero in `digits`.
    digits: i128,
    exponent: i32,
    is_interval: bool,
}

impl Stride {
    fn new(mut digits: i128, mut exponent: i32, is_interval: bool) -> Result<Self> {
        while digits > 0 && digits % 10 == 0 {
            (digits, exponent) = (digits / 10, exponent + 1);
        }
        let stride = Self {
            digits,
            exponent,
            is_interval,
        };
        if stride.size() > 0.0 && stride.size().is_finite() {
            Ok(stride)
        } else {
            Err(Error::new("a stride must be positive and finite"))
        }
    }

    pub(crate) fn number(text: &str) -> Result<Self> {
        let (decimal, exponent) = text.split_once(['e', 'E']).unwrap_or((text, "0"));
        let (whole, fraction) = decimal.split_once('.').unwrap_or((decimal, ""));
        let digits = format!("{whole}{fraction}");
        match (digits.parse(), exponent.parse::<i16>()) {
            (Ok(digits), Ok(exponent)) => {
                Self::new(digits, i32::from(exponent) - fraction.len() as i32, false)
            }
            _ => Err(Error::new(
                "a stride must be positive and finite, with at most 38 digits",
            )),
        }
    }

    pub(crate) fn interval(text: &str) -> Result<Self> {
        let interval = parse_interval(text)?;
        if interval.months != 0 {
            return Err(Error::new(
                "months and years vary in length, so they cannot be strides; use days, or partition by `date_trunc`",
            ));
        }
        let days = i128::from(interval.days) * NANOS_PER_DAY;
        Self::new(days + i128::from(interval.nanoseconds), 0, true)
    }

    /// The size as the nearest float: in nanoseconds for an interval, else in the column's unit.
    pub fn size(&self) -> f64 {
        format!("{}e{}", self.digits, self.exponent)
            .parse()
            .expect("digits and an exponent are a float")
    }

    /// Whether the stride was written as an `INTERVAL`.
    pub fn is_interval(&self) -> bool {
        self.is_interval
    }

    /// The stride as a fraction, in units of the integers that `data_type` is stored as.
    pub(crate) fn fraction(&self, data_type: &DataType) -> Result<(i256, i256)> {
        use DataType::*;
        let nanos_per_unit = match data_type {
            _ if !self.is_interval => 1,
            Date32 => NANOS_PER_DAY,
            Date64 => 1_000_000,
            Timestamp(unit, _) | Time32(unit) | Time64(unit) | Duration(unit) => match unit {
                TimeUnit::Second => 1_000_000_000,
                TimeUnit::Millisecond => 1_000_000,
                TimeUnit::Microsecond => 1_000,
                TimeUnit::Nanosecond => 1,
            },
            _ => {
                return Err(Error::new(format!(
                    "an INTERVAL stride needs dates or times, not {data_type}; use a number"
                )));
            }
        };
        let exponent = self.exponent + i32::from(decimal_scale(data_type));
        let scaled = |value: i128, exponent: i32| {
            let power = i256::from_i128(10).checked_pow(exponent.max(0) as u32);
            power
                .and_then(|power| power.checked_mul(i256::from_i128(value)))
                .unwrap_or(i256::MAX)
        };
        let numerator = scaled(self.digits, exponent);
        Ok((numerator, scaled(nanos_per_unit, -exponent)))
    }
}
