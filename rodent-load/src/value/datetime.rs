//! Dates and times as people write them: `2020-03-25T14:05Z`, `25/03/2020`, `Mar 25, 2020 2:05 PM`.

use chrono::{Month, NaiveDate, NaiveDateTime, NaiveTime, TimeDelta};

use crate::options::DateOrder;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct DateTime {
    pub date: NaiveDate,
    pub time: Option<NaiveTime>,
    /// Seconds east of UTC.
    pub offset: Option<i32>,
}

impl DateTime {
    /// The time in UTC if an offset was given, and as written if not.
    pub fn instant(&self) -> NaiveDateTime {
        self.date.and_time(self.time.unwrap_or_default())
            - TimeDelta::seconds(self.offset.unwrap_or(0).into())
    }
}

/// Two-digit years leave the century and the order open, so they count only if `short_years`.
pub fn parse(text: &str, order: DateOrder, short_years: bool) -> Option<DateTime> {
    let mut rest = Cursor(text.as_bytes());
    let date = rest.date(order, short_years)?;
    if rest.0.is_empty() {
        return Some(DateTime {
            date,
            time: None,
            offset: None,
        });
    }
    rest.skip(b"T ,")?;
    let time = Some(rest.time()?);
    rest.skip(b" ");
    let offset = if rest.0.is_empty() {
        None
    } else {
        Some(rest.offset()?)
    };
    rest.0.is_empty().then_some(DateTime { date, time, offset })
}

pub fn parse_time(text: &str) -> Option<NaiveTime> {
    let mut rest = Cursor(text.as_bytes());
    rest.time().filter(|_| rest.0.is_empty())
}

/// A part of a date.
#[derive(Clone, Copy)]
enum Part {
    Small(u32),
    Year(u32),
    Month(u32),
}

struct Cursor<'a>(&'a [u8]);

