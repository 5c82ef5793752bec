//! The narrowest type that holds a set of text values without loss.

use std::sync::Arc;

use arrow::datatypes::{DECIMAL128_MAX_PRECISION, DataType, Field, TimeUnit};
use chrono::{Datelike, Timelike};

use super::convert::{is_text, value_type};
use super::datetime::DateTime;
use super::number::{NumberClass, NumberShape};
use crate::limits;

#[derive(Clone, Debug, Default, PartialEq)]
pub enum InferredType {
    /// Only nulls so far.
    #[default]
    Empty,
    Bool,
    Number(NumberShape),
    DateTime(TimeShape),
    Time,
    Text,
    List(Box<InferredType>),
    Struct(Vec<(String, InferredType)>),
}

/// What a set of dates and times needs from the type that holds them.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct TimeShape {
    timed: bool,
    zoned: bool,
    local: bool,
    nanos: bool,
    /// Some year is outside what 64 bits of nanoseconds reach.
    distant: bool,
}

impl TimeShape {
    #[inline]
    pub(super) fn of(datetime: &DateTime) -> Self {
        Self {
            timed: datetime.time.is_some(),
            zoned: datetime.offset.is_some(),
            local: datetime.offset.is_none(),
            nanos: datetime
                .time
                .is_some_and(|time| time.nanosecond() % 1000 != 0),
            distant: !(1678..2262).contains(&datetime.date.year()),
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

impl InferredType {
    pub fn has_local_times(&self) -> bool {
        matches!(self, Self::DateTime(shape) if shape.local)
    }

    pub fn of_json_number(text: &str) -> Self {
        match NumberShape::of(text) {
            NumberClass::Number(shape) => Self::Number(shape),
            _ => Self::Text,
        }
    }

    pub fn merge(&mut self, other: Self) {
        match (&mut *self, other) {
            (_, Self::Empty) | (Self::Bool, Self::Bool) | (Self::Time, Self::Time) => {}
            (Self::Empty, other) => *self = other,
            (Self::Number(shape), Self::Number(other)) => shape.merge(other),
            (Self::DateTime(shape), Self::DateTime(other)) => shape.merge(other),
            (Self::List(item), Self::List(other)) => item.merge(*other),
            (Self::Struct(fields), Self::Struct(others)) => {
                // Objects mostly list their keys in one order, so the search starts after the last.
                let mut next = 0;
                for (name, other) in others {
                    let mut places = (next..fields.len()).chain(0..next);
                    let place = places.find(|place| fields[*place].0 == name);
                    next = place.unwrap_or(fields.len()) + 1;
                    match place {
                        Some(place) => fields[place].1.merge(other),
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
            _ if self.reason_for_text().is_some() => DataType::Utf8,
            Self::Empty => DataType::Null,
            Self::Text => DataType::Utf8,
            Self::Bool => DataType::Boolean,
            Self::Number(shape) if needs_decimal(shape) => {
                DataType::Decimal128(DECIMAL128_MAX_PRECISION, shape.scale as i8)
            }
            Self::Number(shape) if shape.fractional => DataType::Float64,
            Self::Number(_) => DataType::Int64,
            Self::DateTime(shape) if shape.timed => {
                let unit = if shape.nanos {
                    TimeUnit::Nanosecond
                } else {
                    TimeUnit::Microsecond
                };
                DataType::Timestamp(unit, shape.zoned.then(|| "UTC".into()))
            }
            Self::DateTime(_) => DataType::Date32,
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

    /// A type that holds these values and is as near to `held` as it can be. Where `held` is text or
    /// a decimal, for instance, numbers need no float.
    pub fn needed_type(&self, held: &DataType) -> DataType {
        use DataType as T;
        let item = |kind: &Self, held: &Field| {
            Arc::new(Field::new_list_field(
                kind.needed_type(held.data_type()),
                true,
            ))
        };
        match (self, value_type(held)) {
            (Self::Empty, _) => T::Null,
            _ if is_text(held) => held.clone(),
            (Self::Struct(fields), T::Struct(known)) => {
                let field = |(name, kind): &(String, Self)| {
                    let held = known.find(name).map(|(_, field)| field.data_type());
                    Field::new(name, kind.needed_type(held.unwrap_or(&T::Null)), true)
                };
                T::Struct(fields.iter().map(field).collect())
            }
            (Self::List(kind), T::FixedSizeList(held, size)) => {
                T::FixedSizeList(item(kind, held), *size)
            }
            (Self::List(kind), T::List(held) | T::LargeList(held)) => T::List(item(kind, held)),
            (Self::List(kind), T::ListView(held) | T::LargeListView(held)) => {
                T::List(item(kind, held))
            }
            (Self::Number(shape), held) => {
                exact_type(shape, held).unwrap_or_else(|| self.data_type())
            }
            (_, held) => match (self.data_type(), held) {
                (T::Timestamp(unit, _), T::Timestamp(_, zone)) => T::Timestamp(unit, zone.clone()),
                (own, _) => own,
            },
        }
    }

    /// Why no type but text holds these numbers or times as they are.
    pub fn reason_for_text(&self) -> Option<&'static str> {
        match self {
            Self::Number(shape) if needs_decimal(shape) => {
                let too_long = shape.whole_digits + shape.scale > DECIMAL128_MAX_PRECISION.into();
                (too_long || shape.needs_float).then_some("a float would round some of its numbers")
            }
            Self::DateTime(shape) if shape.zoned && shape.local => {
                Some("only some of its times have a zone")
            }
            Self::DateTime(shape) if shape.nanos && shape.distant => {
                Some("it has both nanoseconds and years outside 1678 to 2261")
            }
            _ => None,
        }
    }
}

/// The decimal that holds numbers of this shape, if `held` widens only to decimals.
fn exact_type(shape: &NumberShape, held: &DataType) -> Option<DataType> {
    let is_wide_integer = matches!(held, DataType::Int64 | DataType::UInt64);
    let needs_more = shape.fractional || shape.exceeds_i64;
    let precision = u8::try_from((shape.whole_digits + shape.scale).max(1)).ok()?;
    let fits = !shape.needs_float && precision <= DECIMAL128_MAX_PRECISION;
    (fits && (held.is_decimal() || (is_wide_integer && needs_more)))
        .then_some(DataType::Decimal128(precision, shape.scale as i8))
}

fn needs_decimal(shape: &NumberShape) -> bool {
    if shape.fractional {
        shape.exceeds_float
    } else {
        shape.exceeds_i64
    }
}
