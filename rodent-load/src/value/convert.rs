//! Builds an Arrow array from text. A value that the type would round or cut is refused.

use std::borrow::Cow;
use std::str::FromStr;
use std::sync::Arc;

use arrow::array::timezone::Tz;
use arrow::array::{
    ArrayRef, BinaryArray, BooleanArray, FixedSizeBinaryBuilder, NullArray, PrimitiveBuilder,
    StringArray,
};
use arrow::datatypes::*;
use chrono::{NaiveDate, NaiveDateTime, TimeZone, Timelike};

use super::bad_value::BadValue;
use super::datetime::{self, DateTime};
use super::number::{self, Digits};
use super::rules::ParseRules;
use crate::geometry;
use crate::options::{DateOrder, DecimalMark};
use crate::quote::quoted;

/// The name of Arrow's extension type for UUIDs.
pub const UUID: &str = "arrow.uuid";

/// The type of the values, whatever their encoding.
pub(super) fn value_type(data_type: &DataType) -> &DataType {
    match data_type {
        DataType::Dictionary(_, values) => values,
        DataType::RunEndEncoded(_, values) => values.data_type(),
        other => other,
    }
}

pub fn is_text(data_type: &DataType) -> bool {
    value_type(data_type).is_string() || value_type(data_type).is_binary()
}

pub fn convert<'a>(
    values: impl Iterator<Item = Option<Cow<'a, str>>>,
    field: &Field,
    rules: &ParseRules,
) -> Result<ArrayRef, BadValue> {
    let values = Values {
        values,
        data_type: value_type(field.data_type()),
    };
    let array = match field.extension_type_name() {
        Some(UUID) => values.uuids()?,
        _ if geometry::is_geometry(field) => values.geometries()?,
        _ => values.array(rules)?,
    };
    // What is left is a change of spelling, or the parsing of a type that only Arrow reads.
    Ok(rodent_schema::assign(&array, field)?)
}

struct Values<'t, I> {
    values: I,
    data_type: &'t DataType,
}

