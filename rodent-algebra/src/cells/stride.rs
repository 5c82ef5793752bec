//! Cells of a fixed size: `floor(value / stride)`, monotone and saturating over a whole type.

use arrow::array::Array;
use arrow::datatypes::{ArrowNativeType, DataType, i256};
use half::f16;

use crate::error::{Error, Result};
use crate::plan::Stride;
use crate::types::is_quantity;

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
pub(super) struct StridedDimension {
    divisor: Divisor,
    /// The lowest and highest ordinary cells. Empty at first.
    low: i128,
    high: i128,
    has_below: bool,
    has_above: bool,
    has_null: bool,
}

impl StridedDimension {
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
        let special = [self.has_below, self.has_above, self.has_null].map(u64::from);
        (self.ordinary() + special.iter().sum::<u64>()).max(1)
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
        let half = |value: f16| divisor.float(value.to_f64(), value.is_sign_negative());
        let single = |value: f32| divisor.float(value.into(), value.is_sign_negative());
        let double = |value: f64| divisor.float(value, value.is_sign_negative());
        match (array.data_type(), array.data_type().primitive_width()) {
            (DataType::Float16, _) => each(array, half, visit),
            (DataType::Float32, _) => each(array, single, visit),
            (DataType::Float64, _) => each(array, double, visit),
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
    let data = array.to_data();
    for (row, value) in data.buffer::<T>(0)[..array.len()].iter().enumerate() {
        visit(row, cell(*value));
    }
}

impl Divisor {
    /// The caller passes the sign separately, because converting a NaN to `f64` may lose it.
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
