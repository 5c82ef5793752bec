//! Converts SQL's literals and type names.

use sqlparser::ast::{DataType, Expr, Interval, TypedString, Value, ValueWithSpan};

use super::{Converter, from_sql_span};
use crate::error::Result;
use crate::syntax::{Kind, Literal, Term};

impl Converter {
    pub(super) fn value(&mut self, value: &ValueWithSpan) -> Result<Term> {
        let literal = match &value.value {
            Value::Null => Literal::Null,
            Value::Boolean(value) => Literal::Boolean(*value),
            Value::Number(digits, false) if digits.parse::<f64>().is_ok() => {
                Literal::Number(digits.clone())
            }
            Value::SingleQuotedString(text) => Literal::Text(text.clone()),
            Value::HexStringLiteral(digits) if digits.chars().all(|c| c.is_ascii_hexdigit()) => {
                Literal::Hex(digits.clone())
            }
            Value::Placeholder(index) => {
                let slot = index
                    .parse()
                    .ok()
                    .and_then(|at: usize| self.placeholders.get_mut(at));
                let term = slot.and_then(Option::take);
                return term.ok_or_else(|| self.unsupported());
            }
            _ => return Err(self.unsupported()),
        };
        let span = from_sql_span(value.span).unwrap_or(self.whole);
        Ok(Term::new(Kind::Literal(literal), span))
    }

    pub(super) fn interval(&self, interval: &Interval) -> Result<Term> {
        let simple = interval.last_field.is_none()
            && interval.leading_precision.is_none()
            && interval.fractional_seconds_precision.is_none();
        let amount = match &*interval.value {
            Expr::Value(ValueWithSpan {
                value: Value::SingleQuotedString(text) | Value::Number(text, _),
                ..
            }) if simple => text,
            _ => {
                return Err(self.whole.error(
                    "write an interval in a layout as one string, like `INTERVAL '1 day'`",
                ));
            }
        };
        let text = match &interval.leading_field {
            Some(unit) => format!("{amount} {}", unit.to_string().to_lowercase()),
            None => amount.clone(),
        };
        Ok(self.literal(Literal::Interval(text)))
    }

    pub(super) fn type_name(&self, data_type: &DataType) -> Result<String> {
        let name = data_type.to_string();
        let plain = name
            .chars()
            .all(|c| c.is_ascii_alphanumeric() || " (),-".contains(c));
        if !plain || name.matches('(').count() > 1 || matches!(data_type, DataType::Custom(..)) {
            return Err(self.whole.error(format!(
                "a layout cannot cast to `{name}`; use a scalar SQL type or `arrow_cast`"
            )));
        }
        Ok(name)
    }

    pub(super) fn literal(&self, literal: Literal) -> Term {
        Term::new(Kind::Literal(literal), self.whole)
    }

    pub(super) fn typed(&self, typed: &TypedString) -> Result<Term> {
        let Value::SingleQuotedString(text) = &typed.value.value else {
            return Err(self.unsupported());
        };
        let name = self.type_name(&typed.data_type)?;
        Ok(self.literal(Literal::Typed(name, text.clone())))
    }
}