impl<'a, I: Iterator<Item = Option<Cow<'a, str>>>> Values<'_, I> {
    /// An array of the wanted type, or of one that Arrow casts to it exactly.
    fn array(self, rules: &ParseRules) -> Result<ArrayRef, BadValue> {
        use DataType as T;
        match self.data_type {
            T::Null => self.nulls(),
            T::Boolean => self.booleans(),
            T::Int64 => self.primitive::<Int64Type>(|text| integer(text, rules)),
            T::Int8 => self.primitive::<Int8Type>(|text| integer(text, rules)),
            T::Int16 => self.primitive::<Int16Type>(|text| integer(text, rules)),
            T::Int32 => self.primitive::<Int32Type>(|text| integer(text, rules)),
            T::UInt8 | T::UInt16 | T::UInt32 | T::UInt64 => {
                self.primitive::<UInt64Type>(|text| integer(text, rules))
            }
            T::Float64 => self.primitive::<Float64Type>(|text| float(text, rules)),
            T::Float32 | T::Float16 => self.primitive::<Float32Type>(|text| float(text, rules)),
            &T::Decimal32(precision, scale)
            | &T::Decimal64(precision, scale)
            | &T::Decimal128(precision, scale) => {
                self.decimals::<Decimal128Type>(precision, scale, rules)
            }
            &T::Decimal256(precision, scale) => {
                self.decimals::<Decimal256Type>(precision, scale, rules)
            }
            T::Date32 | T::Date64 => self.primitive::<Date32Type>(|text| date(text, rules)),
            T::Timestamp(unit, zone) => self.timestamps(*unit, zone.as_deref(), rules),
            T::Time32(unit) | T::Time64(unit) => self.primitive::<Time64NanosecondType>(|text| {
                let time =
                    datetime::parse_time(text).filter(|time| is_whole(time.nanosecond(), *unit))?;
                Some(
                    i64::from(time.num_seconds_from_midnight()) * 1_000_000_000
                        + i64::from(time.nanosecond()),
                )
            }),
            _ => Ok(Arc::new(self.values.collect::<StringArray>())),
        }
    }

    fn each<V>(
        self,
        parse: impl Fn(&str) -> Option<V>,
        mut push: impl FnMut(Option<V>),
    ) -> Result<(), BadValue> {
        for (row, text) in self.values.enumerate() {
            let refuse = |text: &str| refusal(row, text, self.data_type);
            push(
                text.map(|text| parse(&text).ok_or_else(|| refuse(&text)))
                    .transpose()?,
            );
        }
        Ok(())
    }

    fn primitive<T: ArrowPrimitiveType>(
        self,
        parse: impl Fn(&str) -> Option<T::Native>,
    ) -> Result<ArrayRef, BadValue> {
        self.primitive_as::<T>(T::DATA_TYPE, parse)
    }

    fn primitive_as<T: ArrowPrimitiveType>(
        self,
        data_type: DataType,
        parse: impl Fn(&str) -> Option<T::Native>,
    ) -> Result<ArrayRef, BadValue> {
        let mut builder = PrimitiveBuilder::<T>::with_capacity(self.values.size_hint().0)
            .with_data_type(data_type);
        self.each(parse, |value| builder.append_option(value))?;
        Ok(Arc::new(builder.finish()))
    }

    fn booleans(self) -> Result<ArrayRef, BadValue> {
        let mut builder = BooleanArray::builder(self.values.size_hint().0);
        self.each(boolean, |value| builder.append_option(value))?;
        Ok(Arc::new(builder.finish()))
    }

    fn nulls(self) -> Result<ArrayRef, BadValue> {
        let mut count = 0;
        self.each(|_| None::<()>, |_| count += 1)?;
        Ok(Arc::new(NullArray::new(count)))
    }

    fn geometries(self) -> Result<ArrayRef, BadValue> {
        let parse = |(row, text): (usize, Option<Cow<str>>)| {
            let wkb = text.map(|text| geometry::parse(&text)).transpose();
            wkb.map_err(|error| BadValue::new(row, error))
        };
        let parsed = self.values.enumerate().map(parse);
        Ok(Arc::new(parsed.collect::<Result<BinaryArray, _>>()?))
    }

    fn uuids(self) -> Result<ArrayRef, BadValue> {
        let mut builder = FixedSizeBinaryBuilder::new(16);
        let append = |uuid: Option<uuid::Uuid>| match uuid {
            Some(uuid) => builder.append_value(uuid).expect("a UUID has 16 bytes"),
            None => builder.append_null(),
        };
        self.each(|text| text.parse().ok(), append)?;
        Ok(Arc::new(builder.finish()))
    }

    fn decimals<T: DecimalType<Native: FromStr>>(
        self,
        precision: u8,
        scale: i8,
        rules: &ParseRules,
    ) -> Result<ArrayRef, BadValue> {
        self.primitive_as::<T>(T::TYPE_CONSTRUCTOR(precision, scale), |text| {
            let value = Digits::parse(&number::plain(text, rules.mark)?)?
                .scaled(scale)?
                .parse()
                .ok()?;
            T::is_valid_decimal_precision(value, precision).then_some(value)
        })
    }

    fn timestamps(
        self,
        unit: TimeUnit,
        zone: Option<&str>,
        rules: &ParseRules,
    ) -> Result<ArrayRef, BadValue> {
        let zone: Option<Tz> = zone.and_then(|name| name.parse().ok());
        let instant = |text: &str| {
            let instant = instant(read_datetime(text, rules)?, zone)?.and_utc();
            is_whole(instant.nanosecond(), unit).then_some(instant)
        };
        let data_type = self.data_type.clone();
        match unit {
            TimeUnit::Second => self.primitive_as::<TimestampSecondType>(data_type, |text| {
                Some(instant(text)?.timestamp())
            }),
            TimeUnit::Millisecond => self
                .primitive_as::<TimestampMillisecondType>(data_type, |text| {
                    Some(instant(text)?.timestamp_millis())
                }),
            TimeUnit::Microsecond => self
                .primitive_as::<TimestampMicrosecondType>(data_type, |text| {
                    Some(instant(text)?.timestamp_micros())
                }),
            TimeUnit::Nanosecond => self
                .primitive_as::<TimestampNanosecondType>(data_type, |text| {
                    instant(text)?.timestamp_nanos_opt()
                }),
        }
    }
}

