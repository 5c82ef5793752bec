//! The narrowest kind of column that loses nothing of a set of values.

use std::sync::Arc;

use arrow::datatypes::{DECIMAL128_MAX_PRECISION, DataType, Field, TimeUnit};
use chrono::{Datelike, Timelike};

use super::moment::Moment;
use super::number::{Range, Sighting};
use crate::limits;

#[derive(Clone, Debug, Default, PartialEq)]
pub enum Kind {
    /// Only nulls so far.
    #[default]
    Empty,
    Bool,
    Number(Range),
    Moment(Span),
    Time,
    Text,
    List(Box<Kind>),
    Struct(Vec<(String, Kind)>),
}

/// What a set of dates and times needs from the type that holds them.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Span {
    timed: bool,
    zoned: bool,
    local: bool,
    nanos: bool,
    /// Some year is outside what 64 bits of nanoseconds reach.
    distant: bool,
}

impl Span {
    #[inline]
    pub(super) fn of(moment: &Moment) -> Self {
        Self {
            timed: moment.time.is_some(),
            zoned: moment.offset.is_some(),
            local: moment.offset.is_none(),
            nanos: moment
                .time
                .is_some_and(|time| time.nanosecond() % 1000 != 0),
            distant: !(1678..2262).contains(&moment.date.year()),
        }
    }

    #[inline]
    pub(super) fn merge(&mut self, other: Self) {
        self.timed |= other.timed;
        self.zoned |= other.zoned;
        self.local |= other.local;
        self.nanos |= other.nanos;
        self.distant |= other.distant;
    }
}

impl Kind {
    pub fn has_local_times(&self) -> bool {
        matches!(self, Self::Moment(span) if span.local)
    }

    pub fn of_json_number(text: &str) -> Self {
        match Range::of(text) {
            Sighting::Number(range) => Self::Number(range),
            _ => Self::Text,
        }
    }

    pub fn merge(&mut self, other: Self) {
        match (&mut *self, other) {
            (_, Self::Empty) | (Self::Bool, Self::Bool) | (Self::Time, Self::Time) => {}
            (Self::Empty, other) => *self = other,
            (Self::Number(range), Self::Number(other)) => range.merge(other),
            (Self::Moment(span), Self::Moment(other)) => span.merge(other),
            (Self::List(item), Self::List(other)) => item.merge(*other),
            (Self::Struct(fields), Self::Struct(others)) => {
                for (name, other) in others {
                    match fields.iter_mut().find(|(known, _)| *known == name) {
                        Some((_, kind)) => kind.merge(other),
                        None => fields.push((name, other)),
                    }
                }
                if fields.len() > limits::STRUCT_FIELDS {
                    *self = Self::Text;
                }
            }
            _ => *self = Self::Text,
        }
    }

    pub fn data_type(&self) -> DataType {
        match self {
            _ if self.obstacle().is_some() => DataType::Utf8,
            Self::Empty | Self::Text => DataType::Utf8,
            Self::Bool => DataType::Boolean,
            Self::Number(range) if needs_decimal(range) => {
                DataType::Decimal128(DECIMAL128_MAX_PRECISION, range.scale as i8)
            }
            Self::Number(range) if range.fractional => DataType::Float64,
            Self::Number(_) => DataType::Int64,
            Self::Moment(span) if span.timed => {
                let unit = if span.nanos {
                    TimeUnit::Nanosecond
                } else {
                    TimeUnit::Microsecond
                };
                DataType::Timestamp(unit, span.zoned.then(|| "UTC".into()))
            }
            Self::Moment(_) => DataType::Date32,
            Self::Time => DataType::Time64(TimeUnit::Nanosecond),
            Self::List(item) => {
                DataType::List(Arc::new(Field::new_list_field(item.data_type(), true)))
            }
            Self::Struct(fields) if fields.is_empty() => DataType::Utf8,
            Self::Struct(fields) => {
                let field =
                    |(name, kind): &(String, Self)| Field::new(name, kind.data_type(), true);
                DataType::Struct(fields.iter().map(field).collect())
            }
        }
    }

    /// Why no type but text holds these numbers or times as they are.
    pub fn obstacle(&self) -> Option<&'static str> {
        match self {
            Self::Number(range) if needs_decimal(range) => {
                let too_long = range.whole_digits + range.scale > DECIMAL128_MAX_PRECISION.into();
                (too_long || range.needs_float).then_some("a float would round some of its numbers")
            }
            Self::Moment(span) if span.zoned && span.local => {
                Some("only some of its times have a zone")
            }
            Self::Moment(span) if span.nanos && span.distant => {
                Some("it has both nanoseconds and years outside 1678 to 2261")
            }
            _ => None,
        }
    }
}

fn needs_decimal(range: &Range) -> bool {
    if range.fractional {
        range.exceeds_float
    } else {
        range.exceeds_i64
    }
}
