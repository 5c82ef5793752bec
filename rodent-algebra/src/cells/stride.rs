//! Cells of a fixed size: `floor(value / stride)`, monotone and saturating over a whole type.

use arrow::array::Array;
use arrow::compute::kernels::cast_utils::{
    IntervalParseConfig, IntervalUnit, parse_interval_month_day_nano_config,
};
use arrow::datatypes::{ArrowNativeType, DataType, TimeUnit, i256};
use half::f16;

use crate::check::types::is_quantity;
use crate::error::{Error, Result};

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
        match (
            format!("{whole}{fraction}").parse(),
            exponent.parse::<i16>(),
        ) {
            (Ok(digits), Ok(exponent)) => {
                Self::new(digits, i32::from(exponent) - fraction.len() as i32, false)
            }
            _ => Err(Error::new(
                "a stride must be positive and finite, with at most 38 digits",
            )),
        }
    }

    pub(crate) fn interval(text: &str) -> Result<Self> {
        let interval = parse_interval_month_day_nano_config(
            text,
            IntervalParseConfig::new(IntervalUnit::Second),
        )?;
        if interval.months != 0 {
            return Err(Error::new(
                "months and years vary in length, so they cannot be strides; use days, or partition by `date_trunc`",
            ));
        }
        Self::new(
            i128::from(interval.days) * NANOS_PER_DAY + i128::from(interval.nanoseconds),
            0,
            true,
        )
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
        let exponent = self.exponent
            + match data_type {
                Decimal32(_, scale)
                | Decimal64(_, scale)
                | Decimal128(_, scale)
                | Decimal256(_, scale) => i32::from(*scale),
                _ => 0,
            };
        let scaled = |value: i128, exponent: i32| {
            let power = i256::from_i128(10).checked_pow(exponent.max(0) as u32);
            power
                .and_then(|power| power.checked_mul(i256::from_i128(value)))
                .unwrap_or(i256::MAX)
        };
        Ok((
            scaled(self.digits, exponent),
            scaled(nanos_per_unit, -exponent),
        ))
    }
}

/// The cell of every value too low to have one of its own: -NaN, -∞, and vast quotients.
const BELOW: i128 = i128::MIN;
/// Likewise at the high end.
const ABOVE: i128 = i128::MAX;

#[derive(Debug, Clone, PartialEq)]
enum Divisor {
    Float(f64),
    /// The usual case for integers, and the fast one.
    Whole(i64),
    Fraction(i256, i256),
}

/// One dimension of a grid with strides, and the range of cells seen in it.
#[derive(Debug, Clone, PartialEq)]
pub(super) struct Strided {
    divisor: Divisor,
    /// The lowest and highest ordinary cells. Empty at first.
    low: i128,
    high: i128,
    has_below: bool,
    has_above: bool,
    has_null: bool,
}

impl Strided {
    pub fn new(stride: &Stride, data_type: &DataType) -> Result<Self> {
        if !is_quantity(data_type) {
            return Err(Error::new(format!(
                "a stride needs numbers, dates or times, not {data_type}; leave the strides out to use quantiles"
            )));
        }
        let (numerator, denominator) = stride.fraction(data_type)?;
        let whole = (numerator / denominator)
            .to_i128()
            .and_then(|whole| i64::try_from(whole).ok());
        let divisor = match whole {
            _ if data_type.is_floating() => Divisor::Float(stride.size()),
            Some(whole) if numerator % denominator == i256::ZERO => Divisor::Whole(whole),
            _ => Divisor::Fraction(numerator, denominator),
        };
        Ok(Self {
            divisor,
            low: ABOVE,
            high: BELOW,
            has_below: false,
            has_above: false,
            has_null: false,
        })
    }

    pub fn observe(&mut self, array: &dyn Array) {
        let nulls = array.nulls().filter(|nulls| nulls.null_count() > 0);
        self.has_null |= nulls.is_some();
        let (mut low, mut high, mut below, mut above) = (self.low, self.high, false, false);
        self.each_cell(array, |row, cell| match cell {
            _ if nulls.is_some_and(|nulls| nulls.is_null(row)) => {}
            BELOW => below = true,
            ABOVE => above = true,
            _ => (low, high) = (low.min(cell), high.max(cell)),
        });
        (self.low, self.high) = (low, high);
        self.has_below |= below;
        self.has_above |= above;
    }

    /// How many positions the ordinary cells take, leaving room for the three special ones.
    fn ordinary(&self) -> u64 {
        if self.low > self.high {
            0
        } else {
            (self.high - self.low + 1).min(i128::from(u64::MAX - 3)) as u64
        }
    }