fn refusal(row: usize, text: &str, data_type: &DataType) -> BadValue {
    let text = quoted(text);
    let cause = match data_type {
        DataType::Null => {
            format!("the column has had no values and has no type, so it cannot hold {text}")
        }
        _ => format!("{text} does not fit the column's type, {data_type}, exactly"),
    };
    BadValue::new(row, cause).with_advice(match data_type {
        _ if data_type.is_numeric() => "mend the value, or see --decimal, --null and --type",
        _ if data_type.is_temporal() => "mend the value, or see --date-order, --null and --type",
        _ => "mend the value, or see --null and --type",
    })
}

fn boolean(text: &str) -> Option<bool> {
    let is_any = |words: [&str; 5]| words.iter().any(|word| text.eq_ignore_ascii_case(word));
    let is_true = is_any(["true", "t", "yes", "y", "1"]);
    (is_true || is_any(["false", "f", "no", "n", "0"])).then_some(is_true)
}

#[inline]
fn integer<N: FromStr>(text: &str, rules: &ParseRules) -> Option<N> {
    let respelled = || {
        Digits::parse(&number::plain(text, rules.mark)?)?
            .scaled(0)?
            .parse()
            .ok()
    };
    text.parse().ok().or_else(respelled)
}

#[inline]
fn float<N: FromStr + Into<f64> + Copy>(text: &str, rules: &ParseRules) -> Option<N> {
    let direct = (rules.mark == DecimalMark::Point)
        .then(|| text.parse().ok())
        .flatten();
    let value: N = direct.or_else(|| number::plain(text, rules.mark)?.parse().ok())?;
    let overflowed = value.into().is_infinite() && text.contains(|c: char| c.is_ascii_digit());
    (!overflowed).then_some(value)
}

/// Also reads `20200325`, which is a number until a column's type says otherwise.
fn read_datetime(text: &str, rules: &ParseRules) -> Option<DateTime> {
    use DateOrder::{Dmy, Mdy};
    // With dots the day is first, unless a flag says otherwise.
    let has_dots =
        rules.order == Mdy && !rules.short_years && text.bytes().take(4).any(|byte| byte == b'.');
    datetime::parse(
        text,
        if has_dots { Dmy } else { rules.order },
        rules.short_years,
    )
    .or_else(|| {
        let date = NaiveDate::parse_from_str(text, "%Y%m%d")
            .ok()
            .filter(|_| text.len() == 8)?;
        Some(DateTime {
            date,
            time: None,
            offset: None,
        })
    })
}

fn date(text: &str, rules: &ParseRules) -> Option<i32> {
    let datetime = read_datetime(text, rules)?;
    let is_midnight = datetime
        .time
        .is_none_or(|time| time == chrono::NaiveTime::MIN);
    is_midnight.then(|| Date32Type::from_naive_date(datetime.date))
}

/// A time with no offset is in the column's zone. One with an offset needs a column with a zone.
fn instant(datetime: DateTime, zone: Option<Tz>) -> Option<NaiveDateTime> {
    match (datetime.offset, zone) {
        (None, Some(zone)) => Some(
            zone.from_local_datetime(&datetime.instant())
                .single()?
                .naive_utc(),
        ),
        (Some(offset), None) if offset != 0 => None,
        _ => Some(datetime.instant()),
    }
}

fn is_whole(nanos: u32, unit: TimeUnit) -> bool {
    nanos.is_multiple_of(match unit {
        TimeUnit::Second => 1_000_000_000,
        TimeUnit::Millisecond => 1_000_000,
        TimeUnit::Microsecond => 1000,
        TimeUnit::Nanosecond => 1,
    })
}