impl<'a> Cursor<'a> {
    #[inline]
    fn take_while(&mut self, wanted: impl Fn(&u8) -> bool) -> &'a [u8] {
        let count = self
            .0
            .iter()
            .position(|byte| !wanted(byte))
            .unwrap_or(self.0.len());
        self.0.split_off(..count).unwrap_or_default()
    }

    /// Passes over a run of these bytes and gives the first.
    #[inline]
    fn skip(&mut self, bytes: &[u8]) -> Option<u8> {
        self.take_while(|byte| bytes.iter().any(|wanted| wanted == byte))
            .first()
            .copied()
    }

    #[inline]
    fn eat(&mut self, byte: u8) -> bool {
        self.0.first() == Some(&byte) && self.0.split_off_first().is_some()
    }

    /// A number and how many digits it has.
    #[inline]
    fn number(&mut self) -> Option<(u32, usize)> {
        let digits = self.take_while(u8::is_ascii_digit);
        let value = || {
            digits
                .iter()
                .fold(0, |value, digit| value * 10 + u32::from(digit - b'0'))
        };
        (1..=9)
            .contains(&digits.len())
            .then(|| (value(), digits.len()))
    }

    fn two_digits(&mut self) -> Option<u32> {
        self.number()
            .filter(|(_, digits)| *digits == 2)
            .map(|(value, _)| value)
    }

    #[inline]
    fn part(&mut self) -> Option<Part> {
        if !self.0.first()?.is_ascii_digit() {
            let word = std::str::from_utf8(self.take_while(u8::is_ascii_alphabetic)).ok()?;
            let word = if word.eq_ignore_ascii_case("sept") {
                "sep"
            } else {
                word
            };
            return Some(Part::Month(word.parse::<Month>().ok()?.number_from_month()));
        }
        match self.number()? {
            (value, 1 | 2) => Some(Part::Small(value)),
            (value, 4) => Some(Part::Year(value)),
            _ => None,
        }
    }

    fn date(&mut self, order: DateOrder, short_years: bool) -> Option<NaiveDate> {
        use Part::{Month, Small, Year};
        let (a, first) = (self.part()?, self.skip(b"-/. ")?);
        let (b, second) = (self.part()?, self.skip(b"-/., ")?);
        let c = self.part()?;
        let in_figures = first == second && first != b' ';
        // POSIX's rule.
        let century = |year| if year < 69 { 2000 + year } else { 1900 + year };
        let (year, month, day) = match (a, b, c) {
            (Year(y), Small(m), Small(d)) if in_figures => (y, m, d),
            (Year(y), Month(m), Small(d))
            | (Small(d), Month(m), Year(y))
            | (Month(m), Small(d), Year(y)) => (y, m, d),
            (Small(a), Small(b), Year(y)) if in_figures => match order {
                DateOrder::Dmy => (y, b, a),
                DateOrder::Mdy => (y, a, b),
                DateOrder::Ymd => return None,
            },
            _ if !short_years => return None,
            (Small(a), Small(b), Small(c)) if in_figures => match order {
                DateOrder::Dmy => (century(c), b, a),
                DateOrder::Mdy => (century(c), a, b),
                DateOrder::Ymd => (century(a), b, c),
            },
            (Small(y), Month(m), Small(d)) if order == DateOrder::Ymd => (century(y), m, d),
            (Small(d), Month(m), Small(y)) | (Month(m), Small(d), Small(y)) => (century(y), m, d),
            _ => return None,
        };
        NaiveDate::from_ymd_opt(year as i32, month, day)
    }

    fn time(&mut self) -> Option<NaiveTime> {
        let (mut hour, _) = self.number().filter(|(_, digits)| *digits <= 2)?;
        let minute = self.eat(b':').then(|| self.two_digits())??;
        let (mut second, mut nanos) = (0, 0);
        if self.eat(b':') {
            second = self.two_digits()?;
            if self.eat(b'.') || self.eat(b',') {
                let (value, digits) = self.number()?;
                nanos = value * 10_u32.pow(9 - digits as u32);
            }
        }
        // Recent systems put a narrow no-break space before AM and PM.
        let after_space = self
            .0
            .strip_prefix("\u{202f}".as_bytes())
            .unwrap_or(self.0.trim_ascii_start());
        if let [half @ (b'a' | b'A' | b'p' | b'P'), b'm' | b'M', rest @ ..] = after_space {
            let afternoon = if half.eq_ignore_ascii_case(&b'p') {
                12
            } else {
                0
            };
            hour = (1..=12).contains(&hour).then_some(hour % 12 + afternoon)?;
            self.0 = rest;
        }
        NaiveTime::from_hms_nano_opt(hour, minute, second, nanos)
    }

    fn offset(&mut self) -> Option<i32> {
        let name = self.take_while(u8::is_ascii_alphabetic);
        if !matches!(name, b"" | b"Z" | b"z" | b"UTC" | b"GMT") {
            return None;
        }
        if self.0.is_empty() {
            return Some(0);
        }
        let sign = if self.eat(b'-') {
            -1
        } else {
            self.eat(b'+').then_some(1)?
        };
        let (hours, minutes) = match self.number()? {
            (both, 4) => (both / 100, both % 100),
            (hours, 1 | 2) if self.eat(b':') => (hours, self.two_digits()?),
            (hours, 1 | 2) => (hours, 0),
            _ => return None,
        };
        (hours < 24 && minutes < 60).then_some(sign * (hours * 3600 + minutes * 60) as i32)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn reads_what_chrono_writes() {
        let formats = [
            ("%Y-%m-%dT%H:%M:%S%.f", DateOrder::Mdy),
            ("%Y/%m/%d %H:%M:%S%.3f UTC", DateOrder::Dmy),
            ("%d.%m.%Y %H:%M:%S%.f", DateOrder::Dmy),
            ("%-m/%-d/%Y %-I:%M:%S%.f %p", DateOrder::Mdy),
            ("%B %-d, %Y, %H:%M:%S%.f", DateOrder::Dmy),
            ("%d-%b-%y %H:%M:%S%.f", DateOrder::Mdy),
        ];
        for step in 0..500 {
            let instant = chrono::DateTime::from_timestamp_millis(step * 5_003_600_250).unwrap();
            for (format, order) in formats {
                let text = instant.format(format).to_string();
                assert_eq!(
                    parse(&text, order, true).unwrap().instant(),
                    instant.naive_utc(),
                    "{text}"
                );
            }
            let zone = chrono::FixedOffset::west_opt(12_600).unwrap();
            let text = instant.with_timezone(&zone).to_rfc3339();
            assert_eq!(
                parse(&text, DateOrder::Dmy, false).unwrap().instant(),
                instant.naive_utc()
            );
        }
    }

    #[test]
    fn refuses_what_is_not_a_date() {
        for text in [
            "2021-02-29",
            "1.2.3",
            "2020-01-01 25:00",
            "2020-01-01 10:00 EST",
            "1 2 2020",
            "2020-01",
        ] {
            assert_eq!(parse(text, DateOrder::Dmy, false), None, "{text}");
        }
    }
}