    /// How many positions there are. The special cells lie right beside the ordinary ones, so that
    /// one NaN does not stretch the grid over 64 bits.
    pub fn extent(&self) -> u64 {
        (self.ordinary()
            + u64::from(self.has_below)
            + u64::from(self.has_above)
            + u64::from(self.has_null))
        .max(1)
    }

    /// Each row's position. A value that was not observed takes the nearest position that was.
    pub fn positions(&self, array: &dyn Array) -> Vec<u64> {
        let last = self.extent() - 1;
        let first_ordinary = u64::from(self.has_below).min(last);
        let last_ordinary = i128::from(self.ordinary().saturating_sub(1));
        let above = last.saturating_sub(u64::from(self.has_null));
        let mut positions = vec![0; array.len()];
        self.each_cell(array, |row, cell| {
            positions[row] = match cell {
                BELOW => 0,
                ABOVE => above,
                _ => first_ordinary + cell.saturating_sub(self.low).clamp(0, last_ordinary) as u64,
            }
        });
        super::grid::place_nulls(array, &mut positions, last);
        positions
    }

    fn each_cell(&self, array: &dyn Array, visit: impl FnMut(usize, i128)) {
        let divisor = &self.divisor;
        match (array.data_type(), array.data_type().primitive_width()) {
            (DataType::Float16, _) => each(
                array,
                |value: f16| divisor.float(value.to_f64(), value.is_sign_negative()),
                visit,
            ),
            (DataType::Float32, _) => each(
                array,
                |value: f32| divisor.float(value.into(), value.is_sign_negative()),
                visit,
            ),
            (DataType::Float64, _) => each(
                array,
                |value: f64| divisor.float(value, value.is_sign_negative()),
                visit,
            ),
            (DataType::UInt8, _) => each(array, |value: u8| divisor.narrow(value.into()), visit),
            (DataType::UInt16, _) => each(array, |value: u16| divisor.narrow(value.into()), visit),
            (DataType::UInt32, _) => each(array, |value: u32| divisor.narrow(value.into()), visit),
            (DataType::UInt64, _) => each(array, |value: u64| divisor.medium(value.into()), visit),
            (_, Some(1)) => each(array, |value: i8| divisor.narrow(value.into()), visit),
            (_, Some(2)) => each(array, |value: i16| divisor.narrow(value.into()), visit),
            (_, Some(4)) => each(array, |value: i32| divisor.narrow(value.into()), visit),
            (_, Some(8)) => each(array, |value: i64| divisor.narrow(value), visit),
            (_, Some(16)) => each(array, |value: i128| divisor.medium(value), visit),
            _ => each(array, |value: i256| divisor.wide(value), visit),
        }
    }
}

fn each<T: ArrowNativeType>(
    array: &dyn Array,
    cell: impl Fn(T) -> i128,
    mut visit: impl FnMut(usize, i128),
) {
    for (row, value) in array.to_data().buffer::<T>(0)[..array.len()]
        .iter()
        .enumerate()
    {
        visit(row, cell(*value));
    }
}

impl Divisor {
    /// The sign comes apart because arithmetic need not keep a NaN's.
    #[inline]
    fn float(&self, value: f64, is_negative: bool) -> i128 {
        let Divisor::Float(stride) = self else {
            unreachable!("float columns get float divisors")
        };
        let quotient = value / stride;
        if quotient.abs() < i64::MAX as f64 {
            // `floor` is a library call on baseline x86-64.
            let truncated = quotient as i64;
            i128::from(truncated - i64::from(truncated as f64 > quotient))
        } else if is_negative {
            BELOW
        } else {
            ABOVE
        }
    }

    #[inline]
    fn narrow(&self, value: i64) -> i128 {
        match self {
            Divisor::Whole(stride) => value.div_euclid(*stride).into(),
            _ => self.wide(i256::from_i128(value.into())),
        }
    }

    fn medium(&self, value: i128) -> i128 {
        i64::try_from(value).map_or_else(
            |_| self.wide(i256::from_i128(value)),
            |value| self.narrow(value),
        )
    }

    fn wide(&self, value: i256) -> i128 {
        let (numerator, denominator) = match self {
            Divisor::Whole(stride) => (i256::from_i128((*stride).into()), i256::ONE),
            Divisor::Fraction(numerator, denominator) => (*numerator, *denominator),
            Divisor::Float(_) => unreachable!("integer columns get exact divisors"),
        };
        let floor = |scaled: i256| {
            scaled / numerator - i256::from_i128((scaled % numerator).is_negative().into())
        };
        let cell = value
            .checked_mul(denominator)
            .and_then(|scaled| floor(scaled).to_i128());
        // Ordinary cells stay within 2^125, so that their differences cannot overflow.
        cell.filter(|cell| cell.unsigned_abs() < 1 << 125)
            .unwrap_or(if value.is_negative() { BELOW } else { ABOVE })
    }
}
