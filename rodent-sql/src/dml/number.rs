//! A numeric literal, with all the digits that it was written with.

use std::fmt;

use arrow::datatypes::DECIMAL256_MAX_PRECISION;
use sqlparser::ast::{Expr, Value};

/// A literal without its sign: `digits` times ten to the `exponent`.
pub struct Number {
    /// With no zeros at either end.
    digits: String,
    exponent: i64,
    /// Whether DataFusion reads it as an integer.
    pub is_integer: bool,
}

impl Number {
    pub fn of(literal: &Expr) -> Option<Self> {
        match literal {
            Expr::Value(value) => match &value.value {
                Value::Number(text, _) => Self::parse(&text.replace('_', "")),
                _ => None,
            },
            _ => None,
        }
    }

    fn parse(text: &str) -> Option<Self> {
        let (mantissa, exponent) = text.split_once(['e', 'E']).unwrap_or((text, "0"));
        let (whole, fraction) = mantissa.split_once('.').unwrap_or((mantissa, ""));
        let written = format!("{whole}{fraction}");
        let kept = written.trim_end_matches('0');
        let shift = (written.len() - kept.len()) as i64 - fraction.len() as i64;
        let exponent = i64::from(exponent.parse::<i32>().ok()?) + shift;
        Some(Self {
            digits: kept.trim_start_matches('0').to_owned(),
            exponent: if kept.is_empty() { 0 } else { exponent },
            is_integer: text.parse::<u64>().is_ok(),
        })
    }

    pub fn whole_digits(&self) -> u64 {
        (self.digits.len() as i64 + self.exponent).max(0) as u64
    }

    pub fn scale(&self) -> u64 {
        (-self.exponent).max(0) as u64
    }

    pub fn fits_a_decimal(&self) -> bool {
        self.whole_digits() + self.scale() <= DECIMAL256_MAX_PRECISION.into()
    }

    /// Whether the nearest float would be assigned with other digits.
    pub fn is_changed_by_float(&self) -> bool {
        let float = self.to_string().parse::<f64>().ok();
        let printed =
            float
                .filter(|float| float.is_finite())
                .and_then(|float| match float.fract() == 0.0 {
                    true => Self::parse(&format!("{float:.0}")),
                    false => Self::parse(&float.to_string()),
                });
        printed.is_none_or(|float| float.digits != self.digits || float.exponent != self.exponent)
    }
}

/// Prints it with no exponent, which Arrow's cast to a decimal would not read.
impl fmt::Display for Number {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (scale, zeros) = (self.scale() as usize, self.exponent.max(0) as usize);
        let padded = format!("{:0>1$}{2}", self.digits, scale + 1, "0".repeat(zeros));
        match padded.split_at(padded.len() - scale) {
            (whole, "") => f.write_str(whole),
            (whole, fraction) => write!(f, "{whole}.{fraction}"),
        }
    }
}
